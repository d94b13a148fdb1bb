"""The iterative feedback tuning algorithm (Fig. 3): load, space, check, and lower the margin until a check fails."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from tightwave.planner.model.network import Pair
from tightwave.planner.model.plan import Lightpath, MarginStep, Plan, SolverReport, UnmetDemand, line_capacity_gbps
from tightwave.planner.model.wording import headline
from tightwave.planner.paper.loading import SequentialLoading, just_enough
from tightwave.planner.paper.margins import spare_margins_db
from tightwave.planner.paper.precalculation import Precalculation
from tightwave.planner.paper.spacing.strategies import SpacingInfeasibleError, check_spacing_options, space_channels
from tightwave.planner.qot.budget import noise_budget
from tightwave.planner.rmsa.candidates import UnreachableError
from tightwave.planner.rmsa.job import Job, build_plan
from tightwave.planner.rmsa.occupancy import Placement
from tightwave.planner.rmsa.outlook import NoRoomError
from tightwave.planner.rmsa.throughput import (
    RATE_TOLERANCE_GBPS,
    capacity_gbps_by_pair,
    throughput_gbps,
    unserved_pairs,
    worth_of,
)

if TYPE_CHECKING:
    from tightwave.planner.paper.ilp.exact import ExactLoading

MARGIN_STEP_DB = 0.5
"""Δ_M."""
MOST_RAISE_DB = 10.0
SPACING_SHARE_OF_TIME = 0.3
ILP_SHARE_OF_TIME = 0.9


@dataclass(frozen=True)
class Iteration:
    """Phases 1 to 4 at one margin."""

    job: Job
    reduction_db: float
    lightpaths: list[Lightpath]
    blocked_pair: Pair | None
    solver: SolverReport | None = None

    @cached_property
    def step(self) -> MarginStep:
        network = self.job.network
        margins_db = noise_budget(network, self.lightpaths).margin_db
        return MarginStep(
            margin_reduction_db=self.reduction_db,
            throughput_gbps=round(throughput_gbps(network, self.lightpaths), 3),
            lightpaths=len(self.lightpaths),
            least_margin_db=round(float(margins_db.min()), 3) if self.lightpaths else None,
            accepted=all(spare.min(initial=0) >= -1e-6 for spare in spare_margins_db(self.job, self.lightpaths)),
        )

    @cached_property
    def unmet(self) -> tuple[UnmetDemand, ...]:
        network = self.job.network
        capacity = capacity_gbps_by_pair(network, self.lightpaths)
        reason = "no route has a free slot, free ports and a mode that keeps the margin"
        return tuple(
            UnmetDemand(a=a, b=b, wanted_gbps=gbps, carried_gbps=capacity[a, b], reason=reason)
            for (a, b), gbps in network.demand_gbps_by_pair.items()
            if capacity[a, b] < gbps - RATE_TOLERANCE_GBPS
        )

    @property
    def carries(self) -> bool:
        return bool(self.lightpaths if self.job.partial else self.step.throughput_gbps)

    @property
    def worth(self) -> tuple[float, ...]:
        """Demands come before throughput."""
        if self.job.partial:
            return worth_of(self.job.network, self.lightpaths)
        return sum(each.carried_gbps - each.wanted_gbps for each in self.unmet), self.step.throughput_gbps

    def plan(self, trace: tuple[MarginStep, ...] = ()) -> Plan:
        details = {"method": self.job.options.method, "guard_db": self.job.options.margin_db, "solver": self.solver}
        return build_plan(self.job.network, self.lightpaths, trace=trace or (self.step,), unmet=self.unmet, **details)

    def describe(self) -> str:
        step = self.step
        capacity_gbps = line_capacity_gbps(self.job.network, self.lightpaths)
        text = f"worst-case margin {0 - self.reduction_db:+.1f} dB: "
        text += headline(capacity_gbps, step.lightpaths, step.throughput_gbps, verb="planned")
        if step.least_margin_db is not None:
            text += f"; least margin {step.least_margin_db:.2f} dB"
        if self.solver:
            text += f"; {self.solver.name}: {self.solver.status}"
            text += "" if self.solver.gap is None else f", gap {self.solver.gap:.1%}"
        return text if step.accepted else f"{text} (rejected)"


def plan_paper(job: Job) -> Plan:
    """Algorithm 1 inside the margin loop."""
    loop = MarginLoop(job)
    iterations = loop.run(loop.heuristic)
    return loop.best(iterations).plan(tuple(each.step for each in iterations))


def plan_ilp(job: Job) -> Plan:
    """The ILPs inside the margin loop. Algorithm 1's loop runs first: it shares out the time, and is the fallback."""
    loop = MarginLoop(job)
    with closing(loop.exact_loading()) as ilp:
        heuristic = loop.run(loop.heuristic)

        def exact(reduction_db: float) -> Iteration:
            expected = sum(each.reduction_db >= reduction_db for each in heuristic)
            return loop.exact(ilp, reduction_db, 1 / max(expected, 1 if job.options.worst_case else 2))

        iterations = loop.run(exact) if job.seconds_left else []
    best = loop.best([*iterations, *heuristic])
    if best.solver is None:
        cause = "the ILP's failed the check" if iterations and not iterations[-1].step.accepted else "time limit"
        if job.partial and any(each.step.accepted for each in iterations):
            cause = "it has more capacity"
        best = replace(best, solver=SolverReport(name=job.options.solver, status=f"kept Algorithm 1's plan: {cause}"))
    return best.plan(tuple(each.step for each in iterations or heuristic))


