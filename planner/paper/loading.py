"""Algorithm 1: sequential loading.

Option i never touches another lightpath, so it is taken at once: a lightpath counts at its fastest mode, and
`just_enough` takes back the upgrades that the final throughput does not need.

The paper serves every pair or none. In a partial job, the most pairs that fit get a lightpath first, a pair that is
blocked does not end the run, and nothing is taken back.
"""

import heapq
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence

from tightwave.planner.model.network import Pair
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.paper.precalculation import Precalculation
from tightwave.planner.rmsa.most_pairs import place_pairs, select_pairs
from tightwave.planner.rmsa.occupancy import Choice, Occupancy, Placement, Transceiver
from tightwave.planner.rmsa.slots import lowest
from tightwave.planner.rmsa.throughput import RATE_TOLERANCE_GBPS, capacity_gbps_by_pair

THROUGHPUT_STEP_GBPS = 25.0
"""Δ_TH."""


class SequentialLoading:
    """One run, on the candidates of one margin."""

    def __init__(self, precalculation: Precalculation, choices: dict[Pair, list[Choice]]) -> None:
        self._job, self._network = precalculation.job, precalculation.network
        self._occupancy = Occupancy(precalculation.candidates, precalculation.pinned)
        self._choices = choices
        self._random = random.Random(self._job.options.seed)
        self._capacity_gbps = capacity_gbps_by_pair(self._network, precalculation.pinned)
        self._placed: dict[Pair, list[Placement]] = defaultdict(list)
        self._by_baud: dict[Pair, dict[float, list[Choice]]] = {pair: defaultdict(list) for pair in choices}
        for pair, found in choices.items():
            for choice in found:
                self._by_baud[pair][choice.transceiver.baud_gbd].append(choice)
        self._fastest_gbps = {pair: max((each.rate_gbps for each in choices[pair]), default=0.0) for pair in choices}
        self.blocked_pair: Pair | None = None
        """The pair of the traffic matrix that could not grow, which ended the run."""

    def run(self) -> list[Placement]:
        self._meet_demands()
        if self._job.partial:
            waiting = {pair: self._choices[pair] for pair in self._network.weight_by_pair if not self._is_served(pair)}
            for placement in place_pairs(select_pairs(self._job, waiting, self._occupancy), waiting, self._occupancy):
                self._record(placement)
        return self.continue_from(())

    def continue_from(self, placements: Sequence[Placement]) -> list[Placement]:
        """Take these placements, raise the throughput from there, and return all that are placed."""
        for placement in placements:
            self._occupancy.take(placement)
            self._record(placement)
        self._raise_throughput()
        return [placement for placements in self._placed.values() for placement in placements]

    @property
    def weights(self) -> dict[Pair, float]:
        """The traffic matrix; in a partial job, without the pairs that are left out."""
        weights = self._network.weight_by_pair
        return {pair: weights[pair] for pair in weights if self._is_served(pair)} if self._job.partial else weights

    def _is_served(self, pair: Pair) -> bool:
        return self._capacity_gbps[pair] > self._network.demand_gbps_by_pair.get(pair, 0.0) + RATE_TOLERANCE_GBPS

    def _record(self, placement: Placement) -> None:
        self._placed[placement.choice.pair].append(placement)
        self._capacity_gbps[placement.choice.pair] += placement.choice.rate_gbps

    def _meet_demands(self) -> None:
        wanted = self._network.demand_gbps_by_pair
        queue = [(self._capacity_gbps[pair] / gbps, pair) for pair, gbps in wanted.items()]
        heapq.heapify(queue)
        while queue:
            _, pair = heapq.heappop(queue)
            if self._capacity_gbps[pair] < wanted[pair] - RATE_TOLERANCE_GBPS and self._grow(pair):
                heapq.heappush(queue, (self._capacity_gbps[pair] / wanted[pair], pair))

    def _raise_throughput(self) -> None:
        """Visit the pairs in the order in which a throughput that rises in steps leaves them short."""
        weights, demands = self.weights, self._network.demand_gbps_by_pair
        total_weight = 2 * sum(weights.values())

        def steps_carried(pair: Pair) -> float:
            spare_gbps = self._capacity_gbps[pair] - demands.get(pair, 0.0)
            return spare_gbps * total_weight / weights[pair] // THROUGHPUT_STEP_GBPS

        queue = sorted((steps_carried(pair), index, pair) for index, pair in enumerate(weights))
        while queue:
            steps, index, pair = queue[0]
            if steps > 0 and not self._job.seconds_left:
                return
            if self._grow(pair):
                heapq.heapreplace(queue, (steps_carried(pair), index, pair))
            elif self._job.partial:
                heapq.heappop(queue)
            else:
                self.blocked_pair = pair
                return

    def _grow(self, pair: Pair) -> bool:
        """Lines 7 to 13: the option that gains more. In a tie it is option ii, which adds no interference."""
        new = self._find(pair)
        gain_gbps = new.choice.rate_gbps if new else 0.0
        old, new = self._adjustment(pair, gain_gbps) or (None, new)
        if old:
            self._occupancy.release(old)
            self._placed[pair].remove(old)
            self._capacity_gbps[pair] -= old.choice.rate_gbps
        if new:
            self._occupancy.take(new)
            self._record(new)
        return new is not None

    def _adjustment(self, pair: Pair, least_gain_gbps: float) -> tuple[Placement, Placement] | None:
        """Option ii: a lightpath, and another route, baud-rate or channel on which it is that much faster."""
        for old in sorted(self._placed[pair], key=lambda placement: placement.choice.rate_gbps):
            least_gbps = old.choice.rate_gbps + max(least_gain_gbps, RATE_TOLERANCE_GBPS)
            if least_gbps > self._fastest_gbps[pair]:
                break
            self._occupancy.release(old)
            new = self._find(pair, least_gbps)
            self._occupancy.take(old)
            if new:
                return old, new
        return None

    def _find(self, pair: Pair, least_gbps: float = 0.0) -> Placement | None:
        """Option iii: room for a lightpath, at the first baud-rate of the policy that has any."""
        for baud_gbd in self._baud_order(pair):
            choices = [choice for choice in self._by_baud[pair][baud_gbd] if choice.rate_gbps >= least_gbps]
            if placement := self._first_fit(choices):
                return placement
        return None

    def _baud_order(self, pair: Pair) -> list[float]:
        policy = self._job.options.baud_policy
        bauds = sorted(self._by_baud[pair], reverse=policy == "high-first")
        if policy == "random":
            self._random.shuffle(bauds)
        return bauds

    def _first_fit(self, choices: Sequence[Choice]) -> Placement | None:
        """The lowest free slot: of all routes, or under route-first of the shortest that have any, ties included."""
        route_first = self._job.options.order == "route-first"
        at_ports: dict[Transceiver, int] = {}
        best: tuple[Choice, int] | None = None
        served_route = None
        for choice in choices:
            if route_first and best and choice.route.metres > best[0].route.metres:
                break
            if choice.route is served_route or not (free := self._occupancy.free_on_route(choice)):
                continue
            if choice.transceiver not in at_ports:
                at_ports[choice.transceiver] = self._occupancy.free_at_ports(choice.transceiver)
            if free := free & at_ports[choice.transceiver]:
                served_route = choice.route  # its other transceivers are slower
                if best is None or lowest(free) < best[1]:
                    best = choice, lowest(free)
        return self._occupancy.with_ports(*best) if best else None


