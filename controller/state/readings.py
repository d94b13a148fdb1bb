"""Turns what receivers report into readings that can be compared with a mode's threshold."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from tightwave.controller.state.circuit import Circuit
from tightwave.controller.topology.fleet import Answers, Fleet
from tightwave.drivers.quality import Quality
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Lightpath, Reading
from tightwave.planner.model.units import to_db, to_linear
from tightwave.planner.qot.budget import dispersion_ps_per_nm, own_noise

DARK = "dark"
"""A reading's `problem` when no signal arrives."""

Qualities = Answers[dict[str, Quality]]


async def read_receivers(fleet: Fleet, circuits: Iterable[Circuit]) -> Qualities:
    modes: dict[str, dict[str, Mode]] = defaultdict(dict)
    for circuit in circuits:
        for end in circuit.ends:
            modes[end.device][end.port] = circuit.mode
    return await fleet.ask(lambda device: device.measure(modes[device.name]), modes)


def measured(network: Network, circuit: Circuit, qualities: Qualities, stale_s: float) -> Lightpath:
    """The lightpath with both readings. It has an SNR and a margin only if both are good."""
    path = circuit.lightpath
    readings = tuple(
        _reading(network, circuit.mode, node, qualities.values[end.device].get(end.port), stale_s)
        if end.device in qualities.values
        else Reading(node=node, problem=str(qualities.errors.get(end.device, f"{end.device} is not in the inventory")))
        for node, end in zip((path.route[0], path.route[-1]), circuit.ends, strict=True)
    )
    values = [reading.snr_db for reading in readings if reading.snr_db is not None]
    snr_db = min(values) if len(values) == len(readings) else None
    threshold_db = _threshold_db(network, circuit)
    margin_db = None if snr_db is None or math.isinf(threshold_db) else round(snr_db - threshold_db, 3)
    return path.model_copy(update={"readings": readings, "snr_db": snr_db, "margin_db": margin_db})


def _threshold_db(network: Network, circuit: Circuit) -> float:
    mode, path = circuit.mode, circuit.lightpath
    if not mode.dispersion_penalties:
        return mode.threshold_db(0)
    try:
        return mode.threshold_db(dispersion_ps_per_nm(network, network.route(path.route, path.links)))
    except InputError:
        return math.inf


def _reading(network: Network, mode: Mode, node: str, quality: Quality | None, stale_s: float) -> Reading:
    if quality is None:
        return Reading(node=node, problem="no reading")
    known: Mapping[str, object] = {
        "node": node,
        "source": quality.source,
        "age_s": round(quality.age_s, 3),
        "input_power_dbm": quality.input_power_dbm,
    }
    if quality.age_s > stale_s or not quality.lit or quality.snr_db is None:
        problem = "stale" if quality.age_s > stale_s else "no reading" if quality.lit else DARK
        return Reading.model_validate({**known, "problem": problem})
    noise, refers_to = to_linear(-quality.snr_db), quality.refers_to
    if refers_to != mode.threshold_refers_to and (own := own_noise(network, mode)):
        if mode.threshold_refers_to == "receiver":
            noise, refers_to = noise + own, "receiver"
        elif noise > 2 * own:  # nearer to the transceiver's own limit the difference is mostly error
            noise, refers_to = noise - own, "line"
    return Reading.model_validate({**known, "snr_db": round(-to_db(noise), 3), "refers_to": refers_to})
