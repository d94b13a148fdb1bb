"""The commands that change devices: `apply`, `teardown`, `rollback`, `restore`; and `adopt`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tightwave.controller.app import requests
from tightwave.controller.northbound.cli.common import InventoryOption, StateOption, YangDirOption, YesOption
from tightwave.controller.northbound.cli.connection import call, exit_on_failure
from tightwave.planner.io.documents import parse_model
from tightwave.planner.io.plan_file import load_plan
from tightwave.planner.model.wording import counted

if TYPE_CHECKING:
    from tightwave.controller.app.results import ChangeResult

DryRunOption = Annotated[bool, typer.Option("--dry-run", help="Show the changes, and make none.")]
XmlOption = Annotated[bool, typer.Option("--xml", help="Show each device's edits as XML, and make no change.")]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Go ahead even if the model puts our own lightpaths below threshold.")
]


def print_change(result: "ChangeResult", done: str = "Done") -> None:
    if result.dry_run:
        for line in result.changes:
            print(line)
        interrupted = f"{counted(result.interrupted, 'live lightpath')} would be interrupted"
        print(f"Dry run: {result.tally}; {interrupted}. {result.headline}")
    else:
        print(f"{done if result.changes else 'No change on the devices'}: {result.tally}. {result.headline}")


def apply(
    plan: Annotated[Path, typer.Argument(help="The plan file.")],
    inventory: InventoryOption,
    dry_run: DryRunOption = False,
    xml: XmlOption = False,
    force: ForceOption = False,
    yes: YesOption = False,
    yang_dir: YangDirOption = None,
    state: StateOption = None,
) -> None:
    """Make the devices match a plan, all or nothing. Lightpaths of ours that the plan lacks are removed."""
    from tightwave.controller.northbound import handover

    wanted, options = load_plan(plan), requests.ApplyOptions(dry_run=dry_run, xml=xml, force=force, end_services=True)
    result = call(
        inventory, state, lambda context: handover.apply(context, wanted, options), yes=yes, yang_dir=yang_dir
    )
    for edit in result.edits:
        print(f"<!-- {edit.device.replace('--', '- -')} -->\n{edit.xml}")
    if not xml:
        print_change(result)


def teardown(
    inventory: InventoryOption, dry_run: DryRunOption = False, yes: YesOption = False, state: StateOption = None
) -> None:
    """Remove every lightpath that Tightwave made, and put the ports back as they were."""
    from tightwave.controller.northbound import handover

    request = requests.TeardownRequest(dry_run=dry_run)
    print_change(call(inventory, state, lambda context: handover.teardown(context, request), yes=yes))


def rollback(
    inventory: InventoryOption,
    revision: Annotated[
        int | None, typer.Argument(help="From `history`. [default: what ran before the last change or run of `tune`]")
    ] = None,
    dry_run: DryRunOption = False,
    force: ForceOption = False,
    yes: YesOption = False,
    state: StateOption = None,
) -> None:
    """Return to a plan that was applied earlier."""
    from tightwave.controller.northbound import handover

    given = {"revision": revision, "dry_run": dry_run, "force": force}
    request = parse_model(requests.RollbackRequest, given, "rollback")
    print_change(call(inventory, state, lambda context: handover.rollback(context, request), yes=yes))


def restore(
    inventory: InventoryOption,
    time_limit_s: Annotated[
        float, typer.Option("--time-limit", min=0.1, max=1e6, help="Seconds to plan.")
    ] = requests.ADDITION_TIME_LIMIT_S,
    margin_db: Annotated[
        float | None, typer.Option(min=0, max=30, help="Guard that all lightpaths keep. [default: half the plan's]")
    ] = None,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    state: StateOption = None,
) -> None:
    """Find cut fibres, and restore what the remaining links can carry. Healthy lightpaths are not touched."""
    from tightwave.controller.northbound import handover

    given = {"time_limit_s": time_limit_s, "margin_db": margin_db, "dry_run": dry_run}
    options = parse_model(requests.AdditionOptions, given, "restore")
    result = call(inventory, state, lambda context: handover.restore(context, options), yes=yes)
    print(f"Failed links: {', '.join(result.failed_links) or 'none'}; {counted(len(result.lost), 'lightpath')} lost")
    if result.change:
        print_change(result.change, "Not all is restored" if result.failure else "Done")
    print(result.outcome)
    exit_on_failure(result)


def adopt(
    inventory: InventoryOption, dry_run: DryRunOption = False, yes: YesOption = False, state: StateOption = None
) -> None:
    """Take back lightpaths that carry Tightwave's label but are not in the state folder. No device is changed."""
    from tightwave.controller.northbound import handover

    request = requests.ChangeRequest(dry_run=dry_run)
    result = call(inventory, state, lambda context: handover.adopt(context, request), yes=yes)
    print(*result.lightpaths, result.summary, sep="\n")
