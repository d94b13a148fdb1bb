"""`tightwave service`."""

import json
import re
from typing import Annotated

import typer

from tightwave.controller.app import requests, services
from tightwave.controller.app.context import Context
from tightwave.controller.app.results import ServiceResult
from tightwave.controller.northbound import handover
from tightwave.controller.northbound.cli.change import DryRunOption, print_change
from tightwave.controller.northbound.cli.common import (
    InventoryOption,
    JsonOption,
    StateOption,
    YesOption,
    print_table,
)
from tightwave.controller.northbound.cli.connection import call
from tightwave.controller.store.services import Service
from tightwave.planner.io.documents import parse_model
from tightwave.planner.model.errors import InputError

service = typer.Typer(
    add_completion=False, rich_markup_mode=None, no_args_is_help=True, help="Ask for or release a single service."
)

_RATE = re.compile(r"(\d+(?:\.\d+)?) *(?:([GT])(?:bps|b/s|bit/s|bE|b|E)?)?", re.IGNORECASE)


def _gbps(rate: str) -> float:
    match = _RATE.fullmatch(rate.strip())
    if not match:
        raise InputError(f"RATE: must be written as 400G, 1.2T or 400, not {rate!r}")
    return float(match[1] + ("e3" if match[2] in ("T", "t") else ""))  # 4.03 * 1000 is more than 4030


def _print(result: ServiceResult) -> None:
    if result.change.dry_run:
        print_change(result.change)
    else:
        print(result.summary)


@service.command()
def add(
    a: Annotated[str, typer.Argument(help="One end's node.")],
    b: Annotated[str, typer.Argument(help="The other end's.")],
    rate: Annotated[str, typer.Argument(help="In each direction, such as 400G or 1.2T.")],
    inventory: InventoryOption,
    name: Annotated[str | None, typer.Option(help="[default: from the nodes and the rate]")] = None,
    margin_db: Annotated[float | None, typer.Option(help="Its guard. [default: the running plan's]")] = None,
    time_limit_s: Annotated[
        float, typer.Option("--time-limit", help="Seconds to plan.")
    ] = requests.ADDITION_TIME_LIMIT_S,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    state: StateOption = None,
) -> None:
    """Ask for a rate between two nodes, beside what is running. Asking again for the same service adds nothing."""
    given = {"a": a, "b": b, "gbps": _gbps(rate), "name": name, "margin_db": margin_db, "time_limit_s": time_limit_s}
    request = parse_model(requests.ServiceRequest, given | {"dry_run": dry_run}, "service")
    _print(call(inventory, state, lambda context: handover.add_service(context, request), yes=yes))


@service.command()
def release(
    name: Annotated[str, typer.Argument(help="From `service list`.")],
    inventory: InventoryOption,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    state: StateOption = None,
) -> None:
    """Release a service, and remove its lightpaths."""
    request = requests.ChangeRequest(dry_run=dry_run)
    _print(call(inventory, state, lambda context: handover.release_service(context, name, request), yes=yes))


@service.command("list")
def list_(inventory: InventoryOption, as_json: JsonOption = False, state: StateOption = None) -> None:
    """List the services, with their states. It touches no device."""

    async def work(context: Context) -> list[Service]:
        return services.list_services(context.controller.store)

    found = call(inventory, state, work)
    if as_json:
        print(json.dumps([each.model_dump() for each in found], indent=1))
    else:
        headers = ["Service", "A", "B", "By", "State", "Asked Gb/s", "Provisioned", "Lightpaths"]
        print_table(headers, map(_row, found), text_columns=5)


def _row(each: Service) -> list[str]:
    figures = f"{each.gbps:g}", f"{each.provisioned_gbps:g}", str(len(each.lightpaths))
    return [each.name, each.a, each.b, each.actor, each.state, *figures]
