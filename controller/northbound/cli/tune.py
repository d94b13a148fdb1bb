"""`tightwave tune`."""

import asyncio
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tightwave.controller.northbound.cli.common import (
    InventoryOption,
    PlanOutputOption,
    ReportOption,
    StateOption,
    YangDirOption,
    YesOption,
    print_table,
    require_writable,
    with_flags_of,
    with_plan_options,
)
from tightwave.controller.northbound.cli.connection import call, exit_on_failure
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.planner.io.plan_file import save_plan
from tightwave.planner.model.plan import Plan
from tightwave.planner.model.wording import in_tbps
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.summary import describe_unmet, launch_powers

if TYPE_CHECKING:
    from tightwave.controller.app.context import Context
    from tightwave.controller.app.results import TuneResult


@with_plan_options
@partial(with_flags_of, TuneSettings, "settings")
def tune(
    inventory: InventoryOption,
    output: PlanOutputOption = None,
    watch: Annotated[bool, typer.Option("--watch", help="Keep following the plant until stopped.")] = False,
    report: ReportOption = None,
    yes: YesOption = False,
    yang_dir: YangDirOption = None,
    state: StateOption = None,
    *,
    settings: TuneSettings,
    options: PlanOptions,
) -> None:
    """Turn spare margin into capacity, in closed loop, from a dark network or a lit one."""
    from tightwave.controller.northbound import handover

    require_writable(output, inventory)
    require_writable(report, inventory)
    watched: list[TuneResult] = []

    async def work(context: "Context") -> "TuneResult":
        if not watch:
            return await handover.tune(context, options, settings)
        try:
            await handover.watch(context, options, settings, watched.append)
        except asyncio.CancelledError:
            if not watched:
                raise
        return watched[0]

    outcome = call(inventory, state, work, yes=yes, yang_dir=yang_dir)
    save_results(outcome, output, report)
    print_comparison({"Before": outcome.before, "After": outcome.after})
    print(f"Rounds of changes: {outcome.rounds}. Interruptions of live lightpaths: {outcome.interruptions}.")
    for line in describe_unmet(outcome.after):
        print(line)
    exit_on_failure(outcome)


def save_results(outcome: "TuneResult", output: Path | None, report: Path | None) -> None:
    if output:
        save_plan(outcome.after, output)
    if report:
        from tightwave.controller.northbound.dashboard.report import write_report

        write_report(report, outcome.network, outcome.after, decisions=outcome.decisions)


def print_comparison(plans: dict[str, Plan]) -> None:
    def row(name: str, plan: Plan) -> list[str]:
        margin = "-" if plan.least_margin_db is None else f"{plan.least_margin_db:.2f} dB"
        rates = in_tbps(plan.capacity_gbps), in_tbps(plan.throughput_gbps)
        return [name, *rates, str(len(plan.lightpaths)), launch_powers(plan) or "-", margin]

    headers = ["", "Capacity", "Traffic-matrix throughput", "Lightpaths", "Launch power", "Least measured margin"]
    print_table(headers, map(row, plans, plans.values()))
