"""Runs a planning method, sets the upper bound beside its plan, and checks the plan.

The methods and the bound know nothing of each other; this is where they meet. Each is imported on use, because each
brings a solver that is slow to load.
"""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from tightwave.planner.model.errors import PlanningError, TightwaveError
from tightwave.planner.model.network import Demand, Network, Route, Traffic
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.rmsa.candidates import Candidates, UnreachableError
from tightwave.planner.rmsa.job import Job, Progress, build_plan, quiet
from tightwave.planner.rmsa.most_pairs import select_pairs
from tightwave.planner.rmsa.occupancy import Occupancy, lone_choices
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.outlook import NoRoomError, explained
from tightwave.planner.rmsa.replanning import job_faults, movable_lightpaths, pinned_lightpaths
from tightwave.planner.rmsa.throughput import (
    capacity_gbps_by_pair,
    carried_demands_gbps,
    throughput_gbps,
    unserved_pairs,
    worth_of,
)
from tightwave.planner.rmsa.unmet import PortCounts, unmet_demands
from tightwave.planner.rmsa.verify import list_faults

if TYPE_CHECKING:
    from tightwave.planner.bound.upper import UpperBound

PAPER_SHARE_OF_TIME = 0.25
"""The most of a search's time limit that the paper's method may take, to give the plan that the search must beat."""
_DEMANDS_SHARE, _CHOSEN_PAIRS_SHARE, _ANY_PAIRS_SHARE = 0.3, 0.7, 0.7
"""Of the time that is left, for the searches of a plan that leaves pairs out."""
_LEAST_SHARE_AFTER_FAILURE = 0.5
"""Of the time limit, for such a plan, even if the attempt to serve all pairs has used it up."""
_WORTHWHILE_GAIN = 0.01
_MANY_PAIRS = 2_000
"""With more, setting up a search takes minutes and cannot be cut short, so none is begun after the time limit."""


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

    If not all pairs can be served, and either the network lists no traffic or the options say `best_effort`, the plan
    serves the most pairs that it can, and names the others in `unmet`.
    """
    options = options or PlanOptions()
    lit = running.completed(network).lightpaths if running else ()
    job = Job(network, options, lit, route_margin_db, progress, stop or threading.Event())
    try:
        plan = _as_many_pairs_as_possible(job) if job.may_leave_out else _METHODS[options.method](job)
    except NoRoomError as error:
        raise explained(job, error) from None
    if faults := job_faults(job, plan.lightpaths):
        raise PlanningError(f"{network.name}: the {options.method} method found no valid plan:{list_faults(faults)}")
    if plan.bound is None:
        plan = _bound(Candidates(job)).attached_to(plan)
    return plan.replace(method=options.method, guard_db=options.margin_db)


def _as_many_pairs_as_possible(job: Job) -> Plan:
    """The method's usual plan if that serves every pair, and otherwise its plan for the most pairs."""
    method, network = _METHODS[job.options.method], job.network
    if not PortCounts(network, pinned_lightpaths(job)).short_nodes:
        with suppress(NoRoomError, UnreachableError):
            if not unserved_pairs(network, (plan := method(job)).lightpaths):
                return plan
    job.progress("not every pair gets a lightpath, so this plans for the most that can")
    spent_s = min(time.monotonic() - job.started, job.options.time_limit_s * (1 - _LEAST_SHARE_AFTER_FAILURE))
    candidates = Candidates(job := replace(job, partial=True, started=time.monotonic() - spent_s))
    if not (network.demands or any(map(candidates.reaches, network.weight_by_pair))):
        candidates.require_reachable()
    plan = _search_for_most_pairs(candidates) if method is _search else method(job)
    return _bound(candidates).attached_to(plan.replace(unmet=unmet_demands(candidates, plan.lightpaths)))


def _paper(job: Job) -> Plan:
    from tightwave.planner.paper.method import plan_paper

    return plan_paper(job)


def _ilp(job: Job) -> Plan:
    from tightwave.planner.paper.method import plan_ilp

    return plan_ilp(job)


def _search(job: Job) -> Plan:
    candidates = Candidates(job)
    lightpaths, bound = _searched(candidates)
    if not lightpaths and not job.network.demands:
        raise _why_nothing(candidates.job, bound.reasons.limited_by)
    unmet = unmet_demands(candidates, lightpaths)
    return bound.attached_to(build_plan(job.network, lightpaths, unmet=unmet))


