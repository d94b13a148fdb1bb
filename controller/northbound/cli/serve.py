"""`tightwave serve`."""

import asyncio
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tightwave.controller.daemon.settings import Settings
from tightwave.controller.northbound.cli import heartbeat
from tightwave.controller.northbound.cli.common import InventoryOption, StateOption, progress

if TYPE_CHECKING:
    from tightwave.controller.northbound.rest.operations import Operation
    from tightwave.controller.topology.inventory import Inventory
    from tightwave.emulator import Emulator

PortOption = Annotated[int, typer.Option(min=0, max=65_535, help="The port to listen on; 0 takes a free one.")]


def serve(
    inventory: InventoryOption,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = Settings.host,
    port: PortOption = Settings.port,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A name under which a proxy offers the service. Repeatable."),
    ] = None,
    tls_cert: Annotated[Path | None, typer.Option(metavar="FILE", help="Serve HTTPS with this PEM chain.")] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="FILE", help="Its key, if that is not in the chain.")] = None,
    tokens: Annotated[Path | None, typer.Option(metavar="FILE", help="Named tokens, one for each user.")] = None,
    poll_s: Annotated[
        float | None,
        typer.Option(min=0.05, max=86_400, help="Between rounds of readings. [default: waits.sample_s, at least 2]"),
    ] = None,
    survey_s: Annotated[
        float, typer.Option(min=0.05, max=86_400, help="Between looks at every device for drift.")
    ] = Settings.survey_s,
    keep_days: Annotated[
        float, typer.Option(min=0, max=36_500, help="How long readings and alarms are kept.")
    ] = Settings.keep_days,
    keep_readings: Annotated[
        int, typer.Option(min=1, max=10**9, help="The most readings that are kept.")
    ] = Settings.keep_readings,
    max_body_mb: Annotated[int, typer.Option(min=1, max=1024, help="Limit on a request.")] = Settings.max_body_mb,
    body_s: Annotated[float, typer.Option(min=0.1, max=86_400, help="Limit on its arrival.")] = Settings.body_s,
    grace_s: Annotated[
        float, typer.Option(min=0, max=86_400, help="On SIGTERM, how long a change may go on before it is undone.")
    ] = Settings.grace_s,
    log_level: Annotated[Literal["debug", "info", "warning"], typer.Option(help="debug logs every read.")] = "info",
    state: StateOption = None,
) -> None:
    """Run the HTTP API and the dashboard until stopped.

    The token is TIGHTWAVE_TOKEN, or else the file `token` that the first start puts in the state folder.
    TIGHTWAVE_READ_TOKEN is one that may only read.
    """
    from tightwave.controller.daemon.logs import log_as_json
    from tightwave.controller.northbound.rest.server import serve_until_stopped
    from tightwave.controller.topology.inventory import load_inventory, state_folder

    settings = Settings(
        host=host,
        port=port,
        allowed_hosts=tuple(allow_host or ()),
        tls_cert=tls_cert,
        tls_key=tls_key,
        tokens_file=tokens,
        poll_s=poll_s,
        survey_s=survey_s,
        keep_days=keep_days,
        keep_readings=keep_readings,
        max_body_mb=max_body_mb,
        body_s=body_s,
        grace_s=grace_s,
    )
    loaded, folder = load_inventory(inventory), state_folder(inventory, state)
    log_as_json(log_level)
    with heartbeat.paused():  # its log is JSON, and an idle service is not a wait
        asyncio.run(serve_until_stopped(loaded, folder, settings, lambda server: print(server.url, flush=True)))


def serve_demo(emulator: "Emulator", inventory: "Inventory", state: Path, port: int) -> None:
    """A token that was made for this run alone is shown, in a link that logs in."""
    from tightwave.controller.daemon.logs import log_as_json
    from tightwave.controller.northbound.rest.server import Server, serve_until_stopped

    def announce(server: Server) -> None:
        login = f"#token={server.generated_token.token.get_secret_value()}" if server.generated_token else ""
        print(f"Dashboard: {server.url}/{login}", flush=True)
        progress("Stop with Ctrl-C.")

    log_as_json("warning")
    with heartbeat.paused():
        asyncio.run(serve_until_stopped(inventory, state, Settings(port=port), announce, fibre_operations(emulator)))


def fibre_operations(emulator: "Emulator") -> "list[Operation]":
    """The routes by which the dashboard cuts and mends this emulator's fibres."""
    from tightwave.controller.northbound.rest.demo import demo_operations
    from tightwave.emulator import Fault

    def set_cut(link: str, cut: bool) -> None:
        if cut:
            emulator.inject(Fault(kind="cut", link=link))
        else:
            emulator.clear(link)

    return demo_operations(set_cut, lambda: [str(fault.link) for fault in emulator.faults() if fault.kind == "cut"])
