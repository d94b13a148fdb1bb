"""Runs a planning method and checks what it returns."""

import threading
from collections.abc import Callable
from importlib import import_module

from tightwave.planner.errors import PlanningError
from tightwave.planner.job import Job, Progress, quiet
from tightwave.planner.model.network import Network, Route
from tightwave.planner.model.plan import Plan
from tightwave.planner.options import PlanOptions
from tightwave.planner.verify import list_faults, plan_faults

# Imported on use: each brings a heavy solver with it.
_METHODS = {
    "paper": ("tightwave.planner.paper.method", "plan_paper"),
    "ilp": ("tightwave.planner.paper.method", "plan_ilp"),
    "search": ("tightwave.planner.search.method", "plan_search"),
}


def plan_network(
    network: Network,
    options: PlanOptions | None = None,
    *,
    running: Plan | None = None,
    route_margin_db: Callable[[Route], float] | None = None,
    progress: Progress = quiet,
    stop: threading.Event | None = None,
) -> Plan:
    """The plan with the most throughput that the method finds, checked with the full physical model.

    With `running`, few of its lightpaths change, and none that is pinned. `route_margin_db` adds to the guard route
    by route. Setting `stop` from another thread ends the run with the best plan so far.
    """
    options = options or PlanOptions()
    lit = running.lightpaths if running else ()
    job = Job(network, options, lit, route_margin_db, progress, stop or threading.Event())
    module, function = _METHODS[options.method]
    plan: Plan = getattr(import_module(module), function)(job)
    faults = plan_faults(network, plan, guard_db=options.margin_db, load=options.load, fixed_power=options.fixed_power)
    if faults:
        raise PlanningError(f"{network.name}: the {options.method} method found no valid plan:{list_faults(faults)}")
    return plan.replace(method=options.method, guard_db=options.margin_db)
