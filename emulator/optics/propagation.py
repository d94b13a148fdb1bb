"""Follows each transmitter's light through what the devices are set to, and adds up its noise."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from tightwave.emulator.optics.effects import Imperfections
from tightwave.emulator.optics.equipment import Degree, Site
from tightwave.emulator.optics.scene import Carrier, Port, Scene
from tightwave.planner.model.link import Link
from tightwave.planner.model.network import Network
from tightwave.planner.model.units import to_db, to_linear
from tightwave.planner.qot.budget import own_noise, roadm_figure_db, roadm_noise, transmitter_noise
from tightwave.planner.qot.gn import FiberNoise, Floats, fiber_noise, span_loss_db

DARK_DBM = -60.0
SUPERVISORY_DBM = 0.0
_WEAKEST_DBM = -40.0
_CAPTURE_RANGE_MHZ = 1_800
"""How far from its own frequency a receiver still locks."""
_LEAST_NOISE = 1e-10


@dataclass(slots=True)
class Beam:
    """One transmitter's light, as far as it gets."""

    source: Port
    carrier: Carrier
    nodes: list[str]
    hops: list[tuple[Degree, float]] = field(default_factory=list)
    """Each degree that it leaves by, and its power there."""
    filled_shares: list[float] = field(default_factory=list)
    end: Port | None = None
    end_dbm: float = DARK_DBM
    ase: float = 0.0
    nli: float = 0.0
    dispersion_ps_per_nm: float = 0.0


@dataclass(frozen=True, slots=True)
class Reception:
    """What a receiver that has locked on to a beam really gets."""

    beam: Beam
    line_snr_db: float
    receiver_snr_db: float
    margin_db: float
    linear_snr_db: float
    """The line's SNR without its NLI."""
    threshold_db: float


@dataclass(frozen=True, slots=True)
class Light:
    receptions: Mapping[Port, Reception]
    launched_mw: Mapping[Degree, float]


