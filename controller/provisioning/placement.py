"""Chooses what a user has left open about one lightpath: its route, ports, mode, frequency and power.

On one route and at one centre, a lightpath of PSD G has the noise-to-signal ratio A / G + X + S G², where A is the
ASE, X the others' NLI and the noise of ROADMs and transceivers, and S its own NLI. That is least at G³ = A / 2S, and
each neighbour's room for more noise caps G. So every free centre is judged at once, and nothing is searched.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tightwave.controller.provisioning.surroundings import Neighbours, Surroundings
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Route
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.units import dbm_to_psd, psd_to_dbm, thz_to_mhz, to_db, to_linear
from tightwave.planner.qot.budget import (
    dispersion_ps_per_nm,
    least_psd,
    roadm_noise,
    route_fibers,
    transceiver_noise,
    transmitter_noise,
)
from tightwave.planner.qot.gn import W_PER_HZ_PER_UW_PER_GHZ, FiberNoise, Floats, fiber_noise
from tightwave.planner.rmsa.throughput import RATE_TOLERANCE_GBPS
from tightwave.planner.rmsa.verify import free_centers_thz

_AS_GOOD_DB = 0.5
"""Of the centres within this of the best margin the lowest is taken, which keeps the free spectrum in one piece."""
_MOST_ABOVE_PLANNED_DB = 10.0
"""How far a chosen power may exceed the planner's where nothing else limits it."""
_LEAST_NOISE = 1e-10
_SQUARED = W_PER_HZ_PER_UW_PER_GHZ**2

_Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Wish:
    """What is asked for. Whatever is None may be chosen."""

    name: str
    routes: Sequence[Route]
    """Those that it may take, the best first."""
    ports: tuple[str | None, str | None] = (None, None)
    mode: str | None = None
    thz: float | None = None
    dbm: float | None = None
    force: bool = False
    owed_gbps: float = 0.0
    """The rate that a service needs of it. It may then be neither slower nor forced."""


class _Aim(NamedTuple):
    """How much is demanded of a choice."""

    keeps_guard: bool
    planned_power: bool
    works: bool = True


_AIMS = _Aim(True, True), _Aim(True, False), _Aim(False, True), _Aim(False, False)
_FORCED = _Aim(False, True, works=False), _Aim(False, False, works=False)


@dataclass(frozen=True)
class _Alone:
    """The noise of a mode on a route without neighbours. The arrays have a value for each direction."""

    ase: Floats
    own_nli: Floats
    """A and S, for a PSD in µW/GHz."""
    fixed: Floats
    threshold_db: float

    @property
    def best_psd(self) -> float:
        worse = self.ase.argmax()
        return math.cbrt(self.ase[worse] / (2 * self.own_nli[worse])) if self.own_nli[worse] else math.inf

    @property
    def best_margin_db(self) -> float:
        """No power and no centre gives more."""
        noise = 1.5 * np.cbrt(2 * self.own_nli * self.ase**2) + self.fixed
        return -to_db(max(noise.max(), _LEAST_NOISE)) - self.threshold_db

    def margin_db(self, psd: Floats, others_nli: Floats) -> Floats:
        noise = self.ase / psd[:, None] + others_nli + self.own_nli * psd[:, None] ** 2 + self.fixed
        return np.asarray(-10 * np.log10(noise.max(axis=1).clip(min=_LEAST_NOISE)) - self.threshold_db).clip(min=-100)


@dataclass(frozen=True)
class _Room:
    """What a route has to offer to signals of one width. The arrays have a row for each free centre."""

    centers_thz: Floats
    others_nli: Floats
    highest_psd: Floats
    """The most that the neighbours can bear."""


