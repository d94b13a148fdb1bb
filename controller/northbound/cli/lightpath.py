"""`tightwave lightpath`."""

from typing import TYPE_CHECKING, Annotated

import typer

from tightwave.controller.app.lightpath_requests import LightpathChange, LightpathRequest
from tightwave.controller.app.requests import ChangeRequest
from tightwave.controller.northbound.cli.change import DryRunOption, print_change
from tightwave.controller.northbound.cli.common import InventoryOption, JsonOption, StateOption, YesOption
from tightwave.controller.northbound.cli.connection import call
from tightwave.planner.io.documents import parse_model

if TYPE_CHECKING:
    from tightwave.controller.app.lightpaths import LightpathResult

lightpath = typer.Typer(
    add_completion=False, rich_markup_mode=None, no_args_is_help=True, help="Add, change or remove one lightpath."
)

NameArgument = Annotated[str, typer.Argument(help="The lightpath's id, from `status`.")]
ForceOption = Annotated[bool, typer.Option("--force", help=LightpathChange.model_fields["force"].description)]


def _print(result: "LightpathResult", as_json: bool) -> None:
    if as_json:
        print(result.model_dump_json(indent=1))
    else:
        print(result.summary)
        print_change(result.change)


@lightpath.command()
def add(
    a: Annotated[str, typer.Argument(help="One end's node.")],
    b: Annotated[str, typer.Argument(help="The other end's.")],
    inventory: InventoryOption,
    name: Annotated[str | None, typer.Option(help="[default: A-B]")] = None,
    via: Annotated[list[str] | None, typer.Option(metavar="NODE", help="A node to pass; repeat it, in order.")] = None,
    port: Annotated[
        list[str] | None, typer.Option(metavar="DEVICE/PORT", help="The transponder port at an end; once or twice.")
    ] = None,
    mode: Annotated[str | None, typer.Option(help="[default: the fastest that keeps the guard]")] = None,
    thz: Annotated[float | None, typer.Option(help="The centre frequency. [default: a low, free one]")] = None,
    dbm: Annotated[
        float | None, typer.Option(help="The launch power. [default: the best in the planner's range]")
    ] = None,
    force: ForceOption = False,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    as_json: JsonOption = False,
    state: StateOption = None,
) -> None:
    """Light one lightpath beside what runs, and pin it. What is not given is chosen."""
    from tightwave.controller.northbound import handover

    given = {"a": a, "b": b, "name": name, "via": via or (), "ports": port or (), "mode": mode, "thz": thz, "dbm": dbm}
    request = parse_model(LightpathRequest, given | {"force": force, "dry_run": dry_run}, "lightpath add")
    _print(call(inventory, state, lambda context: handover.add_lightpath(context, request), yes=yes), as_json)


@lightpath.command("set")
def set_(
    name: NameArgument,
    inventory: InventoryOption,
    mode: Annotated[str | None, typer.Option(help="Its new mode.")] = None,
    thz: Annotated[float | None, typer.Option(help="Its new centre frequency.")] = None,
    dbm: Annotated[float | None, typer.Option(help="Its new launch power.")] = None,
    force: ForceOption = False,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    as_json: JsonOption = False,
    state: StateOption = None,
) -> None:
    """Change a lightpath's mode, frequency or power, and pin it. It keeps what is not given."""
    from tightwave.controller.northbound import handover

    given = {"mode": mode, "thz": thz, "dbm": dbm, "force": force, "dry_run": dry_run}
    request = parse_model(LightpathChange, given, "lightpath set")
    _print(call(inventory, state, lambda context: handover.set_lightpath(context, name, request), yes=yes), as_json)


@lightpath.command()
def remove(
    name: NameArgument,
    inventory: InventoryOption,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    as_json: JsonOption = False,
    state: StateOption = None,
) -> None:
    """Remove one lightpath, and put its ports back as they were."""
    from tightwave.controller.northbound import handover

    request = ChangeRequest(dry_run=dry_run)
    result = call(inventory, state, lambda context: handover.remove_lightpath(context, name, request), yes=yes)
    _print(result, as_json)
