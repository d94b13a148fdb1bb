"""`tightwave check`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from tightwave.controller.northbound.cli.common import NetworkArgument
from tightwave.planner.io.network_file import load_network
from tightwave.planner.io.plan_file import load_plan
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.model.network import Network
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.job import Job, build_plan
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.outlook import find_shortage
from tightwave.planner.rmsa.summary import describe_plan
from tightwave.planner.rmsa.verify import list_faults, plan_faults


def describe_network(network: Network) -> str:
    counts = {"node": len(network.node_by_name), "link": len(network.links), "mode": len(network.modes)}
    counts |= {"traffic pair": len(network.traffic), "demand": len(network.demands)}
    return ", ".join(counted(count, what) for what, count in counts.items() if count)


def check(
    network: NetworkArgument,
    plan: Annotated[Path | None, typer.Argument(help="A plan for that network.")] = None,
    margin_db: Annotated[
        float | None, typer.Option(min=0, help="Guard that every lightpath must keep. [default: the plan's, or 0]")
    ] = None,
    load: Annotated[float, typer.Option(min=0, max=1, help="Share of each link's slots that may be lit.")] = 1.0,
    fixed_power: Annotated[bool, typer.Option("--fixed-power", help="Require the launch PSD everywhere.")] = False,
) -> None:
    """Validate a network, and a plan against it with the full physical model.

    For a network alone, it also says if not all pairs can be served. The guard is then 0.5 dB by default, as in `plan`.
    """
    if math.isnan(load) or math.isnan(margin_db or 0):  # it passes every check of a range
        raise InputError("--load and --margin-db must be numbers")
    model = load_network(network)
    print(f"{network}: {describe_network(model)}")
    if plan is None:
        guard = {} if margin_db is None else {"margin_db": min(margin_db, 30)}
        _look_ahead(Job(model, PlanOptions(fixed_power=fixed_power, load=max(load, 1e-9)).replace(**guard)))
        return
    loaded = load_plan(plan)
    guard_db = loaded.guard_db or 0.0 if margin_db is None else margin_db
    if faults := plan_faults(model, loaded, guard_db=guard_db, load=load, fixed_power=fixed_power):
        raise TightwaveError(f"{plan}: not valid for {network}:{list_faults(faults)}")
    print(f"{plan}: valid, " + "\n".join(describe_plan(model, build_plan(model, loaded.lightpaths))))


def _look_ahead(job: Job) -> None:
    """The network is valid all the same, so a shortage is no failure."""
    if shortage := find_shortage(job):
        print(f"Note: {shortage}")
        if shortage.most:
            command = "plan" if job.may_leave_out else "plan --best-effort"
            print(f"`tightwave {command}` serves as many pairs as it can, and names the others")