def just_enough(precalculation: Precalculation, placements: Sequence[Placement]) -> list[Lightpath]:
    """The pinned lightpaths and these, less the lightpaths and the mode upgrades that add no throughput."""
    network = precalculation.network
    if precalculation.job.partial:
        return [*precalculation.pinned, *_lightpaths(precalculation, {each: each.choice.mode for each in placements})]
    spare_gbps = capacity_gbps_by_pair(network, precalculation.pinned)
    by_pair = defaultdict(list)
    for placement in placements:
        by_pair[placement.choice.route.route.pair].append(placement)
        spare_gbps[placement.choice.route.route.pair] += placement.choice.rate_gbps
    for pair, wanted_gbps in network.demand_gbps_by_pair.items():
        spare_gbps[pair] = max(0.0, spare_gbps[pair] - wanted_gbps)
    weights = network.weight_by_pair
    multiple = min((spare_gbps[pair] / weight for pair, weight in weights.items()), default=0.0)
    mode_of: dict[Placement, int] = {}
    for pair, own in by_pair.items():
        mode_of |= _shed(precalculation, own, spare_gbps[pair] - multiple * weights.get(pair, 0.0))
    return [*precalculation.pinned, *_lightpaths(precalculation, mode_of)]


def _shed(precalculation: Precalculation, placements: list[Placement], surplus_gbps: float) -> dict[Placement, int]:
    """Spend a pair's surplus: first on dropping lightpaths, then on slower modes where the margin is thinnest."""
    modes = precalculation.candidates.modes
    surplus_gbps += RATE_TOLERANCE_GBPS
    mode_of = {}
    for placement in reversed(placements):
        if placement.choice.rate_gbps <= surplus_gbps:
            surplus_gbps -= placement.choice.rate_gbps
        else:
            mode_of[placement] = placement.choice.mode
    open_ = list(mode_of)
    while open_:
        placement = min(open_, key=lambda each: each.choice.spare_db[mode_of[each]])
        choice, mode = placement.choice, mode_of[placement]
        slower = next((m for m in choice.transceiver.modes if choice.spare_db[m] > choice.spare_db[mode]), None)
        if slower is None or modes[mode].rate_gbps - modes[slower].rate_gbps > surplus_gbps:
            open_.remove(placement)
        else:
            surplus_gbps -= modes[mode].rate_gbps - modes[slower].rate_gbps
            mode_of[placement] = slower
    return mode_of


def _lightpaths(precalculation: Precalculation, mode_of: dict[Placement, int]) -> Iterator[Lightpath]:
    network = precalculation.network
    taken = {
        end
        for path in precalculation.pinned
        for end in zip((path.route[0], path.route[-1]), path.ports or (None, None), strict=True)
    }
    free_ports = {
        (node.name, index): iter([name for name in group.names if (node.name, name) not in taken])
        for node in network.nodes
        for index, group in enumerate(node.ports or ())
    }
    for placement, mode_index in mode_of.items():
        mode, route = precalculation.candidates.modes[mode_index], placement.choice.route.route
        port_at = {group[0]: next(free_ports[group], None) for group in placement.groups}
        yield Lightpath(
            route=route.nodes,
            links=route.links,
            mode=mode.id,
            center_thz=network.spectrum.center_thz(placement.first_slot, mode.width_ghz),
            psd_uw_per_ghz=placement.choice.transceiver.psd_uw_per_ghz,
            ports=(port_at.get(route.nodes[0]), port_at.get(route.nodes[-1])) if any(port_at.values()) else None,
        )
