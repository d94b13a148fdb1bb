"""The plant through time: devices tell it their settings, and read their meters from it."""

import random
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from tightwave.emulator.optics.effects import Imperfections
from tightwave.emulator.optics.equipment import Degree, Site
from tightwave.emulator.optics.propagation import DARK_DBM, SUPERVISORY_DBM, Light, Optics
from tightwave.emulator.optics.record import Outage, Record
from tightwave.emulator.optics.scene import Carrier, Cause, Gains, Scene, Switching
from tightwave.emulator.optics.wss import factory_gains, gains_after
from tightwave.emulator.options import EmulatorOptions
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network, pair_of
from tightwave.planner.model.units import thz_to_mhz, to_db, to_linear

_LOCKING_DIP_DB = 6.0
"""How far below its final value a reading starts when a receiver has just found light."""
_DRIFT_STEP_S = 1.0
_LLDP_HOLD_S = 120.0


@dataclass(frozen=True, slots=True)
class Reading:
    input_dbm: float
    line_snr_db: float
    receiver_snr_db: float
    error_free: bool
    linear_snr_db: float | None = None
    """The line's SNR without its NLI, which is what a measurement of OSNR shows. The plant always gives it."""
    threshold_db: float | None = None
    """The true threshold, with the penalty for the route's dispersion. The plant always gives it."""


@dataclass(frozen=True, slots=True)
class DegreePower:
    """The totals include the supervisory channel."""

    input_dbm: float
    output_dbm: float
    supervisory_input_dbm: float
    supervisory_output_dbm: float = SUPERVISORY_DBM


def true_plant(network: Network, truth: Network | None) -> Network:
    """The truth under the documented link ids, and with the documented foreign channels if it lists none."""
    if truth is None:
        return network
    ids: dict[str, str] = {}
    for pair in network.links_by_pair | truth.links_by_pair:
        documented, real = (each.links_by_pair.get(pair_of(*pair), []) for each in (network, truth))
        if len(documented) != len(real):
            raise InputError(
                f"truth: it has {len(real)} links between {pair[0]!r} and {pair[1]!r}, but the network has "
                f"{len(documented)}; the two must have the same links"
            )
        if {link.id for link in documented} == {link.id for link in real}:
            real = documented
        ids |= {theirs.id: ours.id for theirs, ours in zip(real, documented, strict=True)}
    foreign = [each.replace(links=[ids[name] for name in each.links]) for each in truth.foreign_channels]
    links = [link.replace(id=ids[link.id]) for link in truth.links]
    return truth.replace(links=links, foreign_channels=foreign or network.foreign_channels)


def _foreign_carriers(sites: Sequence[Site]) -> dict[str, dict[str, Carrier]]:
    carriers: dict[str, dict[str, Carrier]] = {}
    for site in sites:
        for end in site.foreign_ends:
            channel = end.channel
            mode = Mode(
                id=f"foreign {channel.width_ghz:g} GHz",
                baud_gbd=min(channel.baud_gbd or channel.width_ghz, channel.width_ghz),
                width_ghz=channel.width_ghz,
                rate_gbps=1,
                required_snr_db=-100 if channel.required_snr_db is None else channel.required_snr_db,
                threshold_refers_to="line",
            )
            carriers.setdefault(end.name, {})[site.node] = Carrier(thz_to_mhz(channel.center_thz), mode, end.power_dbm)
    return carriers


def _require_ports(device: str, known: set[str], named: Iterable[str]) -> None:
    """A plug-in's mistake is caught before it gets into a scene, where it would break every device's readings."""
    if unknown := set(named) - known:
        raise ValueError(f"{device} has no port {min(unknown)!r}")


