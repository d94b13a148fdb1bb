"""Scores the candidate steps of the calibrated loop, chooses one, and compares its readings with its forecast."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from tightwave.controller.estimation.batches import Batch
from tightwave.controller.estimation.forecast import THRESHOLD_SIGMAS, Forecast
from tightwave.controller.estimation.posterior import Posterior
from tightwave.controller.provisioning.changes import Changes
from tightwave.controller.state.circuit import Circuit, is_probe
from tightwave.planner.model.network import Network
from tightwave.planner.model.node import POWER_TOLERANCE_DB
from tightwave.planner.model.plan import Lightpath, line_capacity_gbps
from tightwave.planner.model.units import to_linear
from tightwave.planner.rmsa.job import Job
from tightwave.planner.rmsa.options import PlanOptions, may_leave_out
from tightwave.planner.rmsa.throughput import Worth, carried_demands_gbps, throughput_gbps, worth_of

NEGLIGIBLE_DB = 0.03
"""A difference in margin that is too small to act on."""
_LEAST_SURPRISE_DB = 0.1
_TOLERANCE_DB = 0.1


class StepKind(IntEnum):
    """The most disruptive thing that a step changes. The kinds are in rising order of disruption."""

    POWER, MODE, FREQUENCY, ROUTE = range(4)


@dataclass(frozen=True, slots=True)
class Score:
    """How good a state of the network is."""

    shortfall_db: float
    """The sum, over the lightpaths in service, of the dB by which each misses its guard."""
    demanded_gbps: float
    """How much of the fixed demands is carried."""
    pairs: int
    """How many pairs of the traffic matrix are served. They are counted only if some may be left out."""
    gbps: float
    """The throughput; or the capacity, while pairs are left out."""
    capacity_gbps: float

    def gains_on(self, other: "Score", share: float) -> bool:
        """Whether this carries more of the demands, or else serves more pairs, or else gains the relative `share`."""
        if (self.demanded_gbps, self.pairs) != (other.demanded_gbps, other.pairs):
            return (self.demanded_gbps, self.pairs) > (other.demanded_gbps, other.pairs)
        return self.gbps > other.gbps * (1 + share)


@dataclass(frozen=True, slots=True)
class Step:
    """A change that the loop could make, with the forecast and the score of the state that it leads to."""

    changes: Changes
    layout: Sequence[Lightpath]
    """The lightpaths as they were before trimming set their powers and modes."""
    forecast: Forecast
    score: Score
    kind: StepKind
    interruptions: int
    """The lightpaths that it interrupts, including those that may dip below threshold while powers change."""


def tolerance_db(guard_db: float) -> float:
    """How far a lightpath may miss its guard before that counts as a failure. It is never the whole guard."""
    return min(_TOLERANCE_DB, guard_db / 4)


def carrying_traffic(lightpaths: Iterable[Lightpath], cut: Collection[str] = ()) -> list[Lightpath]:
    """The lightpaths that are not probes and cross none of the `cut` links."""
    return [path for path in lightpaths if not is_probe(path.id) and set(path.links).isdisjoint(cut)]


def worth(network: Network, lightpaths: Sequence[Lightpath], options: PlanOptions) -> Worth:
    """What the loops raise. Unless pairs may be left out, a state that misses one has no worth beyond its demands."""
    if may_leave_out(network, options):
        return worth_of(network, lightpaths)
    return Worth(carried_demands_gbps(network, lightpaths), 0, round(throughput_gbps(network, lightpaths), 3))


def score(forecast: Forecast, options: PlanOptions, cut: Collection[str] = ()) -> Score:
    """Score the forecast's lightpaths. Probes and lightpaths across a cut do not count."""
    network, serving = forecast.posterior.network, carrying_traffic(forecast.lightpaths, cut)
    ids = {path.id for path in serving}
    lacks_db = np.maximum(options.margin_db - forecast.margin_db.min(axis=1), 0)
    shortfall_db = float(sum(db for path, db in zip(forecast.lightpaths, lacks_db, strict=True) if path.id in ids))
    return Score(shortfall_db, *worth(network, serving, options), line_capacity_gbps(network, serving))


