"""Prices from a mean-field model: what a Gb/s is worth to each pair, and what spectrum, ports and NLI cost.

Each link's NLI is taken to be spread evenly over its band, in proportion to the link's intensity, the mean square of
its PSD. Rates, powers and the route-count LP are then solved in turn, and averaged, until they agree.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tightwave.planner.physics.gn import Floats
from tightwave.planner.route_counts import Indices, Needs, Uses, route_count_model, solve_counts
from tightwave.planner.search.kernel.state import SQUARE, State
from tightwave.planner.search.problem import Problem

ROUNDS = 16
COLUMNS_PER_PAIR = 5
DEMAND_VALUE = 10.0
"""What a Gb/s of a demand is worth, where one of the traffic matrix is worth 1."""
_POWERS = 13
_BLUR = 0.15
"""In nepers of noise: how far a lightpath is expected to lie from its link's mean."""
_LADDER_SPACING = 200.0


@dataclass(frozen=True, slots=True)
class Prices:
    """All but the first two are by option."""

    level: float
    pair: Floats
    count: Floats
    psd: Floats
    rate_gbps: Floats
    toll: Floats
    """For its spectrum and ports."""
    harm: Floats
    """For its NLI."""


class MeanField:
    def __init__(self, problem: Problem, blank: State) -> None:
        self._problem = problem
        self._options = options = problem.options[: problem.movable]
        hop_counts = options["end_hop"] - options["first_hop"]
        self._column = np.repeat(np.arange(len(options)), hop_counts)
        within = np.arange(len(self._column)) - np.repeat(np.cumsum(hop_counts) - hop_counts, hop_counts)
        hops = problem.hops[options["first_hop"][self._column] + within]
        self._link = hops["link"].astype(np.intp)
        spectrum = problem.network.spectrum
        band_ghz = spectrum.slots * spectrum.slot_ghz
        self._share = np.array([shape.width_ghz for shape in problem.shapes]) / band_ghz
        pitches = [min(round(kind.slots / problem.job.options.load**0.7), spectrum.slots) for kind in problem.kinds]
        combs = np.array(
            [
                problem.interference.comb(problem.shapes.index(kind.shape), pitch, spectrum.slots)
                * (pitch * spectrum.slot_ghz / kind.shape.width_ghz)
                for kind, pitch in zip(problem.kinds, pitches, strict=True)
            ]
        )
        self._coupling = (combs[options["kind"][self._column, None], hops["table"]] * hops["scale"]).max(axis=1)
        self._needs, self._uses = self._resources(blank)
        self._fixed_intensity = np.zeros(len(blank.links))
        for index, option in enumerate(problem.options[problem.movable :]):
            links = problem.hops["link"][option["first_hop"] : option["end_hop"]]
            self._fixed_intensity[links] += blank.light[SQUARE, index] * self._share[option["shape"]]
        self._curve = self._rate_curve()
        self._psds = np.geomspace(options["low_psd"], options["high_psd"], _POWERS).T
        if (options["low_psd"] == options["high_psd"]).all():
            self._psds = self._psds[:, :1]
        ase, roadm, self_eta = (options[name].max(axis=1)[:, None] for name in ("ase", "roadm", "self_eta"))
        self._own_noise = ase / self._psds + roadm + self_eta * self._psds**2
        self.lone_gbps = self._rate(self._own_noise.min(axis=1))

    def solve(self, in_time: Callable[[], bool]) -> Prices:
        options, every = self._options, np.arange(len(self._options))
        pair, share = options["pair"].astype(np.intp), self._share[options["shape"]]
        upkeep = (
            0.004 * np.median(self.lone_gbps) * (1 + 0.2 * np.bincount(self._column, options["slots"][self._column]))
        )
        launch = self._problem.network.launch_psd_uw_per_ghz
        intensity = self._fixed_intensity + 0.3 * launch**2 * self._problem.job.options.load
        pair_price, count, level = np.ones(len(self._problem.pairs)), np.zeros(len(options)), 0.0
        resource_price, nli_price = np.zeros(len(self._needs.capacity)), np.zeros(len(intensity))
        for round_ in range(ROUNDS):
            noises = self._own_noise + np.bincount(self._column, self._coupling * intensity[self._link])[:, None]
            rates = np.maximum(
                self._rate(noises), 0.02 * self.lone_gbps[:, None] * noises.min(axis=1)[:, None] / noises
            )
            harms = (share * np.bincount(self._column, nli_price[self._link]))[:, None] * self._psds**2
            gains = pair_price[pair, None] * rates - harms if round_ else -np.abs(np.log(self._psds / launch))
            best = gains.argmax(axis=1)
            psd, noise, rate, harm = (values[every, best] for values in (self._psds, noises, rates, harms))
            toll = upkeep + self._uses.priced(resource_price, len(options))
            chosen = np.union1d(np.flatnonzero(count > 1e-3), self._cheapest((toll + harm) / np.maximum(rate, 1e-9)))
            cost, uses = (upkeep + harm)[chosen], self._uses.of(chosen)
            found = solve_counts(
                route_count_model(self._needs, pair[chosen], rate[chosen], cost, uses, DEMAND_VALUE), self._needs
            )
            step = max(1 / (1 + round_ / 2), 0.15)
            count *= 1 - step
            count[chosen] += step * found.count
            level += step * (found.level - level)
            pair_price += step * (found.pair_price - pair_price)
            resource_price += step * (found.resource_price - resource_price)
            lit = np.bincount(self._link, (count * psd**2 * share)[self._column], len(intensity))
            intensity = self._fixed_intensity + lit
            slope = (self._rate(noise / 1.2) - self._rate(noise * 1.2)) / (2 * np.log(1.2) * noise)
            suffered = (count * pair_price[pair] * slope)[self._column] * self._coupling
            nli_price += step * (0.5 ** (not round_) * np.bincount(self._link, suffered, len(intensity)) - nli_price)
            if round_ and not in_time():
                break
        return Prices(
            level, pair_price, count, psd, rate, upkeep + self._uses.priced(resource_price, len(options)), harm
        )

    def _cheapest(self, cost: Floats) -> Indices:
        pair = self._options["pair"]
        return np.lexsort((cost, pair))[np.arange(len(pair)) - np.searchsorted(pair, pair) < COLUMNS_PER_PAIR]

    def _resources(self, blank: State) -> tuple[Needs, Uses]:
        """Each link's slots, then the ports of each node that has few."""
        problem, options, links = self._problem, self._options, len(blank.links)
        usable = np.zeros((links, problem.network.spectrum.slots), np.bool_)
        slots, starts = options["slots"][self._column], options["starts"][self._column]
        for width, number in set(zip(slots.tolist(), starts.tolist(), strict=True)):
            covered = np.convolve(problem.allowed[number], np.ones(width))[: usable.shape[1]] > 0
            usable[np.unique(self._link[(starts == number)])] |= covered
        free = (usable & (blank.owner[:links] < 0)).sum(axis=1)
        capacity = list(np.clip(blank.links["budget"] - blank.links["used"], 0, free))
        column, resource, amount = [self._column], [self._link], [slots]
        for node, first in problem.first_group.items():
            ending = np.flatnonzero(np.array([node in pair for pair in problem.pairs])[options["pair"]])
            column.append(ending)
            resource.append(np.full(len(ending), len(capacity)))
            amount.append(np.ones(len(ending)))
            capacity.append(blank.groups["left"][first : first + problem.group_count[node]].sum())
        needs = Needs(problem.weight, problem.demand_gbps, blank.pairs["rate"][:-1], np.array(capacity, np.float64))
        order = np.argsort(np.concatenate(column), kind="stable")
        return needs, Uses(*(np.concatenate(parts)[order] for parts in (column, resource, amount)))

    def _rate_curve(self) -> tuple[Floats, Floats]:
        """Rate against minus the logarithm of noise, for all ladders in one row, each shifted by its first rung."""
        rungs, points = self._problem.rungs, []
        for first in np.unique(self._options["first_rung"]).tolist():
            shift, number = first * _LADDER_SPACING, first + 1
            points += [(shift - 90, 0.0), (shift - np.log(rungs["room"][number]) - _BLUR, 0.0)]
            while True:
                points.append((shift - np.log(rungs["room"][number]) + _BLUR / 2, rungs["rate"][number]))
                if not rungs["gain"][number]:
                    break
                number += 1
            points.append((shift + 90, rungs["rate"][number]))
        quality, rate = np.array(points).T
        return quality, rate

    def _rate(self, noise: Floats) -> Floats:
        shift = self._options["first_rung"] * _LADDER_SPACING
        return np.asarray(np.interp((shift - np.log(np.maximum(noise, 1e-30)).T).T, *self._curve))
