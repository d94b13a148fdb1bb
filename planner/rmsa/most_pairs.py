"""Chooses the most pairs that can each get a lightpath, where not all can.

With ports as the only limit this is a degree-constrained subgraph problem, a b-matching. Port groups that offer only
some modes, and the links' slots, make it a small integer program. `x_c` is 1 if choice `c`, a route and a mode, is lit:

    maximise    Σ x_c,   then Σ weight · x_c,   then Σ rate · (x_c + e_c)
    such that   Σ x_c ≤ 1                            for each pair
                Σ slots · x_c ≤ free slots           for each link
                Σ (x_c + e_c) = Σ_g z_(G, g)         for each set G of a node's port groups that some choice can use
                Σ_G z_(G, g) ≤ free ports            for each port group g

`e_c` counts the further lightpaths that the ports left over allow, and `z` the ports that are taken from each group.
It leaves out spectrum continuity and the NLI between channels, so no plan serves more pairs than its optimum.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tightwave.planner.model.network import Pair, pair_of
from tightwave.planner.rmsa.job import Job
from tightwave.planner.rmsa.occupancy import Choice, Group, Occupancy, Placement
from tightwave.planner.rmsa.slots import covered_slots, lowest

_SHARE_OF_TIME, _LEAST_SECONDS = 0.2, 5.0
"""A small lab takes milliseconds, and its answer must not depend on how much of the time limit is left."""
_MOST_COLUMNS = 20_000
_MOST_NODES_FOR_TIES = 100
_RUNNING_BONUS = 0.01
"""A pair that has a lightpath now keeps it, unless another would carry this share more."""
_LENGTH_COST = 1e-3

End = tuple[Group, ...]
"""The port groups of one node that can serve one end of a lightpath."""


class Pick(NamedTuple):
    choice: Choice
    groups: tuple[Group, ...]


@dataclass(frozen=True)
class Selection:
    picks: Sequence[Pick]
    """One for each pair that is chosen."""
    proven: bool
    """Whether it is certain that no plan serves more of the pairs."""

    @property
    def pairs(self) -> list[Pair]:
        return [pick.choice.pair for pick in self.picks]


def select_pairs(
    job: Job, choices: Mapping[Pair, Sequence[Choice]], occupancy: Occupancy, *, count_only: bool = False
) -> Selection:
    """The most of these pairs that fit beside what is lit. With `count_only`, any of the largest sets will do."""
    usable = {pair: kept for pair, found in choices.items() if (kept := _worth_trying(found, occupancy))}
    every = [choice for found in usable.values() for choice in found]
    room = _link_room(every, occupancy)
    greedy = _greedy(every, occupancy, room)
    if len(greedy) == len(usable) and (count_only or not usable):
        return Selection(greedy, proven=True)
    deadline = time.monotonic() + (1.0 if job.stop.is_set() else max(job.seconds_left * _SHARE_OF_TIME, _LEAST_SECONDS))
    # Most small labs have spectrum to spare. Without the links, each pair needs only its fastest choices.
    fastest = [choice for found in usable.values() for choice in _fastest_by_ports(found)]
    by_ports = _Program(job, fastest, occupancy, None).solve(deadline, count_only)
    if all(slots <= room[link] for link, slots in _slots_by_link(by_ports.picks).items()):
        found = by_ports
    else:
        each = max(1, _MOST_COLUMNS // len(usable))
        columns = [choice for found in usable.values() for choice in found[:each]]
        found = _Program(job, columns, occupancy, room).solve(deadline, count_only)
        found = Selection(found.picks, found.proven and len(columns) == len(every))
    picks = max(found.picks, greedy, key=len)
    return Selection(picks, found.proven or (by_ports.proven and len(picks) == len(by_ports.picks)))


def place_pairs(
    selection: Selection, choices: Mapping[Pair, Sequence[Choice]], occupancy: Occupancy
) -> list[Placement]:
    """Take a first fit for each chosen pair, the longest first, and then for any other pair that still finds room.

    The selection ignores continuity. If its own choices do not all fit, the narrowest on the same routes are tried.
    """

    def narrowed(pick: Pick) -> Pick:
        alike = (c for c in choices[pick.choice.pair] if c.route is pick.choice.route)
        able = (c for c in alike if all(group in end for group, end in zip(pick.groups, _ends(c), strict=True)))
        return Pick(min(able, key=_spectrum_used, default=pick.choice), pick.groups)

    attempts = []
    for picks in (selection.picks, [narrowed(pick) for pick in selection.picks]):
        attempts.append(placed := _first_fit(picks, choices, occupancy))
        if len(placed) >= len(picks):
            return placed
        for placement in placed:
            occupancy.release(placement)
    for placement in (placed := max(attempts, key=len)):
        occupancy.take(placement)
    return placed


def _first_fit(
    picks: Sequence[Pick], choices: Mapping[Pair, Sequence[Choice]], occupancy: Occupancy
) -> list[Placement]:
    placed: dict[Pair, Placement] = {}
    for choice, groups in sorted(picks, key=lambda pick: _spectrum_used(pick.choice), reverse=True):
        if free := occupancy.free_on_route(choice) & occupancy.free_at_ports(choice.transceiver, groups):
            placed[choice.pair] = Placement(choice, lowest(free), groups)
            occupancy.take(placed[choice.pair])
    others = (choice for pair, found in choices.items() if pair not in placed for choice in found)
    for choice in sorted(others, key=_spectrum_used):
        if choice.pair not in placed and (free := occupancy.free_for(choice)):
            placed[choice.pair] = occupancy.with_ports(choice, lowest(free))
            occupancy.take(placed[choice.pair])
    return list(placed.values())


def _spectrum_used(choice: Choice) -> tuple[int, float, int]:
    """Choices sort by their slots on all links, and then by rate and length."""
    return choice.transceiver.slots * len(choice.route.links), -choice.rate_gbps, choice.route.metres


def _ends(choice: Choice) -> tuple[End, ...]:
    return tuple(
        tuple((node, offer.group) for offer in offers if offer.first_slots & choice.first_slots)
        for node, offers in choice.transceiver.ports
    )


def _worth_trying(choices: Iterable[Choice], occupancy: Occupancy) -> list[Choice]:
    """The choices that have room, without those that a faster mode with the same needs makes pointless."""
    best: dict[Hashable, Choice] = {}
    for choice in sorted(choices, key=_spectrum_used):
        needs = choice.route, choice.transceiver.slots, choice.first_slots, _ends(choice)
        if needs not in best and occupancy.free_for(choice):
            best[needs] = choice
    return list(best.values())


def _fastest_by_ports(choices: Sequence[Choice]) -> list[Choice]:
    slowest_first = sorted(choices, key=lambda each: (each.rate_gbps, -each.transceiver.slots, -each.route.metres))
    return list({_ends(choice): choice for choice in slowest_first}.values())


def _link_room(choices: Iterable[Choice], occupancy: Occupancy) -> dict[int, int]:
    """For each link, how many of its free slots these choices can light."""
    reached: dict[int, int] = defaultdict(int)
    for choice in choices:
        slots = covered_slots(occupancy.free_for(choice), choice.transceiver.slots)
        for link in choice.route.links:
            reached[link] |= slots
    return {link: min(slots.bit_count(), occupancy.slots_left[link]) for link, slots in reached.items()}


def _slots_by_link(picks: Iterable[Pick]) -> Counter[int]:
    used: Counter[int] = Counter()
    for choice, _ in picks:
        used.update(dict.fromkeys(choice.route.links, choice.transceiver.slots))
    return used


def _greedy(choices: Iterable[Choice], occupancy: Occupancy, room: Mapping[int, int]) -> list[Pick]:
    """The cheapest choices first. It stands in where the solver runs out of time."""
    slots_left, ports_left, picks = dict(room), dict(occupancy.ports_left), dict[Pair, Pick]()
    for choice in sorted(choices, key=_spectrum_used):
        if choice.pair in picks or any(slots_left[link] < choice.transceiver.slots for link in choice.route.links):
            continue
        groups = tuple(max(end, key=ports_left.__getitem__) for end in _ends(choice))
        if all(ports_left[group] > 0 for group in groups):
            picks[choice.pair] = Pick(choice, groups)
            for link in choice.route.links:
                slots_left[link] -= choice.transceiver.slots
            for group in groups:
                ports_left[group] -= 1
    return list(picks.values())


class _Program:
    """The integer program above. Its columns are `x`, then `e`, then `z`. With the links' `room`, it has no `e`."""

    def __init__(self, job: Job, choices: Sequence[Choice], occupancy: Occupancy, room: Mapping[int, int] | None):
        import highspy  # slow to import, and seldom needed

        self._job, self._choices = job, choices
        self._extras = [choice for choice in choices if choice.transceiver.ports and room is None]
        ends = dict.fromkeys(end for choice in choices for end in _ends(choice))
        self._taken = [(end, group) for end in ends for group in end]
        self._model = model = highspy.Highs()
        model.setOptionValue("output_flag", False)
        model.setOptionValue("mip_rel_gap", 1e-6)
        limits: dict[Hashable, tuple[float, float]] = {("pair", choice.pair): (0, 1) for choice in choices}
        limits |= {("link", link): (0, slots) for link, slots in (room or {}).items()}
        limits |= {("end", end): (0, 0) for end in ends}
        limits |= {("group", group): (0, max(left, 0)) for group, left in occupancy.ports_left.items()}
        rows = {key: row for row, key in enumerate(limits)}
        model.addRows(len(rows), *np.array(list(limits.values()), float).T.copy(), 0, [], [], [])

        def add_column(most: float, uses: Iterable[tuple[Hashable, int]]) -> None:
            entries = {rows[key]: float(amount) for key, amount in uses if key in rows}
            model.addCol(0, 0, most, len(entries), np.array(list(entries), np.int32), np.array(list(entries.values())))

        for choice in choices:
            links = [(("link", link), choice.transceiver.slots) for link in choice.route.links]
            add_column(1, [(("pair", choice.pair), 1), *links, *((("end", end), 1) for end in _ends(choice))])
        for choice in self._extras:
            add_column(highspy.kHighsInf, [(("end", end), 1) for end in _ends(choice)])
        for end, group in self._taken:
            add_column(highspy.kHighsInf, [(("end", end), -1), (("group", group), 1)])
        self._columns = np.arange(model.getNumCol(), dtype=np.int32)
        whole = np.full(len(self._columns), highspy.HighsVarType.kInteger)
        model.changeColsIntegrality(len(self._columns), self._columns, whole)

    def solve(self, deadline: float, count_only: bool) -> Selection:
        """Maximise each objective in turn, and hold it at its best for the next."""
        import highspy

        model, count, proven = self._model, len(self._columns), False
        values = np.zeros(count)
        for rank, gains in enumerate(self._objectives()[: 1 if count_only else None]):
            gain = np.pad(gains, (0, count - len(gains)))
            model.changeColsCost(count, self._columns, -gain)
            model.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.1))
            model.setSolution(count, self._columns, values)
            model.run()
            if model.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
                values = np.round(model.getSolution().col_value)
            proven |= rank == 0 and model.getModelStatus() == highspy.HighsModelStatus.kOptimal
            model.addRow(float(gain @ values) - 1e-6, highspy.kHighsInf, count, self._columns, gain)
            model.setOptionValue("mip_max_nodes", _MOST_NODES_FOR_TIES)
        ports: dict[End, list[Group]] = defaultdict(list)
        for (end, group), taken in zip(self._taken, values[count - len(self._taken) :], strict=True):
            ports[end] += [group] * int(taken)
        chosen = (choice for choice, lit in zip(self._choices, values, strict=False) if lit)
        return Selection([Pick(choice, tuple(ports[end].pop() for end in _ends(choice))) for choice in chosen], proven)

    def _objectives(self) -> list[list[float]]:
        weights = [self._job.network.weight_by_pair[choice.pair] for choice in self._choices]
        heaviest = max(weights)
        running = {pair_of(path.route[0], path.route[-1]) for path in self._job.running}
        fastest_gbps = max(choice.rate_gbps for choice in self._choices)
        longest = max(max(choice.route.metres for choice in self._choices), 1)
        capacity = [
            choice.rate_gbps / fastest_gbps * (1 + _RUNNING_BONUS * (choice.pair in running))
            - _LENGTH_COST * choice.route.metres / longest
            for choice in (*self._choices, *self._extras)
        ]
        by_weight = [[weight / heaviest for weight in weights]] if min(weights) < heaviest else []
        return [[1.0] * len(weights), *by_weight, capacity]