class Placer:
    """It remembers what it has worked out about each route, so that further wishes are quick."""

    def __init__(self, around: Surroundings) -> None:
        self.around = around
        self._fibers: dict[tuple[Route, float], tuple[Floats, Floats, float]] = {}
        self._rooms: dict[tuple[Route, float, float], _Room] = {}
        self._tunable: dict[tuple[str, Route, float], _Flags] = {}

    def place(self, wish: Wish, *, near_thz: float | None = None, guarded: bool = False) -> Lightpath | None:
        """The best lightpath that grants the wish, or None. The caller still has the full model judge it.

        Keeping the guard comes first, then a power in the planner's range, then the rate, and then the shorter route.
        With `near_thz`, being near that comes before the rate. With `guarded`, less than the guard will not do.
        """
        modes = self.around.model.modes if wish.mode is None else [self.around.model.mode_by_id[wish.mode]]
        modes = [mode for mode in modes if mode.rate_gbps >= wish.owed_gbps - RATE_TOLERANCE_GBPS]
        modes = sorted(modes, key=lambda mode: (-mode.rate_gbps, mode.width_ghz, mode.required_snr_db))
        for aim in _AIMS[:2] if guarded else _AIMS + _FORCED * wish.force:
            found = (
                path
                for mode, route in product(modes, wish.routes)
                for path in self._options(wish, route, mode, aim, near_thz)
            )
            if near_thz is not None:
                best = min(found, key=lambda path: round(abs(path.center_thz - near_thz), 6), default=None)
            elif aim.works:
                best = next(found, None)
            else:
                best = max(found, key=lambda path: path.margin_db or 0.0, default=None)
            if best:
                return best
        return None

    def free_ports(self, node: str) -> list[str]:
        """The first free port of each group. The others of a group can do no more than that one."""
        groups = self.around.model.node_by_name[node].ports or ()
        firsts = (next((name for name in each.names if not self.around.port_refusal(name)), None) for each in groups)
        return [name for name in firsts if name]

    def _options(self, wish: Wish, route: Route, mode: Mode, aim: _Aim, near_thz: float | None) -> Iterator[Lightpath]:
        """For each pair of ports that can serve the route in this mode, the best centre and power."""
        around, alone = self.around, self._alone(route, mode)
        wanted_db = around.guard_db * aim.keeps_guard if aim.works else -math.inf
        if alone.best_margin_db < wanted_db or any(link in around.closed for link in route.links):
            return
        wanted_db += around.overrated_db(route.links) * aim.keeps_guard
        ends = [
            [
                port
                for port in ([given] if given else self.free_ports(node))
                if not around.port_refusal(port) and around.group_of[port].offers(mode)
            ]
            for node, given in zip((route.nodes[0], route.nodes[-1]), wish.ports, strict=True)
        ]
        for ports in product(*ends):
            room, width_ghz = self._room(route, mode), around.model.signal_width_ghz(mode)
            psd, usable = self._powers(wish, route, mode, ports, aim)
            for port in ports:
                usable &= self._tunes(port, route, mode)
            if wish.thz is not None:
                usable &= np.round(room.centers_thz * 1e6) == thz_to_mhz(wish.thz)
            margin_db = alone.margin_db(psd, room.others_nli)
            usable &= margin_db >= wanted_db
            if not usable.any():
                continue
            if near_thz is None:
                index = np.argmax(usable & (margin_db >= margin_db[usable].max() - _AS_GOOD_DB))
            else:
                index = np.where(usable, np.abs(room.centers_thz - near_thz), np.inf).argmin()
            yield Lightpath(
                id=wish.name,
                route=route.nodes,
                links=route.links,
                ports=(ports[0], ports[1]),
                mode=mode.id,
                center_thz=float(room.centers_thz[index]),
                psd_uw_per_ghz=float(f"{psd[index]:.7g}"),
                margin_db=float(margin_db[index]),
            ).with_power(width_ghz)

    def _powers(self, wish: Wish, route: Route, mode: Mode, ports: Sequence[str], aim: _Aim) -> tuple[Floats, _Flags]:
        """At each free centre: the PSD that is asked for or else the best, and whether that is allowed there."""
        around, room = self.around, self._room(route, mode)
        width_ghz = around.model.signal_width_ghz(mode)
        ranges = [each for port in ports if (each := around.group_of[port].power_range_dbm)]
        low_dbm = max([around.faintest_dbm(route), *(low for low, _ in ranges)])
        high_dbm = min([around.ceilings.highest_dbm(route.links, mode)[0], *(high for _, high in ranges)])
        if aim.works and (needed := least_psd(around.model, route, mode)):
            low_dbm = max(low_dbm, round(psd_to_dbm(needed, width_ghz), 2))
        if wish.dbm is not None:
            asked = np.full(len(room.centers_thz), dbm_to_psd(wish.dbm, width_ghz))
            return asked, (asked <= room.highest_psd) & (low_dbm <= wish.dbm <= high_dbm)
        low, high = dbm_to_psd(low_dbm, width_ghz), dbm_to_psd(high_dbm + 0.0049, width_ghz)
        planned_low, planned_high = around.model.psd_limits()
        if aim.planned_power:
            low, high = max(low, planned_low), min(high, planned_high)
        else:
            high = min(high, planned_high * to_linear(_MOST_ABOVE_PLANNED_DB))
        best = self._alone(route, mode).best_psd
        psd = np.minimum(min(max(best, low), high), room.highest_psd).clip(min=1e-9)
        # Devices hold a power to 0.01 dB. Only the planner's own limits are kept as they are.
        stepped = 10 ** (np.floor(1e3 * np.log10(psd * width_ghz / 1e3) + 1e-6) / 1e3) * 1e3 / width_ghz
        psd = np.where(np.isin(psd, (planned_low, planned_high)), psd, stepped)
        return psd, psd >= low * (1 - 1e-9)

    def _alone(self, route: Route, mode: Mode) -> _Alone:
        model = self.around.model
        key = route, model.signal_width_ghz(mode)
        if key not in self._fibers:
            ways = [route_fibers(model, route, backwards) for backwards in (False, True)]
            self._fibers[key] = (
                np.array([sum(fiber.ase_w_per_hz for fiber in way) for way in ways]) / W_PER_HZ_PER_UW_PER_GHZ,
                np.array([sum(float(fiber.self_eta(key[1] * 1e9)) for fiber in way) for way in ways]) * _SQUARED,
                dispersion_ps_per_nm(model, route),
            )
        ase, own_nli, dispersion = self._fibers[key]
        fixed = np.array([roadm_noise(model, nodes, mode.baud_gbd) for nodes in (route.nodes, route.nodes[::-1])])
        fixed += transmitter_noise(mode) + transceiver_noise(model, mode)
        return _Alone(ase, own_nli, fixed, mode.threshold_db(dispersion))

    def _tunes(self, port: str, route: Route, mode: Mode) -> _Flags:
        """Whether the port and its add/drop bank can have each of the route's free centres."""
        key = port, route, mode.width_ghz
        if key not in self._tunable:
            group, node = self.around.group_of[port], self.around.survey.topology.terminals[port].node
            held = [circuit.slot for circuit in self.around.bank_users(node, group.bank)]
            flags = [
                group.tunes_to(thz, mode.width_ghz) and not any(map(Slot.around(thz, mode.width_ghz).overlaps, held))
                for thz in self._room(route, mode).centers_thz.tolist()
            ]
            self._tunable[key] = np.array(flags, dtype=bool)
        return self._tunable[key]

    def _room(self, route: Route, mode: Mode) -> _Room:
        model = self.around.model
        key = route, mode.width_ghz, model.signal_width_ghz(mode)
        if key not in self._rooms:
            centers_thz = np.array(free_centers_thz(model, route, mode.width_ghz, self.around.lit))
            width_hz = model.signal_width_ghz(mode) * 1e9
            found = [_interference(each, route, centers_thz, width_hz) for each in self.around.neighbours]
            self._rooms[key] = _Room(centers_thz, found[0][0], np.min([highest for _, highest in found], axis=0))
        return self._rooms[key]


