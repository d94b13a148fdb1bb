"""Noise and cost: works out what a move does to every lightpath that shares a link with it, and takes it or not."""

import numpy as np

from tightwave.planner.search.kernel.compiler import inner
from tightwave.planner.search.kernel.placing import overhead_of, psd_limits, release, uniform
from tightwave.planner.search.kernel.state import (
    FIXED,
    LAID,
    LAID_LIST,
    LIFTED,
    LIFTED_LIST,
    LIT,
    MARKS,
    SLOWER_MODE,
    SQUARE,
    TOUCHED,
    State,
    Table,
)

_MOST_PAD = 0.025
"""Just enough power leaves up to this share of the room to spare."""


@inner
def pair_cost(pairs: Table, number: int, cap: float) -> float:
    """The cost of a pair's shortfall, with its pending changes.

    Against the target it is a parabola whose slope is the price at the target and at most `cap` times that.
    Against the goal it is linear, but the first step costs more, because it may take a whole lightpath to mend.
    """
    pair = pairs[number]
    soft, rate, blend = pair.soft + pair.soft_change, pair.rate + pair.rate_change, pair.blend
    short = max(0.0, pair.target + pair.width - soft)
    lacking = max(0.0, pair.goal - rate - blend * (soft - rate))
    curved = min(short, cap * pair.width)
    return float(
        pair.price * (curved * curved / (2 * pair.width) + cap * (short - curved))
        + pair.push * lacking
        + pair.forfeit * min(lacking, pair.step)
        + pair.urgency * max(0.0, pair.demand - rate)
    )


@inner
def own_noise(options: Table, number: int, way: int, psd: float) -> float:
    option = options[number]
    return float(option.ase[way] / psd + option.roadm[way] + option.self_eta[way] * psd * psd)


@inner
def touch(s: State, index: int) -> None:
    if not s.lists[MARKS, index]:
        s.lists[MARKS, index] = 1
        s.lists[TOUCHED, s.control[0].touched] = index
        s.control[0].touched += 1


@inner
def emit(s: State, index: int, square: float) -> None:
    """Note that a path's PSD squared changes by this much. Changes at one place on a link add up, and often cancel."""
    control, path = s.control[0], s.paths[index]
    option = s.options[path.option]
    for hop in range(option.first_hop, option.end_hop):
        link, place = s.hops[hop].link, 0
        while place < control.emitted:
            known = s.emissions[place]
            if known.link == link and known.slot == path.slot and known.shape == option.shape:
                break
            place += 1
        emission = s.emissions[place]
        if place == control.emitted:
            emission.link, emission.hop, emission.slot, emission.shape = link, hop, path.slot, option.shape
            emission.square = 0
            control.emitted += 1
        emission.square += square


@inner
def radiate(s: State) -> None:
    """Charge the paths on each emission's link with its NLI."""
    control, light, marks, listed = s.control[0], s.light, s.lists[MARKS], s.lists[TOUCHED]
    touched, ways = np.uint64(control.touched), control.ways
    control.stamp += 1
    for number in range(control.emitted):
        emission = s.emissions[number]
        if emission.square == 0:
            continue
        hop, link, members = s.hops[emission.hop], s.links[emission.link], s.members[emission.link]
        count, origin = link.members, control.reach - emission.slot
        for way in range(ways):
            eta, scale, side = (
                s.eta[hop.table[way], emission.shape],
                hop.scale[way] * emission.square,
                way ^ hop.backwards,
            )
            for place in range(count):
                member = members[place]
                column = np.uint64((side ^ member.backwards) & (ways - 1))
                light[column, np.uint64(member.path)] += scale * eta[np.uint64(member.key + origin), 0]
        if link.seen != control.stamp:
            link.seen = control.stamp
            for place in range(count):
                other = np.uint64(members[place].path)
                listed[touched] = other
                touched += np.uint64(1 - marks[other])
                marks[other] = 1
    control.touched, control.emitted = touched, 0


