"""`tightwave emulate`."""

import asyncio
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tightwave.controller.northbound.cli import heartbeat
from tightwave.controller.northbound.cli.common import YangDirOption, progress, require_writable
from tightwave.emulator import EmulatorOptions
from tightwave.emulator.control import control_channel
from tightwave.planner.io.documents import parse_model

if TYPE_CHECKING:
    from tightwave.emulator import Emulator

_DEFAULTS = EmulatorOptions()
_MIX = "Several with commas between, or mixed, are dealt out in turn."


def emulate(
    inventory: Annotated[Path, typer.Option("--inventory", "-i", help="Write the inventory to this file.")],
    network: Annotated[
        str | None, typer.Argument(metavar="NETWORK", help="A file, or the name of a bundled example.")
    ] = None,
    truth: Annotated[str | None, typer.Option(metavar="FILE", help="The plant as it really is.")] = None,
    roadms: Annotated[
        str, typer.Option(help=f"openroadm-7.1, openroadm-2.2.1, openconfig, or a plug-in's name. {_MIX}")
    ] = "openroadm-7.1",
    transponders: Annotated[
        str,
        typer.Option(
            help="openconfig, openconfig-prebuilt, openconfig-table, openconfig-plain, openroadm-2.2.1, "
            f"openroadm-7.1-och, openroadm-7.1-otsi, galileo, router-zr, or a plug-in's name. {_MIX}"
        ),
    ] = "openconfig",
    datastores: Annotated[str, typer.Option(help=f"What can be edited: candidate, running or both. {_MIX}")] = "both",
    noise_db: Annotated[float, typer.Option(help="Standard deviation of a reading.")] = _DEFAULTS.noise_db,
    settle_s: Annotated[float, typer.Option(help="How long readings take to settle.")] = _DEFAULTS.settle_s,
    seed: Annotated[int, typer.Option(help="Seed of the noise and the effects.")] = _DEFAULTS.seed,
    effect: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="An extra effect, such as ripple_db=0.3. Repeatable.")
    ] = None,
    gnmi: Annotated[str, typer.Option(help="gNMI on OpenConfig devices: off, tls or plain.")] = _DEFAULTS.gnmi,
    saved: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Serve a saved <get> reply as a device. Repeatable.")
    ] = None,
    yang_dir: YangDirOption = None,
    realistic: Annotated[
        bool, typer.Option("--realistic", help="Give the devices the awkward habits of real ones.")
    ] = _DEFAULTS.realistic,
    habit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[@DEVICE]", help="One more habit of some devices, such as no-lock. Repeatable."),
    ] = None,
    add_gain_db: Annotated[
        float | None, typer.Option(help="The most that a ROADM can raise an added channel. [default: no limit]")
    ] = None,
) -> None:
    """Run emulated devices on free loopback ports until stopped."""
    from tightwave.emulator import Emulator

    require_writable(inventory, network, truth, *(saved or ()))
    settings = {
        "roadms": roadms,
        "transponders": transponders,
        "datastores": datastores,
        "realistic": realistic,
        "habits": habit or (),
        "add_gain_db": add_gain_db,
        "noise_db": noise_db,
        "settle_s": settle_s,
        "seed": seed,
        "effects": {name.replace("-", "_"): value for name, _, value in (each.partition("=") for each in effect or ())},
        "gnmi": gnmi,
        "saved": saved or (),
        "yang_dir": yang_dir,
    }
    asyncio.run(_run(Emulator(network, truth, parse_model(EmulatorOptions, settings, "options")), inventory))


async def _run(emulator: "Emulator", inventory: Path) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with emulator, control_channel(emulator, inventory):
        emulator.write_inventory(inventory)
        progress(f"{len(emulator.inventory['devices'])} devices are listening; see {inventory}. Stop with Ctrl-C.")
        with heartbeat.paused():
            await stop.wait()
