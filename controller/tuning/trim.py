"""Trimming: sets the power and the mode of each lightpath, and leaves its route, frequency and ports alone."""

import math
import time
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from tightwave.controller.estimation.forecast import Forecast, NoiseCoefficients, target_margin_db
from tightwave.controller.estimation.measurement_model import Indices
from tightwave.controller.estimation.posterior import Posterior
from tightwave.controller.tuning.steps import NEGLIGIBLE_DB
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network, Pair, pair_of
from tightwave.planner.model.node import PortGroup
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.units import dbm_to_psd, to_linear
from tightwave.planner.qot.budget import least_psd
from tightwave.planner.qot.gn import Floats
from tightwave.planner.rmsa.job import Job
from tightwave.planner.rmsa.options import PlanOptions, may_leave_out
from tightwave.planner.rmsa.throughput import unserved_pairs

_NEWTON_STEPS = 25
_TOLERANCE = 1e-4

_LOWERINGS_DB = (0, 0.1, 0.25, 0.5, 1, 2, 4, math.inf)
"""How far powers may fall below their present values. The first of these that has a solution is used."""
_BISECTIONS = 10
_SLACK_DB = 0.005
_MOST_TRIMS = 4


def trim(
    forecast: Forecast,
    options: PlanOptions,
    *,
    sigma_db: Floats | None = None,
    frozen: Collection[str | None] = (),
    mode_changes: float = math.inf,
    upgrade: bool = True,
) -> list[Lightpath]:
    """Give each lightpath its target margin, and with `upgrade` turn what is left over into faster modes.

    Pinned and `frozen` lightpaths stay as they are. At most `mode_changes` lightpaths change their mode; if that is too
    few, power alone comes as close as it can. `sigma_db` replaces the forecast's own uncertainty.
    """
    if not forecast.lightpaths:
        return []
    trimmer = _Trimmer(forecast, options, forecast.sigma_db if sigma_db is None else sigma_db, frozen)
    return trimmer.run(mode_changes, upgrade)


def trim_until_certain(
    posterior: Posterior,
    lightpaths: Sequence[Lightpath],
    options: PlanOptions,
    frozen: Collection[str | None],
    mode_changes: float = math.inf,
    *,
    upgrade: bool = True,
) -> list[Lightpath]:
    """Trim repeatedly, until the margins also cover the uncertainty at the new powers.

    One pass is not always enough, because the SNR is less certain at a power that has never been measured.
    """
    forecast, sigma_db = Forecast(posterior, lightpaths), np.zeros((len(lightpaths), 2))
    for _ in range(_MOST_TRIMS):
        # Keep the largest σ so far, or a pass could swing back to a power that was too uncertain.
        sigma_db = np.maximum(sigma_db, forecast.sigma_db)
        result = trim(forecast, options, sigma_db=sigma_db, frozen=frozen, mode_changes=mode_changes, upgrade=upgrade)
        mode_changes -= sum(old.mode != new.mode for old, new in zip(forecast.lightpaths, result, strict=True))
        forecast, upgrade = Forecast(posterior, result), False
        allowed_db, target_db = (target_margin_db(options.margin_db, db) for db in (sigma_db, forecast.sigma_db))
        if (np.maximum(forecast.margin_db, allowed_db) >= target_db - NEGLIGIBLE_DB).all():
            break
    return result