@inner
def _listen(s: State, index: int) -> None:
    """Work out the noise of a path that has just been laid."""
    control, path = s.control[0], s.paths[index]
    option = s.options[path.option]
    origin = control.reach - path.slot
    for way in range(control.ways):
        noise = own_noise(s.options, path.option, way, path.psd)
        for number in range(option.first_hop, option.end_hop):
            hop = s.hops[number]
            eta, members, total = s.eta[hop.table[way], option.shape], s.members[hop.link], 0.0
            for place in range(s.links[hop.link].members):
                member = members[place]
                total += s.light[SQUARE, np.uint64(member.path)] * eta[np.uint64(member.key + origin), 1]
            noise += hop.scale[way] * total
        path.noise[way] = noise


@inner
def just_enough_psd(s: State, index: int, steps: int) -> float:
    """The least PSD that holds the rung so many steps from the one that the path's noise is on now."""
    control, path = s.control[0], s.paths[index]
    option = s.options[path.option]
    way = 1 if control.ways == 2 and path.noise[1] > path.noise[0] else 0
    rung = option.first_rung
    while path.noise[way] <= s.rungs[rung].next_room:
        rung += 1
    if steps > 0 and s.rungs[rung].gain == 0:
        steps = 0
    room = s.rungs[max(rung + steps, option.first_rung + 1)].room * (1 - 1e-6 - _MOST_PAD * uniform(s.random))
    room -= path.noise[way] - own_noise(s.options, path.option, way, path.psd) + option.roadm[way]
    low, high = psd_limits(s, index)
    psd = low
    for _ in range(6):
        left = room - option.self_eta[way] * psd * psd
        if left * high < option.ase[way]:
            return float(path.psd)
        psd = option.ase[way] / left
    return float(max(psd, low))


@inner
def shine(s: State) -> None:
    """Work out the noise that the lifted and laid paths take away and add."""
    control = s.control[0]
    for place in range(control.lifted):
        index = s.lists[LIFTED_LIST, place]
        emit(s, index, -s.light[SQUARE, index])
        s.light[SQUARE, index] = 0
        touch(s, index)
    for place in range(control.laid):
        index = s.lists[LAID_LIST, place]
        path = s.paths[index]
        option = s.options[path.option]
        s.light[SQUARE, index] = path.psd**2
        for number in range(option.first_hop, option.end_hop):
            hop = s.hops[number]
            member = s.members[hop.link, s.links[hop.link].members]
            member.path, member.backwards = index, hop.backwards
            member.key = option.shape * (2 * control.reach + 1) + path.slot
            s.links[hop.link].members += 1
    for place in range(control.laid):
        index = s.lists[LAID_LIST, place]
        path = s.paths[index]
        option = s.options[path.option]
        if path.overhead > 0 and option.low_psd < option.high_psd and uniform(s.random) < control.snap:
            _listen(s, index)
            path.psd = just_enough_psd(s, index, 1 if uniform(s.random) < 0.4 else 0)
            path.overhead, s.light[SQUARE, index] = overhead_of(s, index), path.psd**2
        emit(s, index, s.light[SQUARE, index])
    radiate(s)
    for place in range(control.laid):
        index = s.lists[LAID_LIST, place]
        _listen(s, index)
        touch(s, index)
        s.light[0, index] = s.light[1, index] = 0


