"""Says before any planning how many pairs of the traffic matrix can be served, and why not all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tightwave.planner.model.errors import PlanningError
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.candidates import Candidates, relaxed_options, with_advice
from tightwave.planner.rmsa.job import Job
from tightwave.planner.rmsa.most_pairs import place_pairs, select_pairs
from tightwave.planner.rmsa.occupancy import Occupancy, lone_choices
from tightwave.planner.rmsa.replanning import pinned_lightpaths
from tightwave.planner.rmsa.throughput import unserved_pairs
from tightwave.planner.rmsa.unmet import PortCounts, causes_by_pair

_MOST_PAIRS = 2_000
"""Beyond this, listing the routes takes too long for a look ahead, and only the ports are counted."""
_CAUSES_SHOWN = 6


class NoRoomError(PlanningError):
    """A method found no plan that gives every pair a lightpath. The message says what it found."""

    def __init__(self, finding: str, advice: Sequence[str] = ()) -> None:
        super().__init__(with_advice(finding, advice))
        self.finding, self.advice = finding, advice


@dataclass(frozen=True)
class Shortage:
    """It is certain that no plan serves more than `most` of the pairs."""

    most: int
    pairs: int
    causes: Sequence[str]

    def __str__(self) -> str:
        rest = [f"and {len(self.causes) - _CAUSES_SHOWN} more"] if len(self.causes) > _CAUSES_SHOWN else []
        extent = f"at most {self.most} of the {self.pairs} pairs" if self.most else "no pair"
        return f"{extent} can be served: {'; '.join([*self.causes[:_CAUSES_SHOWN], *rest])}"


def find_shortage(job: Job) -> Shortage | None:
    """None unless it can be proven that some pair stays without a lightpath. Demands are not taken into account."""
    network, pairs = job.network, len(job.network.weight_by_pair)
    if pairs > _MOST_PAIRS:
        counts = PortCounts(network, pinned_lightpaths(job))
        causes = [counts.describe(node) for node in counts.short_nodes]
        return Shortage(counts.most_pairs, pairs, causes) if causes else None
    job = replace(job, network=network.replace(demands=()) if pairs and network.demands else network)
    # One route for each pair is enough to show that most networks have no shortage, or that it is one of ports alone.
    found = _shortage(replace(job, options=job.options.replace(routes=1))) if pairs else None
    if found is None or found.most == PortCounts(job.network, pinned_lightpaths(job)).most_pairs:
        return found
    return _shortage(job)


def _shortage(job: Job) -> Shortage | None:
    candidates, pinned, pairs = Candidates(job), pinned_lightpaths(job), len(job.network.weight_by_pair)
    choices = {pair: lone_choices(candidates, pair) for pair in unserved_pairs(job.network, pinned)}
    occupancy = Occupancy(candidates, pinned)
    selection = select_pairs(job, choices, occupancy, count_only=True)
    if len(selection.picks) == len(choices) or not selection.proven:
        return None
    placements = place_pairs(selection, choices, occupancy)
    lightpaths = [*pinned, *(placement.lightpath(candidates) for placement in placements)]
    causes = [
        cause.text if cause.at_node else f"{a} to {b}: {cause.text}"
        for (a, b), found in causes_by_pair(candidates, lightpaths).items()
        for cause in found
    ]
    return Shortage(pairs - len(choices) + len(selection.picks), pairs, sorted(set(causes), key=_nodes_first))


def _nodes_first(cause: str) -> tuple[bool, str]:
    """What a node lacks comes before the causes of single pairs."""
    return ": " in cause, cause


def refusal(job: Job, shortage: Shortage) -> PlanningError:
    """The error for a job that must serve every pair, or can serve none. Each option is tried before it is advised."""
    advice = [
        words for words, options in relaxed_options(job.options) if not find_shortage(replace(job, options=options))
    ]
    if shortage.most and not job.may_leave_out:
        advice.append(f"use --best-effort to serve {counted(shortage.most, 'pair')}")
    return PlanningError(with_advice(f"{job.network.name}: {shortage}", advice))


def explained(job: Job, error: NoRoomError) -> PlanningError:
    """The error to show for a method that has found no plan: the proven cause, or else what the method says."""
    if shortage := find_shortage(job):
        return refusal(job, shortage)
    partly = len(job.network.weight_by_pair) > 1 and not job.may_leave_out
    advice = [*error.advice, *(["use --best-effort to serve the pairs that fit"] if partly else [])]
    return PlanningError(with_advice(f"{job.network.name}: {error.finding}", advice))
