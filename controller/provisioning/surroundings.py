"""What one lightpath must fit in with, and the judgement of whether it does.

NLI adds up channel by channel. So the others' noise is worked out once, without the lightpath, and each of them is
given the room that it has for more. Any setting of the lightpath is then judged by what it adds.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from tightwave.controller.provisioning.admission import UNKNOWN_ALLOWANCE_DB, above_its_ceiling, fits, unknown_threshold
from tightwave.controller.state.circuit import Circuit, label_for, realise
from tightwave.controller.state.survey import Survey
from tightwave.controller.topology.power_rule import Ceilings
from tightwave.drivers.quality import DARK_DBM
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network, Route, slot_refusal
from tightwave.planner.model.node import PortGroup
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.units import to_db, to_linear
from tightwave.planner.qot.budget import (
    FOREIGN_ALLOWANCE_DB,
    NoiseBudget,
    Signal,
    foreign_noise_limits,
    foreign_signal,
    lightpath_signal,
    line_noise,
    noise_budget,
    receiver_offset_db,
)
from tightwave.planner.qot.gn import Floats
from tightwave.planner.rmsa.verify import MARGIN_TOLERANCE_DB, sensitivity_fault

_READING_NOISE_DB = 0.35
"""A reading within this of the model does not contradict it."""
_GUARD_ALLOWANCE_DB = 0.05
"""Plans leave many lightpaths at exactly their guard. One of those may lose this much, down to half of the guard."""
_LEAST_INPUT_DBM = DARK_DBM + 1
"""Light that is weaker than this at a receiver cannot be told from none."""
_ROUNDING = 1 + 1e-6


class _Line(NamedTuple):
    """The other channels' line noise by one model: without the lightpath, and with it as it runs."""

    network: Network
    signals: Sequence[Signal]
    without: Floats
    now: Floats


@dataclass(frozen=True)
class Neighbours:
    """The other channels by one model of the plant. The arrays have a row for each, and a column for each direction."""

    network: Network
    names: Sequence[str]
    signals: Sequence[Signal]
    noise: Floats
    """Their line noise without the lightpath."""
    room: Floats
    """The noise that the lightpath may add to that."""
    free_psd: Floats
    """For each channel, the PSD whose NLI does not count. It is zero but where the threshold is unknown."""


