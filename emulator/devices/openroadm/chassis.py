"""What OpenROADM ROADMs and transponders share: equipment, interfaces and performance monitoring."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache, partial
from typing import Any

from tightwave.emulator.api import VENDOR, Node, RpcError, dangling, decimal, entries_at, invalid, keyed, overlay
from tightwave.emulator.datastore.schema import identity_name
from tightwave.emulator.datastore.tree import Entries, Fixed, Key, Prefixed, at
from tightwave.emulator.devices.openroadm import modules as m
from tightwave.emulator.devices.openroadm.schema import ROOT, TYPE_OF_CONTAINER

PackPort = tuple[str, str]
Counter = tuple[str, str, str, float]
"""A PM counter's type, extension, direction and value."""
Meter = Callable[[datetime], Iterable[Counter]]
"""Gives the counters as they are at the moment that their entry states."""

CORRECTED_BITS = "preFECCorrectedErrors"

_MANDATORY = {"shelves": ("shelf-type",), "circuit-packs": ("circuit-pack-type", "shelf", "slot")}


def to_mhz(thz: Decimal) -> int:
    return round(thz * 1_000_000)


def to_thz(mhz: float) -> Decimal:
    return Decimal(str(round(mhz / 1e6, 8)))


def to_ghz(mhz: float) -> Decimal:
    return Decimal(str(round(mhz / 1e3, 5)))


