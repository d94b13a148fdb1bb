"""The moves, and the Metropolis loop that tries them."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from tightwave.planner.search.kernel.compiler import entry, inner
from tightwave.planner.search.kernel.judging import (
    conclude,
    cost_change,
    emit,
    just_enough_psd,
    keep_if_best,
    own_noise,
    pair_cost,
    radiate,
    shine,
    touch,
)
from tightwave.planner.search.kernel.placing import (
    NONE,
    below,
    find_slot,
    free_slot,
    home_of,
    lay,
    lift,
    overhead_of,
    psd_limits,
    undo,
    uniform,
)
from tightwave.planner.search.kernel.state import FIXED, LAID_LIST, LIFTED_LIST, LIT, MOST_LIFTED, SQUARE, State, Table

_REFILLS = 4
_LONGEST_CHAIN = 6
_JITTER = 0.2
"""The largest random change of power, in nepers."""
_ASE_SHARE = 0.7
"""Roughly the part of a lightpath's noise that more power takes away."""


@inner
def _draw(menu: Table, random: Table, row: int) -> int:
    return int(menu[row, below(random, menu.shape[1])])


@inner
def _lay_like(s: State, old: int, number: int, slot: int) -> bool:
    """Lay option `number` in place of the lifted path `old`, if any, and keep what can be kept of that."""
    if old < 0:
        return lay(s, number, slot, s.options[number].psd, NONE, NONE) >= 0
    path = s.paths[old]
    same = path.option == number
    psd = path.psd if same else s.options[number].psd
    index = lay(s, number, slot, psd, path.group[0], path.group[1])
    if index >= 0 and same:
        s.paths[index].new_soft = path.soft
    return index >= 0


@inner
def _place(s: State, old: int, number: int, evicting: bool) -> bool:
    if number < 0:
        return False
    avoid = s.paths[old].slot if old >= 0 and s.paths[old].option == number else NONE
    slot = find_slot(s, number, avoid, evicting)
    return slot >= 0 and _lay_like(s, old, number, slot)


@inner
def _reseat(s: State, first: int) -> None:
    """Find new places for the paths that were lifted, from the `first` on. One may evict others in turn."""
    control = s.control[0]
    may_evict = uniform(s.random) < 0.5
    place = first
    while place < min(control.lifted, 8):
        old = s.lists[LIFTED_LIST, place]
        place += 1
        pair, number = s.paths[old].pair, s.paths[old].option
        if _place(s, old, number, False):
            continue
        other = _draw(s.menu, s.random, pair)
        if may_evict:
            may_evict = False
            _place(s, old, other, True)
        elif other == number or not _place(s, old, other, False):
            _refill(s, old)


@inner
def _refill(s: State, old: int) -> None:
    """Offer the spectrum of a path that found no new place to the pairs that could use it."""
    path = s.paths[old]
    left = s.options[path.option]
    for hop in range(left.first_hop, left.end_hop):
        link = s.hops[hop].link
        for _ in range(_REFILLS):
            number = _draw(s.menu, s.random, len(s.pairs) + link)
            if number < 0 or s.owner[link, path.slot] >= 0:
                break
            option = s.options[number]
            pair = s.pairs[option.pair]
            free = pair.soft < pair.target and s.allowed[option.starts, path.slot]
            for other in range(option.first_hop, option.end_hop):
                row = s.hops[other].link
                free = free and s.owner[row, path.slot] < 0 and s.owner[row, path.slot + option.slots - 1] < 0
            if free:
                _lay_like(s, NONE, number, path.slot)


@inner
def _needy_pair(pairs: Table, random: Table) -> int:
    """A pair that is short of its goal, if there is one."""
    count = len(pairs) - 1
    number = below(random, count)
    for _ in range(count):
        number = number + 1 if number + 1 < count else 0
        if pairs[number].rate < pairs[number].goal:
            break
    return number


@inner
def _pick(s: State) -> int:
    """A path to move: one of a needy pair, or a neighbour of that; else any, with a bias to the dear ones."""
    control = s.control[0]
    index, other = below(s.random, control.top), below(s.random, control.top)
    if uniform(s.random) >= control.focus:
        dearer = s.options[s.paths[other].option].worth > s.options[s.paths[index].option].worth
        return other if dearer else index
    pair = _needy_pair(s.pairs, s.random)
    for _ in range(control.top):
        index = index + 1 if index + 1 < control.top else 0
        if s.paths[index].pair == pair and s.paths[index].status == LIT:
            break
    path = s.paths[index]
    if path.status != LIT or uniform(s.random) < 0.6:
        return index
    option = s.options[path.option]
    link = s.hops[option.first_hop + below(s.random, option.end_hop - option.first_hop)].link
    return int(s.members[link, below(s.random, s.links[link].members)].path)


