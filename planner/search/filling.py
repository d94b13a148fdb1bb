"""Puts to use the ports and slots that a plan with unserved pairs leaves over.

The search gives every served pair the same share of its traffic, and no more. Where not all pairs can be served, the
aim beyond that share is capacity. Each change here is a greedy one, and is kept only if the full model accepts it.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice

from tightwave.planner.model.network import pair_of
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.rmsa.candidates import Candidates
from tightwave.planner.rmsa.occupancy import Choice, Occupancy, lone_choices
from tightwave.planner.rmsa.replanning import job_faults, place_of
from tightwave.planner.rmsa.slots import highest, lowest
from tightwave.planner.rmsa.throughput import capacity_gbps_by_pair, unserved_pairs

_TRIES_PER_RATE = 8
_LEAST_WORK, _MOST_WORK = 5_000, 50_000
"""Work is counted in lightpaths checked. The least is done even after the time limit, and covers a small lab."""


def fill(candidates: Candidates, lightpaths: Sequence[Lightpath]) -> list[Lightpath]:
    """Serve any further pair that fits, then make lightpaths faster, and then add more of them."""
    network, filling = candidates.network, _Filling(candidates, lightpaths)
    for a, b in unserved_pairs(network, lightpaths):
        if (free := filling.free_ports())[a] and free[b] and filling.may_go_on:
            choices = lone_choices(candidates, (a, b), every_mode=True)
            filling.add(sorted(choices, key=lambda each: (each.transceiver.slots, each.rate_gbps)))
    lit = capacity_gbps_by_pair(network, filling.lightpaths)
    fastest_first = {
        pair: sorted(choices, key=lambda each: (-each.rate_gbps, each.transceiver.slots * len(each.route.links)))
        for pair in network.weight_by_pair
        if pair in lit and (choices := lone_choices(candidates, pair, every_mode=True))
    }
    for old in [path for path in filling.lightpaths if not path.pinned]:
        rate_gbps, pair = network.mode_by_id[old.mode].rate_gbps, pair_of(old.route[0], old.route[-1])
        filling.add([each for each in fastest_first.get(pair, ()) if each.rate_gbps > rate_gbps], instead_of=old)
    for pair in unserved_pairs(network, filling.lightpaths):
        fastest_first.pop(pair, None)
    while fastest_first and filling.may_go_on:
        # Among the fastest, the pair with the most free ports goes first, so that the fewest ports end up stranded.
        capacity_gbps, free = capacity_gbps_by_pair(network, filling.lightpaths), filling.free_ports()
        _, pair = max(
            ((found[0].rate_gbps, free[a] + free[b], -capacity_gbps[a, b] / network.weight_by_pair[a, b]), (a, b))
            for (a, b), found in fastest_first.items()
        )
        if not filling.add(fastest_first[pair]):
            del fastest_first[pair]
    return filling.lightpaths


class _Filling:
    def __init__(self, candidates: Candidates, lightpaths: Sequence[Lightpath]) -> None:
        self.lightpaths = list(lightpaths)
        self._candidates, self._job, self._work = candidates, candidates.job, 0
        self._occupancy = Occupancy(candidates, lightpaths)

    @property
    def may_go_on(self) -> bool:
        return self._work < (_MOST_WORK if self._job.seconds_left else _LEAST_WORK)

    def free_ports(self) -> dict[str, float]:
        nodes = self._job.network.node_by_name.values()
        free = {node.name: math.inf if node.ports is None else 0.0 for node in nodes}
        for (node, _), left in self._occupancy.ports_left.items():
            free[node] += left
        return free

    def add(self, choices: Sequence[Choice], instead_of: Lightpath | None = None) -> bool:
        """Light the first of these choices that leaves the plan valid. Returns whether there was one."""
        if not (choices and self.may_go_on):
            return False
        others = [path for path in self.lightpaths if path is not instead_of]
        occupancy = Occupancy(self._candidates, others) if instead_of else self._occupancy
        self._work += len(others) if instead_of else 0
        for _, alike in groupby(choices, key=lambda choice: choice.rate_gbps):
            for new in islice(self._tries(alike, occupancy, instead_of), _TRIES_PER_RATE):
                self._work += len(others) + 1
                if not job_faults(self._job, [*others, new]):
                    self.lightpaths = [*others, new]
                    self._occupancy = Occupancy(self._candidates, self.lightpaths)
                    return True
        return False

    def _tries(self, choices: Iterable[Choice], occupancy: Occupancy, old: Lightpath | None) -> Iterator[Lightpath]:
        """Each choice at both ends of its free spectrum, at the launch power and at the one that suits it best."""
        candidates, network = self._candidates, self._job.network
        for choice in choices:
            if not (free := occupancy.free_for(choice)):
                continue
            best_psd = float(candidates.lone_psd(choice.route)[choice.mode])
            for first_slot in dict.fromkeys((lowest(free), highest(free))):
                placement = occupancy.with_ports(choice, first_slot)
                for psd in dict.fromkeys((choice.transceiver.psd_uw_per_ghz, best_psd)):
                    new = placement.lightpath(candidates, psd)
                    stays = old and place_of(network, old) == place_of(network, new)
                    yield new.model_copy(update={"id": old.id}) if old and stays else new
