"""Runs a planning method, sets the upper bound beside its plan, and checks the plan.

The methods and the bound know nothing of each other; this is where they meet. Each is imported on use, because each
brings a solver that is slow to load.
"""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from tightwave.planner.model.errors import PlanningError, TightwaveError
from tightwave.planner.model.network import Network, Route
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.rmsa.candidates import Candidates
from tightwave.planner.rmsa.job import Job, Progress, build_plan, quiet
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.replanning import job_faults, movable_lightpaths, pinned_lightpaths
from tightwave.planner.rmsa.throughput import capacity_gbps_by_pair, throughput_gbps
from tightwave.planner.rmsa.unmet import unmet_demands
from tightwave.planner.rmsa.verify import list_faults

if TYPE_CHECKING:
    from tightwave.planner.bound.upper import UpperBound

PAPER_SHARE_OF_TIME = 0.25
"""The most of a search's time limit that the paper's method may take, to give the plan that the search must beat."""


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
    lit = running.completed(network).lightpaths if running else ()
    job = Job(network, options, lit, route_margin_db, progress, stop or threading.Event())
    plan = _METHODS[options.method](job)
    if faults := job_faults(job, plan.lightpaths):
        raise PlanningError(f"{network.name}: the {options.method} method found no valid plan:{list_faults(faults)}")
    if plan.bound is None:
        plan = _bound(Candidates(job)).attached_to(plan)
    return plan.replace(method=options.method, guard_db=options.margin_db)


def _paper(job: Job) -> Plan:
    from tightwave.planner.paper.method import plan_paper

    return plan_paper(job)


def _ilp(job: Job) -> Plan:
    from tightwave.planner.paper.method import plan_ilp

    return plan_ilp(job)


def _search(job: Job) -> Plan:
    """The best of the search's plan, the paper's, and what is running. The bound tells the search when to stop."""
    from tightwave.planner.search.method import search_lightpaths, warm_up

    network, candidates = job.network, Candidates(job)
    candidates.require_reachable()
    bound = _bound(candidates)
    began = time.monotonic()
    warm_up(job.progress)
    candidates.job = job = replace(job, started=job.started + time.monotonic() - began)
    by_the_paper = _paper_baseline(job)
    found = search_lightpaths(candidates, bound.gbps)
    # In a tie, what is running stays; the search's plan has fewer lightpaths than the paper's.
    lightpaths = max([*_as_running(job), found], key=lambda each: _rank(network, each))
    if _rank(network, by_the_paper) > _rank(network, lightpaths) and not job_faults(job, by_the_paper):
        lightpaths = by_the_paper
    if not lightpaths and not network.demands:
        raise PlanningError(f"{network.name}: {_why_nothing(job, bound.reasons.limited_by)}")
    return bound.attached_to(build_plan(network, lightpaths, unmet=unmet_demands(candidates, lightpaths)))


_METHODS: dict[str, Callable[[Job], Plan]] = {"search": _search, "paper": _paper, "ilp": _ilp}


def _bound(candidates: Candidates) -> "UpperBound":
    from tightwave.planner.bound.upper import upper_bound

    return upper_bound(candidates)


def _paper_baseline(job: Job) -> list[Lightpath]:
    """The paper's plan; empty if it finds none, or if lightpaths are running, all of which it would move."""
    if movable_lightpaths(job):
        return []
    shared = job.options.model_dump(include={"load", "baud_gbd", "fixed_power", "margin_db", "seed", "routes"})
    seconds = job.options.time_limit_s * (1 if job.options.iterations else PAPER_SHARE_OF_TIME)
    options = PlanOptions(method="paper", time_limit_s=seconds, **shared)
    try:
        return list(_paper(replace(job, options=options, progress=quiet, started=time.monotonic())).lightpaths)
    except TightwaveError:
        return []


def _as_running(job: Job) -> list[list[Lightpath]]:
    """The running lightpaths as one candidate plan, if they may all stay as they are; otherwise no candidate."""
    network, movable = job.network, movable_lightpaths(job)
    whole = len(movable) + len(pinned_lightpaths(job)) == len(job.running)
    allowed = {path.mode for path in movable} <= {mode.id for mode in job.modes}
    fit = bool(movable and network.weight_by_pair) and whole and allowed and not job_faults(job, job.running)
    return [list(job.running)] if fit else []


def _rank(network: Network, lightpaths: Sequence[Lightpath]) -> tuple[float, float]:
    """Plans rank by what they carry of the demands, and then by throughput."""
    capacity = capacity_gbps_by_pair(network, lightpaths)
    carried_gbps = sum(min(capacity[pair], gbps) for pair, gbps in network.demand_gbps_by_pair.items())
    return round(carried_gbps, 3), round(throughput_gbps(network, lightpaths), 3)


def _why_nothing(job: Job, limits: Sequence[str]) -> str:
    more_time = "" if job.seconds_left else "raise --time-limit, "
    return (
        f"no plan was found that gives every pair a lightpath; the limits are: {', '.join(limits[:8])}; "
        f"{more_time}raise --load, add ports, or list fewer pairs in `traffic`"
    )