@inner
def _insert(s: State) -> bool:
    """Light one more path."""
    needy = uniform(s.random) < 0.7
    chosen = _needy_pair(s.pairs, s.random) if needy else below(s.random, len(s.pairs) - 1)
    if not _place(s, NONE, _draw(s.menu, s.random, chosen), True):
        return False
    _reseat(s, 0)
    return True


@inner
def _relocate(s: State, index: int) -> bool:
    """Give a path another slot, route or kind of signal."""
    path = s.paths[index]
    lift(s, index)
    number = path.option if uniform(s.random) < 0.3 else _draw(s.menu, s.random, path.pair)
    if number >= 0 and number != path.option and uniform(s.random) < 0.3:
        spare = s.options[path.option].slots - s.options[number].slots
        placed = _lay_like(s, index, number, path.slot + spare * below(s.random, 2))
    else:
        placed = _place(s, index, number, True)
    if placed:
        _reseat(s, 1)
    return placed


@inner
def _exchange(s: State, index: int, offset: int) -> bool:
    """Move a path by `offset` slots, those in its way back by as many, and so on: a Kempe chain."""
    control = s.control[0]
    lift(s, index)
    home = s.paths[index].slot
    place = 0
    while place < control.lifted:
        old = s.lists[LIFTED_LIST, place]
        slot = s.paths[old].slot
        step = offset if abs(slot - home) <= abs(slot - home - offset) else -offset
        if place == _LONGEST_CHAIN or not _lay_like(s, old, s.paths[old].option, slot + step):
            return False
        place += 1
    return True


