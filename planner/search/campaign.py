"""Shares the time, or the budget of moves, among runs of the annealer on all cores."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from tightwave.planner.search.annealer import NO_STARTS, Annealer, Manner, Score, Solution
from tightwave.planner.search.prices import Prices
from tightwave.planner.search.problem import Problem

NEARLY = 0.99
"""A cheaper kind of change is preferred while it reaches this share of the best level."""
REPEATABLE_CHAINS = 2
MOST_CHAINS = 16
_REPORT_EVERY_S = 2.0


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Campaign:
    def __init__(self, problem: Problem, prices: Prices, bound_gbps: float, reserve_s: float) -> None:
        self._problem, self._prices, self._job = problem, prices, problem.job
        self._bound_gbps, self._reserve_s = bound_gbps, reserve_s
        self._random = np.random.default_rng(self._job.options.seed)
        self._moves_left = self._job.options.iterations
        self._chains = REPEATABLE_CHAINS if self._moves_left else min(_cores(), MOST_CHAINS)
        paths = max(prices.count.sum(), len(problem.homes), 1)
        self._ample_moves = int(max(150 * paths**2, min(10_000 * paths, 300_000)))
        """A longer run than this seldom finds more."""
        self._round_moves = int(np.clip(8 * paths, 1000, 16_000))

    def fresh(self) -> Solution:
        """Anneal from a dark network, and again for as long as that finds more."""
        best = self._run(Manner(NO_STARTS), 0.94)
        while not self._at_bound(best.score) and self._has_room_for_another():
            found = self._run(Manner(NO_STARTS), 0.9)
            if found.score[:2] <= best.score[:2]:
                break
            best = found
        return self._thriftier(best, 1.0)

    def replan(self) -> Solution:
        """Try ever dearer kinds of change, and take the cheapest that does nearly as well as any."""
        homes = self._problem.homes
        dimmed = homes.copy()
        dimmed["psd"] = 0  # the second try of a lightpath that would harm fixed light
        gentle = Manner(np.concatenate([homes, dimmed]), first_progress=0.5, power_only=True, fuss=0.01)
        found = [self._run(gentle, 0.1, effort=0.2)]
        if not self._at_bound(found[-1].score):
            found.append(self._run(Manner(found[-1].paths, first_progress=0.4, fuss=0.03), 0.35, effort=0.6))
        if not self._at_bound(found[-1].score):
            found.append(self._run(Manner(NO_STARTS), 0.7))
        best = max(each.score for each in found)
        cheapest = next(
            each
            for each in found
            if each.score.carried_gbps == best.carried_gbps and each.score.level >= NEARLY * best.level
        )
        return self._thriftier(cheapest, 1.0, power_only=cheapest is found[0])

    def _thriftier(self, solution: Solution, share: float, power_only: bool = False) -> Solution:
        """The same throughput with fewer lightpaths and changes."""
        if not solution.score.thrift:
            return solution
        manner = Manner(solution.paths, 0.6, power_only, fuss=0.15, hold_level=solution.score.level)
        return max(solution, self._run(manner, share, effort=0.25), key=lambda each: each.score)

    def _gbps(self, score: Score) -> float:
        return float(2 * (score.carried_gbps + score.level * self._problem.weight.sum()))

    def _at_bound(self, score: Score) -> bool:
        all_carried = score.carried_gbps >= self._problem.demand_gbps.sum() - 1e-6 or not self._problem.weight.any()
        return all_carried and self._gbps(score) >= self._bound_gbps * (1 - 1e-6)

    def _seconds_left(self) -> float:
        return max(0.0, self._job.seconds_left - self._reserve_s)

    def _has_room_for_another(self) -> bool:
        if self._moves_left is not None:
            return self._moves_left >= self._ample_moves * self._chains and self._seconds_left() > 0
        return self._seconds_left() > 0.3 * self._job.options.time_limit_s

    def _run(self, manner: Manner, share: float, effort: float = 1.0) -> Solution:
        """One chain on each core, within this share of what is left."""
        moves = int(self._ample_moves * effort)
        if self._moves_left is not None:
            moves = min(moves, int(self._moves_left * share) // self._chains)
            self._moves_left -= moves * self._chains
            share = 1.0
        annealers = [Annealer(self._problem, self._prices, manner, each) for each in self._random.spawn(self._chains)]
        over = threading.Event()
        seconds = self._seconds_left() * share
        with ThreadPoolExecutor(self._chains, "search") as pool:
            chains = [pool.submit(self._chain, each, manner, moves, seconds, over) for each in annealers]
            try:
                while wait(chains, _REPORT_EVERY_S).not_done:
                    best = max(each.score for each in annealers)
                    self._job.progress(
                        f"search: {self._gbps(best) / 1e3:.1f} of at most {self._bound_gbps / 1e3:.1f} Tb/s"
                    )
            finally:
                over.set()
        return max((chain.result() for chain in chains), key=lambda each: each.score)

    def _chain(self, annealer: Annealer, manner: Manner, moves: int, seconds: float, over: threading.Event) -> Solution:
        began, done, repeatable = time.monotonic(), 0, self._moves_left is not None
        while done < max(moves, 1):
            spent = (time.monotonic() - began) / max(seconds, 1e-9)
            # Even with no time left, a first round is needed to have a plan at all.
            if (done or len(manner.start)) and (spent >= 1 or over.is_set() or self._job.stop.is_set()):
                break
            step = min(self._round_moves, max(moves - done, 1))
            annealer.advance(done / max(moves, 1) if repeatable or not done else max(done / moves, spent), step)
            done += step
            if manner.hold_level is None and self._at_bound(annealer.score):
                if not repeatable:
                    over.set()
                break
        return annealer.best
