"""Modes that a device knows only by an id: the OpenROADM catalogue, and the inventory's tables."""

from collections.abc import Iterable

from tightwave.drivers.api.driver import Context
from tightwave.drivers.catalog import dispersion_penalties, load_catalog, rate_in_name_gbps, slot_width_ghz
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.units import osnr_to_snr_db

__all__ = [
    "catalog_modes",
    "dispersion_penalties",
    "missing_entry",
    "osnr_to_snr_db",
    "rate_in_name_gbps",
    "slot_width_ghz",
    "table_modes",
]

UNKNOWN_VENDOR = "unknown"
"""The vendor of the table for devices that name none."""


def table_modes(context: Context, vendor: str | None, model: str | None) -> dict[str, Mode]:
    """The inventory's modes for a make, by the device's key. A table for the model goes before one for the vendor."""
    modes = {}
    for table in sorted(context.shared.mode_tables, key=lambda table: table.model is not None):
        same_vendor = table.vendor.casefold() == (vendor or UNKNOWN_VENDOR).casefold()
        if same_vendor and (table.model is None or table.model.casefold() == (model or "").casefold()):
            for mode in table.modes:
                modes[mode.device_mode] = Mode(**mode.model_dump(exclude={"device_mode"}, exclude_unset=True))
    return modes


def missing_entry(keys: Iterable[str], vendor: str | None, model: str | None) -> str:
    """For `Description.missing`: the entry of `mode_tables` that these modes need."""
    device = f"vendor {vendor or UNKNOWN_VENDOR!r}" + (f", model {model!r}" if model else "")
    return f"mode_tables needs, for {device}, an entry with device_mode {', '.join(keys) or 'for each mode'}"


def catalog_modes(context: Context) -> dict[str, Mode]:
    """The modes of the inventory's `catalog_file`, by id. Empty if it names none."""
    return dict(load_catalog(path).modes) if (path := context.shared.catalog_file) else {}
