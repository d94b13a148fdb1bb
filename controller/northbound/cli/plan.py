"""`tightwave plan`."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from tightwave.controller.northbound.cli.common import (
    PlanOutputOption,
    ReportOption,
    StateOption,
    progress,
    require_writable,
    with_plan_options,
)
from tightwave.planner.io.network_file import load_network
from tightwave.planner.io.plan_file import load_plan, save_plan
from tightwave.planner.methods import plan_network
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Plan
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.replanning import count_changes
from tightwave.planner.rmsa.summary import describe_plan, describe_unmet

_LIMITS_SHOWN = 8


@with_plan_options
def plan(
    network: Annotated[
        str | None, typer.Argument(metavar="[NETWORK]", help="A file, or the name of a bundled example.")
    ] = None,
    output: PlanOutputOption = None,
    from_: Annotated[
        Path | None, typer.Option("--from", metavar="PLAN", help="Re-plan from this running plan, with few changes.")
    ] = None,
    report: ReportOption = None,
    inventory: Annotated[
        Path | None, typer.Option("--inventory", "-i", help="In place of NETWORK: plan for this testbed as it is now.")
    ] = None,
    from_scratch: Annotated[
        bool, typer.Option("--from-scratch", help="With --inventory: keep only pinned lightpaths and services.")
    ] = False,
    state: StateOption = None,
    *,
    options: PlanOptions,
) -> None:
    """Plan the lightpaths that carry the most traffic, changing no device.

    If not all pairs can be served and the network lists no traffic, the plan serves the most that can be.
    While planning for a NETWORK, Ctrl-C gives the best plan so far.
    """
    require_writable(output, network, inventory)
    require_writable(report, network, inventory, from_)
    if inventory and not (network or from_):
        from tightwave.controller.app import planning
        from tightwave.controller.northbound.cli.connection import call

        found = call(inventory, state, lambda context: planning.plan(context, options, from_scratch=from_scratch))
        model, result, running = found.network, found.plan, None
        _save(model, result, output, report)
    elif network is not None and not (inventory or from_scratch):
        model, running = load_network(network), load_plan(from_) if from_ else None
        with _stop_on_interrupt() as stop:
            result = plan_network(model, options, running=running, progress=progress, stop=stop)
            _save(model, result, output, report)
    else:
        raise InputError("give either NETWORK, which --from goes with, or --inventory, which --from-scratch goes with")
    print("\n".join(_summary(model, result, running)))


def _save(network: Network, result: Plan, output: Path | None, report: Path | None) -> None:
    if output:
        save_plan(result, output)
    if report:
        from tightwave.controller.northbound.dashboard.report import write_report

        write_report(report, network, result)


@contextmanager
def _stop_on_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C sets the event, and the second interrupts as usual."""
    stop = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield stop
        return

    def on_interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stop.set()

    usual = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, usual)
    if stop.is_set():
        progress("interrupted: this is the best plan so far")


def _rate(gbps: float) -> str:
    return f"{gbps / 1e3:.1f} Tb/s" if gbps >= 1e4 else f"{gbps / 1e3:.4g} Tb/s"


def _first_few(names: Sequence[str]) -> str:
    rest = f" and {len(names) - _LIMITS_SHOWN} more" if len(names) > _LIMITS_SHOWN else ""
    return ", ".join(names[:_LIMITS_SHOWN]) + rest


def _summary(network: Network, result: Plan, running: Plan | None) -> Iterator[str]:
    yield from describe_plan(network, result)
    if result.upper_bound_gbps and result.bound:
        share = result.throughput_gbps / result.upper_bound_gbps
        yield f"Upper bound: {_rate(result.upper_bound_gbps)} of throughput, of which this plan carries {share:.1%}"
        yield f"  limited by: {_first_few(result.bound.limited_by)}"
        yield f"  assuming: {'; '.join(result.bound.assumptions)}"
    if running:
        changes = count_changes(network, running.lightpaths, result.lightpaths)
        yield "Lightpaths: " + ", ".join(f"{number} {change}" for change, number in changes.items())
    yield from describe_unmet(result)
