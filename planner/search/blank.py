"""The kernel's state before any lightpath of ours is lit."""

import numpy as np

from tightwave.planner.search.kernel.state import (
    CONTROL,
    EMISSION,
    FIXED,
    LINK,
    MEMBER,
    MOST_LAID,
    MOST_LIFTED,
    PAIR,
    PATH,
    SPARE,
    SQUARE,
    START,
    State,
    as_bits,
)
from tightwave.planner.search.problem import Problem

MENU_LENGTH = 64


def blank_state(problem: Problem, random: np.random.Generator) -> State:
    links, slots, fixed = len(problem.network.links), problem.network.spectrum.slots, len(problem.fixed)
    grain = min(kind.slots for kind in problem.kinds)
    paths = fixed + sum(problem.candidates.slot_budget) // grain + MOST_LAID + 2
    state = State(
        control=np.zeros(1, CONTROL),
        random=random.integers(1, 2**63, 1, dtype=np.uint64),
        options=problem.options.copy(),
        hops=problem.hops,
        rungs=problem.rungs,
        eta=problem.eta,
        allowed=problem.allowed,
        starts=problem.starts,
        start_bits=problem.start_bits,
        offers=problem.offers,
        groups=problem.groups.copy(),
        links=np.zeros(links, LINK),
        members=np.zeros((links, slots // grain + fixed + MOST_LAID), MEMBER),
        owner=np.full((links + problem.banks, slots), -1, np.int32),
        busy=np.zeros((links, problem.start_bits.shape[1] + 1), np.uint64),
        paths=np.zeros(paths, PATH),
        pairs=np.zeros(len(problem.pairs) + 1, PAIR),
        menu=np.full((len(problem.pairs) + 1 + links, MENU_LENGTH), -1, np.int32),
        homes=problem.homes,
        home_at=np.full((links, slots), -1, np.int32),
        kept=np.zeros(paths, START),
        emissions=np.zeros((MOST_LAID + MOST_LIFTED) * len(problem.network.node_by_name), EMISSION),
        lists=np.zeros((5, paths + 1), np.int32),
        light=np.zeros((3, paths)),
    )
    control = state.control[0]
    control["ways"], control["reach"], control["grain"] = problem.ways, problem.interference.reach, grain
    control["mixed"] = any(kind.slots != grain for kind in problem.kinds)
    control["steepness"] = 1
    control["top"], control["spare"] = fixed, paths - fixed
    control["best_carried"], control["ceiling"] = -1, np.inf if problem.weight.any() else 0
    state.lists[SPARE, : paths - fixed] = np.arange(paths - 1, fixed - 1, -1)
    state.links["budget"] = problem.candidates.slot_budget
    state.pairs["weight"][:-1], state.pairs["demand"][:-1] = problem.weight, problem.demand_gbps
    state.pairs["width"] = 1
    first_links = problem.hops["link"][problem.options["first_hop"][problem.homes["option"]]]
    state.home_at[first_links, problem.homes["slot"]] = np.arange(len(problem.homes))
    for index in range(fixed):
        _light_fixed(problem, state, index)
    state.busy[:, :-1] = as_bits(state.owner[:links] >= 0)
    return state


def _light_fixed(problem: Problem, state: State, index: int) -> None:
    light, (first, end) = problem.fixed[index], problem.fixed_slots[index]
    option, path = problem.options[problem.movable + index], state.paths[index]
    path["status"], path["option"], path["pair"] = FIXED, problem.movable + index, option["pair"]
    path["rung"], path["noise"], path["soft"] = option["first_rung"], light.noise, light.rate_gbps
    state.light[SQUARE, index] = light.signal.psd_uw_per_ghz**2
    state.pairs["rate"][option["pair"]] += light.rate_gbps
    state.pairs["soft"][option["pair"]] += light.rate_gbps
    hops = problem.hops[option["first_hop"] : option["end_hop"]]
    links = hops["link"]
    members = state.links["members"][links]
    state.members["path"][links, members] = index
    state.members["backwards"][links, members] = hops["backwards"]
    state.members["key"][links, members] = problem.interference.key(option["shape"], first)
    state.links["members"][links] += 1
    if light.rate_gbps:  # the budget allows for foreign channels already
        state.links["used"][links] += end - first
    groups = [problem.first_group[node] + group for node, group in light.groups.items()]
    state.groups["left"][groups] -= 1
    banks = [bank for bank in state.groups["bank"][groups] if bank >= 0]
    state.owner[[*links, *banks], max(first, 0) : max(end, 0)] = index
