"""Finds the transponder ports that we may use, and the modes that they share."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

from tightwave.controller.topology.inventory import Absent, Inventory
from tightwave.controller.topology.power_rule import HIGHEST_DBM
from tightwave.controller.topology.topology import UNKNOWN_POWER_DBM, Terminal
from tightwave.drivers.catalog import Catalog, RoadmLimits, load_catalog
from tightwave.drivers.model import AddDropPort, Capability, Description, LinePort
from tightwave.drivers.settings import DeviceSettings, PortSettings
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import suggestion
from tightwave.planner.model.node import PortGroup
from tightwave.planner.model.units import to_db

Range = tuple[float, float]


class _Power(NamedTuple):
    tx_range_dbm: Range | None
    most_launch_dbm: float | None
    """The transmitter's highest power plus the add path's gain; None if that is no limit."""


@dataclass
class FoundTerminals:
    modes: dict[str, Mode] = field(default_factory=dict)
    terminals: dict[str, Terminal] = field(default_factory=dict)
    mode_sets: list[dict[str, str]] = field(default_factory=list)
    groups: dict[str, list[PortGroup]] = field(default_factory=lambda: defaultdict(list))
    """By node."""
    notes: list[str] = field(default_factory=list)


def granted(device: DeviceSettings, port: str) -> bool:
    return device.granted_ports is None or any(_is_named(port, pattern) for pattern in device.granted_ports)


def _is_named(port: str, pattern: str) -> bool:
    return port == pattern or fnmatchcase(port, pattern)


def find_terminals(
    inventory: Inventory, descriptions: Mapping[str, Description], node_of: Mapping[str, str], absent: Absent
) -> FoundTerminals:
    """`descriptions` is by device, and `node_of` by ROADM device."""
    found = FoundTerminals()
    settings = {device.name: device for device in inventory.devices}
    add_drop = {
        roadm: {name: port for port in descriptions[roadm].add_drop_ports for name in (*port.aliases, port.name)}
        for roadm in node_of
    }
    catalog = load_catalog(inventory.catalog_file) if inventory.catalog_file else None
    alike: dict[tuple[str, tuple[str, ...], str | None, Range | None, _Power], list[str]] = defaultdict(list)
    for device in inventory.devices:
        description = descriptions[device.name]
        patches = _patches(device, description, add_drop, absent)
        if description.line_ports and Capability.TRANSMIT not in description.capabilities:
            found.notes.append(f"device {device.name} is not used: its driver {description.dialect!r} cannot transmit")
            continue
        if description.line_ports and not (patches or device.patches):
            found.notes.append(f"device {device.name} is not used: the inventory has no patches for it")
        mode_ids = _share_modes(found.modes, description) if patches else {}
        set_of: dict[tuple[str, ...], tuple[int, tuple[str, ...], float]] = {}
        _check_port_settings(device, description, absent)
        if device.tx_power_range_dbm or device.ports or catalog:
            patches = [
                (as_configured(device, description, line, catalog), roadm, port) for line, roadm, port in patches
            ]
        step_db = device.quirks.power_step_db
        for line, roadm, port in patches:
            if not (granted(device, line.name) and granted(settings[roadm], port.name)):
                continue
            if line.modes not in set_of:
                found.mode_sets.append({mode_ids[key]: key for key in line.modes if key in mode_ids})
                widest_ghz = max((found.modes[id_].width_ghz for id_ in found.mode_sets[-1]), default=0.0)
                set_of[line.modes] = len(found.mode_sets) - 1, tuple(found.mode_sets[-1]), widest_ghz
                if not found.mode_sets[-1]:
                    found.notes.append(f"device {device.name}: ports like {line.name} have no mode with known numbers")
            mode_set, offered, widest_ghz = set_of[line.modes]
            if not offered:
                continue
            standard = catalog.roadm if catalog and Capability.SPAN_LOSS in descriptions[roadm].capabilities else None
            limits_dbm, gain_db = (port.min_input_dbm, port.max_input_dbm), settings[roadm].add_gain_db
            if (power := _power(line.power_range_dbm, limits_dbm, gain_db, standard, widest_ghz)) is None:
                found.notes.append(f"device {device.name}: {line.name} is too strong for {roadm} {port.name}")
                continue
            name = f"{device.name}/{line.name}"
            found.terminals[name] = Terminal(
                node_of[roadm], device.name, line.name, port.name, port.bank, mode_set, power.tx_range_dbm, step_db
            )
            alike[node_of[roadm], offered, port.bank, line.tuning_range_thz, power].append(name)
    for (node, offered, bank, tuning_range, power), names in alike.items():
        found.groups[node].append(
            PortGroup(
                names=tuple(names),
                modes=None if len(offered) == len(found.modes) else offered,
                bank=bank,
                tuning_range_thz=tuning_range,
                power_range_dbm=None if power.most_launch_dbm is None else (UNKNOWN_POWER_DBM, power.most_launch_dbm),
                tx_power_range_dbm=power.tx_range_dbm,
            )
        )
    return found


def _matches(entry: PortSettings, line: LinePort) -> bool:
    return any(_is_named(name, entry.port) for name in (line.name, *line.aliases))


def _check_port_settings(device: DeviceSettings, description: Description, absent: Absent) -> None:
    """An entry of `ports` that names nothing would leave a port without the limit that was meant for it."""
    modes = {name for key, mode in description.modes.items() for name in (key, mode.id)} if device.ports else set()
    for index, entry in enumerate(device.ports):
        place = f"device {device.name}: ports[{index}]"
        if not any(_matches(entry, line) for line in description.line_ports):
            hint = suggestion(entry.port, (line.name for line in description.line_ports))
            absent(f"{place}: it has no line port {entry.port!r}{hint}")
        for name in sorted(set(entry.modes or ()) - modes):
            absent(f"{place}: it has no mode {name!r} with known numbers{suggestion(name, modes)}")


def as_configured(
    device: DeviceSettings, description: Description, line: LinePort, catalog: Catalog | None
) -> LinePort:
    """The port with the inventory's range and modes. Of several entries that match it, the last counts."""
    power_range, keys = device.tx_power_range_dbm or line.power_range_dbm, line.modes
    for entry in (entry for entry in device.ports if _matches(entry, line)):
        power_range = entry.tx_power_range_dbm or power_range
        if entry.modes is not None:
            keys = tuple(key for key, mode in description.modes.items() if {key, mode.id}.intersection(entry.modes))
    if power_range is None and catalog and keys and all(key in catalog.tx_power_range_dbm for key in keys):
        lows, highs = zip(*(catalog.tx_power_range_dbm[key] for key in keys), strict=True)
        power_range = max(lows), max(*lows, min(highs))
    return replace(line, modes=keys, power_range_dbm=power_range)


