"""From one margin's choices to the ILPs' lightpaths, without the candidates that no optimum needs."""

import time
from collections.abc import Sequence
from dataclasses import replace

from tightwave.planner.model.errors import InputError
from tightwave.planner.model.network import Pair
from tightwave.planner.paper.ilp.model import Adopted, Answer, Candidate, Problem
from tightwave.planner.paper.ilp.process import SolverProcess
from tightwave.planner.paper.ilp.solvers import pulp_name
from tightwave.planner.paper.precalculation import Precalculation
from tightwave.planner.rmsa.candidates import PortOffer, with_advice
from tightwave.planner.rmsa.occupancy import Choice, Occupancy, Placement
from tightwave.planner.rmsa.slots import lowest
from tightwave.planner.rmsa.throughput import capacity_gbps_by_pair

MOST_BINARIES = 100_000
SOLVER_SHARE_OF_TIME = 0.9
"""The solver is asked to stop this early, so that its answer arrives before its process is ended."""


class ExactLoading:
    """Close it after use: it owns the solver's process."""

    def __init__(self, precalculation: Precalculation) -> None:
        self._precalculation, self._job = precalculation, precalculation.job
        self._solver = pulp_name(self._job.options.solver)
        self._empty = Occupancy(precalculation.candidates, precalculation.pinned)
        self._process = SolverProcess()

    def require_small(self, choices: dict[Pair, list[Choice]]) -> None:
        binaries = sum(first_slots.bit_count() for first_slots in self._channels(choices).values())
        if binaries > MOST_BINARIES:
            several_bauds = len({mode.baud_gbd for mode in self._job.modes}) > 1
            several_routes = any(len({choice.route for choice in found}) > 1 for found in choices.values())
            advice = ["choose one --baud"] * several_bauds + ["take fewer --routes"] * several_routes
            finding = (
                f"{self._job.network.name} needs {binaries:,} binary variables, and the limit is {MOST_BINARIES:,}"
            )
            raise InputError(with_advice(f"--method ilp: {finding}", [*advice, "lower --load", "use --method search"]))

    def improve(
        self, choices: dict[Pair, list[Choice]], weights: dict[Pair, float], start: Sequence[Placement], seconds: float
    ) -> tuple[list[Placement], Answer]:
        """The best placements that the solver finds for these weights in this time, starting from Algorithm 1's."""
        job, network, now = self._job, self._job.network, time.monotonic()
        asking = weights.keys() | network.demand_gbps_by_pair.keys()
        channels = self._channels({pair: found for pair, found in choices.items() if pair in asking})
        for placement in start:
            channels[placement.choice] = channels.get(placement.choice, 0) | 1 << placement.first_slot
        kept = list(channels)
        index_of = {choice: index for index, choice in enumerate(kept)}
        problem = Problem(
            candidates=[self._candidate(choice, first_slots) for choice, first_slots in channels.items()],
            start=[Adopted(index_of[each.choice], each.first_slot, each.groups) for each in start],
            weights=weights,
            demands_gbps=network.demand_gbps_by_pair,
            pinned_gbps=dict(capacity_gbps_by_pair(network, self._precalculation.pinned)),
            slots_left=self._empty.slots_left,
            ports_left=self._empty.ports_left,
            bank_of=self._empty.bank_of,
            solver=self._solver,
            gap=job.options.gap,
            deadline=now + seconds * SOLVER_SHARE_OF_TIME,
        )
        answer = self._process.solve(problem, now + seconds, job.stop)
        return [Placement(kept[index], first_slot, groups) for index, first_slot, groups in answer.adopted], answer

    def close(self) -> None:
        self._process.close()

    def _candidate(self, choice: Choice, first_slots: int) -> Candidate:
        slots = choice.transceiver.slots

        def beside_pinned(node: str, offer: PortOffer) -> PortOffer:
            return replace(offer, first_slots=offer.first_slots & self._empty.free_in_group((node, offer.group), slots))

        ports = tuple(
            (node, tuple(beside_pinned(node, o) for o in offers)) for node, offers in choice.transceiver.ports
        )
        return Candidate(choice.route.route.pair, choice.rate_gbps, choice.route.links, slots, first_slots, ports)

    def _channels(self, choices: dict[Pair, list[Choice]]) -> dict[Choice, int]:
        """The first slots that each choice needs."""
        free = {}
        for found in choices.values():
            here = {c: self._empty.free_on_route(c) & self._empty.free_at_ports(c.transceiver) for c in found}
            for choice, first_slots in here.items():
                for better in (other for other in found if _dominates(other, choice)):
                    first_slots &= ~here[better]
                if first_slots:
                    free[choice] = first_slots
        if self._empty.ports_left:  # which group serves a channel then depends on where it lies
            return free
        packed = _packed_starts({(here, choice.transceiver.slots) for choice, here in free.items()})
        return {choice: packed[here, choice.transceiver.slots] for choice, here in free.items()}


def _dominates(one: Choice, other: Choice) -> bool:
    """On the same route and without need of ports, it is faster in no more slots, or as fast in fewer."""
    if one.route is not other.route or one.transceiver.ports:
        return False
    faster, narrower = one.rate_gbps - other.rate_gbps, other.transceiver.slots - one.transceiver.slots
    return faster >= 0 and narrower >= 0 and faster + narrower > 0


def _packed_starts(kinds: set[tuple[int, int]]) -> dict[tuple[int, int], int]:
    """For each set of first slots and width, where a channel can come to rest when all slide down the band.

    Any plan can be slid so, which loses no optimum. With one width this is the fixed grid of (8).
    """
    starts = dict.fromkeys(kinds, 0)
    edges = 1
    while edges:
        edge = lowest(edges)
        for first_slots, slots in kinds:
            if above := first_slots & -1 << edge:
                starts[first_slots, slots] |= 1 << lowest(above)
                edges |= 1 << lowest(above) + slots
        edges &= edges - 1
    return starts
