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
    if fixed:
        _light_fixed(problem, state)
        _occupy_fixed(problem, state)
    state.busy[:, :-1] = as_bits(state.owner[:links] >= 0)
    return state


def _light_fixed(problem: Problem, state: State) -> None:
    count, options = len(problem.fixed), problem.options[problem.movable :]
    paths, rates_gbps = state.paths[:count], [light.rate_gbps for light in problem.fixed]
    paths["status"], paths["option"], paths["pair"] = FIXED, problem.movable + np.arange(count), options["pair"]
    paths["rung"], paths["soft"] = options["first_rung"], rates_gbps
    paths["noise"] = [light.noise for light in problem.fixed]
    state.light[SQUARE, :count] = [light.signal.psd_uw_per_ghz**2 for light in problem.fixed]
    state.pairs["rate"] = state.pairs["soft"] = np.bincount(options["pair"], rates_gbps, len(state.pairs))


def _occupy_fixed(problem: Problem, state: State) -> None:
    """In plain Python numbers: every run begins with this, beside what may be thousands of pinned lightpaths."""
    options, links = problem.options[problem.movable :], len(state.links)
    link_of, backwards = problem.hops["link"], problem.hops["backwards"]
    banks, left, used = state.groups["bank"].tolist(), state.groups["left"], state.links["used"]
    members: list[list[tuple[int, bool, int]]] = [[] for _ in range(links)]
    for index, (shape, first_hop, end_hop) in enumerate(options[["shape", "first_hop", "end_hop"]].tolist()):
        light, (first, end) = problem.fixed[index], problem.fixed_slots[index]
        rows = link_of[first_hop:end_hop].tolist()
        for link, is_backwards in zip(rows, backwards[first_hop:end_hop].tolist(), strict=True):
            members[link].append((index, is_backwards, problem.interference.key(shape, first)))
            if light.rate_gbps:  # the budget allows for foreign channels already
                used[link] += end - first
        for group in (problem.first_group[node] + group for node, group in light.groups.items()):
            left[group] -= 1
            rows += [banks[group]] * (banks[group] >= 0)
        for row in rows:
            state.owner[row, max(first, 0) : max(end, 0)] = index
    state.links["members"] = [len(each) for each in members]
    for link, each in enumerate(members):
        state.members[["path", "backwards", "key"]][link, : len(each)] = each
