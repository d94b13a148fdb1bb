"""The inventory: how to reach the devices, and what they cannot tell."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, model_validator

from tightwave.drivers.api import Settings
from tightwave.drivers.registry import installed, own_settings
from tightwave.drivers.settings import DeviceSettings, DriverSettings
from tightwave.planner.io.documents import load_model
from tightwave.planner.model.base import Name, Record, refuse_repeats
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.network import Network, suggestion

Absent = Callable[[str], None]
"""Is told of an entry of the inventory that names a port which the devices do not show. It raises, or takes a note."""


class Cabling(Record):
    """The degrees at the ends of a link, where LLDP cannot tell or there are parallel fibres."""

    link: Name
    a_degree: Name
    b_degree: Name


class Inventory(DriverSettings):
    format: Literal[1] = 1
    devices: tuple[DeviceSettings, ...]
    network: Network | None = None
    """The documented network: fibre data, spectrum, traffic. Modes and ports come from the devices."""
    cabling: tuple[Cabling, ...] = ()
    power_ceiling: Literal["span-loss", "none"] = "span-loss"
    """Whether OpenROADM's span-loss rule caps the launch power."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [device.name for device in self.devices]
        if not names:
            raise ValueError("devices: must list at least one device")
        refuse_repeats("devices: name", names)
        for index, device in enumerate(self.devices):
            try:
                _own_settings(device)
            except ValueError as error:
                raise ValueError(f"devices[{index}].{error}") from None
            refuse_repeats(f"devices[{index}].patches: port", (patch.port for patch in device.patches))
            for roadm in {patch.roadm for patch in device.patches}.difference(names):
                raise ValueError(f"devices[{index}].patches: unknown device {roadm!r}{suggestion(roadm, names)}")
        refuse_repeats(
            "patches: add/drop port",
            (f"{patch.roadm} {patch.roadm_port}" for device in self.devices for patch in device.patches),
        )
        links = self.network.link_by_id if self.network else {}
        for index, cable in enumerate(self.cabling):
            if cable.link not in links:
                raise ValueError(f"cabling[{index}].link: unknown link {cable.link!r}{suggestion(cable.link, links)}")
        refuse_repeats("cabling: link", (cable.link for cable in self.cabling))
        return self


def _own_settings(device: DeviceSettings) -> Settings | None:
    """None if its driver is not named or not usable. The latter fails that device alone, when it is first needed."""
    driver = installed().drivers.get(device.dialect) if device.dialect else None
    return None if driver is None else own_settings(driver, device.settings)


def load_inventory(path: str | Path) -> Inventory:
    """Read an inventory. Files that it names are looked for beside it."""
    inventory: Inventory = _anchored(load_model(Inventory, Path(path)), Path(path).absolute().parent)
    if inventory.yang_dir is None and (yang_dir := os.environ.get("TIGHTWAVE_YANG_DIR")):
        return inventory.replace(yang_dir=Path(yang_dir))
    return inventory


def state_folder(inventory: Path | None, state: str | Path | None) -> Path:
    """The one that is given, or else that of TIGHTWAVE_STATE, or else the one beside the inventory's file."""
    if state is not None:
        return Path(state)
    if variable := os.environ.get("TIGHTWAVE_STATE"):
        return Path(variable)
    if inventory is None:
        raise InputError("state: must be given, since an inventory that is not a file has no state folder beside it")
    return inventory.with_name(inventory.name + ".state")


def _anchored(value: Any, folder: Path) -> Any:
    """The value with each relative path in it made to start from the folder."""
    if isinstance(value, Path):
        return folder / value.expanduser()
    if type(value) in (tuple, list, set, frozenset):
        return type(value)(_anchored(item, folder) for item in value)
    if isinstance(value, dict):
        return {key: _anchored(item, folder) for key, item in value.items()}
    if isinstance(value, BaseModel) and not isinstance(value, Network):
        fields = {name: getattr(value, name) for name in value.model_fields_set - {"patches"}}
        fields = {name: _anchored(field, folder) for name, field in fields.items()}
        if isinstance(value, DeviceSettings) and (own := _own_settings(value)) is not None:
            # Only the driver's model knows which of its settings are files.
            moved = {
                name: new for name, old in own if name in value.settings and (new := _anchored(old, folder)) != old
            }
            fields["settings"] = value.settings | moved
        return value.model_copy(update=fields)
    return value