def _interference(others: Neighbours, route: Route, centers_thz: Floats, width_hz: float) -> tuple[Floats, Floats]:
    """At each centre: the NLI that a signal gets from the others in each direction, and the highest PSD they bear."""
    network, signals = others.network, others.signals
    suffered = np.zeros((len(centers_thz), 2))
    caused = np.zeros((len(centers_thz), len(signals), 2))
    for link_id, *ends in zip(route.links, route.nodes, route.nodes[1:], strict=False):
        on = [index for index, signal in enumerate(signals) if link_id in signal.route.links]
        if not on:
            continue
        thz, ghz, psd = np.array(
            [(signals[i].center_thz, signals[i].width_ghz, signals[i].psd_uw_per_ghz) for i in on]
        ).T
        gap_hz = (centers_thz[:, None] - thz) * 1e12
        against = np.array([signals[i].route.nodes[signals[i].route.links.index(link_id)] != ends[0] for i in on])
        by_fiber: dict[FiberNoise, tuple[Floats, Floats]] = {}
        for way, entry in enumerate(ends):
            if (fiber := fiber_noise(network, network.link_by_id[link_id], entry)) not in by_fiber:
                by_fiber[fiber] = (
                    fiber.cross_eta(width_hz, ghz * 1e9, gap_hz),
                    fiber.cross_eta(ghz * 1e9, width_hz, gap_hz),
                )
            suffered[:, way] += by_fiber[fiber][0] @ psd**2 * _SQUARED
            caused[:, on, against ^ way] += by_fiber[fiber][1] * _SQUARED
    squares = np.divide(others.room.clip(min=0), caused, out=np.full_like(caused, np.inf), where=caused > 0)
    return suffered, np.sqrt((squares + others.free_psd[:, None] ** 2).min(axis=(1, 2), initial=np.inf))