def plan_at_margin(job: Job, reduction_db: float) -> Plan | None:
    """One iteration, with the margin for NLI this far below the worst case, or above it if negative.

    Its predicted SNR is not judged. None if it carries nothing, or if its spacing does not fit the band. If it cannot
    serve all pairs and may leave some out, it serves the most that it can.
    """
    if not job.may_leave_out:
        return _plan_at_margin(job, reduction_db)
    with suppress(UnreachableError):
        if (plan := _plan_at_margin(job, reduction_db)) and not unserved_pairs(job.network, plan.lightpaths):
            return plan
    return _plan_at_margin(replace(job, partial=True), reduction_db)


def _plan_at_margin(job: Job, reduction_db: float) -> Plan | None:
    loop = MarginLoop(job)
    try:
        if job.options.method == "ilp":
            with closing(loop.exact_loading()) as ilp:
                iteration = loop.exact(ilp, reduction_db, 1.0)
        else:
            iteration = loop.heuristic(reduction_db)
    except SpacingInfeasibleError:
        return None
    return iteration.plan() if iteration.carries else None


def deepest_reduction_db(job: Job) -> float:
    """The reduction at which no margin for NLI is left. Any larger one gives the same plan."""
    return Precalculation(replace(job, partial=job.may_leave_out)).worst_case_margin_db


