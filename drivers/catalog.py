"""The OpenROADM operational-mode catalogue."""

import functools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tightwave.drivers.quality import constellation_size
from tightwave.planner.io.storage import decode, read_bytes
from tightwave.planner.io.syntax import parse_json
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import DispersionPenalty, Mode
from tightwave.planner.model.units import osnr_to_snr_db

_SLOT_STEP_GHZ = 12.5
_CATALOG_LISTS = ("xponder-pluggable-openroadm-operational-mode", "specific-operational-mode")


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


def load_catalog(path: Path) -> dict[str, Mode]:
    """The transponder modes of an OpenROADM operational-mode catalogue of any release, by id."""
    try:
        return dict(_parse_catalog(read_bytes(path), str(path)))
    except InputError as error:
        raise InputError(f"catalog_file {error}") from None
    except ValueError as error:
        raise InputError(f"catalog_file {path}: {error}") from None


@functools.lru_cache(maxsize=2)
def _parse_catalog(content: bytes, source: str) -> dict[str, Mode]:
    modes = {}
    for entry in _catalog_entries(parse_json(decode(content, source), source)):
        name = entry.get("openroadm-operational-mode-id") or entry.get("operational-mode-id")
        try:
            modes[str(name)] = _catalog_mode(name, entry)
        except KeyError as error:
            raise ValueError(f"mode {name}: {error.args[0]} is missing") from None
        except ValidationError as error:
            problem = error.errors()[0]
            raise ValueError(f"mode {name}: {'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
        except (TypeError, ValueError, ArithmeticError) as error:
            raise ValueError(f"mode {name}: {error}") from None
    if not modes:
        raise ValueError(f"not a mode catalogue: it has no list {_CATALOG_LISTS[0]}")
    return modes


def _catalog_entries(value: Any) -> Iterator[dict[str, Any]]:
    """Releases differ in the containers around the lists."""
    for key, inner in value.items() if isinstance(value, dict) else ():
        if key.rpartition(":")[2] in _CATALOG_LISTS and isinstance(inner, list):
            yield from (entry for entry in inner if isinstance(entry, dict))
        else:
            yield from _catalog_entries(inner)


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
    )
