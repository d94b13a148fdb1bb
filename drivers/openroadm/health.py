"""What an OpenROADM line port's state and alarms say: whether it has a frame, and whether its laser is on."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from tightwave.drivers.api.xml import Tree, child, each, identity, leaf, node, select, text
from tightwave.drivers.openroadm.interfaces import BASE, OUT_OF_SERVICE, Interface
from tightwave.drivers.openroadm.layout import PortId, port_alias, port_id
from tightwave.drivers.openroadm.line_ports import OCH, OTSI

ALARMS = node("active-alarm-list", xmlns=BASE + "alarm")

_LASER_OFF_DBM = -30.0
"""Devices report -40 dBm or less for a laser that is off, and none is run near that."""
_LINE_LAYERS = (OCH, OTSI, "otsi-group", "otnOtu")
_ODU = "otnOdu"
_EQUIPMENT = ("equipmentFault", "equipmentRemoved")
_PORT_STATES = ("administrative-state", "operational-state")
_NO_FRAME = frozenset(
    {
        *("lossOfSignal", "lossOfSignalPayload", "portLossOfLight", "opticalLineFail", "serverSignalFail"),
        *("lossOfFrame", "lossOfMultiframe", "lossOfFrameAndLossOfMultiframe", "lossOfSynchronization"),
        *("lossOfAlignment", "lossOfFECAlignment", "lossOfLaneAlignment", "groupIdMismatch", "flexoMapMismatch"),
        *_EQUIPMENT,
    }
)
"""The probable causes with which nothing is received. A degraded signal and the far end's trouble are not here."""
_AIS = "alarmIndicationSignal"
"""On an ODU, it may only say that the far end has no client."""


@dataclass
class PortState:
    """The interfaces on one port, and the alarms on either."""

    interfaces: dict[str, Interface] = field(default_factory=dict)
    alarms: list[tuple[str, str]] = field(default_factory=list)
    """Each is a cause, with the name of its interface or circuit pack, or the `pack/port` of its port."""
    own_faults: tuple[str, ...] = ()
    """What the port's own state says."""

    def faults(self) -> tuple[str, ...]:
        """What says that the line has no frame. The layers of clients say nothing about the line."""
        line = {name: each for name, each in self.interfaces.items() if each.kind in _LINE_LAYERS}
        odus = {
            name: each
            for name, each in self.interfaces.items()
            if each.kind == _ODU and not line.keys().isdisjoint(each.below)
        }
        # An ODU without a client may be down on a sound line, so it counts only if it has one or is all that tells.
        mapped = {name for each in self.interfaces.values() for name in each.below}
        silent = not any(map(_operational_state, line.values()))
        telling = line | {name: each for name, each in odus.items() if silent or name in mapped}
        faults = [f"{name} is {OUT_OF_SERVICE}" for name, each in telling.items() if _is_down(each)]
        for cause, place in self.alarms:
            on_line = place in line or place not in self.interfaces
            if (cause in _NO_FRAME and (on_line or place in odus)) or (cause == _AIS and on_line):
                faults.append(f"{cause} on {place}")
        return tuple(dict.fromkeys((*self.own_faults, *faults)))

    def laser_on(self, output_dbm: float | None, *, stale: bool) -> bool | None:
        """By the output power, or else by the carrier's interface. None if neither tells.

        A `stale` power can say that the laser is on, but never that it is off.
        """
        if output_dbm is not None and (output_dbm > _LASER_OFF_DBM or not stale):
            return output_dbm > _LASER_OFF_DBM
        carriers = [each for each in self.interfaces.values() if each.kind in (OCH, OTSI)]
        if any(_operational_state(each) and not _is_down(each) for each in carriers):
            return True
        # A carrier that is meant to be in service is also down when it only receives nothing.
        return False if all(_is_down(each) and each.state == OUT_OF_SERVICE for each in carriers) else None


def _operational_state(interface: Interface) -> str | None:
    return identity(interface.tree, "operational-state")


def _is_down(interface: Interface) -> bool:
    return _operational_state(interface) == OUT_OF_SERVICE


def port_filter(ports: Iterable[PortId]) -> str:
    """The circuit packs' part of a filter, for the state of these ports alone."""
    by_pack: dict[str, list[str]] = defaultdict(list)
    for pack, port in ports:
        by_pack[pack].append(node("ports", leaf("port-name", port), select(*_PORT_STATES)))
    return "".join(node("circuit-packs", leaf("circuit-pack-name", pack), *own) for pack, own in by_pack.items())


def _packs_around(pack: str | None, parents: Mapping[str, str | None]) -> list[str]:
    """The pack itself, and those that it is plugged into."""
    found: list[str] = []
    while pack and pack not in found:
        found.append(pack)
        pack = parents.get(pack)
    return found


def read_states(data: Tree, line_ports: Iterable[PortId], parents: Mapping[str, str | None]) -> dict[PortId, PortState]:
    """By port, given each circuit pack's parent. A port that the reply does not mention has an empty state."""
    states: dict[PortId, PortState] = defaultdict(PortState)
    for pack in each(data, "org-openroadm-device/circuit-packs"):
        for entry in each(pack, "ports"):
            if down := [name for name in _PORT_STATES if name in entry and identity(entry, name) == OUT_OF_SERVICE]:
                port = text(pack, "circuit-pack-name") or "", text(entry, "port-name") or ""
                states[port].own_faults = (f"port {port_alias(port)} has the {down[0]} {OUT_OF_SERVICE}",)
    failed_packs: dict[str, str] = {}
    interfaces = {found.name: found for found in map(Interface.read, each(data, "org-openroadm-device/interface"))}
    for name, interface in interfaces.items():
        states[interface.port].interfaces[name] = interface
    for alarm in each(data, "active-alarm-list/activeAlarms"):
        probable, resource = child(alarm, "probableCause"), child(alarm, "resource/resource")
        if text(alarm, "severity") == "clear" or text(probable, "location") == "farEnd":
            continue
        cause = identity(probable, "cause")
        if not cause or (text(probable, "direction") == "tx" and cause not in _EQUIPMENT):
            continue
        if (name := text(resource, "interface-name") or "") in interfaces:
            states[interfaces[name].port].alarms.append((cause, name))
        elif all(port := port_id(child(resource, "port"))):
            states[port].alarms.append((cause, port_alias(port)))
        elif cause in _EQUIPMENT and (name := text(resource, "circuit-pack-name") or ""):
            failed_packs[name] = cause
    for port in line_ports if failed_packs else ():
        around = _packs_around(port[0], parents)
        states[port].alarms += [(failed_packs[name], f"circuit pack {name}") for name in around if name in failed_packs]
    return states
