"""Turns what receivers report into readings that can be compared with a mode's threshold."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from tightwave.controller.state.circuit import Circuit, Port
from tightwave.controller.topology.fleet import Answers, Fleet
from tightwave.drivers.quality import Count, Quality, is_too_weak, judge, measure
from tightwave.drivers.settings import Waits
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Lightpath, Reading
from tightwave.planner.qot.budget import dispersion_ps_per_nm, own_noise

DARK = "dark"
"""A reading's `problem` when no signal arrives."""
NO_FRAME = "no frame"
"""The start of a reading's `problem` when light arrives, but the device reports a fault. The faults follow."""

_LEAST_SIGNAL_DBM = -25.0
"""Behind a cut, amplifiers still send noise. An input under this may be nothing else."""
_NO_LIGHT = re.compile(r"loss.?of.?(signal|light)|(?<![a-z])los(?![a-z])", re.IGNORECASE)

Qualities = Answers[dict[str, Quality]]


def _modes(circuits: Iterable[Circuit]) -> dict[str, dict[str, Mode]]:
    """By device, then by line port."""
    modes: dict[str, dict[str, Mode]] = defaultdict(dict)
    for circuit in circuits:
        for end in circuit.ends:
            modes[end.device][end.port] = circuit.mode
    return modes


async def read_receivers(fleet: Fleet, circuits: Iterable[Circuit]) -> Qualities:
    """One quick look, which is enough to tell what is lit. It checks no figure against the FEC's counters."""
    modes = _modes(circuits)
    return await fleet.ask(lambda device: device.measure(modes[device.name]), modes)


def by_port(qualities: Qualities) -> dict[Port, Quality]:
    return {(device, port): each for device, ports in qualities.values.items() for port, each in ports.items()}


class ReceiverPoller:
    """Reads receivers again and again. It remembers their FEC counters, so that a BER from those costs no wait."""

    def __init__(self, fleet: Fleet, waits: Waits) -> None:
        self._fleet, self._waits = fleet, waits
        self._circuits: Sequence[Circuit] = ()
        self._counts: dict[str, dict[str, Count]] = defaultdict(dict)

    def count_afresh(self) -> None:
        self._counts = defaultdict(dict)

    async def read(self, circuits: Sequence[Circuit]) -> Qualities:
        if circuits != self._circuits:  # A BER must not be an average over a change.
            self._circuits, self._counts = circuits, defaultdict(dict)
        modes, counts = _modes(circuits), self._counts
        return await self._fleet.ask(
            lambda device: measure(device.receivers, modes[device.name], self._waits, counts[device.name]), modes
        )


def measured(network: Network, circuit: Circuit, qualities: Qualities, stale_s: float) -> Lightpath:
    """The lightpath with both readings. It has an SNR and a margin only if both are good."""
    path, threshold_db = circuit.lightpath, route_threshold_db(network, circuit)
    readings = tuple(
        _reading(network, circuit.mode, threshold_db, node, qualities.values[end.device].get(end.port), stale_s)
        if end.device in qualities.values
        else Reading(node=node, problem=str(qualities.errors.get(end.device, f"{end.device} is not in the inventory")))
        for node, end in zip((path.route[0], path.route[-1]), circuit.ends, strict=True)
    )
    values = [reading.snr_db for reading in readings if reading.snr_db is not None]
    snr_db = min(values) if len(values) == len(readings) else None
    margin_db = None if snr_db is None or math.isinf(threshold_db) else round(snr_db - threshold_db, 3)
    return path.model_copy(update={"readings": readings, "snr_db": snr_db, "margin_db": margin_db})


def route_threshold_db(network: Network, circuit: Circuit) -> float:
    """The mode's threshold with the route's penalties. It is infinite beyond the mode's reach."""
    mode, path = circuit.mode, circuit.lightpath
    if not mode.dispersion_penalties:
        return mode.threshold_db(0)
    try:
        return mode.threshold_db(dispersion_ps_per_nm(network, network.route(path.route, path.links)))
    except InputError:
        return math.inf


def _reading(
    network: Network, mode: Mode, threshold_db: float, node: str, quality: Quality | None, stale_s: float
) -> Reading:
    """The receiver is judged again, now with the network's transceiver noise and the route's penalties."""
    if quality is None:
        return Reading(node=node, problem="no reading")
    finite_db = threshold_db if math.isfinite(threshold_db) else None
    quality = judge(quality.readings, mode, stale_s, own_noise=own_noise(network, mode), threshold_db=finite_db)
    return Reading(
        node=node,
        snr_db=None if quality.snr_db is None else round(quality.snr_db, 3),
        refers_to=quality.refers_to,
        source=quality.source,
        age_s=round(quality.age_s, 3),
        input_power_dbm=quality.input_power_dbm,
        problem=problem_of(quality, mode, stale_s),
        distrusted=tuple(sorted(quality.distrusted)),
        saturated=quality.saturated,
    )


def problem_of(quality: Quality, mode: Mode | None, stale_s: float) -> str | None:
    """Why a receiver gives no SNR, or None if it gives one.

    A cut raises alarms too, and cuts are found from `DARK`. So faults mean `NO_FRAME` only if light clearly arrives.
    """
    power_dbm = quality.input_power_dbm
    if quality.age_s > stale_s:
        return "stale"
    if quality.snr_db is not None:
        return None
    if quality.lit:
        return "input power below min_rx_power_dbm" if is_too_weak(power_dbm, mode) else "no reading"
    has_light = power_dbm is not None and power_dbm > _LEAST_SIGNAL_DBM
    if has_light and quality.faults and not any(map(_NO_LIGHT.search, quality.faults)):
        return f"{NO_FRAME}: {', '.join(quality.faults)}"
    return DARK