class MarginLoop:
    def __init__(self, job: Job) -> None:
        check_spacing_options(job.options)
        self._job = job
        self._precalculation = Precalculation(job)

    def heuristic(self, reduction_db: float) -> Iteration:
        loading = SequentialLoading(self._precalculation, self._precalculation.choices(reduction_db))
        return Iteration(self._job, reduction_db, self._spaced(loading.run()), loading.blocked_pair)

    def exact_loading(self) -> "ExactLoading":
        from tightwave.planner.paper.ilp.exact import ExactLoading  # PuLP is slow to import

        ilp, worst_case = ExactLoading(self._precalculation), self._job.options.worst_case
        ilp.require_small(self._precalculation.choices(0 if worst_case else self._precalculation.worst_case_margin_db))
        return ilp

    def exact(self, ilp: "ExactLoading", reduction_db: float, share_of_time: float) -> Iteration:
        job, choices = self._job, self._precalculation.choices(reduction_db)
        loading = SequentialLoading(self._precalculation, choices)
        start, seconds = loading.run(), job.seconds_left * share_of_time * ILP_SHARE_OF_TIME
        placements, answer = ilp.improve(choices, loading.weights, start, seconds)
        if job.partial:  # The ILPs give the served pairs their equal share, and leave the rest of the capacity unused.
            placements = SequentialLoading(self._precalculation, choices).continue_from(placements)
        lightpaths = self._spaced(placements)
        found_gbps = throughput_gbps(job.network, lightpaths)
        report = SolverReport(name=job.options.solver, status=answer.status)
        if answer.bound_gbps is not None and found_gbps and not job.partial:
            bound_gbps = max(answer.bound_gbps, found_gbps)
            report = report.replace(bound_gbps=round(bound_gbps, 3), gap=round(bound_gbps / found_gbps - 1, 6))
        return Iteration(job, reduction_db, lightpaths, loading.blocked_pair, report)

    def run(self, iterate: Callable[[float], Iteration]) -> list[Iteration]:
        iterations = []
        for iteration in self._iterations(iterate):
            iterations.append(iteration)
            self._job.progress(iteration.describe())
        return iterations

    def best(self, iterations: Sequence[Iteration]) -> Iteration:
        """Of those that passed the check; in a tie the earliest, which has the most margin."""
        passed = [each for each in iterations if each.step.accepted and each.carries]
        if not passed:
            raise self._why_nothing(iterations)
        return max(passed, key=lambda each: each.worth)

    def _spaced(self, placements: Sequence[Placement]) -> list[Lightpath]:
        precalculation, seconds = self._precalculation, self._job.seconds_left * SPACING_SHARE_OF_TIME
        lightpaths = just_enough(precalculation, placements)
        if len(lightpaths) == len(precalculation.pinned):
            return lightpaths
        return space_channels(precalculation.candidates, lightpaths, seconds, precalculation.dark_slots)

    def _iterations(self, iterate: Callable[[float], Iteration]) -> Iterator[Iteration]:
        yield (last := iterate(0.0))
        if not last.step.accepted:  # a band of mixed widths can be a little worse than a band of any one
            while not last.step.accepted and last.reduction_db > -MOST_RAISE_DB:
                yield (last := iterate(last.reduction_db - MARGIN_STEP_DB))
            return
        deepest_db = 0.0 if self._job.options.worst_case else self._precalculation.worst_case_margin_db
        while last.step.accepted and last.reduction_db < deepest_db:
            if not self._job.seconds_left:
                self._job.progress("the time limit ended the margin loop; a longer one may give more")
                return
            try:
                yield (last := iterate(last.reduction_db + MARGIN_STEP_DB))
            except SpacingInfeasibleError as error:
                self._job.progress(str(error))
                return

    def _why_nothing(self, iterations: Sequence[Iteration]) -> NoRoomError:
        job, options = self._job, self._job.options
        blocked = next((each for each in reversed(iterations) if not each.carries), iterations[-1])
        pairs = [blocked.blocked_pair] if blocked.blocked_pair else [(each.a, each.b) for each in blocked.unmet]
        if not (pairs := pairs or unserved_pairs(job.network, blocked.lightpaths) * (not blocked.carries)):
            return NoRoomError("no plan keeps every margin", ["use --method search"])
        a, b = pairs[0]
        if cause := self._precalculation.candidates.why_unreachable((a, b)):
            return NoRoomError(f"no mode reaches from {a!r} to {b!r}: {cause}")
        advice = ["raise --load"] * (options.load < 1) + ["raise --time-limit"] * (not job.seconds_left)
        if choices := self._precalculation.choices(blocked.reduction_db)[a, b]:
            several_widths = len({choice.transceiver.slots for choice in choices}) > 1
            advice += ["use --baud-policy low-first"] * (several_widths and options.baud_policy != "low-first")
            finding = f"the slots or ports ran out before {a!r} and {b!r} had a lightpath"
        else:
            advice += ["leave out --worst-case"] * (
                options.worst_case and self._precalculation.suffers_from_nli((a, b))
            )
            finding = (
                f"no lightpath from {a!r} to {b!r} keeps this method's margin at its launch power, within the load "
                "and clear of other channels"
            )
        return NoRoomError(finding, [*advice, "use --method search"])
