"""Which demands and which pairs of the traffic matrix a plan leaves short, and why."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tightwave.planner.model.network import Network, Pair, pair_of
from tightwave.planner.model.plan import Lightpath, UnmetDemand
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.candidates import Candidates
from tightwave.planner.rmsa.occupancy import Occupancy, lone_choices
from tightwave.planner.rmsa.slots import clashing_starts, slots_under
from tightwave.planner.rmsa.throughput import (
    RATE_TOLERANCE_GBPS,
    capacity_gbps_by_pair,
    shared_gbps_by_pair,
    unserved_pairs,
)


class Cause(NamedTuple):
    text: str
    at_node: bool = False
    """Whether the text names a node, and holds whichever peer is left out."""


class PortCounts:
    """Sets each node's ports against its peers: the nodes that it has traffic with."""

    def __init__(self, network: Network, spoken_for: Sequence[Lightpath]) -> None:
        nodes = (node for node in network.node_by_name.values() if node.ports is not None)
        self.ports = {node.name: sum(group.size for group in node.ports or ()) for node in nodes}
        self._peers = Counter(node for pair in network.weight_by_pair for node in pair)
        self._spoken_for = spoken_for
        self._taken, self._served = _ends(spoken_for), len(shared_gbps_by_pair(network, spoken_for))
        self._waiting = Counter(node for pair in unserved_pairs(network, spoken_for) for node in pair)

    def _free(self, node: str) -> int:
        return max(self.ports[node] - self._taken[node], 0) if node in self.ports else self._waiting[node]

    @property
    def short_nodes(self) -> list[str]:
        """Those with fewer free ports than peers that wait for a lightpath."""
        return [node for node in self.ports if self._free(node) < self._waiting[node]]

    @property
    def most_pairs(self) -> int:
        """No plan serves more, as each lightpath takes two ports."""
        return self._served + sum(min(self._free(node), peers) for node, peers in self._waiting.items()) // 2

    def describe(self, node: str) -> str:
        text = f"{node} has {counted(self.ports[node], 'port')}, and {counted(self._peers[node], 'peer')}"
        if not self._taken[node]:
            return text
        pins = {path.pinned for path in self._spoken_for if node in (path.route[0], path.route[-1])}
        takers = " and ".join(
            name for pinned, name in ((True, "pinned lightpaths"), (False, "demands")) if pinned in pins
        )
        return f"{text}, and {takers} take {self._taken[node]} of the ports"


def unmet_demands(candidates: Candidates, lightpaths: Sequence[Lightpath]) -> tuple[UnmetDemand, ...]:
    """The demands that are not met in full and, if the job may leave pairs out, the pairs that are not served.

    Such a pair wants what its weight would give it, at the multiple of the traffic matrix that the served pairs get.
    """
    network, carried = candidates.network, capacity_gbps_by_pair(candidates.network, lightpaths)
    wanted = {
        pair: gbps for pair, gbps in network.demand_gbps_by_pair.items() if carried[pair] < gbps - RATE_TOLERANCE_GBPS
    }
    reasons = {pair: _why_no_more(candidates, lightpaths, pair) for pair in wanted}
    if candidates.job.may_leave_out:
        weights, shared = network.weight_by_pair, shared_gbps_by_pair(network, lightpaths)
        multiple = min((gbps / weights[pair] for pair, gbps in shared.items()), default=0.0)
        for pair, causes in causes_by_pair(candidates, lightpaths).items():
            share_gbps = multiple * weights[pair] or min(mode.rate_gbps for mode in candidates.modes)
            wanted[pair] = network.demand_gbps_by_pair.get(pair, 0.0) + float(f"{share_gbps:.6g}")
            reasons.setdefault(pair, "; ".join(cause.text for cause in causes))
    return tuple(
        UnmetDemand(a=a, b=b, wanted_gbps=gbps, carried_gbps=carried[a, b], reason=reasons[a, b])
        for (a, b), gbps in wanted.items()
    )


def causes_by_pair(candidates: Candidates, lightpaths: Sequence[Lightpath]) -> dict[Pair, list[Cause]]:
    """Why each pair of the traffic matrix that has no lightpath cannot have one.

    Lightpaths that only use up what was left over are no cause, so they are set aside first.
    """
    network = candidates.network
    if not (unserved := unserved_pairs(network, lightpaths)):
        return {}
    spoken_for, firsts = _needed(network, lightpaths)
    needed, counts = [*spoken_for, *firsts], PortCounts(network, spoken_for)
    occupancy, ends, taken = Occupancy(candidates, needed), _ends(needed), _taken_slots(candidates, needed)

    def causes(pair: Pair) -> Iterator[Cause]:
        if bare := [node for node in pair if counts.ports.get(node) == 0]:
            yield from (Cause(f"{node} has no ports", at_node=True) for node in bare)
        elif unreachable := candidates.why_unreachable(pair):
            yield Cause(unreachable)
        elif full := [node for node in pair if node in counts.ports and ends[node] >= counts.ports[node]]:
            yield from (Cause(counts.describe(node), at_node=True) for node in full)
        else:
            yield Cause(_why_no_port(candidates, occupancy, pair) or _why_no_slot(candidates, taken, pair))

    return {pair: list(causes(pair)) for pair in unserved}


