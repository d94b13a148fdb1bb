"""The OpenROADM operational-mode catalogue."""

import functools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from tightwave.drivers.quality import constellation_size
from tightwave.planner.io.storage import decode, read_bytes
from tightwave.planner.io.syntax import parse_json
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import DispersionPenalty, Mode
from tightwave.planner.model.units import osnr_to_snr_db

STAIRCASE_100G, STAIRCASE_100G_WIDTH_GHZ = "OR-W-100G-SC", 40.0
"""The one mode whose signal is much wider than its baud-rate suggests. It is often used without a catalogue."""

_SLOT_STEP_GHZ = 12.5
_CATALOG_LISTS = ("xponder-pluggable-openroadm-operational-mode", "specific-operational-mode")
_OPTIONAL_KEYS = {
    "signal_width_ghz": "channel-width",
    "fec_limit_ber": "prefec-ber-threshold",
    "min_rx_power_dbm": "min-input-power-at-RX-osnr",
    "transmitter_osnr_db": "min-TX-osnr",
}


def slot_width_ghz(signal_ghz: float) -> float:
    """The narrowest slot, in steps of 12.5 GHz, that holds a signal."""
    return math.ceil(round(signal_ghz / _SLOT_STEP_GHZ, 6)) * _SLOT_STEP_GHZ


def rate_in_name_gbps(name: str | None) -> float | None:
    """From an identity or id such as `TRIB_RATE_400G`, `R100G-otsi` or `OR-W-200G-oFEC-31.6Gbd`."""
    found = re.search(r"([0-9]+(?:\.[0-9]+)?)G(?![a-zA-Z])", name or "")
    return float(found[1]) if found else None


def dispersion_penalties(points: Iterable[tuple[float, float]]) -> tuple[DispersionPenalty, ...]:
    """For a `Mode`, from pairs of a dispersion in ps/nm and the penalty in dB up to it, in any order."""
    ordered = sorted(dict(sorted(points)).items())
    return tuple(DispersionPenalty(ps_per_nm=limit, penalty_db=penalty) for limit, penalty in ordered if limit > 0)


@dataclass(frozen=True)
class RoadmLimits:
    """What the standard guarantees of any ROADM. Powers are those of one channel in 50 GHz, and OSNR is in 0.1 nm."""

    add_osnr_db: float
    min_add_dbm: float
    max_add_dbm: float
    polynomials: tuple[tuple[float, ...], ...]
    """Of the express and the drop path: the OSNR from the input power, the highest power of it first."""
    max_input_dbm: float

    def through_osnr_db(self, input_dbm: float) -> float:
        """Of the worse of the express and the drop path, with the preamplifier."""
        return min(float(np.polyval(terms, min(input_dbm, self.max_input_dbm))) for terms in self.polynomials)


@dataclass(frozen=True)
class Catalog:
    modes: Mapping[str, Mode]
    """By id."""
    tx_power_range_dbm: Mapping[str, tuple[float, float]]
    """By mode id: what every transmitter of that mode can send."""
    roadm: RoadmLimits | None


def load_catalog(path: Path) -> Catalog:
    """Read a catalogue of any release."""
    try:
        return _parse_catalog(read_bytes(path), str(path))
    except InputError as error:
        raise InputError(f"catalog_file {error}") from None
    except ValueError as error:
        raise InputError(f"catalog_file {path}: {error}") from None


