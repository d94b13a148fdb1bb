"""Max TH with FB (10) and Remove Redundant (11), in PuLP. With one baud-rate, (10) is the benchmark (8)."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from math import floor, gcd, isclose
from operator import or_
from typing import NamedTuple

import pulp

from tightwave.planner.model.network import Pair
from tightwave.planner.paper.ilp.solvers import TIME_LIMIT, minimise
from tightwave.planner.rmsa.candidates import PortOffer
from tightwave.planner.rmsa.occupancy import Bank, Group
from tightwave.planner.rmsa.slots import block, members

BOUND_SHARE_OF_TIME = 0.2
DEMANDS_SHARE_OF_TIME = 0.5
THROUGHPUT_SHARE_OF_TIME = 0.8

End = tuple[tuple[Group, ...], int, int]
"""The port groups that can serve one end of a lightpath, its first slot, and its slots."""


class Candidate(NamedTuple):
    """A route, baud-rate and mode, with the channels that it may use."""

    pair: Pair
    rate_gbps: float
    links: tuple[int, ...]
    slots: int
    first_slots: int
    ports: tuple[tuple[str, tuple[PortOffer, ...]], ...]


class Adopted(NamedTuple):
    candidate: int
    first_slot: int
    groups: tuple[Group, ...]


@dataclass(frozen=True, slots=True)
class Problem:
    """What the solver's process is asked. Like its `Answer`, it holds only plain values, which can cross a pipe."""

    candidates: list[Candidate]
    start: list[Adopted]
    weights: dict[Pair, float]
    demands_gbps: dict[Pair, float]
    pinned_gbps: dict[Pair, float]
    slots_left: list[int]
    ports_left: dict[Group, int]
    bank_of: dict[Group, Bank]
    solver: str
    gap: float
    deadline: float
    """On the monotonic clock, which processes share."""


@dataclass(frozen=True, slots=True)
class Answer:
    """The best lightpaths so far. Status and bound are those of the throughput, which is not the last phase."""

    adopted: list[Adopted]
    status: str
    bound_gbps: float | None
    final: bool = False