class Optics:
    """The plant as it truly is."""

    def __init__(self, plant: Network, sites: Sequence[Site], imperfections: Imperfections) -> None:
        # A link's launch level is whatever its ROADMs are set to.
        self._plant, self._imperfections = plant.with_launch_offsets({}), imperfections
        self._degrees = {(site.name, degree.name): degree for site in sites for degree in site.degrees}
        self._patches: dict[Port, tuple[Site, str]] = {}
        for site in sites:
            for shelf in site.shelves:
                self._patches |= {(shelf.name, port): (site, far) for port, far in shelf.patches.items()}
            self._patches |= {(end.name, site.node): (site, end.port) for end in site.foreign_ends}
        self._transceivers = {(site.name, far): port for port, (site, far) in self._patches.items()}
        self._eta: dict[Degree, tuple[object, Floats]] = {}

    def illuminate(self, scene: Scene) -> Light:
        beams = [
            self._follow(scene, (device, port), carrier)
            for device, carriers in scene.carriers.items()
            for port, carrier in carriers.items()
        ]
        sharing: dict[Degree, list[tuple[Beam, float]]] = defaultdict(list)
        for beam in beams:
            for degree, power_dbm in beam.hops:
                sharing[degree].append((beam, power_dbm))
        launched_mw = {degree: self._add_fiber_noise(scene, degree, users) for degree, users in sharing.items()}
        receptions = {beam.end: self._receive(beam) for beam in beams if beam.end and _locks(scene, beam.end, beam)}
        return Light(receptions, launched_mw)

    def arrivals(self, scene: Scene, roadm: str) -> dict[str, dict[int, float]]:
        """The power in dBm of each signal that enters a ROADM, by port and centre frequency."""
        entering: dict[str, dict[int, float]] = defaultdict(dict)
        for device, carriers in scene.carriers.items():
            for line_port, carrier in carriers.items():
                site, port = self._patches[device, line_port]
                if site.name == roadm and carrier.power_dbm > _WEAKEST_DBM:
                    entering[port][carrier.center_mhz] = carrier.power_dbm
                for degree, power_dbm in self._follow(scene, (device, line_port), carrier).hops:
                    if degree.far.site.name == roadm and degree.link.id not in scene.cut_at_s:
                        entering[degree.far.name][carrier.center_mhz] = power_dbm
        return entering

    def _follow(self, scene: Scene, source: Port, carrier: Carrier) -> Beam:
        site, port = self._patches[source]
        beam = Beam(source, carrier, [site.node])
        center_mhz, half_mhz, power_dbm = carrier.center_mhz, carrier.mode.baud_gbd * 500, carrier.power_dbm
        while power_dbm > _WEAKEST_DBM and len(beam.hops) <= len(self._degrees):
            crossings = scene.switching.get(site.name, {}).get(port, ())
            if not (index := bisect_right(crossings, center_mhz, key=itemgetter(0))):
                break
            low_mhz, high_mhz, exit_, target_dbm, holds_gain = crossings[index - 1]
            room_mhz = min(center_mhz - low_mhz, high_mhz - center_mhz)
            if holds_gain:
                power_dbm += scene.gains_db.get(site.name, {}).get((port, low_mhz, high_mhz, exit_), -math.inf)
            elif target_dbm is not None:
                power_dbm = min(target_dbm, power_dbm + site.most_gain_db(port))
            port = exit_
            if room_mhz + 1 < half_mhz or power_dbm <= _WEAKEST_DBM:
                break
            beam.filled_shares.append(half_mhz / room_mhz)
            if (degree := self._degrees.get((site.name, port))) is None:
                beam.end = self._transceivers.get((site.name, port))
                beam.end_dbm = power_dbm - (roadm_figure_db(self._plant, site.node, "drop_loss_db") or 0.0)
                break
            beam.hops.append((degree, power_dbm))
            if degree.link.id in scene.cut_at_s:
                break
            site, port = degree.far.site, degree.far.name
            beam.nodes.append(site.node)
        return beam

    def _link(self, scene: Scene, link_id: str) -> Link:
        """With any added loss, which the span's amplifier makes up at the cost of more noise."""
        link = self._plant.link_by_id[link_id]
        added = {span: loss_db for (name, span), loss_db in scene.added_loss_db.items() if name == link_id}
        if not added:
            return link
        forth, back = (list(link.spans_from(end, self._plant.fiber)) for end in (link.a, link.b))
        for number, loss_db in added.items():
            for spans, index in ((forth, number), (back, max(0, len(back) - 1 - number))):
                total_db = spans[index].output_loss_db + loss_db
                spans[index] = spans[index].model_copy(update={"output_loss_db": total_db})
        return link.model_copy(update={"spans": tuple(forth), "reverse_spans": tuple(back)})

    def _add_fiber_noise(self, scene: Scene, degree: Degree, users: Sequence[tuple[Beam, float]]) -> float:
        """Charge the beams in one fibre with its noise, and return their total power in mW."""
        link_id, node = degree.link.id, degree.site.node
        fiber = fiber_noise(self._plant, self._link(scene, link_id), node)
        rows = [(beam.carrier.center_mhz, self._plant.signal_width_ghz(beam.carrier.mode), dbm) for beam, dbm in users]
        center_mhz, width_ghz, power_dbm = np.array(rows).T
        mean_dbm = power_dbm + self._imperfections.power_offset_db(link_id, node, center_mhz)
        psd_w_per_hz = 10 ** (mean_dbm / 10) * 1e-12 / width_ghz
        ase_w_per_hz = fiber.ase_w_per_hz * to_linear(self._imperfections.ase_rise_db(link_id, scene.time_s))
        ase, nli = ase_w_per_hz / psd_w_per_hz, self._eta_matrix(degree, fiber, center_mhz, width_ghz) @ psd_w_per_hz**2
        for (beam, _), own_ase, own_nli in zip(users, ase.tolist(), nli.tolist(), strict=True):
            beam.ase += own_ase
            beam.nli += own_nli
            beam.dispersion_ps_per_nm += fiber.dispersion_ps_per_nm
        return float(np.sum(10 ** (power_dbm / 10)))

    def _eta_matrix(self, degree: Degree, fiber: FiberNoise, center_mhz: Floats, width_ghz: Floats) -> Floats:
        """Kept until the fibre's channels change."""
        key = fiber.nli_terms, center_mhz.tobytes(), width_ghz.tobytes()
        if degree not in self._eta or self._eta[degree][0] != key:
            self._eta[degree] = key, fiber.eta_matrix(center_mhz * 1e6, width_ghz * 1e9)
        return self._eta[degree][1]

    def _receive(self, beam: Beam) -> Reception:
        assert beam.end
        mode = self._plant.mode_by_id.get(beam.carrier.mode.id, beam.carrier.mode)
        linear_noise = beam.ase + roadm_noise(self._plant, beam.nodes, mode.baud_gbd) + transmitter_noise(mode)
        line_noise = max(linear_noise + beam.nli, _LEAST_NOISE)
        penalty_db = self._imperfections.filter_penalty_db(beam.filled_shares)
        penalty_db += self._imperfections.receiver_penalty_db(*beam.end)
        linear_db = -to_db(max(linear_noise, _LEAST_NOISE)) - penalty_db
        if mode.min_rx_power_dbm is not None:  # below its sensitivity, a receiver loses a dB for each dB
            penalty_db += max(0.0, mode.min_rx_power_dbm - beam.end_dbm)
        line_db = -to_db(line_noise) - penalty_db
        receiver_db = -to_db(line_noise + own_noise(self._plant, mode)) - penalty_db
        judged_db = receiver_db if mode.threshold_refers_to == "receiver" else line_db
        threshold_db = mode.threshold_db(abs(beam.dispersion_ps_per_nm))
        return Reception(beam, line_db, receiver_db, judged_db - threshold_db, linear_db, threshold_db)

    def arrival_loss_db(self, scene: Scene, degree: Degree) -> float:
        """From the far degree to this one. Line amplifiers make up every span but the last."""
        if degree.link.id in scene.cut_at_s:
            return math.inf
        link = self._link(scene, degree.link.id)
        return span_loss_db(self._plant, link, link.spans_from(degree.far.site.node, self._plant.fiber)[-1])


def _locks(scene: Scene, receiver: Port, beam: Beam) -> bool:
    tuned = scene.carriers.get(receiver[0], {}).get(receiver[1])
    return (
        tuned is not None
        and abs(tuned.center_mhz - beam.carrier.center_mhz) <= _CAPTURE_RANGE_MHZ
        and tuned.mode.id == beam.carrier.mode.id
    )