@dataclass(frozen=True, slots=True)
class PowerControl:
    """Finds the least launch powers at which every receiver's noise is within a limit."""

    coefficients: NoiseCoefficients
    highest: Floats
    """The highest PSD that each lightpath may have, in µW/GHz."""

    def line_noise(self, psd: Floats) -> Floats:
        """Each receiver's noise-to-signal ratio at these PSDs, without the transceivers' noise."""
        coefficients = self.coefficients
        return np.asarray(coefficients.ase / psd.repeat(2) + coefficients.eta @ psd**2 + coefficients.fixed)

    def least(self, limits: Floats, floor: Floats) -> Floats | None:
        """The least PSDs, from `floor` upwards, that keep each receiver's line noise within its limit, or None.

        A lightpath needs the PSD `ase / (limit - fixed - eta @ g**2)`. That is convex and increasing in all the PSDs
        `g`, so Newton's method approaches the solution from below, and fails only if there is none.
        """
        coefficients, psd, firsts = self.coefficients, floor.copy(), 2 * np.arange(len(floor))
        for _ in range(_NEWTON_STEPS):
            room = limits - coefficients.fixed - coefficients.eta @ psd**2
            if room.min(initial=1) <= 0:
                return None
            needs = coefficients.ase / room
            rows = firsts + (needs[1::2] > needs[::2])
            need = needs[rows]
            if (need > self.highest * (1 + _TOLERANCE)).any():
                return None
            if (need <= psd * (1 + _TOLERANCE)).all():
                return np.minimum(psd, self.highest)
            rising = np.flatnonzero((need >= psd * (1 - _TOLERANCE)) & (psd < self.highest))
            slope = (need / room[rows])[rising, None] * coefficients.eta[np.ix_(rows[rising], rising)] * 2 * psd[rising]
            step = np.linalg.solve(np.eye(len(rising)) - slope, np.maximum(need - psd, 0)[rising])
            if step.min(initial=0) < -_TOLERANCE * psd.max():
                return None
            psd[rising] += np.maximum(step, 0)
            if (psd > self.highest * (1 + _TOLERANCE)).any():
                return None
        return None


def _groups(network: Network, path: Lightpath) -> list[PortGroup]:
    """The port groups at the lightpath's ends. For a port that has no name yet, all the groups of its node."""
    return [
        group
        for node, port in zip((path.route[0], path.route[-1]), path.ports or (None, None), strict=True)
        for group in network.node_by_name[node].ports or ()
        if port is None or port in group.names
    ]