class Plant:
    """Light is computed when it is read, not when it is changed."""

    def __init__(self, truth: Network, sites: Sequence[Site], options: EmulatorOptions) -> None:
        self.truth = truth
        self._options = options
        self._epoch_s = options.clock()
        self._imperfections = Imperfections(options.effects, options.seed, truth.spectrum.band)
        self._optics = Optics(truth, sites, self._imperfections)
        self._illuminate = lru_cache(maxsize=4)(self._optics.illuminate)
        self._scenes = deque([Scene(carriers=_foreign_carriers(sites))])
        """From the last that has settled to the present one."""
        self._ports = {shelf.name: set(shelf.patches) for site in sites for shelf in site.shelves}
        for site in sites:
            self._ports[site.name] = {degree.name for degree in site.degrees}.union(
                *(bank.ports for bank in site.banks)
            )
        self._sites = {site.name: site for site in sites}
        self._cause: Cause = "edit"
        self._noise: dict[str, random.Random] = {}
        self.record = Record(self._illuminate)

    def start(self) -> None:
        """The devices are built: what they hold has long settled, and is where the record begins."""
        self._scenes = deque([self._scenes[-1]])
        self.record.forget(self.scene)

    def outages(self, locked: Collection[str]) -> list[Outage]:
        self._follow_clock()
        return self.record.outages(locked)

    def now_s(self) -> float:
        return self._options.clock() - self._epoch_s

    def _follow_clock(self) -> None:
        if self._imperfections.change_with_time and self.now_s() - self._scenes[-1].time_s >= _DRIFT_STEP_S:
            self._push(replace(self._scenes[-1], time_s=self.now_s(), cause="time"))

    @property
    def scene(self) -> Scene:
        self._follow_clock()
        return self._scenes[-1]

    @property
    def light(self) -> Light:
        return self._illuminate(self.scene)

    def _push(self, scene: Scene) -> None:
        self._scenes.append(scene)
        self._drop_settled()
        if self._options.keep_record:
            self.record.add(scene)

    def _drop_settled(self) -> None:
        settled_s = self.now_s() - self._options.settle_s
        scenes = self._scenes
        while len(scenes) > 1 and (scenes[1].time_s <= settled_s or scenes[1].cause == "time"):
            scenes.popleft()

    def _change(self, **parts: Any) -> None:
        scene = self.scene
        if any(getattr(scene, name) != value for name, value in parts.items()):
            self._push(replace(scene, time_s=self.now_s(), cause=self._cause, **parts))

    @contextmanager
    def faulting(self) -> Iterator[None]:
        """The record blames a fault for whatever changes in here."""
        self._cause = "fault"
        try:
            yield
        finally:
            self._cause = "edit"

    def switch(self, roadm: str, switching: Switching, *, levelled: bool) -> None:
        """Set a ROADM's connections. They are `levelled` if they are those with which it started."""
        scene, crossings = self.scene, [each for way in switching.values() for each in way]
        _require_ports(roadm, self._ports[roadm], (*switching, *(each.destination for each in crossings)))
        gains_db: Gains = {}
        if self._options.realistic or any(each.holds_gain for each in crossings):
            if levelled:
                gains_db = factory_gains(switching)
            else:
                arrivals = self._optics.arrivals(scene, roadm)
                old, most_gain_db = scene.switching[roadm], self._sites[roadm].most_gain_db
                gains_db = gains_after(old, switching, scene.gains_db[roadm], arrivals, most_gain_db)
        self._change(switching={**scene.switching, roadm: switching}, gains_db={**scene.gains_db, roadm: gains_db})

    def transmit(self, shelf: str, carriers: Mapping[str, Carrier]) -> None:
        _require_ports(shelf, self._ports[shelf], carriers)
        self._change(carriers={**self.scene.carriers, shelf: carriers})

    def damage(self, cut_links: Sequence[str], added_loss_db: Mapping[tuple[str, int], float]) -> None:
        cut_at_s = {link_id: self.scene.cut_at_s.get(link_id, self.now_s()) for link_id in cut_links}
        self._change(cut_at_s=cut_at_s, added_loss_db=added_loss_db)

    def read(self, device: str, port: str) -> Reading | None:
        """None for a dark receiver. After a change, the figures move evenly from the old values to the new."""
        scene = self.scene
        if (now := self._illuminate(scene).receptions.get((device, port))) is None:
            return None
        if device not in self._noise:
            self._noise[device] = random.Random(f"{self._options.seed} {device}")
        error_db = self._noise[device].gauss(0, self._options.noise_db)
        self._drop_settled()
        if len(self._scenes) > 1:
            before = self._illuminate(self._scenes[0]).receptions.get((device, port))
            step_db = _LOCKING_DIP_DB if before is None else now.receiver_snr_db - before.receiver_snr_db
            error_db -= step_db * max(0.0, 1 - (self.now_s() - scene.time_s) / (self._options.settle_s or 1))
        line_db, receiver_db = now.line_snr_db + error_db, now.receiver_snr_db + error_db
        linear_db = now.linear_snr_db + error_db
        return Reading(now.beam.end_dbm, line_db, receiver_db, now.margin_db >= 0, linear_db, now.threshold_db)

    def degree_power(self, degree: Degree) -> DegreePower:
        launched_mw, loss_db = self.light.launched_mw, self._optics.arrival_loss_db(self.scene, degree)
        near_dbm, far_dbm = (
            to_db(launched_mw.get(end, 0) + to_linear(SUPERVISORY_DBM)) for end in (degree, degree.far)
        )
        return DegreePower(max(far_dbm - loss_db, DARK_DBM), near_dbm, max(SUPERVISORY_DBM - loss_db, DARK_DBM))

    def sees_neighbour(self, degree: Degree) -> bool:
        """LLDP remembers a neighbour for a while after the fibre is cut."""
        cut_at_s = self.scene.cut_at_s.get(degree.link.id)
        return degree.has_lldp and (cut_at_s is None or self.now_s() - cut_at_s < _LLDP_HOLD_S)
