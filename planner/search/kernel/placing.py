"""Spectrum and ports: lifts paths out and lays new ones, in a way that can be undone."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from tightwave.planner.search.kernel.compiler import inner
from tightwave.planner.search.kernel.state import (
    FREE,
    LAID,
    LAID_LIST,
    LIFTED,
    LIFTED_LIST,
    LIT,
    MOST_LAID,
    POWER_CHANGE,
    SPARE,
    State,
    Table,
)

NONE = -1
_MOST_LOOKS = 12
_ALL_BITS = np.uint64(2**64 - 1)


@inner
def uniform(random: Table) -> float:
    """Xorshift, in [0, 1)."""
    bits = random[0]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    random[0] = bits
    return float(np.int64(bits >> np.uint64(11)) * 2.0**-53)


@inner
def below(random: Table, count: int) -> int:
    return int(uniform(random) * count)


@inner
def occupy(s: State, index: int, owner: int) -> None:
    """Give a path's slots and ports to `owner`, which is the path itself or `NONE`."""
    path = s.paths[index]
    option = s.options[path.option]
    sign = 1 if owner >= 0 else -1
    for hop in range(option.first_hop, option.end_hop):
        link = s.hops[hop].link
        s.links[link].used += sign * option.slots
        for cell in range(path.slot, path.slot + option.slots):
            s.owner[link, cell] = owner
            s.busy[link, cell >> 6] ^= np.uint64(1) << np.uint64(cell & 63)
    for end in range(2):
        if path.group[end] >= 0:
            group = s.groups[path.group[end]]
            group.left -= sign
            if group.bank >= 0:
                for cell in range(path.slot, path.slot + option.slots):
                    s.owner[group.bank, cell] = owner


@inner
def lift(s: State, index: int) -> None:
    control = s.control[0]
    occupy(s, index, NONE)
    s.paths[index].status = LIFTED
    s.lists[LIFTED_LIST, control.lifted] = index
    control.lifted += 1


@inner
def release(control: Table, paths: Table, lists: Table, index: int) -> None:
    paths[index].status = FREE
    lists[SPARE, control[0].spare] = index
    control[0].spare += 1


@inner
def undo(s: State) -> None:
    control = s.control[0]
    for place in range(control.laid - 1, -1, -1):
        index = s.lists[LAID_LIST, place]
        occupy(s, index, NONE)
        release(s.control, s.paths, s.lists, index)
    for place in range(control.lifted):
        index = s.lists[LIFTED_LIST, place]
        occupy(s, index, index)
        s.paths[index].status = LIT


@inner
def _clear(s: State, row: int, slot: int, slots: int) -> bool:
    for cell in range(slot, slot + slots):
        other = s.owner[row, cell]
        if other >= 0:
            if s.paths[other].status != LIT:
                return False
            lift(s, other)
    return True


@inner
def _take_port(s: State, number: int, end: int, slot: int, wish: int) -> int:
    """A port group at this end, freed by eviction if need be; -1 if there is none."""
    option = s.options[number]
    first, count = option.first_group[end], option.group_count[end]
    offset = wish - first if first <= wish < first + count else below(s.random, count)
    chosen = -1
    for step in range(count):
        candidate = first + (offset + step) % count
        starts, group = s.offers[candidate, option.kind].starts, s.groups[candidate]
        if starts >= 0 and s.allowed[starts, slot]:
            vacant = group.left > 0 and (group.bank < 0 or s.owner[group.bank, slot] < 0)
            if vacant or chosen < 0:
                chosen = candidate
            if vacant:
                break
    if chosen < 0:
        return -1
    group = s.groups[chosen]
    if group.bank >= 0 and not _clear(s, group.bank, slot, option.slots):
        return -1
    top = s.control[0].top
    offset = below(s.random, top)
    for step in range(top):
        if group.left > 0:
            break
        other = (offset + step) % top
        path = s.paths[other]
        if path.status == LIT and (path.group[0] == chosen or path.group[1] == chosen):
            lift(s, other)
    return chosen if group.left > 0 else -1


@inner
def psd_limits(s: State, index: int) -> tuple[float, float]:
    path = s.paths[index]
    option = s.options[path.option]
    low, high = option.low_psd, option.high_psd
    for end in range(2):
        if path.group[end] >= 0:
            offer = s.offers[path.group[end], option.kind]
            low, high = max(low, offer.low_psd), min(high, offer.high_psd)
    return low, high


@inner
def home_of(s: State, index: int) -> int:
    """The running lightpath that this path continues, or -1."""
    path = s.paths[index]
    number = s.home_at[s.hops[s.options[path.option].first_hop].link, path.slot]
    if number < 0:
        return -1
    home = s.homes[number]
    same = home.option == path.option and home.group[0] == path.group[0] and home.group[1] == path.group[1]
    return int(number) if same else -1


