"""How an OpenConfig transponder describes its modes."""

import math
from collections.abc import Mapping

from tightwave.emulator.api import VENDOR, Node, Shelf, constellation_size, decimal, keyed
from tightwave.emulator.datastore.tree import Fixed, Uint64
from tightwave.emulator.devices.openconfig import modules as m
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network
from tightwave.planner.model.units import snr_to_osnr_db, thz_to_mhz, to_db, to_linear
from tightwave.planner.qot.budget import transceiver_noise

_DESCRIPTOR = "transceiver"


def numbered_modes(shelf: Shelf, network: Network) -> dict[int, Mode]:
    """Plain descriptors can offer only the modes that they can describe."""
    plain = shelf.dialect == "openconfig-plain"
    return {
        number: mode
        for number, mode in enumerate(shelf.modes, 1)
        if not plain or (_rate_class(mode) and _least_osnr_db(mode, network) is not None)
    }


def _rate_class(mode: Mode) -> str | None:
    known = mode.rate_gbps % 50 == 0 and 100 <= mode.rate_gbps <= 3200
    return m.TRANSPORT_TYPES.identity(f"TRIB_RATE_{mode.rate_gbps:.0f}G") if known else None


def _least_osnr_db(mode: Mode, network: Network) -> float | None:
    """The limit on the line alone, which leaves room for the transceiver's noise; None if there is no room."""
    room = to_linear(-mode.required_snr_db - mode.penalty_db) - transceiver_noise(network, mode)
    return math.ceil(snr_to_osnr_db(-to_db(room), mode.baud_gbd) * 100) / 100 if room > 0 else None


def _stated(key: str, value: object, state: Node, children: Node | None = None) -> Node:
    """A list entry that repeats its key under `state`."""
    return Fixed({key: value, "state": {key: value} | state} | (children or {}))


def mode_list(modes: Mapping[int, Mode]) -> Node:
    entries = (
        _stated("mode-id", number, {"description": mode.id, "vendor-id": VENDOR}) for number, mode in modes.items()
    )
    return {"mode": keyed("mode-id", entries)}


def descriptors(shelf: Shelf, modes: Mapping[int, Mode], network: Network, augmented: bool) -> Node:
    """The top-level trees of the properties module."""
    entries = (_mode_descriptor(number, mode, network, augmented) for number, mode in modes.items())
    trees = {m.PROPERTIES["operational-mode-descriptors"]: {"operational-modes": keyed("mode-id", entries)}}
    limits: Node = {}
    if tuning := shelf.group.tuning_range_thz:
        names = "min-central-frequency", "max-central-frequency"
        limits |= {name: Uint64(thz_to_mhz(thz)) for name, thz in zip(names, tuning, strict=True)}
    if power := shelf.group.power_range_dbm:
        limits |= {"min-output-power": decimal(power[0]), "max-output-power": decimal(power[1])}
    if limits:
        constraints = {"optical-channel-config-value-constraints": {"state": limits}}
        limited = keyed("mode-id", (_stated("mode-id", number, {}, constraints) for number in modes))
        children = {"constrained-compatible-modes": {"constrained-compatible-mode": limited}}
        fitting = keyed("transceiver-descriptor-id", [_stated("transceiver-descriptor-id", _DESCRIPTOR, {}, children)])
        maker = {"system-vendor-name": VENDOR, "system-vendor-part-no": shelf.model}
        card = _stated(
            "component-descriptor-id",
            shelf.model,
            maker,
            {"compatible-transceivers": {"compatible-transceiver": fitting}},
        )
        trees[m.PROPERTIES["linecard-descriptors"]] = {"linecard-descriptor": keyed("component-descriptor-id", [card])}
    return trees


def _mode_descriptor(number: int, mode: Mode, network: Network, augmented: bool) -> Node:
    formats = {4: "QPSK", 8: "8QAM", 16: "16QAM", 32: "32QAM", 64: "64QAM"}
    size, osnr_db = constellation_size(mode), _least_osnr_db(mode, network)
    state = {
        "modulation-format": m.PROPERTY_TYPES.identity(f"MODULATION_FORMAT_DP_{formats[size]}")
        if size in formats
        else mode.modulation,
        "bit-rate": _rate_class(mode),
        "baud-rate": decimal(mode.baud_gbd * 1e9),
        "optical-channel-spectrum-width": decimal(mode.width_ghz),
        m.OWN_MODES["planning"]: _planning(mode) if augmented else None,
    }
    reach_ps_per_nm = mode.max_dispersion_ps_per_nm
    limits = {
        "min-rx-osnr": None if osnr_db is None else decimal(osnr_db),
        "max-chromatic-dispersion": reach_ps_per_nm and decimal(reach_ps_per_nm),
        "min-tx-osnr": None if mode.transmitter_osnr_db is None else decimal(mode.transmitter_osnr_db),
        "min-input-power": None if mode.min_rx_power_dbm is None else decimal(mode.min_rx_power_dbm),
        "pre-fec-ber-threshold": mode.fec_limit_ber and decimal(mode.fec_limit_ber, 18),
    }
    penalties = []
    for point in mode.dispersion_penalties:
        keys = {"parameter-and-unit": m.PROPERTY_TYPES.identity("CD_PS_NM"), "up-to-boundary": decimal(point.ps_per_nm)}
        penalties.append(keys | {"state": keys | {"penalty-value": decimal(point.penalty_db)}})
    children = {"penalties": {"penalty": keyed("parameter-and-unit up-to-boundary", penalties)}} if penalties else {}
    descriptor = keyed("mode-descriptor-id", [_stated("mode-descriptor-id", 1, limits, children)])
    return _stated("mode-id", number, state, {"mode-descriptors": {"mode-descriptor": descriptor}})


def _planning(mode: Mode) -> Node:
    """Our augment: the mode as the network file has it."""

    def leaves(values: Mapping[str, object]) -> Node:
        return {name.replace("_", "-"): str(value) for name, value in values.items() if value is not None}

    penalties = keyed("ps-per-nm", (leaves(point.model_dump()) for point in mode.dispersion_penalties))
    curve = keyed("osnr-db", (leaves(point.model_dump()) for point in mode.ber_curve))
    lists = {"dispersion-penalties": penalties, "ber-curve": curve}
    return leaves(mode.model_dump(exclude={"dispersion_penalties", "ber_curve"})) | lists