@functools.lru_cache(maxsize=2)
def _parse_catalog(content: bytes, source: str) -> Catalog:
    document = parse_json(decode(content, source), source)
    modes, ranges = {}, {}
    for entry in _entries(document, *_CATALOG_LISTS):
        name = entry.get("openroadm-operational-mode-id") or entry.get("operational-mode-id")
        with _reading(f"mode {name}"):
            modes[str(name)] = _catalog_mode(name, entry)
            if outputs := list(_entries(entry, "output-power-range")):
                lows, highs = (_figures(outputs, f"{side}-output-power") for side in ("min", "max"))
                ranges[str(name)] = max(lows), min(highs)
    if not modes:
        raise ValueError(f"not a mode catalogue: it has no list {_CATALOG_LISTS[0]}")
    with _reading("roadms"):
        return Catalog(modes, ranges, _roadm_limits(next(_entries(document, "roadms"), {})))


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise ValueError(f"{place}: {error.args[0]} is missing") from None
    except ValidationError as error:
        problem = error.errors()[0]
        raise ValueError(f"{place}: {'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
    except (TypeError, ValueError, ArithmeticError) as error:
        raise ValueError(f"{place}: {error}") from None


def _entries(value: Any, *names: str) -> Iterator[dict[str, Any]]:
    """The containers and list entries with these names, at any depth. Releases differ in what is around them."""
    for key, inner in value.items() if isinstance(value, dict) else ():
        if key.rpartition(":")[2] in names:
            yield from (entry for entry in (inner if isinstance(inner, list) else [inner]) if isinstance(entry, dict))
        else:
            yield from _entries(inner, *names)


def _figures(entries: Iterable[dict[str, Any]], key: str) -> list[float]:
    figures = [float(entry[key]) for entry in entries]
    if not all(abs(figure) <= 100 for figure in figures):
        raise ValueError(f"{key} is out of range")
    return figures


def _roadm_limits(roadms: dict[str, Any]) -> RoadmLimits | None:
    """Where the catalogue has several kinds of add path, the worst figure of any. None if it describes no ROADM."""
    lists = "openroadm-operational-mode", "add-openroadm-operational-mode"
    adds = [entry for path in _entries(roadms, "Add") for entry in _entries(path, *lists)]
    through = [entry for path in _entries(roadms, "Express", "Drop") for entry in _entries(path, *lists)]
    if not (adds and through):
        return None
    return RoadmLimits(
        add_osnr_db=min(_figures(adds, "incremental-osnr")),
        min_add_dbm=max(_figures(adds, "per-channel-Pin-min")),
        max_add_dbm=min(_figures(adds, "per-channel-Pin-max")),
        polynomials=tuple(
            tuple(_figures([entry["osnr-polynomial-fit"]], term)[0] for term in "ABCD") for entry in through
        ),
        max_input_dbm=min(_figures(through, "per-channel-Pin-max")),
    )


def _catalog_mode(name: Any, entry: dict[str, Any]) -> Mode:
    modulation = entry.get("modulation-format")
    if "baud-rate" in entry or (size := constellation_size(str(modulation))) is None:
        baud_gbd = float(entry["baud-rate"])
    else:
        baud_gbd = float(entry["line-rate"]) / (2 * math.log2(size))
    # Old releases give no width, and none of their modes has a slot under 50 GHz.
    signal_ghz = float(entry.get("channel-width") or max(50, baud_gbd * (1 + float(entry.get("max-roll-off", 0.2)))))
    if (rate_gbps := rate_in_name_gbps(entry.get("payload-rate-identity")) or rate_in_name_gbps(name)) is None:
        raise KeyError("payload-rate-identity")
    penalties = dispersion_penalties(
        (float(penalty["up-to-boundary"]), float(penalty["penalty-value"]))
        for penalty in entry.get("penalties", ())
        if penalty["parameter-and-unit"] == "CD-ps/nm"
    )
    return Mode(
        id=name,
        modulation=modulation,
        baud_gbd=baud_gbd,
        width_ghz=slot_width_ghz(signal_ghz),
        rate_gbps=rate_gbps,
        required_snr_db=osnr_to_snr_db(float(entry["min-RX-osnr-tolerance"]), baud_gbd),
        threshold_refers_to="line",
        dispersion_penalties=penalties,
        **{field: entry[key] for field, key in _OPTIONAL_KEYS.items() if entry.get(key) is not None},
    )