class _Trimmer:
    """The state of one pass of trimming.

    A lightpath's choices are the modes that fit its slot and ports, the slowest first, and its rank is an index into
    them. `_present` holds the ranks of the present modes, and `_limits[lightpath, rank, end]` the most line noise at
    which that mode has its target margin.
    """

    def __init__(
        self, forecast: Forecast, options: PlanOptions, sigma_db: Floats, frozen: Collection[str | None]
    ) -> None:
        self._forecast, self._paths = forecast, forecast.lightpaths
        self._network = network = forecast.posterior.network
        self._partial = may_leave_out(network, options) and bool(unserved_pairs(network, self._paths))
        """Pairs are left out, so the aim is capacity and not the throughput of the worst-served pair."""
        self._deadline = time.monotonic() + options.time_limit_s
        self._psd = np.array([path.psd_uw_per_ghz for path in self._paths])
        fixed = np.array([path.pinned or path.id in frozen for path in self._paths])
        modes = Job(network, options).modes
        self._choices = [self._mode_choices(index, () if fixed[index] else modes) for index in range(len(self._paths))]
        lowest, highest = np.array([self._psd_range(index, options) for index in range(len(self._paths))]).T
        self._lowest = np.where(fixed, self._psd, np.minimum(lowest, self._psd))
        self._control = PowerControl(
            forecast.noise_coefficients(), np.where(fixed, self._psd, np.maximum(highest, self._psd))
        )
        self._present = np.array(
            [
                choices.index(network.mode_by_id[path.mode])
                for choices, path in zip(self._choices, self._paths, strict=True)
            ]
        )
        target_db = target_margin_db(options.margin_db, sigma_db) - _SLACK_DB
        self._limits = np.zeros((len(self._paths), max(map(len, self._choices)), 2))
        penalty = self._control.coefficients.penalty.reshape(-1, 2)
        for index, choices in enumerate(self._choices):
            for rank, mode in enumerate(choices):
                total = 10 ** ((forecast.threshold_db(index, mode) + target_db[index]) / -10)
                self._limits[index, rank] = total - penalty[index] * forecast.posterior.own_noise(mode)
        self._noise = self._control.line_noise(self._psd).reshape(-1, 2)
        self._members: dict[Pair, list[int]] = defaultdict(list)
        for index, path in enumerate(self._paths):
            self._members[pair_of(path.route[0], path.route[-1])].append(index)

    def _psd_range(self, index: int, options: PlanOptions) -> tuple[float, float]:
        """The lowest and highest PSD that the network, the ports, the receivers and any foreign neighbour allow."""
        network, path = self._network, self._paths[index]
        low, high = network.psd_limits(options.fixed_power)
        route = network.route(path.route, path.links)
        low = max(low, *(least_psd(network, route, mode) for mode in self._choices[index]))
        width_ghz = network.signal_width_ghz(network.mode_by_id[path.mode])
        for low_dbm, high_dbm in filter(None, (group.power_range_dbm for group in _groups(network, path))):
            low, high = max(low, dbm_to_psd(low_dbm, width_ghz)), min(high, dbm_to_psd(high_dbm, width_ghz))
        for channel in network.foreign_channels:
            if channel.required_snr_db is not None and set(path.links) & set(
                network.route(channel.route, channel.links).links
            ):  # Only the planner checks what more power would cost a foreign channel, so power may not rise here.
                high = min(high, path.psd_uw_per_ghz)
        return low, high

    def _mode_choices(self, index: int, modes: Sequence[Mode]) -> list[Mode]:
        """The modes that the lightpath could take in place, the slowest first. One that another beats is left out."""
        path = self._paths[index]
        now, groups = self._network.mode_by_id[path.mode], _groups(self._network, path)
        alike = [
            mode
            for mode in modes
            if (mode.baud_gbd, mode.width_ghz) == (now.baud_gbd, now.width_ghz)
            and mode.rate_gbps != now.rate_gbps
            and all(group.offers(mode) for group in groups)
            and least_psd(self._network, self._network.route(path.route, path.links), mode) <= path.psd_uw_per_ghz
        ]
        choices: list[Mode] = []
        least_db = math.inf
        for mode in sorted([now, *alike], key=lambda mode: (-mode.rate_gbps, mode.required_snr_db)):
            threshold_db = self._forecast.threshold_db(index, mode)
            if mode is now or (threshold_db < least_db and not (choices and choices[0].rate_gbps == mode.rate_gbps)):
                choices.insert(0, mode)
                least_db = min(least_db, threshold_db)
        return choices

    def _limits_at(self, ranks: Indices) -> Floats:
        return np.asarray(self._limits[np.arange(len(ranks)), ranks].ravel())

    def run(self, mode_changes: float, upgrade: bool) -> list[Lightpath]:
        """Lower the modes that no power can support, raise those that pay, and then set the powers."""
        ranks = self._present.copy()
        psd = self._control.least(self._limits_at(ranks), self._lowest)
        if psd is None:
            # If even its slowest mode misses the target, a lightpath is only required not to get worse.
            self._limits[:, 0] = np.maximum(self._limits[:, 0], self._noise * (1 + 1e-3))
            steps = np.arange(self._limits.shape[1])
            holds = (self._limits >= self._noise[:, None]).all(axis=2) & (steps <= self._present[:, None])
            ranks = np.asarray((holds * steps).max(axis=1))
        if mode_changes:
            ranks = self._raise_modes(ranks, mode_changes, upgrade)
        changed = np.flatnonzero(ranks != self._present)
        if len(changed) > mode_changes:
            spared = changed[np.argsort(self._forecast.margin_db.min(axis=1)[changed])[int(mode_changes) :]]
            ranks[spared] = self._present[spared]
        psd = self._nearest_powers(self._limits_at(ranks))
        return [
            path.model_copy(update={"mode": choices[rank].id, "psd_uw_per_ghz": value})
            for path, choices, rank, value in zip(self._paths, self._choices, ranks, psd.tolist(), strict=True)
        ]

    def _traffic_multiple(self, pair: Pair, ranks: Indices) -> float:
        """A pair's spare capacity over its traffic weight. It is negative if a demand is unmet, so that comes first."""
        capacity_gbps = sum(self._choices[index][ranks[index]].rate_gbps for index in self._members.get(pair, ()))
        spare_gbps = capacity_gbps - self._network.demand_gbps_by_pair.get(pair, 0.0)
        weight = self._network.weight_by_pair.get(pair)
        return spare_gbps if spare_gbps < 0 else spare_gbps / weight if weight else math.inf

    def _raise_modes(self, ranks: Indices, mode_changes: float, upgrade: bool) -> Indices:
        """Raise modes greedily, to maximise the throughput of the worst-served pair.

        That pair's lightpath with the most room goes up one mode, until none of its lightpaths can. Upgrades that added
        no throughput are then taken back, and lowered lightpaths regain their present mode where the powers allow.
        While pairs are left out, every pair goes as far as it can, and nothing is taken back.
        """
        pairs = list(dict.fromkeys([*self._network.weight_by_pair, *self._members]))
        multiples = {pair: self._traffic_multiple(pair, ranks) for pair in pairs}
        highest_ranks = np.array([len(choices) - 1 for choices in self._choices]) if upgrade else self._present.copy()
        psd = self._control.least(self._limits_at(ranks), self._lowest)
        while psd is not None and multiples and time.monotonic() < self._deadline:
            pair = min(multiples, key=multiples.__getitem__)
            may_change = np.sum(ranks != self._present) < mode_changes
            able = [i for i in self._members.get(pair, ()) if ranks[i] < highest_ranks[i]]
            able = [i for i in able if may_change or ranks[i] != self._present[i]]
            if not able or math.isinf(multiples[pair]):
                if multiples.pop(pair) >= 0 and not self._partial:
                    break
                continue
            index = min(
                able, key=lambda i: (ranks[i] >= self._present[i], self._noise_over_limit(i, int(ranks[i]) + 1))
            )
            if (raised := self._raised(ranks, index, psd)) is None:
                highest_ranks[index] = ranks[index]
            else:
                psd, multiples[pair] = raised, self._traffic_multiple(pair, ranks)
        if not self._partial:
            self._drop_useless_gains(ranks, pairs)
        psd = self._control.least(self._limits_at(ranks), self._lowest)
        for index in sorted(
            np.flatnonzero(ranks < self._present).tolist(), key=lambda i: self._noise_over_limit(i, self._present[i])
        ):
            while psd is not None and ranks[index] < self._present[index] and time.monotonic() < self._deadline:
                if (raised := self._raised(ranks, index, psd)) is None:
                    break
                psd = raised
        return ranks

    def _noise_over_limit(self, index: int, rank: int) -> float:
        """The lightpath's present noise over what this mode allows, at its worse end. Below 1, the mode fits."""
        return float(np.max(self._noise[index] / np.maximum(self._limits[index, rank], 1e-12)))

    def _raised(self, ranks: Indices, index: int, psd: Floats) -> Floats | None:
        """Raise a lightpath by one mode and return the least powers. If there are none, take that back."""
        ranks[index] += 1
        if (raised := self._control.least(self._limits_at(ranks), psd)) is None:
            ranks[index] -= 1
        return raised

    def _drop_useless_gains(self, ranks: Indices, pairs: Sequence[Pair]) -> None:
        """Take back each upgrade without which its pair is still served as well as the worst-served pair."""
        level = max(0.0, min((self._traffic_multiple(pair, ranks) for pair in pairs), default=0.0))
        for pair, members in self._members.items():
            for index in members:
                while ranks[index] > self._present[index]:
                    ranks[index] -= 1
                    if self._traffic_multiple(pair, ranks) < level:
                        ranks[index] += 1
                        break

    def _nearest_powers(self, limits: Floats) -> Floats:
        """Powers that keep the limits and differ little from the present ones.

        If no powers keep them, bisection finds the least relaxation of the violated limits that has a solution.
        """
        control = self._control
        if control.least(limits, self._lowest) is None:
            excess, low, high = np.maximum(self._noise.ravel() * (1 + 1e-3) - limits, 0), 0.0, 1.0
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                works = control.least(
                    limits + np.minimum(excess, middle * (excess / limits).max() * limits), self._lowest
                )
                low, high = (middle, high) if works is None else (low, middle)
            limits = limits + np.minimum(excess, high * (excess / limits).max() * limits)
        for lowering_db in _LOWERINGS_DB:
            psd = control.least(limits, np.maximum(self._psd * to_linear(-lowering_db), self._lowest))
            if psd is not None:
                return np.where(np.abs(psd / self._psd - 1) < 1e-3, self._psd, psd.round(4))
        return self._psd