@dataclass(frozen=True)
class Surroundings:
    survey: Survey
    model: Network
    """The survey's network, calibrated if it can be."""
    others: Sequence[Circuit]
    present: Circuit | None
    """The lightpath as it runs, unless it is a new one."""
    guard_db: float
    read_db: Mapping[str, float]
    """By id, the SNR of each lightpath that has a settled reading."""
    closed: Mapping[str, str]
    """By id, why each link cannot be used that is cut or ends at a ROADM that does not answer."""

    def with_readings(self, read_db: Mapping[str, float], closed: Mapping[str, str]) -> Self:
        """The same, knowing these readings and closed links. What the model alone gives is not worked out again."""
        informed = replace(self, read_db=read_db, closed={**closed, **self.closed})
        vars(informed).update({name: vars(self)[name] for name in ("_budget", "_lines") if name in vars(self)})
        return informed

    @cached_property
    def lit(self) -> list[Lightpath]:
        """The other lightpaths, as far as the network still has their links and modes."""
        return [circuit.lightpath for circuit in self.others if fits(self.model, circuit.lightpath)]

    @cached_property
    def ceilings(self) -> Ceilings:
        return Ceilings(self.survey.topology)

    @cached_property
    def _before(self) -> list[Lightpath]:
        """All that is lit now, with the lightpath itself last."""
        own = [self.present.lightpath] if self.present and fits(self.model, self.present.lightpath) else []
        return [*self.lit, *own]

    @cached_property
    def _budget(self) -> NoiseBudget:
        return noise_budget(self.model, self._before)

    @cached_property
    def _measured_db(self) -> Floats:
        """The SNR of all that is lit now, by its reading or else by the model."""
        pairs = zip(self._before, self._budget.snr_db.tolist(), strict=True)
        return np.array([self.read_db.get(path.id or "", snr_db) for path, snr_db in pairs])

    @cached_property
    def _believed_db(self) -> Floats:
        """The same as it is believed to be: the model's, unless a reading contradicts that."""
        snr_db, read_db = self._budget.snr_db, self._measured_db
        worse = read_db + min(_READING_NOISE_DB, self.guard_db) < snr_db
        return np.where(worse, read_db, np.maximum(snr_db, read_db - _READING_NOISE_DB))

    def cautious(self) -> Self:
        """The same with room for the noise of the next readings, wherever it is readings that count."""
        doubted = (self._believed_db != self._budget.snr_db).tolist()
        ids = {path.id for path, is_doubted in zip(self._before, doubted, strict=True) if is_doubted}
        lower_db = {id_: db - _READING_NOISE_DB * (id_ in ids) for id_, db in self.read_db.items()}
        return self.with_readings(lower_db, {}) if ids else self

    def overrated_db(self, links: Collection[str]) -> float:
        """How much worse than the model the lightpaths on exactly these links measure."""
        alike = np.array([set(path.links) == set(links) for path in self._before], dtype=bool)
        return float((self._budget.snr_db - self._believed_db)[alike].max(initial=0.0))

    @cached_property
    def neighbours(self) -> list[Neighbours]:
        return [self._neighbours(line) for line in self._lines]

    @cached_property
    def _lines(self) -> list[_Line]:
        """Foreign channels cannot be read, so after a calibration they are also judged by the documents."""
        documented, lines = self.survey.network, []
        for network in (self.model, *[documented] * bool(self.model is not documented and documented.foreign_channels)):
            signals = [lightpath_signal(network, path) for path in self.lit]
            signals += [foreign_signal(network, channel) for channel in network.foreign_channels]
            now = without = _line_noise(network, signals)
            for own in self._before[len(self.lit) :]:
                now = without + _added_noise(network, signals, lightpath_signal(network, own))
            lines.append(_Line(network, signals, without, now))
        return lines

    def _neighbours(self, line: _Line) -> Neighbours:
        network, count = line.network, len(self.lit)
        channels, is_best = network.foreign_channels, network is self.model
        limits = line.now.max(axis=1)
        limits[:count] += self._spare_noise() if is_best else np.inf
        limits[count:] = np.maximum(limits[count:], foreign_noise_limits(network, self.guard_db * is_best))
        # Where the threshold is unknown, only the NLI of power above the planner's highest counts.
        unknown = np.array([False] * count + [channel.required_snr_db is None for channel in channels], dtype=bool)
        usual_psd = network.psd_limits()[1]
        counted_now = 1 - (usual_psd / self.present.lightpath.psd_uw_per_ghz) ** 2 if self.present else 0.0
        allowed = line.without * (to_linear(UNKNOWN_ALLOWANCE_DB) - 1)
        unknown_room = np.maximum(allowed, (line.now - line.without) * counted_now)
        names = [f"lightpath {path.id}" for path in self.lit]
        names += [channel.id or str(index) for index, channel in enumerate(channels)]
        room = np.where(unknown[:, None], unknown_room, limits[:, None] - line.without)
        return Neighbours(network, names, line.signals, line.without, room, unknown * usual_psd)

    def _spare_noise(self) -> Floats:
        """The noise that each other lightpath can take on top of what it has now."""
        budget, half_guard_db = self._budget, self.guard_db / 2
        margin_db, read_db = (
            (db - budget.threshold_db).clip(-100, 100) for db in (self._believed_db, self._measured_db)
        )
        spare_db = np.maximum(margin_db - self.guard_db, np.minimum(_GUARD_ALLOWANCE_DB, margin_db - half_guard_db))
        # A reading that is too near the model to contradict it may still be the truth.
        spare_db = np.minimum(spare_db, read_db - half_guard_db)
        trifle_db = np.where(margin_db < 0, FOREIGN_ALLOWANCE_DB, margin_db.clip(max=FOREIGN_ALLOWANCE_DB))
        # Where the plant is worse than the model, the cause may be its NLI, which we would then understate alike.
        noise = 10 ** (np.maximum(budget.snr_db, self._believed_db) / -10)
        return np.asarray(noise * (10 ** (np.maximum(spare_db, trifle_db) / 10) - 1))[: len(self.lit)]

    @cached_property
    def _holders(self) -> dict[str | None, str]:
        return {port: circuit.id for circuit in self.others for port in circuit.lightpath.ports or ()}

    @cached_property
    def group_of(self) -> dict[str, PortGroup]:
        """By name, each port that no one else has taken."""
        return {name: group for node in self.model.nodes for group in node.ports or () for name in group.names}

    def port_refusal(self, port: str) -> str | None:
        """Why the lightpath cannot have this port, if it cannot."""
        if port in self._holders:
            return f"port {port} is busy with lightpath {self._holders[port]}"
        if port not in self.survey.topology.terminals:
            return f"port {port} is gone, or is no longer granted"
        if self.survey.topology.terminals[port].device in self.survey.unreachable:
            return f"port {port} is on a device that does not answer"
        return None if port in self.group_of else f"port {port} is busy with someone else's channel"

    def bank_users(self, node: str, bank: str | None) -> list[Circuit]:
        """The other lightpaths in an add/drop bank, where each frequency can be used once."""
        return [
            circuit
            for circuit in (self.others if bank else ())
            if (node, bank)
            in zip((circuit.lightpath.route[0], circuit.lightpath.route[-1]), circuit.banks, strict=True)
        ]

    def faintest_dbm(self, route: Route) -> float:
        """The lowest power whose light both receivers can still see."""
        return round(_LEAST_INPUT_DBM - receiver_offset_db(self.model, route), 2)

    def judged(self, path: Lightpath) -> Lightpath:
        """The lightpath with the SNR and margin that the full model gives it here."""
        budget = noise_budget(self.model, [*self._sharing(path), path])
        margin_db = round(max(float(budget.margin_db[-1]), -100.0), 3)
        return path.model_copy(update={"snr_db": round(float(budget.snr_db[-1]), 3), "margin_db": margin_db})

    def circuit_of(self, path: Lightpath) -> Circuit:
        label = self.present.label if self.present else label_for(path.id, self.survey.owner)
        return realise(self.survey.topology, path, label, self.present)

    def faults(self, path: Lightpath) -> list[str]:
        """What stands against a lightpath that has its links, ports and power, even if it is forced."""
        route, mode = self.model.route(path.route, path.links), self.model.mode_by_id[path.mode]
        faults = [*self._spectrum_faults(path, route, mode), *self._equipment_faults(path, route, mode)]
        return faults or list(self._harm(path))

    def shortfall(self, path: Lightpath) -> str | None:
        """Why a `judged` lightpath would not work, if it would not. This is what may be forced."""
        margin_db = path.margin_db or 0.0
        if margin_db <= -100:
            return f"the route has more dispersion than mode {path.mode} tolerates"
        if margin_db < -MARGIN_TOLERANCE_DB:
            return (
                f"at {path.power_dbm:.2f} dBm its SNR would be {-margin_db:.2f} dB below the threshold of {path.mode}"
            )
        return sensitivity_fault(self.model, path)

    def _sharing(self, path: Lightpath) -> list[Lightpath]:
        links = set(path.links)
        return [other for other in self.lit if not links.isdisjoint(other.links)]

    def _spectrum_faults(self, path: Lightpath, route: Route, mode: Mode) -> Iterator[str]:
        slot, network = Slot.around(path.center_thz, mode.width_ghz), self.model
        yield from (self.closed[link] for link in route.links if link in self.closed)
        place = f"the slot of {mode.width_ghz:g} GHz around {path.center_thz:.10g} THz"
        if refusal := slot_refusal(network, route, slot):
            yield f"{place} {refusal}"
            return
        users = [(f"lightpath {each.id}", each.slot, each.lightpath.links) for each in self.others]
        users += [
            (f"foreign channel {each.id or index}", each.slot, network.route(each.route, each.links).links)
            for index, each in enumerate(network.foreign_channels)
        ]
        for name, held, links in users:
            if held.overlaps(slot) and (shared := [link for link in route.links if link in links]):
                yield f"{place} overlaps {name}, which has {held} on link {shared[0]}"

    def _equipment_faults(self, path: Lightpath, route: Route, mode: Mode) -> Iterator[str]:
        assert path.ports is not None
        assert path.power_dbm is not None
        slot, links = Slot.around(path.center_thz, mode.width_ghz), set(route.links)
        for node, port in zip((route.nodes[0], route.nodes[-1]), map(str, path.ports), strict=True):
            if refusal := self.port_refusal(port):
                yield refusal
                continue
            group = self.group_of[port]
            if not group.offers(mode):
                offered = ", ".join(each.id for each in self.model.modes if group.offers(each))
                yield f"port {port} does not offer mode {mode.id}, only {offered}"
            if not group.tunes_to(path.center_thz, mode.width_ghz):
                yield f"port {port} cannot be tuned to {path.center_thz:.10g} THz, or someone else has that in its bank"
            if group.power_range_dbm and not group.launches(path.power_dbm):
                yield (
                    f"{path.power_dbm:.2f} dBm is beyond port {port}, whose transmitter and add gain reach "
                    f"{group.power_range_dbm[1]:.2f} dBm"
                )
            for user in self.bank_users(node, group.bank):
                if user.slot.overlaps(slot) and links.isdisjoint(user.lightpath.links):
                    yield f"port {port} shares its add/drop bank with lightpath {user.id}, which has {user.slot}"
        highest_dbm, link = self.ceilings.highest_dbm(route.links, mode)
        if path.power_dbm > highest_dbm:
            yield above_its_ceiling(path, highest_dbm, link)
        if path.power_dbm < self.faintest_dbm(route):
            yield f"at {path.power_dbm:.2f} dBm a receiver would see no light, so the change could not be confirmed"

    def _harm(self, path: Lightpath) -> Iterator[str]:
        for each in self.neighbours:
            added = _added_noise(each.network, each.signals, lightpath_signal(each.network, path))
            added *= 1 - (each.free_psd[:, None] / path.psd_uw_per_ghz) ** 2
            for index in np.flatnonzero((added > each.room * _ROUNDING + 1e-12).any(axis=1)).tolist():
                name, cost_db = each.names[index], to_db(1 + float((added / each.noise)[index].max()))
                if each.free_psd[index]:
                    yield unknown_threshold(name, cost_db)
                elif index >= len(self.lit):
                    yield f"at {path.power_dbm:.2f} dBm it would cost foreign channel {name} its margin"
                else:
                    margin_db = self._believed_db[index] - self._budget.threshold_db[index]
                    yield (
                        f"at {path.power_dbm:.2f} dBm it would cost {name} its margin, which is "
                        f"{margin_db:.2f} dB now, with a guard of {self.guard_db:g} dB"
                    )
                if each is not self.neighbours[0]:
                    return


def _added_noise(network: Network, signals: Sequence[Signal], new: Signal) -> Floats:
    """What a new signal adds to the line noise of each of these. Only those that share a link with it get any."""
    links, added = set(new.route.links), np.zeros((len(signals), 2))
    met = [index for index, signal in enumerate(signals) if not links.isdisjoint(signal.route.links)]
    sharing = [signals[index] for index in met]
    added[met] = _line_noise(network, [*sharing, new])[:-1] - _line_noise(network, sharing)
    return added


def _line_noise(network: Network, signals: Sequence[Signal]) -> Floats:
    ase, nli, roadm = line_noise(network, signals)
    return ase + nli + roadm
