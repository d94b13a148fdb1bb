"""One run of simulated annealing: turns the kernel's knobs between rounds of moves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tightwave.planner.physics.gn import Floats
from tightwave.planner.search.blank import MENU_LENGTH, blank_state
from tightwave.planner.search.kernel.moves import run
from tightwave.planner.search.kernel.state import LIT, START, Table
from tightwave.planner.search.prices import DEMAND_VALUE, Prices
from tightwave.planner.search.problem import Problem
from tightwave.planner.throughput import rate_step_gbps

NO_STARTS = np.zeros(0, START)


class P:
    t0 = 0.05
    t1 = 0.004
    w0 = 1.0
    w1 = 0.15
    cap = 3.0
    eta = 0.0
    toll0 = 0.6
    toll1 = 0.3
    hard0 = 0.3
    steep = 12.0
    credit1 = 0.5
    end = 0.75
    slack = 0.05
    kappa = 0.05
    loose = 0.05
    snap = 0.5
    pad = 0.02
    jitter = 0.2
    scan = 16
    depth = 1
    refills = 4
    chain = 6
    push = 0.5
    pop = 0.3
    lp = 0.3
    insert = 2.0
    relocate = 3.0
    exchange = 2.0
    shift = 0.3
    drop = 0.3
    power = 3.0
    aim = 0
    down = 1
    sh0 = 0
    sh1 = 0
    off = 0.3
    p0 = 0.1
    p1 = 0.5
    pc = 1
    up = 0.1
    decay = 0.01
    gain = 0.3
    s0 = 0.03
    s1 = 0.0003
    offs = 0.7
    focus = 0.3
    bias = 1
    blend = 1
    offp = 0.3
    most = 300
    credit0 = 0.6
    balance = 0.3
    trace = 0
    floor0 = 0.05
    floor1 = 0.15


class Score(NamedTuple):
    """Higher is better."""

    carried_gbps: float
    level: float
    thrift: float


@dataclass(frozen=True, slots=True)
class Solution:
    score: Score
    paths: Table


@dataclass(frozen=True, slots=True)
class Manner:
    """What a run may do, and what it is after."""

    start: Table
    first_progress: float = 0.0
    """Where in the schedule it begins. A late start keeps more of `start`."""
    power_only: bool = False
    fuss: float = 0.0
    """What a unit of overhead costs, as a share of what a lightpath is worth."""
    hold_level: float | None = None
    """If set, the run aims at this level with the least overhead, and at nothing higher."""


def between(first: float, last: float, progress: float) -> float:
    return float(first * (last / first) ** min(max(progress, 0.0), 1.0))


class Annealer:
    def __init__(self, problem: Problem, prices: Prices, manner: Manner, random: np.random.Generator) -> None:
        self._problem, self._prices, self._manner, self._random = problem, prices, manner, random
        self.state = state = blank_state(problem, random)
        self._control, self._pairs = state.control[0], state.pairs[:-1]
        self._options = options = state.options[: problem.movable]
        self._pair = pair = options["pair"].astype(np.intp)
        pairs = len(problem.pairs)
        used = prices.count + 1e-6 * prices.rate_gbps / (prices.toll + prices.harm)
        paths = np.bincount(pair, used, pairs)
        self._typical_gbps = np.maximum(np.bincount(pair, used * prices.rate_gbps, pairs) / np.maximum(paths, 1e-30), 1)
        self._price = np.maximum(prices.pair, 1e-3)
        self._value = self._price @ (problem.weight if problem.weight.any() else problem.demand_gbps)
        self._unit = float((paths * self._price * self._typical_gbps).sum() / paths.sum())
        self._quantum = rate_step_gbps(problem.network)
        self._offset, self._boost = np.zeros(pairs), np.ones(pairs)
        self._level = prices.level
        options["psd"], options["guess"], options["harm"] = prices.psd, prices.rate_gbps, prices.harm
        options["worth"] = prices.toll + 0.02 * self._unit
        hop_counts = options["end_hop"] - options["first_hop"]
        self._crossing = np.repeat(np.arange(len(options)), hop_counts)
        within = np.arange(len(self._crossing)) - np.repeat(np.cumsum(hop_counts) - hop_counts, hop_counts)
        crossed = problem.hops["link"][options["first_hop"][self._crossing] + within]
        order = np.argsort(crossed, kind="stable")
        self._crossing, self._crossed = self._crossing[order], crossed[order]
        self._rounds = 0
        self._set_moves()
        if manner.hold_level is not None:
            self._control["ceiling"] = manner.hold_level
        run(state, manner.start, 0)
        self._control["snap"] = P.snap

    @property
    def score(self) -> Score:
        control = self._control
        return Score(round(control["best_carried"], 6), round(control["best_level"], 6), -control["best_overhead"])

    @property
    def best(self) -> Solution:
        return Solution(self.score, self.state.kept[: self._control["kept"]].copy())

    def advance(self, progress: float, moves: int) -> None:
        """Try so many moves, at this point of the schedule, which runs from 0 to 1."""
        first = self._manner.first_progress
        progress = first + (1 - first) * progress
        control = self._control
        control["temperature"] = self._unit * between(P.t0, P.t1, progress)
        hardness = (progress - P.hard0) / (1 - P.hard0)
        control["steepness"], control["credit"] = (
            between(1, P.steep, hardness),
            between(1, P.credit1, (progress - P.credit0) / (1 - P.credit0)),
        )
        if self._rounds % 8 == 0:
            self._options["toll"] = self._prices.toll * between(P.toll0, P.toll1, progress)
            self._write_menu()
        self._steer(progress)
        run(self.state, NO_STARTS, moves)
        self._rounds += 1

    def _set_moves(self) -> None:
        control, problem = self._control, self._problem
        power = P.power * (self._options["low_psd"] < self._options["high_psd"]).any()
        sparse = problem.job.options.load < 1
        shares = {
            "insert": P.insert,
            "return_home": 2.0 * bool(len(problem.homes) and self._manner.fuss),
            "relocate": P.relocate,
            "exchange": P.exchange,
            "shift": P.shift * (1 + 8 * sparse),
            "drop": P.drop,
        }
        total = sum(shares.values()) + power
        for name, share in zip(shares, np.cumsum(list(shares.values())), strict=True):
            control[name] = 0 if self._manner.power_only else share / total * (1 + 1e-12)
        control["scan"], control["depth"], control["refills"], control["chain"] = P.scan, P.depth, P.refills, P.chain
        control["loose"], control["pad"], control["jitter"] = 0.8 if sparse else P.loose, P.pad, P.jitter
        control["focus"], control["bias"] = P.focus, P.bias
        control["balance"] = P.balance * bool(power)
        control["cap"], control["slack"], control["fuss"] = P.cap, P.slack * self._unit, self._manner.fuss * self._unit

    def _steer(self, progress: float) -> None:
        """Set the pairs' targets, and make the pairs that lag dearer."""
        pairs, weight, demand = self._pairs, self._problem.weight, self._problem.demand_gbps
        width = self._typical_gbps * between(P.w0, P.w1, progress)
        spare = pairs["rate"] - demand
        self._offset += 0.2 * (pairs["soft"] - pairs["rate"] - self._offset)
        hold = self._manner.hold_level
        if hold is not None or not weight.any():
            goal = wanted = self._whole(demand + weight * (hold or 0.0) - 1e-4)
            late = 1.0
        else:
            goal = self._whole(demand + weight * self._control["best_level"] + 1e-4 * (weight > 0))
            wanted = demand + weight * self._level
            if self._rounds:
                dear = self._price * (weight > 0)
                aimed = self._whole(wanted)
                short = dear @ np.maximum(aimed - pairs["rate"] - P.offs * self._offset, 0) / (dear @ aimed)
                self._level *= 1 + P.gain * max(between(P.s0, P.s1, progress) - short, -0.05)
                self._level = max(self._level, self._control["best_level"])
            missing = np.maximum(goal - pairs["rate"], 0).sum()
            if getattr(self, "_seen", None) != self._control["best_level"]:
                self._seen, self._missing = self._control["best_level"], 1e9
            self._missing = min(self._missing, missing)
            goal = wanted = np.maximum(self._whole(demand + weight * self._level), goal)
        if P.aim:
            goal = wanted = self._whole(weight * P.aim * 1e3 / 2 / weight.sum() - 1e-4)
            self.short = min(getattr(self, "short", 1e9), np.maximum(goal - pairs["rate"], 0).sum())
        if self._rounds > 2:
            self._price *= np.exp(P.eta * np.clip((wanted - pairs["rate"]) / width, -P.down, 1))
            self._price *= self._value / (self._price @ (weight if weight.any() else demand))
            np.clip(self._price, between(P.floor0, P.floor1, progress), 3 * DEMAND_VALUE, out=self._price)
        pairs["target"], pairs["width"], pairs["price"] = (
            wanted + P.off * self._offset - width * (P.sh0 + (P.sh1 - P.sh0) * progress),
            width,
            self._price,
        )
        pairs["blend"] = P.blend
        pairs["goal"], pairs["push"] = (
            goal + P.blend * P.offp * self._offset,
            between(P.p0, P.p1, progress) * (self._price + P.pc) * self._boost,
        )
        self._boost = np.where(
            pairs["rate"] < goal, np.minimum(self._boost * (1 + P.up), P.most), 1 + (self._boost - 1) * (1 - P.decay)
        )
        pairs["urgency"] = 3 * DEMAND_VALUE

    def _whole(self, gbps: Floats) -> Floats:
        """Rounded up to what lightpaths can add up to."""
        return np.asarray(np.maximum(np.ceil(gbps / self._quantum), 0) * self._quantum)

    def _write_menu(self) -> None:
        """Draw options by how well they pay at the prices, by the LP's counts, and by how many are lit."""
        prices, pair, pairs = self._prices, self._pair, len(self._pairs)
        cost = (prices.toll + prices.harm) / np.maximum(prices.rate_gbps, 1e-9)
        least = np.full(pairs, np.inf)
        np.minimum.at(least, pair, cost)
        excess = np.minimum((cost - least[pair]) * prices.rate_gbps / self._unit, 1e3)
        merit = (1 + excess / P.kappa) ** -3.0 * (least[pair] / cost) ** 2
        paths = self.state.paths[: self._control["top"]]
        lit = np.bincount(paths["option"][paths["status"] == LIT], minlength=len(pair))
        odds = np.zeros(len(pair))
        for share, values in ((1 - P.lp - P.pop, merit), (P.lp, prices.count), (P.pop, lit)):
            odds += share * values / np.maximum(np.bincount(pair, values), 1e-300)[pair]
        self.state.menu[:pairs] = self._sample(pair, odds, np.arange(len(pair)), pairs)
        links = len(self.state.links)
        self.state.menu[pairs + 1 :] = self._sample(self._crossed, odds[self._crossing], self._crossing, links)

    def _sample(self, row: Table, odds: Floats, values: Table, rows: int) -> Table:
        """For each row, values in proportion to their odds; -1 where it has none. `row` is sorted."""
        totals = np.bincount(row, odds, rows)
        spots = (np.arange(MENU_LENGTH) + self._random.random((rows, 1))) / MENU_LENGTH
        marks = (np.cumsum(totals) - totals)[:, None] + spots * totals[:, None]
        first, end = np.searchsorted(row, np.arange(rows)), np.searchsorted(row, np.arange(rows), "right")
        places = np.clip(np.searchsorted(np.cumsum(odds), marks), first[:, None], end[:, None] - 1)
        return np.where((end > first)[:, None], values[places], -1)