@inner
def overhead_of(s: State, index: int) -> float:
    path, home = s.paths[index], home_of(s, index)
    if home < 0:
        return float(s.options[path.option].overhead)
    return 0.0 if s.homes[home].psd == path.psd else POWER_CHANGE


@inner
def lay(s: State, number: int, slot: int, psd: float, first_wish: int, last_wish: int) -> int:
    """Lay a path of option `number`, lifting what is in its way. Returns it, or -1.

    The wishes are the port groups to try first at each end.
    """
    control, option = s.control[0], s.options[number]
    if control.laid == MOST_LAID or not (0 <= slot < s.allowed.shape[1] and s.allowed[option.starts, slot]):
        return -1
    for hop in range(option.first_hop, option.end_hop):
        if not _clear(s, s.hops[hop].link, slot, option.slots):
            return -1
    for hop in range(option.first_hop, option.end_hop):
        link, members = s.links[s.hops[hop].link], s.members[s.hops[hop].link]
        for _ in range(link.members):
            if link.used + option.slots <= link.budget:
                break
            other = members[below(s.random, link.members)].path
            if s.paths[other].status == LIT:
                lift(s, other)
        if link.used + option.slots > link.budget:
            return -1
    index = s.lists[SPARE, control.spare - 1]
    path = s.paths[index]
    path.option, path.slot, path.pair, path.rung = number, slot, option.pair, option.first_rung
    for end in range(2):
        path.group[end] = -1
        if option.group_count[end]:
            path.group[end] = _take_port(s, number, end, slot, last_wish if end else first_wish)
            if path.group[end] < 0:
                return -1
    low, high = psd_limits(s, index)
    if low > high:
        return -1
    path.status, path.psd, path.soft, path.new_soft = LAID, min(max(psd, low), high), 0.0, option.guess
    home = home_of(s, index)
    path.overhead, path.home_rate = overhead_of(s, index), s.homes[home].rate if home >= 0 else 0.0
    occupy(s, index, index)
    s.lists[LAID_LIST, control.laid] = index
    control.laid += 1
    control.spare -= 1
    control.top = max(control.top, index + 1)
    return int(index)


@inner
def free_slot(s: State, number: int, row: int, first: int, avoid: int) -> int:
    """The first free slot in this row of `starts`, from `first` on and round again; or -1."""
    option, words = s.options[number], s.start_bits.shape[1]
    word, wanted = first >> 6, _ALL_BITS << np.uint64(first & 63)
    for _ in range(words + 1):
        here = above = np.uint64(0)
        for hop in range(option.first_hop, option.end_hop):
            here |= s.busy[s.hops[hop].link, word]
            above |= s.busy[s.hops[hop].link, word + 1]
        free = s.start_bits[row, word] & wanted & ~here
        for cell in range(1, min(option.slots, 64)):
            free &= ~(here >> np.uint64(cell) | above << np.uint64(64 - cell))
        if avoid >> 6 == word:
            free &= ~(np.uint64(1) << np.uint64(avoid & 63))
        if free:
            return int(64 * word + np.int64(trailing_zeros(free)))
        word, wanted = word + 1 if word + 1 < words else 0, _ALL_BITS
    return -1


@inner
def find_slot(s: State, number: int, avoid: int, evicting: bool) -> int:
    """A free slot for this option; or, if `evicting`, the cheapest to clear of a few. -1 if there is none."""
    control, option = s.control[0], s.options[number]
    row = 2 * option.starts + (uniform(s.random) < control.loose)
    first = below(s.random, s.allowed.shape[1])
    best, least = free_slot(s, number, row, first, avoid), np.inf
    if best < 0 and row == 2 * option.starts and control.mixed:
        best = free_slot(s, number, row + 1, first, avoid)
    if best >= 0 or not evicting:
        return best
    count = s.starts[row, 0]
    place = below(s.random, count)
    for _ in range(min(count, 1 + below(s.random, _MOST_LOOKS))):
        place = place + 1 if place < count else 1
        slot = s.starts[row, place]
        loss, last = 0.0, slot + option.slots - 1
        control.stamp += 1
        for hop in range(option.first_hop, option.end_hop):
            link, cell = s.hops[hop].link, slot
            while cell <= last:
                other = s.owner[link, cell]
                if other < 0:
                    cell += control.grain
                    continue
                path = s.paths[other]
                if path.status != LIT or path.option == number:
                    loss = np.inf
                    break
                loss += s.options[path.option].worth * (path.seen != control.stamp)
                path.seen, cell = control.stamp, path.slot + s.options[path.option].slots
            if loss >= least:
                break
        if loss < least and slot != avoid:
            best, least = slot, loss
    return best