def now() -> datetime:
    """To the millisecond, as it is reported."""
    moment = datetime.now(UTC)
    return moment.replace(microsecond=moment.microsecond // 1000 * 1000)


def time_text(moment: datetime) -> str:
    return moment.isoformat(timespec="milliseconds")


def supporters(interface: Node) -> Sequence[str]:
    if "supporting-interface" in interface:
        return (interface["supporting-interface"],)
    return interface.get("supporting-interface-list") or ()


def in_service(node: Node) -> bool:
    return bool(node.get("administrative-state") != "outOfService")


def required(node: Node, what: str, *path: str) -> Any:
    if (value := at(node, *path)) is None:
        raise RpcError("missing-element", f"{what}: {path[-1]} is missing", bad_element=path[-1])
    return value


@dataclass(frozen=True, slots=True)
class PortSpec:
    name: str
    qualifier: str | None
    state: Node
    label: str | None = None


class Chassis:
    """One device's fixed equipment, as configuration and as state."""

    def __init__(self, family: str, node_id: str, node_type: str, model: str, *, rounds: bool) -> None:
        """A chassis that `rounds` gives its powers and other figures in tenths of a dB."""
        self.new = family == "openroadm-7.1"
        self._started = time_text(now())
        self._digits = 1 if rounds else 2
        self._identity = {"vendor": VENDOR, "model": model, "serial-id": node_id}
        self._info = {"node-id": node_id, "node-type": node_type}
        self._info_state = self._identity | {"openroadm-version": family.removeprefix("openroadm-")}
        self._packs: dict[str, Sequence[PortSpec]] = {}
        self._spare: set[str] = set()
        self.ports: set[PackPort] = set()
        self._pack_view: tuple[object, Entries] | None = None

    def add_pack(self, name: str, ports: Sequence[PortSpec], *, spare: bool = False) -> None:
        """A `spare` pack is absent until someone configures it, which stands for plugging it in."""
        self._packs[name] = ports
        if spare:
            self._spare.add(name)
        self.ports |= {(name, port.name) for port in ports}

    def _physical(self, label: str, *, passive: bool = True) -> Node:
        state: Node = {"operational-state": "inService"}
        if self.new:
            state |= {"is-physical": True, "faceplate-label": label} | ({"is-passive": False} if passive else {})
        return state

    def config(self) -> Node:
        serving = {"administrative-state": "inService"}

        packs = (
            Fixed(
                {"circuit-pack-name": name, "circuit-pack-type": name.rstrip("0123456789"), "shelf": "1"}
                | {"slot": str(slot), "equipment-state": "not-reserved-available"}
                | serving
                | {"ports": keyed("port-name", map(_port_config, ports))}
            )
            for slot, (name, ports) in enumerate(self._packs.items(), 1)
            if name not in self._spare
        )
        return {
            "info": self._info,
            "shelves": keyed("shelf-name", [{"shelf-name": "1", "shelf-type": "emulated"} | serving]),
            "circuit-packs": keyed("circuit-pack-name", packs),
        }

    def interface(self, name: str, kind: str, port: PackPort, supporter: str | None = None, **more: Node) -> Node:
        entry: Node = {
            "name": name,
            "type": m.INTERFACES.identity(kind),
            "administrative-state": "inService",
            "supporting-circuit-pack-name": port[0],
            "supporting-port": port[1],
        }
        if supporter:
            entry |= {"supporting-interface-list": (supporter,)} if self.new else {"supporting-interface": supporter}
        return Fixed(entry | more)

    def view(self, device: Node, state: Node, interface_state: Callable[[Node], Node]) -> Node:
        """The device's container, given its configuration and the state that its kind adds."""

        def interface_view(entry: Node) -> Node:
            operational = {"operational-state": "inService" if in_service(entry) else "outOfService"}
            return dict(overlay(entry, operational | interface_state(entry)))

        shelf = self._identity | self._physical("1")
        view: Node = overlay(device, state | {"info": self._info_state, "shelves": {("1",): shelf}})
        view["circuit-packs"] = partial(self._packs_view, device["circuit-packs"])
        if interfaces := device.get("interface"):
            view["interface"] = lambda: Entries(
                ("name",), {k: partial(interface_view, e) for k, e in interfaces.items()}
            )
        return view

    def _packs_view(self, packs: Entries) -> Entries:
        """Large and seldom edited, so it is kept."""
        if self._pack_view is None or self._pack_view[0] is not packs:
            self._pack_view = packs, keyed("circuit-pack-name", map(self._one_pack_view, packs.values()))
        return self._pack_view[1]

    def _one_pack_view(self, pack: Node) -> Node:
        name = pack["circuit-pack-name"]
        ports = (
            Fixed(
                (
                    _port_config(port) | entries_at(pack, "ports").get((port.name,), {})
                    if name in self._spare
                    else pack["ports"][port.name,]
                )
                | {"port-direction": "bidirectional"}
                | self._physical(port.name, passive=False)
                | port.state
            )
            for port in self._packs[name]
        )
        state = {"circuit-pack-category": {"type": "circuitPack"}, "is-pluggable-optics": False}
        return Fixed(pack | self._identity | self._physical(name) | state | {"ports": keyed("port-name", ports)})

    def check_equipment(self, device: Node, factory: Node) -> None:
        """Equipment can be relabelled and taken out of service, but only a spare pack can be added or removed."""
        for name in ("degree", "shared-risk-group", "xponder"):
            if device.get(name) != factory.get(name):
                raise invalid(f"{name}: it is fixed by the hardware")
        if at(device, "info", "node-type") != self._info["node-type"]:
            raise invalid("info: node-type is fixed by the hardware")
        packs = entries_at(device, "circuit-packs")
        if entries_at(device, "shelves").keys() != factory["shelves"].keys() or (
            packs is not factory["circuit-packs"]
            and self._fixed_ports(packs) != self._fixed_ports(factory["circuit-packs"])
        ):
            raise invalid("shelves, circuit-packs and their ports are fixed by the hardware")
        for kind, leaves in _MANDATORY.items():
            for key, entry in device[kind].items():
                if entry is not factory[kind].get(key):
                    for leaf in (*leaves, *("administrative-state",) * self.new):
                        required(entry, f"{kind} {key[0]}", leaf)
                    if kind == "circuit-packs" and key[0] not in self._spare:
                        _check_pack(entry, factory[kind][key])

    def _fixed_ports(self, packs: Mapping[Key, Node]) -> dict[Key, object]:
        return {key: entries_at(pack, "ports").keys() for key, pack in packs.items() if key[0] not in self._spare}

    def checked_interfaces(self, device: Node) -> dict[str, tuple[str, PackPort, Node]]:
        """Each interface's type, port and entry, once the model's references and conditions are met."""
        entries = entries_at(device, "interface")
        checked = {}
        for (name,), entry in entries.items():
            kind = _type_name(entry.get("type") or required(entry, f"interface {name}", "type"))
            if self.new and "administrative-state" not in entry:
                required(entry, f"interface {name}", "administrative-state")
            port = entry.get("supporting-circuit-pack-name", ""), entry.get("supporting-port", "")
            if port not in self.ports or (port[0],) not in device["circuit-packs"]:
                raise dangling(f"interface {name}: there is no port {port[1]!r} on a circuit pack {port[0]!r}")
            for supporter in supporters(entry):
                if (supporter,) not in entries:
                    raise dangling(f"interface {name}: its supporting interface {supporter} does not exist")
            for key in entry:
                if TYPE_OF_CONTAINER.get(key, kind) != kind:
                    container = key.rpartition("}")[2]
                    message = f"interface {name}: {container} does not go with the type {kind}"
                    raise RpcError("unknown-element", message, bad_element=container)
            checked[name] = kind, port, entry
        for (name,) in entries_at(device, "protocols", m.LLDP["lldp"], "port-config"):
            if name not in checked:
                raise dangling(f"lldp: the interface {name} does not exist")
        return checked

    def pm_list(self, meters: Mapping[str | PackPort, Meter]) -> Node:
        """The current values of the counters of these interfaces and ports."""
        moment = now()
        entries = (
            {"pm-resource-type": "interface" if isinstance(place, str) else "port"}
            | {"pm-resource-type-extension": "", "pm-resource-instance": _path(place)}
            | ({"start-time": self._started} if self.new else {})
            | {"retrieval-time": time_text(moment), "current-pm": partial(self._counters, meter, moment)}
            for place, meter in meters.items()
            if not ("'" in place and '"' in place)  # no path can name it
        )
        return {"current-pm-entry": keyed("pm-resource-type pm-resource-type-extension pm-resource-instance", entries)}

    def _counters(self, meter: Meter, moment: datetime) -> Entries:
        def entry(kind: str, extension: str, direction: str, value: float) -> Node:
            counts = kind == CORRECTED_BITS
            measurement = {
                "granularity": "notApplicable",
                "pmParameterValue": int(value) if counts else decimal(value, self._digits),
                "pmParameterUnit": "count" if counts else "dB" if extension else "dBm",
                "validity": "complete",
            }
            keys = {"type": kind, "extension": extension, "location": "nearEnd", "direction": direction}
            return keys | {"measurement": keyed("granularity", [measurement])}

        return keyed("type extension location direction", (entry(*counter) for counter in meter(moment)))

    def alarm_list(self, causes: Mapping[str, str]) -> Node:
        """A receive alarm on each of these interfaces, with its probable cause."""
        alarms = (
            {
                "id": f"{cause} {name}",
                "resource": {
                    "device": {"node-id": self._info["node-id"]},
                    "resource": {"interface-name": name},
                    "resourceType": {"type": "interface"},
                },
                "probableCause": {"cause": cause, "direction": "rx", "location": "nearEnd"},
                "raiseTime": self._started,
                "severity": "critical",
            }
            for name, cause in causes.items()
        )
        return {"activeAlarms": keyed("id", alarms)}


def _port_config(port: PortSpec) -> Node:
    leaves = {"port-name": port.name, "port-qual": port.qualifier, "logical-connection-point": port.label}
    return Fixed({name: value for name, value in leaves.items() if value} | {"administrative-state": "inService"})


def _check_pack(pack: Node, original: Node) -> None:
    qualifiers = [{key: port.get("port-qual") for key, port in each["ports"].items()} for each in (pack, original)]
    if pack["shelf"] != original["shelf"] or qualifiers[0] != qualifiers[1]:
        raise invalid(f"circuit-packs {pack['circuit-pack-name']}: shelf and port-qual are fixed by the hardware")


@cache
def _type_name(identity: str) -> str:
    return str(identity_name(identity))


def _path(place: str | PackPort) -> Prefixed:
    if isinstance(place, str):
        quote = '"' if "'" in place else "'"
        steps = f"d:interface[d:name={quote}{place}{quote}]"
    else:
        steps = f"d:circuit-packs[d:circuit-pack-name='{place[0]}']/d:ports[d:port-name='{place[1]}']"
    return Prefixed(f"/d:org-openroadm-device/{steps}", {"d": m.DEVICE.namespace})


def ports_out_of_service(config: Node, factory: Node) -> set[PackPort]:
    packs = config[ROOT]["circuit-packs"]
    if packs is factory[ROOT]["circuit-packs"]:
        return set()
    return {
        (pack_name, port_name)
        for (pack_name,), pack in packs.items()
        for (port_name,), port in entries_at(pack, "ports").items()
        if not (in_service(pack) and in_service(port))
    }
