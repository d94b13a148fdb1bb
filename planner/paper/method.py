"""The iterative feedback tuning algorithm (Fig. 3): load, space, check, and lower the margin until a check fails."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from tightwave.planner.errors import PlanningError
from tightwave.planner.job import Job, build_plan
from tightwave.planner.model.network import Pair
from tightwave.planner.model.plan import Lightpath, MarginStep, Plan, SolverReport, UnmetDemand
from tightwave.planner.paper.loading import RATE_TOLERANCE_GBPS, SequentialLoading
from tightwave.planner.paper.precalculation import Precalculation
from tightwave.planner.paper.quality import spare_margins_db
from tightwave.planner.paper.spacing.strategies import SpacingInfeasibleError, check_spacing_options, space_channels
from tightwave.planner.paper.trimming import just_enough
from tightwave.planner.physics.budget import noise_budget
from tightwave.planner.throughput import capacity_gbps_by_pair, throughput_gbps

MARGIN_STEP_DB = 0.5
"""Δ_M."""
MOST_RAISES = 20
SPACING_SHARE_OF_TIME = 0.3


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
    def worth(self) -> tuple[float, float]:
        """Demands come before throughput."""
        return sum(each.carried_gbps - each.wanted_gbps for each in self.unmet), self.step.throughput_gbps

    def plan(self, trace: tuple[MarginStep, ...] = ()) -> Plan:
        details = {"method": self.job.options.method, "guard_db": self.job.options.margin_db, "solver": self.solver}
        return build_plan(self.job.network, self.lightpaths, trace=trace or (self.step,), unmet=self.unmet, **details)


class MarginLoop:
    """Algorithm 1 inside the loop. With `exact`, its lightpaths are the start of the ILPs."""

    def __init__(self, job: Job, exact: bool = False) -> None:
        check_spacing_options(job.options)
        self._job, self._exact = job, exact
        self._precalculation = Precalculation(job)

    def iterate(self, reduction_db: float) -> Iteration:
        job, precalculation = self._job, self._precalculation
        choices = precalculation.choices(reduction_db)
        loading = SequentialLoading(precalculation, choices)
        placements, report = loading.run(), None
        spaced = space_channels(
            precalculation.candidates,
            just_enough(precalculation, placements),
            job.seconds_left * SPACING_SHARE_OF_TIME,
            precalculation.dark_slots,
        )
        return Iteration(job, reduction_db, spaced, loading.blocked_pair, report)

    def run(self) -> Plan:
        """The best iteration that passed the check, with the trace of them all."""
        iterations = []
        for iteration in self._iterations():
            iterations.append(iteration)
            self._job.progress(_describe(iteration.step))
        passed = [each for each in iterations if each.step.accepted and each.step.throughput_gbps]
        if not passed:
            raise PlanningError(f"{self._job.network.name}: {self._why_nothing(iterations)}")
        return max(passed, key=lambda each: each.worth).plan(tuple(each.step for each in iterations))

    def _iterations(self) -> Iterator[Iteration]:
        yield (last := self.iterate(0.0))
        if not last.step.accepted:  # a band of mixed widths can be a little worse than a band of any one
            while not last.step.accepted and last.reduction_db > -MOST_RAISES * MARGIN_STEP_DB:
                yield (last := self.iterate(last.reduction_db - MARGIN_STEP_DB))
            return
        deepest_db = 0.0 if self._job.options.worst_case else self._precalculation.worst_case_margin_db
        while last.step.accepted and last.reduction_db < deepest_db:
            if not self._job.seconds_left:
                self._job.progress("the time limit ended the margin loop; a longer one may give more")
                return
            try:
                yield (last := self.iterate(last.reduction_db + MARGIN_STEP_DB))
            except SpacingInfeasibleError as error:
                self._job.progress(str(error))
                return

    def _why_nothing(self, iterations: list[Iteration]) -> str:
        blocked = next((each for each in reversed(iterations) if not each.step.throughput_gbps), iterations[-1])
        if blocked.blocked_pair is None and not blocked.unmet:
            return "no plan keeps every margin"
        a, b = blocked.blocked_pair or (blocked.unmet[0].a, blocked.unmet[0].b)
        if not self._precalculation.choices(blocked.reduction_db)[a, b]:
            return (
                f"no lightpath from {a!r} to {b!r} keeps this method's margin for a full band, within the load and "
                "clear of other channels; lower --margin-db or the launch PSD, or use --method search"
            )
        return (
            f"the slots or ports ran out before {a!r} and {b!r} had a lightpath; "
            "raise --load, add ports, use a narrower --baud, or list fewer pairs in `traffic`"
        )


def _describe(step: MarginStep) -> str:
    least = "" if step.least_margin_db is None else f", least margin {step.least_margin_db:.2f} dB"
    return (
        f"worst-case margin {0 - step.margin_reduction_db:+.1f} dB: {step.throughput_gbps / 1e3:.1f} Tb/s on "
        f"{step.lightpaths} lightpaths{least}{'' if step.accepted else ', rejected'}"
    )


def plan_paper(job: Job) -> Plan:
    return MarginLoop(job).run()


def plan_ilp(job: Job) -> Plan:
    return MarginLoop(job, exact=True).run()


def plan_at_margin(job: Job, reduction_db: float) -> Plan | None:
    """One iteration, with the margin for NLI this far below the worst case, or above it if negative.

    Its predicted SNR is not judged. None if it carries nothing, or if its spacing does not fit the band.
    """
    try:
        iteration = MarginLoop(job, exact=job.options.method == "ilp").iterate(reduction_db)
    except SpacingInfeasibleError:
        return None
    return iteration.plan() if iteration.step.throughput_gbps else None


def deepest_reduction_db(job: Job) -> float:
    """The reduction at which no margin for NLI is left. Any larger one gives the same plan."""
    return Precalculation(job).worst_case_margin_db