@lru_cache(maxsize=64)
def _power(
    tx_range_dbm: Range | None,
    add_limits_dbm: tuple[float | None, float | None],
    gain_db: float | None,
    standard: RoadmLimits | None,
    widest_ghz: float,
) -> _Power | None:
    """None if even the transmitter's lowest power is too much for the add port.

    Where the inventory gives no gain, it follows from the weakest input that the port accepts: the standard has
    a ROADM bring that to the highest launch power.
    """
    min_dbm, max_dbm = add_limits_dbm
    max_dbm = standard.max_add_dbm if standard and max_dbm is None else max_dbm
    min_dbm = standard.min_add_dbm if standard and min_dbm is None else min_dbm
    if tx_range_dbm is None and max_dbm is None:
        return _Power(None, None)
    low_dbm, high_dbm = tx_range_dbm or (UNKNOWN_POWER_DBM, math.inf)
    high_dbm = high_dbm if max_dbm is None else min(high_dbm, max_dbm)
    if low_dbm > high_dbm:
        return None
    if gain_db is None and min_dbm is not None and high_dbm < min_dbm:
        gain_db = HIGHEST_DBM + to_db(widest_ghz / 50) - min_dbm
    return _Power((low_dbm, high_dbm), None if gain_db is None else min(round(high_dbm + gain_db, 2), 100.0))


def _patches(
    device: DeviceSettings, description: Description, add_drop: Mapping[str, Mapping[str, AddDropPort]], absent: Absent
) -> list[tuple[LinePort, str, AddDropPort]]:
    """The inventory's patch cords, then those that someone has entered on the ROADMs."""
    lines = {name: line for line in description.line_ports for name in (*line.aliases, line.name)}
    patched: dict[str, tuple[LinePort, str, AddDropPort]] = {}
    for index, patch in enumerate(device.patches):
        place = f"device {device.name}: patches[{index}]"
        if patch.port not in lines:
            absent(f"{place}: it has no line port {patch.port!r}{suggestion(patch.port, lines)}")
        elif patch.roadm not in add_drop:
            absent(f"{place}: device {patch.roadm} is not a ROADM")
        elif patch.roadm_port not in (ports := add_drop[patch.roadm]):
            hint = suggestion(patch.roadm_port, ports)
            absent(f"{place}: {patch.roadm} has no add/drop port {patch.roadm_port!r}{hint}")
        else:
            patched[lines[patch.port].name] = lines[patch.port], patch.roadm, ports[patch.roadm_port]
    if lines and description.node_id:
        taken = {(roadm, port.name) for _, roadm, port in patched.values()}
        for roadm, ports in add_drop.items():
            for port in ports.values():
                far = port.neighbour
                if far and far.node_id == description.node_id and far.port in lines and (roadm, port.name) not in taken:
                    patched.setdefault(lines[far.port].name, (lines[far.port], roadm, port))
    return list(patched.values())


def _signal(mode: Mode) -> tuple[object, ...]:
    return mode.group, mode.baud_gbd, mode.rate_gbps, mode.modulation, mode.threshold_refers_to


def _share_modes(known: dict[str, Mode], description: Description) -> dict[str, str]:
    """Add a device's modes to those of the network, and return the network's id for each of the device's keys.

    Modes that interoperate become one, with the stricter figures of the two.
    """
    own_ids = {mode.id for mode in description.modes.values()}
    ids: dict[str, str] = {}
    for key, offered in description.modes.items():
        if known.get(offered.id) == offered and offered.id not in ids.values():
            ids[key] = offered.id
            continue
        mode = Mode(**{name: getattr(offered, name) for name in offered.model_fields_set & Mode.model_fields.keys()})
        twins = [
            other
            for other in known.values()
            if _signal(other) == _signal(mode)
            and other.id not in ids.values()
            and (
                other.id.partition("~")[0] == mode.id or other.id == mode.id or (mode.group and other.id not in own_ids)
            )
        ]
        if twins:
            twin = twins[0]
            stricter = max(twin, mode, key=lambda each: each.required_snr_db + each.penalty_db)
            mode = stricter.replace(id=twin.id, width_ghz=max(twin.width_ghz, mode.width_ghz))
        elif mode.id in known:
            mode = mode.replace(id=f"{mode.id}~{len(known)}")
        known[mode.id] = mode
        ids[key] = mode.id
    return ids