def obeys_options(network: Network, lightpaths: Sequence[Lightpath], options: PlanOptions) -> bool:
    """Whether the lightpaths that are not pinned keep to the load, baud-rate and power that the options ask for."""
    modes, (lowest, highest) = Job(network, options).modes, network.psd_limits(options.fixed_power)
    slack, lit_ghz = to_linear(POWER_TOLERANCE_DB), defaultdict[str, float](float)
    movable = [path for path in lightpaths if not path.pinned]
    for path in movable:
        if network.mode_by_id[path.mode] not in modes or not lowest / slack <= path.psd_uw_per_ghz <= highest * slack:
            return False
    widths = [(path.links, network.mode_by_id[path.mode].width_ghz) for path in lightpaths]
    widths += [(network.route(each.route, each.links).links, each.width_ghz) for each in network.foreign_channels]
    for links, width_ghz in widths:
        for link in links:
            lit_ghz[link] += width_ghz
    most_ghz = options.load * network.spectrum.band.width_mhz / 1e3 + 1e-3
    return options.load == 1 or all(lit_ghz[link] <= most_ghz for path in movable for link in path.links)


def interruptions_of(changes: Changes, cut: Collection[str]) -> int:
    """How many lightpaths in service the changes interrupt."""
    return len(carrying_traffic((circuit.lightpath for circuit in changes.interrupted), cut))


def step_of(
    changes: Changes, layout: Sequence[Lightpath], posterior: Posterior, options: PlanOptions, cut: Collection[str]
) -> Step:
    """Classify the changes, and forecast and score the state that they lead to."""

    def routes(circuits: Iterable[Circuit]) -> Counter[frozenset[str]]:
        return Counter(frozenset(circuit.lightpath.links) for circuit in circuits)

    diff, kind = changes.diff, StepKind.POWER
    if diff.added or diff.removed:
        kind = StepKind.FREQUENCY if routes(diff.added) == routes(diff.removed) else StepKind.ROUTE
    elif any(before.mode.id != after.mode.id for before, after in diff.adjusted):
        kind = StepKind.MODE
    forecast = Forecast(posterior, changes.plan.lightpaths)
    return Step(changes, layout, forecast, score(forecast, options, cut), kind, interruptions_of(changes, cut))


def choose(now: Score, steps: Sequence[Step], min_gain: float, *, restoring: bool) -> Step | None:
    """Choose the least disruptive of the steps that come within `min_gain` of the best one.

    When `restoring`, only the steps that reduce the shortfall the most are considered. Otherwise a step must gain
    `min_gain` on the present state, and must not add to the shortfall.
    """
    if restoring:
        useful = [step for step in steps if step.score.shortfall_db < now.shortfall_db - NEGLIGIBLE_DB / 2]
        least_db = min((step.score.shortfall_db for step in useful), default=0.0)
        useful = [step for step in useful if step.score.shortfall_db <= least_db + NEGLIGIBLE_DB]
    else:
        useful = [step for step in steps if step.score.shortfall_db <= now.shortfall_db + NEGLIGIBLE_DB]
        useful = [step for step in useful if step.score.gains_on(now, min_gain)]
    good = [step for step in useful if not any(other.score.gains_on(step.score, min_gain) for other in useful)]
    return min(good, key=lambda step: (step.kind, -step.score.gbps, step.interruptions), default=None)


def disagreements(forecast: Forecast, batch: Batch, guard_db: float) -> list[str]:
    """Describe each reading that is more than 4σ below its forecast and also misses its guard."""
    lower_db = forecast.snr_db - batch.snr_db.reshape(-1, 2)
    explained_db = np.maximum(THRESHOLD_SIGMAS * np.hypot(forecast.sigma_db, batch.error_db), _LEAST_SURPRISE_DB)
    wrong = (lower_db > explained_db) & (forecast.margin_db - lower_db < guard_db)
    return [
        f"lightpath {path.id} at {path.readings[end].node} reads {lower_db[index, end]:.2f} dB below its forecast"
        for index, end in zip(*np.nonzero(wrong), strict=True)
        for path in (batch.lightpaths[index],)
    ]