def _ends(lightpaths: Sequence[Lightpath]) -> Counter[str]:
    return Counter(node for path in lightpaths for node in (path.route[0], path.route[-1]))


def _needed(network: Network, lightpaths: Sequence[Lightpath]) -> tuple[list[Lightpath], list[Lightpath]]:
    """The lightpaths that are pinned or carry a demand; and the one that each further served pair needs."""
    spoken_for, firsts = [path for path in lightpaths if path.pinned], list[Lightpath]()
    capacity = capacity_gbps_by_pair(network, spoken_for)
    for path in (path for path in lightpaths if not path.pinned):
        pair = pair_of(path.route[0], path.route[-1])
        spare_gbps = capacity[pair] - network.demand_gbps_by_pair.get(pair, 0.0)
        if spare_gbps < RATE_TOLERANCE_GBPS:
            (spoken_for if spare_gbps < -RATE_TOLERANCE_GBPS else firsts).append(path)
            capacity[pair] += network.mode_by_id[path.mode].rate_gbps
    return spoken_for, firsts


def _why_no_port(candidates: Candidates, occupancy: Occupancy, pair: Pair) -> str | None:
    """Both ends have free ports, but those may not suit the modes and frequencies that can join the pair."""
    if not any(node in candidates.port_offers for node in pair):
        return None
    choices = lone_choices(candidates, pair)
    if any(choice.first_slots & occupancy.free_at_ports(choice.transceiver) for choice in choices):
        return None
    return "the ports that are left share no mode and free frequency that can join them"


def _why_no_more(candidates: Candidates, lightpaths: Sequence[Lightpath], pair: Pair) -> str:
    """What stands in the way of one more lightpath between these nodes."""
    if cause := candidates.why_unreachable(pair):
        return cause
    for node in pair:
        if (groups := candidates.network.node_by_name[node].ports) is not None:
            ports = sum(group.size for group in groups)
            if _ends(lightpaths)[node] >= ports:
                return f"node {node} has no free port left, of {ports}"
    return _why_no_slot(candidates, _taken_slots(candidates, lightpaths), pair)


def _why_no_slot(candidates: Candidates, taken: Sequence[int], pair: Pair) -> str:
    network, options, fullest = candidates.network, candidates.job.options, []
    over_load = False
    for route in candidates.routes_by_pair[pair]:
        busy = 0
        for link in route.links:
            busy |= taken[link]
        budget = min(candidates.slot_budget[link] - taken[link].bit_count() for link in route.links)
        modes = zip(candidates.mode_slots, route.first_slots, strict=True)
        free = [(index, slots) for index, (slots, starts) in enumerate(modes) if starts & ~clashing_starts(busy, slots)]
        margins_db = candidates.lone_margin_db(route) if free else ()
        widths = [slots for index, slots in free if margins_db[index] >= 0]
        if widths and min(widths) <= budget:
            if options.method != "search":
                return f"no free slot and mode keep the margin of the {options.method} method; try --method search"
            usable = " that the free ports can use" if any(node in candidates.port_offers for node in pair) else ""
            return f"no free slot{usable} lets a further lightpath and its neighbours all keep their margin"
        over_load |= bool(widths)
        fullest.append(network.links[max(route.links, key=lambda link: taken[link].bit_count())].id)
    within = f" within a load of {options.load:g}" if over_load else ""
    return (
        f"no route has a free slot from end to end{within}; the fullest links are {', '.join(dict.fromkeys(fullest))}"
    )


def _taken_slots(candidates: Candidates, lightpaths: Sequence[Lightpath]) -> list[int]:
    """For each link, the set of slots that these lightpaths touch."""
    network, taken = candidates.network, [0] * len(candidates.network.links)
    for path in lightpaths:
        slots = slots_under(network.spectrum, Slot.around(path.center_thz, network.mode_by_id[path.mode].width_ghz))
        for link in network.route(path.route, path.links).links:
            taken[candidates.link_index[link]] |= slots
    return taken