@inner
def _propose(s: State, index: int, draw: float) -> bool:
    """Make one of the moves that change spectrum. `index` is a path, which may not be lit."""
    control, path = s.control[0], s.paths[index]
    if draw < control.insert:
        return _insert(s)
    if draw < control.return_home:
        home = s.homes[below(s.random, len(s.homes))]
        if path.status == LIT and path.pair == s.options[home.option].pair:
            lift(s, index)
        first = control.lifted
        if lay(s, home.option, home.slot, home.psd, home.group[0], home.group[1]) < 0:
            return False
        if uniform(s.random) < 0.5:
            _reseat(s, first)
        return True
    if path.status != LIT:
        return False
    if draw < control.relocate:
        return _relocate(s, index)
    if draw < control.exchange:
        slots = s.options[path.option].slots
        far = uniform(s.random) < 0.7
        steps = 1 + below(s.random, s.allowed.shape[1] // slots if far else 2)
        target = (path.slot + slots * steps) % s.allowed.shape[1] if far else path.slot + slots * (2 * steps - 3)
        return target != path.slot and _exchange(s, index, target - path.slot)
    lift(s, index)
    if draw < control.shift:
        step = (1 + below(s.random, 3)) * (1 if uniform(s.random) < 0.5 else -1)
        return _lay_like(s, index, path.option, path.slot + step) and control.lifted == 1
    _refill(s, index)
    return True


@inner
def _rebalance(s: State, number: int) -> None:
    """Let a pair's other paths make up, in power, for the rate that the move gives or takes."""
    control, pair = s.control[0], s.pairs[number]
    change = 0.0
    for place in range(control.lifted + control.laid):
        laid = place >= control.lifted
        path = s.paths[s.lists[LAID_LIST, place - control.lifted] if laid else s.lists[LIFTED_LIST, place]]
        if path.pair == number:
            change += path.new_soft if laid else -path.soft
    gap = pair.target - pair.soft - change
    if gap * change > -0.01 * pair.soft**2:
        return
    siblings = 0
    for index in range(control.top):
        siblings += s.paths[index].pair == number and s.paths[index].status == LIT
    for index in range(control.top if siblings <= 5 else 0):
        path = s.paths[index]
        if path.pair == number and path.status == LIT:
            rung = s.rungs[path.rung - (s.rungs[path.rung].gain == 0)]
            gbps_per_neper = _ASE_SHARE * rung.gain * rung.per_noise * rung.next_room + 1e-9
            lift(s, index)
            psd = path.psd * math.exp(min(gap / siblings / gbps_per_neper, 2.0))
            new = lay(s, path.option, path.slot, psd, path.group[0], path.group[1])
            if new >= 0:
                s.paths[new].new_soft = path.soft + gbps_per_neper * math.log(s.paths[new].psd / path.psd)


@inner
def _charges(s: State) -> tuple[float, float]:
    """The move's change in tolls and overhead, and an estimate of the rest that needs no noise."""
    control = s.control[0]
    charges = estimate = 0.0
    for sweep in range(2):
        for place in range(control.lifted + control.laid):
            laid = place >= control.lifted
            path = s.paths[s.lists[LAID_LIST, place - control.lifted] if laid else s.lists[LIFTED_LIST, place]]
            pair = s.pairs[path.pair]
            if sweep == 0:
                option, sign = s.options[path.option], 1 if laid else -1
                charges += sign * (option.toll + control.fuss * path.overhead)
                estimate += sign * option.harm * (path.psd / option.psd) ** 2
                pair.soft_change += path.new_soft if laid else -path.soft
                pair.rate_change = pair.soft_change
            elif pair.soft_change != 0:
                estimate += pair_cost(s.pairs, path.pair, control.cap) - pair.cost
                pair.soft_change = pair.rate_change = 0
    return charges, estimate


@inner
def _settle(s: State, allowance: float) -> bool:
    """Take the move if it costs no more than `allowance`."""
    accepted = cost_change(s) < allowance
    conclude(s, accepted)
    return accepted


@inner
def _retune(s: State, index: int, allowance: float) -> bool:
    """Change a path's power: back to what is running, to just enough for a rung, or a little."""
    control, path = s.control[0], s.paths[index]
    old, home, draw = path.psd, home_of(s, index), uniform(s.random)
    if home >= 0 and path.overhead > 0 and uniform(s.random) < 0.3:
        psd = s.homes[home].psd
    elif draw < control.snap:
        psd = just_enough_psd(s, index, below(s.random, 3) - 1)
    else:
        psd = old * math.exp(_JITTER * (2 * uniform(s.random) - 1) * uniform(s.random))
    low, high = psd_limits(s, index)
    psd = min(max(psd, low), high)
    if psd == old:
        return False
    emit(s, index, psd * psd - old * old)
    radiate(s)
    for way in range(control.ways):
        number = path.option
        s.light[way, index] = own_noise(s.options, number, way, psd) - own_noise(s.options, number, way, old)
    path.psd = psd
    overhead = overhead_of(s, index)
    if not _settle(s, allowance - control.fuss * (overhead - path.overhead)):
        path.psd = old
        return False
    control.overhead += overhead - path.overhead
    path.overhead, s.light[SQUARE, index] = overhead, psd * psd
    return True


@inner
def _light(s: State, starts: Table, number: int) -> None:
    """Light a given path, unless something is in its way or a fixed path would suffer."""
    control, start = s.control[0], starts[number]
    control.lifted = control.laid = 0
    slot = (
        start.slot
        if start.slot >= 0
        else free_slot(s, start.option, 2 * s.options[start.option].starts + 1, ~start.slot, NONE)
    )
    if lay(s, start.option, slot, start.psd, start.group[0], start.group[1]) >= 0 and control.lifted == 0:
        shine(s)
        if _settle(s, np.inf):
            return
    undo(s)


@inner
def _anneal(s: State, moves: int) -> None:
    control = s.control[0]
    for _ in range(moves):
        control.lifted = control.laid = 0
        allowance = -control.temperature * math.log(1 - uniform(s.random))
        index, draw = _pick(s), uniform(s.random)
        if draw >= control.drop:
            if s.paths[index].status == LIT and _retune(s, index, allowance):
                keep_if_best(s)
            continue
        if _propose(s, index, draw):
            if uniform(s.random) < control.balance:
                gaining = s.paths[s.lists[LAID_LIST, control.laid - 1]].pair if control.laid else NONE
                losing = s.paths[s.lists[LIFTED_LIST, control.lifted - 1]].pair if control.lifted else NONE
                if gaining >= 0:
                    _rebalance(s, gaining)
                if losing >= 0 and losing != gaining:
                    _rebalance(s, losing)
            charges, estimate = _charges(s)
            if charges + estimate < allowance + control.slack and control.lifted <= MOST_LIFTED:
                shine(s)
                if _settle(s, allowance - charges):
                    keep_if_best(s)
                    continue
        undo(s)


def _compile(digest: str) -> Callable[[State, Table, int], int]:
    # numba notices changes to this file only, but it also keys its cache on what a function closes over.
    version = int(digest[:8], 16)

    def run(s: State, starts: Table, moves: int) -> int:
        """Light `starts`, bring rates and costs up to date with the knobs, and try so many moves."""
        control = s.control[0]
        for number in range(len(starts)):
            _light(s, starts, number)
        control.lifted = control.laid = 0
        for index in range(control.top):
            if s.paths[index].status == LIT or s.paths[index].status == FIXED:
                touch(s, index)
        cost_change(s)
        conclude(s, True)
        for number in range(len(s.pairs)):
            s.pairs[number].cost = pair_cost(s.pairs, number, control.cap)
        keep_if_best(s)
        _anneal(s, moves)
        return version

    return entry(run)


run = _compile(hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest())