def _searched(candidates: Candidates) -> tuple[list[Lightpath], "UpperBound"]:
    """The best of the search's plan, the paper's, and what is running. The bound tells the search when to stop."""
    from tightwave.planner.search.method import search_lightpaths

    network = candidates.network
    candidates.require_reachable()
    bound = _bound(candidates)
    candidates.job = job = _after_warming_up(candidates.job)
    by_the_paper = _paper_baseline(job)
    found = search_lightpaths(candidates, bound.gbps)
    # In a tie, what is running stays; the search's plan has fewer lightpaths than the paper's.
    lightpaths = max([*_as_running(job), found], key=lambda each: _rank(network, each))
    if _rank(network, by_the_paper) > _rank(network, lightpaths) and not job_faults(job, by_the_paper):
        lightpaths = by_the_paper
    return lightpaths, bound


def _after_warming_up(job: Job) -> Job:
    """Compiling the search does not count against the time limit."""
    from tightwave.planner.search.method import warm_up

    began = time.monotonic()
    warm_up(job.progress)
    return replace(job, started=job.started + time.monotonic() - began)


def _search_for_most_pairs(candidates: Candidates) -> Plan:
    """Meet the demands, choose the most pairs that fit beside them, search for those, and use up what is left."""
    from tightwave.planner.search.filling import fill

    candidates.job = job = _after_warming_up(candidates.job)
    network, weights = job.network, job.network.weight_by_pair
    by_the_paper = _paper_baseline(job)
    if len(weights) > _MANY_PAIRS and by_the_paper and not job.seconds_left and not job_faults(job, by_the_paper):
        return build_plan(network, by_the_paper)
    first = _search_part(job, _DEMANDS_SHARE, traffic=()) if network.demands else pinned_lightpaths(job)
    waiting = {pair: lone_choices(candidates, pair) for pair in unserved_pairs(network, first)}
    chosen = select_pairs(job, waiting, Occupancy(candidates, first)).pairs
    plans = [first]
    if served := [pair for pair in weights if pair in chosen or (pair not in waiting and candidates.reaches(pair))]:
        traffic = [Traffic(a=a, b=b, weight=weights[a, b]) for a, b in served]
        plans.insert(0, _search_part(job, _CHOSEN_PAIRS_SHARE, traffic=traffic))
    if not set(chosen).isdisjoint(unserved_pairs(network, plans[0])):
        # The choice knows nothing of continuity or NLI. With one demand for each pair, the search counts pairs itself.
        capacity, least_gbps = capacity_gbps_by_pair(network, first), min(mode.rate_gbps for mode in job.modes)
        demands = [Demand(a=a, b=b, gbps=capacity[a, b] + least_gbps) for (a, b), found in waiting.items() if found]
        beside = replace(job, running=tuple(path.model_copy(update={"pinned": True}) for path in first))
        plans.append([*first, *_search_part(beside, _ANY_PAIRS_SHARE, traffic=(), demands=demands)[len(first) :]])
    lightpaths = fill(candidates, max(plans, key=lambda each: worth_of(network, each)))
    if worth_of(network, by_the_paper) > worth_of(network, lightpaths) and not job_faults(job, by_the_paper):
        lightpaths = fill(candidates, by_the_paper)
    for running in _as_running(job):
        now = worth_of(network, running)
        if now._replace(gbps=now.gbps * (1 + _WORTHWHILE_GAIN)) >= worth_of(network, lightpaths):
            lightpaths = running
    if not lightpaths and not network.demands:
        raise NoRoomError("no lightpath fits beside the other channels, and leaves them their margin")
    return build_plan(network, lightpaths)


def _search_part(job: Job, share: float, **wanted: Sequence[Traffic | Demand]) -> list[Lightpath]:
    """The search's lightpaths for this traffic or these demands, in a share of the time that is left."""
    seconds = max(job.seconds_left * (1 if job.options.iterations else share), 1e-3)
    options, network = job.options.replace(time_limit_s=seconds), job.network.replace(**wanted)
    return _searched(Candidates(replace(job, network=network, options=options, started=time.monotonic())))[0]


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
    return carried_demands_gbps(network, lightpaths), round(throughput_gbps(network, lightpaths), 3)


def _why_nothing(job: Job, limits: Sequence[str]) -> NoRoomError:
    advice = ["raise --time-limit"] * (not job.seconds_left) + ["raise --load"] * (job.options.load < 1)
    finding = f"no plan was found that gives every pair a lightpath; the limits are: {', '.join(limits[:8])}"
    return NoRoomError(finding, advice)
