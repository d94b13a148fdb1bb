"""What a set of lightpaths carries."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network, Pair, pair_of
from tightwave.planner.model.plan import Lightpath, line_capacity_gbps

RATE_TOLERANCE_GBPS = 1e-6
"""Rates that differ by less are equal but for rounding."""


def capacity_gbps_by_pair(network: Network, lightpaths: Iterable[Lightpath]) -> defaultdict[Pair, float]:
    capacity: defaultdict[Pair, float] = defaultdict(float)
    for lightpath in lightpaths:
        capacity[pair_of(lightpath.route[0], lightpath.route[-1])] += network.mode_by_id[lightpath.mode].rate_gbps
    return capacity


def throughput_gbps(network: Network, lightpaths: Iterable[Lightpath]) -> float:
    """Both directions of the demands that are met, plus the largest multiple of the traffic matrix that still fits."""
    spare = capacity_gbps_by_pair(network, lightpaths)
    demanded_gbps = 0.0
    for pair, wanted_gbps in network.demand_gbps_by_pair.items():
        carried_gbps = min(spare[pair], wanted_gbps)
        spare[pair] -= carried_gbps
        demanded_gbps += carried_gbps
    weights = network.weight_by_pair
    multiple = min((spare[pair] / weight for pair, weight in weights.items()), default=0.0)
    return 2 * (demanded_gbps + multiple * sum(weights.values()))


def shared_gbps_by_pair(network: Network, lightpaths: Iterable[Lightpath]) -> dict[Pair, float]:
    """What each served pair of the traffic matrix has beyond its demand. A pair with nothing there is not served."""
    capacity, demands = capacity_gbps_by_pair(network, lightpaths), network.demand_gbps_by_pair
    spare = {pair: gbps - demands.get(pair, 0.0) for pair, gbps in capacity.items() if pair in network.weight_by_pair}
    return {pair: gbps for pair, gbps in spare.items() if gbps > RATE_TOLERANCE_GBPS}


def unserved_pairs(network: Network, lightpaths: Iterable[Lightpath]) -> list[Pair]:
    served = shared_gbps_by_pair(network, lightpaths)
    return [pair for pair in network.weight_by_pair if pair not in served]


def carried_demands_gbps(network: Network, lightpaths: Iterable[Lightpath]) -> float:
    capacity = capacity_gbps_by_pair(network, lightpaths)
    return round(sum(min(capacity[pair], gbps) for pair, gbps in network.demand_gbps_by_pair.items()), 3)


class Worth(NamedTuple):
    """How plans rank where pairs may be left out."""

    demands_gbps: float
    pairs: int
    gbps: float
    """The throughput if every pair is served, and otherwise the capacity."""


def worth_of(network: Network, lightpaths: Sequence[Lightpath]) -> Worth:
    pairs = len(shared_gbps_by_pair(network, lightpaths))
    measure = throughput_gbps if pairs == len(network.weight_by_pair) else line_capacity_gbps
    return Worth(carried_demands_gbps(network, lightpaths), pairs, round(measure(network, lightpaths), 3))


def rate_step_gbps(modes: Iterable[Mode]) -> float:
    """What every sum of these modes' rates is a multiple of, to the nearest kb/s."""
    return math.gcd(*(round(mode.rate_gbps * 1e6) for mode in modes)) / 1e6