@inner
def cost_change(s: State) -> float:
    """What the touched paths' new noise does to the pairs' costs; infinite if a fixed path would suffer."""
    control = s.control[0]
    ways, credit, steepness = control.ways, control.credit, control.steepness
    slowed = 0
    for place in range(control.touched):
        index = np.uint64(s.lists[TOUCHED, place])
        path = s.paths[index]
        pair = s.pairs[np.uint64(path.pair)]
        noise = path.noise[0] + s.light[0, index]
        if ways == 2:
            noise = max(noise, path.noise[1] + s.light[1, index])
        number = path.rung
        rung = s.rungs[np.uint64(number)]
        slowed -= rung.rate < path.home_rate and path.status != LAID
        if path.status == LIFTED:
            pair.soft_change -= path.soft
            pair.rate_change -= rung.rate
            continue
        if noise > rung.room or noise <= rung.next_room:
            if path.status == FIXED:
                return np.inf
            pair.rate_change -= rung.rate
            while noise > s.rungs[number].room:
                number -= 1
            while noise <= s.rungs[number].next_room:
                number += 1
            rung = s.rungs[number]
            pair.rate_change += rung.rate
        slowed += rung.rate < path.home_rate
        nearness = max(0.0, 1 - (noise - rung.next_room) * rung.per_noise * steepness)
        path.new_rung, path.new_soft = number, rung.rate + rung.gain * credit * nearness
        pair.soft_change += path.new_soft - path.soft
    control.slowed = slowed * SLOWER_MODE
    change = control.fuss * control.slowed
    for number in range(len(s.pairs)):
        pair = s.pairs[number]
        if pair.soft_change != 0 or pair.rate_change != 0:
            change += pair_cost(s.pairs, number, control.cap) - pair.cost
    return float(change)


@inner
def conclude(s: State, accepted: bool) -> None:
    """Make the move's noise and capacities real, or forget them."""
    control = s.control[0]
    for place in range(control.touched):
        index = np.uint64(s.lists[TOUCHED, place])
        if accepted:
            path = s.paths[index]
            path.noise[0] += s.light[0, index]
            path.noise[1] += s.light[1, index]
            path.rung, path.soft = path.new_rung, path.new_soft
        s.light[0, index] = s.light[1, index] = 0
        s.lists[MARKS, index] = 0
    control.touched = 0
    control.overhead += accepted * control.slowed
    for number in range(len(s.pairs)):
        pair = s.pairs[number]
        if accepted and (pair.soft_change != 0 or pair.rate_change != 0):
            pair.cost = pair_cost(s.pairs, number, control.cap)
            pair.soft += pair.soft_change
            pair.rate += pair.rate_change
        pair.soft_change = pair.rate_change = 0
    for place in range(control.lifted + control.laid):
        was_lifted = place < control.lifted
        index = s.lists[LIFTED_LIST, place] if was_lifted else s.lists[LAID_LIST, place - control.lifted]
        path = s.paths[index]
        if was_lifted == accepted:
            _leave_links(s, index)
        if not accepted:
            s.light[SQUARE, index] = path.psd**2
        elif path.status == LAID:
            path.status = LIT
            control.overhead += path.overhead
        else:
            control.overhead -= path.overhead
            release(s.control, s.paths, s.lists, index)


@inner
def _leave_links(s: State, index: int) -> None:
    option = s.options[s.paths[index].option]
    for hop in range(option.first_hop, option.end_hop):
        link, members = s.links[s.hops[hop].link], s.members[s.hops[hop].link]
        link.members -= 1
        last, place = members[link.members], link.members
        while members[place].path != index:
            place -= 1
        members[place].path, members[place].key, members[place].backwards = last.path, last.key, last.backwards


@inner
def keep_if_best(s: State) -> None:
    """Plans rank by the demands that they carry, then by their multiple of the traffic matrix, then by overhead."""
    control = s.control[0]
    carried, level = 0.0, control.ceiling
    for number in range(len(s.pairs)):
        pair = s.pairs[number]
        carried += min(pair.rate, pair.demand)
        if pair.rate - pair.demand < level * pair.weight and pair.weight > 0:
            level = max(0.0, pair.rate - pair.demand) / pair.weight
    gain = carried - control.best_carried
    if abs(gain) < 1e-6:
        gain = level - control.best_level
        if abs(gain) < 1e-6:
            gain = control.best_overhead - control.overhead
    if gain < 1e-6:
        return
    control.best_carried, control.best_level, control.best_overhead = carried, level, control.overhead
    control.kept = 0
    for index in range(control.top):
        path = s.paths[index]
        if path.status == LIT and s.rungs[path.rung].rate > 0:
            kept = s.kept[control.kept]
            kept.option, kept.slot, kept.psd = path.option, path.slot, path.psd
            kept.group[0], kept.group[1] = path.group[0], path.group[1]
            control.kept += 1
