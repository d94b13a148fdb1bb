"""An OpenConfig transponder's line ports: which optical channels are carriers, and what each sits in."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from tightwave.drivers.api import Context, LinePort
from tightwave.drivers.api.profiles import Profile
from tightwave.drivers.api.xml import Tree, child, identity, natural_key, number, text, texts
from tightwave.drivers.openconfig import platform, switches
from tightwave.drivers.openconfig.modes import DeviceModes, common_range, modes_by_part
from tightwave.drivers.openconfig.switches import Switch

_GREY_PMD = re.compile(r"BASE_(?!ZR)|AOC|ACC")
_OPTICAL_MHZ = 179e6, 206e6
"""The U, L, C and S bands. Grey optics are at 1310 nm or 850 nm."""
FREQUENCY_UNITS_MHZ = {"MHz": 1, "GHz": 1e3, "Hz": 1e-6}
"""The model's, and those that a device may use in its place."""


class Mount(NamedTuple):
    """Where a carrier sits."""

    position: int
    transceiver: str | None
    has_lanes: bool
    is_shared: bool
    """Whether its transceiver holds other carriers too."""
    interfaces: tuple[str, ...]
    """On a router: those whose light is this carrier alone."""
    switches: Mapping[Switch, bool]
    """Those that affect this carrier alone, each with whether it must be written for the laser to be on."""
    preset_channel: str | None
    """A logical channel that the device itself has assigned to the carrier, which shows only under `state`."""
    channel_is_off: bool
    """Whether its logical channel may be disabled while that has no `admin-state` configured."""


def frequency_unit(component: Tree) -> str | None:
    """The unit in which an optical channel's frequency is that of a line; None if it has no such frequency."""
    optical = child(component, "optical-channel")
    for value in filter(
        None, (number(optical, "config/frequency"), number(optical, "state/frequency")) if optical else ()
    ):
        for unit, factor in FREQUENCY_UNITS_MHZ.items():
            if _OPTICAL_MHZ[0] <= value * factor <= _OPTICAL_MHZ[1]:
                return unit
    return None


def _role(component: Tree, around: list[Tree]) -> str | None:
    """`line`, `client` or `grey` for an optical channel. The lanes of other optics can be optical channels too."""
    if "optical-channel" not in component and identity(child(component, "state"), "type") != "OPTICAL_CHANNEL":
        return None
    optical = child(component, "optical-channel")
    is_in_band, has_mode = frequency_unit(component), optical and number(optical, "config/operational-mode")
    if not (optical or around) or (is_in_band and has_mode):
        return "line"
    roles = [platform.port_role(holder) for holder in around]
    if "TERMINAL_CLIENT" in roles and not is_in_band:
        return "client"
    modules = [child(holder, "transceiver/state") for holder in around]
    pmds = [identity(module, "ethernet-pmd") or "" for module in modules]
    if (
        "TERMINAL_LINE" in roles
        or any("ZR" in pmd for pmd in pmds)
        or any(identity(module, "module-functional-type") == "TYPE_DIGITAL_COHERENT_OPTIC" for module in modules)
    ):
        return "line"
    if not is_in_band and (number(optical, "config/frequency") or number(optical, "state/frequency")):
        return "grey"  # a router may give every port a mode
    return "grey" if any(map(_GREY_PMD.search, pmds)) and not has_mode else "line"


def _is_cage(component: Tree) -> bool:
    kind = identity(component, "state/type")
    return "port" in component or "transceiver" in component or kind in ("PORT", "TRANSCEIVER")


def own_lanes(carrier: str, transceiver: Tree, is_shared: bool) -> dict[str, Tree]:
    """The physical channels that name this carrier, or all if none names any and the transceiver is its alone."""
    lanes = platform.lanes_of(transceiver)
    if not is_shared and not any(map(platform.carrier_of_lane, lanes.values())):
        return lanes
    return {index: lane for index, lane in lanes.items() if platform.carrier_of_lane(lane) == carrier}