class ThroughputModel:
    """Variables always hold a feasible solution, from which the next phase starts."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._model = model = pulp.LpProblem("max_throughput", pulp.LpMinimize)
        # δ. Channels beyond W_cur (10e), and modes that miss the margin (7), have no variable.
        self._delta = {
            (index, first_slot): model.add_variable(f"delta_{index}_{first_slot}", cat="Binary")
            for index, candidate in enumerate(problem.candidates)
            for first_slot in members(candidate.first_slots)
        }
        # Σ over channels of δ. Branching on it settles at once what all the permutations of channels would.
        self._count = [model.add_variable(f"count_{i}", 0, cat="Integer") for i in range(len(problem.candidates))]
        self._carried = {
            pair: model.add_variable(f"carried_{index}", 0, gbps)
            for index, (pair, gbps) in enumerate(problem.demands_gbps.items())
        }
        self._step_gbps = self._throughput_step_gbps()
        kind = "Integer" if self._step_gbps else "Continuous"
        self._steps = model.add_variable("TH", 0, None if problem.weights else 0, kind)
        self._throughput = (self._step_gbps or 1.0) * self._steps
        self._served: dict[End, dict[Group, pulp.LpVariable]] = {}
        self._carry_traffic()
        self._bound_throughput()
        self._share_spectrum()
        self._share_ports()
        self._hold(problem.start)

    def answers(self) -> Iterator[Answer]:
        """One after each phase, so that a time limit loses only the phase that it strikes."""
        carried = pulp.lpSum(self._carried.values())
        if pulp.value(carried) < sum(self._problem.demands_gbps.values()) - 1e-6:
            self._minimise(-carried, DEMANDS_SHARE_OF_TIME)
        if self._carried:
            self._model += carried >= pulp.value(carried) - 1e-6
        demanded_gbps = 2 * pulp.value(carried)
        bounds = [] if self._steps.upBound is None else [self._steps.upBound * (self._step_gbps or 1.0)]
        yield Answer(self._adopted(), TIME_LIMIT, demanded_gbps + min(bounds) if bounds else None)
        status, bound = self._minimise(-self._throughput, THROUGHPUT_SHARE_OF_TIME)
        bounds += [] if bound is None else [-bound]
        bound_gbps = demanded_gbps + min(bounds) if bounds else None
        yield Answer(self._adopted(), status, bound_gbps)
        self._model += self._throughput >= pulp.value(self._throughput) - 1e-6  # (11a)
        self._minimise(pulp.lpSum(self._count), 1.0)
        yield Answer(self._adopted(), status, bound_gbps, final=True)

    def _minimise(self, objective: pulp.LpAffineExpression, share_of_time: float) -> tuple[str, float | None]:
        problem, before, value_before = self._problem, self._adopted(), pulp.value(objective)
        self._model.setObjective(objective)
        seconds = (problem.deadline - time.monotonic()) * share_of_time
        outcome = minimise(self._model, problem.solver, problem.gap, seconds)
        improved = outcome.has_solution and pulp.value(objective) <= value_before + 1e-6
        self._hold(self._adopted() if improved else before)
        return outcome.status, outcome.bound

    def _throughput_step_gbps(self) -> float | None:
        """Under uniform traffic TH is a multiple of this, and a solver that knows it can round its bound down."""
        problem = self._problem
        rates_mbps = [
            1e3 * rate for rate in (*(c.rate_gbps for c in problem.candidates), *problem.pinned_gbps.values())
        ]
        whole = all(isclose(mbps, round(mbps)) for mbps in rates_mbps)
        if problem.demands_gbps or len(set(problem.weights.values())) != 1 or not whole:
            return None
        return gcd(*map(round, rates_mbps)) / 1e3 * 2 * len(problem.weights) or None

    def _share_of_throughput(self, pair: Pair) -> float:
        """D̂."""
        return self._problem.weights[pair] / (2 * sum(self._problem.weights.values()))

    def _carry_traffic(self) -> None:
        problem, capacity = self._problem, defaultdict(list)
        for candidate, count in zip(problem.candidates, self._count, strict=True):
            capacity[candidate.pair].append(candidate.rate_gbps * count)
        for pair in problem.weights | problem.demands_gbps:
            demand = self._throughput * self._share_of_throughput(pair) if pair in problem.weights else 0  # (10a)
            provisioned = pulp.lpSum(capacity[pair]) + problem.pinned_gbps.get(pair, 0.0)  # (10b)
            self._model += demand + self._carried.get(pair, 0) <= provisioned  # (10c)

    def _bound_throughput(self) -> None:
        """By the model so far, which only counts each link's slots. It gives a bound long before the whole one does."""
        problem, lit = self._problem, defaultdict(list)
        for candidate, count in zip(problem.candidates, self._count, strict=True):
            for link in candidate.links:
                lit[link].append(candidate.slots * count)
        for link, slots in lit.items():
            self._model += pulp.lpSum(slots) <= problem.slots_left[link]
        self._model.setObjective(-self._steps)
        seconds = (problem.deadline - time.monotonic()) * BOUND_SHARE_OF_TIME
        if (bound := minimise(self._model, problem.solver, problem.gap, seconds).bound) is not None:
            most = 1e-3 - bound  # CBC prints three decimals
            self._steps.upBound = floor(most) if self._step_gbps else most

    def _share_spectrum(self) -> None:
        problem = self._problem
        starts = reduce(or_, (candidate.first_slots for candidate in problem.candidates), 0)
        for index, (candidate, count) in enumerate(zip(problem.candidates, self._count, strict=True)):
            self._model += count == pulp.lpSum(self._delta[index, slot] for slot in members(candidate.first_slots))
        users = defaultdict(list)
        for (index, first_slot), delta in self._delta.items():
            candidate = problem.candidates[index]
            for slot in members(block(first_slot, candidate.slots) & starts):  # two that overlap do so at a start
                for link in candidate.links:
                    users[link, slot].append(delta)
        for deltas in users.values():
            self._model += pulp.lpSum(deltas) <= 1  # (10d)

    def _ends(self, index: int, first_slot: int) -> Iterator[End]:
        candidate = self._problem.candidates[index]
        for node, offers in candidate.ports:
            able = tuple((node, offer.group) for offer in offers if offer.first_slots >> first_slot & 1)
            yield able, first_slot, candidate.slots

    def _share_ports(self) -> None:
        """Not in the paper: each end takes a port, and an add/drop bank uses a slot once."""
        problem, ending = self._problem, defaultdict(list)
        for key, delta in self._delta.items():
            for end in self._ends(*key):
                ending[end].append(delta)
        in_group = defaultdict(list)
        in_bank: dict[tuple[Bank, int], list[pulp.LpVariable]] = defaultdict(list)
        for number, (end, deltas) in enumerate(ending.items()):
            groups, first_slot, slots = end
            served = {
                group: self._model.add_variable(f"port_{number}_{group[1]}", 0, cat="Integer") for group in groups
            }
            self._served[end] = served
            self._model += pulp.lpSum(deltas) == pulp.lpSum(served.values())
            for group, ports in served.items():
                in_group[group].append(ports)
                for slot in range(first_slot, first_slot + slots) if group in problem.bank_of else ():
                    in_bank[problem.bank_of[group], slot].append(ports)
        for group, used in in_group.items():
            self._model += pulp.lpSum(used) <= problem.ports_left[group]
        for used in in_bank.values():
            self._model += pulp.lpSum(used) <= 1

    def _hold(self, adopted: list[Adopted]) -> None:
        problem = self._problem
        for variable in self._model.variables():
            variable.varValue = 0
        capacity = defaultdict(float, problem.pinned_gbps)
        for index, first_slot, groups in adopted:
            self._delta[index, first_slot].varValue = 1
            self._count[index].varValue += 1
            capacity[problem.candidates[index].pair] += problem.candidates[index].rate_gbps
            for end, group in zip(self._ends(index, first_slot), groups, strict=True):
                self._served[end][group].varValue += 1
        for pair, carried in self._carried.items():
            carried.varValue = min(capacity[pair], problem.demands_gbps[pair])
            capacity[pair] -= carried.varValue
        gbps = min((capacity[pair] / self._share_of_throughput(pair) for pair in problem.weights), default=0.0)
        self._steps.varValue = round(gbps / self._step_gbps) if self._step_gbps else gbps

    def _adopted(self) -> list[Adopted]:
        ports = {
            end: Counter({group: round(variable.varValue) for group, variable in served.items()}).elements()
            for end, served in self._served.items()
        }
        return [
            Adopted(*key, tuple(next(ports[end]) for end in self._ends(*key)))
            for key, delta in self._delta.items()
            if delta.varValue > 0.5
        ]