class TransponderLayout:
    def __init__(
        self,
        data: Tree,
        components: dict[str, Tree],
        make: tuple[str | None, str | None],
        profile: Profile | None,
        context: Context,
    ) -> None:
        self._components, self._interfaces = components, platform.interfaces_of(data)
        self._declares_coherent = context.device.quirks.declare_coherent
        self.grey_ports: list[str] = []
        self.holders: dict[str, list[str]] = {}
        """By carrier: the ports and transceivers that it sits in, nearest first."""
        hierarchy = platform.Hierarchy(components)
        for name in sorted(components, key=natural_key):
            names = list(hierarchy.holders(name))
            role = _role(components[name], [components[holder] for holder in names])
            if role == "line":
                self.holders[name] = [holder for holder in names if _is_cage(components[holder])]
            elif role == "grey":
                self.grey_ports.append(name)
        self._carriers_in = Counter(holder for names in self.holders.values() for holder in names)
        self._interfaces_on: dict[str, list[str]] = defaultdict(list)
        for name, interface in self._interfaces.items():
            # An interface that names no hardware may go by the name of its port.
            for holder in texts(interface, "state/transceiver") + texts(interface, "state/hardware-port") or [name]:
                self._interfaces_on[holder].append(name)
        self.channels = {
            carrier: (index, channel)
            for index, channel in platform.channels_of(data).items()
            for carrier in platform.assigned_carriers(channel, "state", "config")
        }
        """By carrier: the logical channel that is assigned to it, with its index."""
        self.mounts = {name: self._mount(position, name) for position, name in enumerate(self.holders)}

        self.tuned = [name for name in self.mounts if "optical-channel" in components[name]]
        """The carriers that show any setting or figure. On a large shelf most show none."""
        in_use = {text(components[name], "optical-channel/config/operational-mode") for name in self.tuned}
        self.modes = DeviceModes(data, context, make, profile, {key for key in in_use if key and key != "0"})
        self.line_ports = self._line_ports(data)

    def shared_switches_off(self) -> list[str]:
        """The ports and transceivers that are switched off, and that we leave alone as they hold several carriers."""
        return [
            holder
            for holder, count in self._carriers_in.items()
            if count > 1
            and any(
                Switch(holder, path).is_off_in(self._components[holder], view)
                for path in (switches.PORT, switches.TRANSCEIVER)
                for view in ("config", "state")
            )
        ]

    def _own_holders(self, carrier: str) -> list[str]:
        return [holder for holder in self.holders[carrier] if self._carriers_in[holder] == 1]

    def _mount(self, position: int, carrier: str) -> Mount:
        if not self.holders[carrier] and carrier not in self.channels:  # an idle shelf may have hundreds of these
            return Mount(position, None, False, True, (), {}, None, False)
        own = self._own_holders(carrier)
        transceiver = next((name for name in self.holders[carrier] if "transceiver" in self._components[name]), None)
        interfaces = tuple(dict.fromkeys(name for holder in own for name in self._interfaces_on.get(holder, ())))
        found = [
            Switch(holder, path)
            for holder in own
            for part, path in (("port", switches.PORT), ("transceiver", switches.TRANSCEIVER))
            if part in self._components[holder]
        ]
        if transceiver:
            for index, lane in own_lanes(carrier, self._components[transceiver], transceiver not in own).items():
                if text(lane, "config/tx-laser", "state/tx-laser"):
                    found.append(Switch(transceiver, switches.LASER, index))
            if self._declares_coherent and transceiver in own:
                found.append(Switch(transceiver, switches.COHERENT))
        needed = {switch: switch.must_be_written(self._components[switch.owner]) for switch in found}
        for switch in (Switch(name, switches.INTERFACE) for name in interfaces):
            needed[switch] = switch.must_be_written(self._interfaces[switch.owner])
        index, channel = self.channels.get(carrier, ("", {}))
        preset = index if channel and not platform.assigned_carriers(channel, "config") else None
        is_off = "admin-state" in child(channel, "config") or text(channel, "state/admin-state") == platform.DISABLED
        has_lanes = bool(platform.lanes_of(self._components.get(transceiver or "", {})))
        return Mount(position, transceiver, has_lanes, transceiver not in own, interfaces, needed, preset, is_off)

    def _line_ports(self, data: Tree) -> tuple[LinePort, ...]:
        known = self.modes.known
        by_part = {
            part: tuple(key for key in known if key in offered)
            for part, offered in modes_by_part(data).items()
            if offered
        }
        every_mode = tuple(known)
        ranges = common_range(data, "central-frequency", 1e6), common_range(data, "output-power", 1)
        ports = []
        for name, holders in self.holders.items():
            if not holders:
                ports.append(LinePort(name, every_mode, (), *ranges))
                continue
            parts = (text(self._components[holder], "state/part-no") or "" for holder in holders)
            modes = next((by_part[part] for part in parts if part in by_part), every_mode)
            aliases = dict.fromkeys((*self._own_holders(name), *self.mounts[name].interfaces))
            ports.append(LinePort(name, modes, tuple(aliases), *ranges))
        return tuple(ports)
