"""An OpenROADM ROADM, release 2.2.1 or 7.1."""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import NamedTuple

from tightwave.emulator.api import (
    Crossing,
    Degree,
    Environment,
    Habit,
    Node,
    Roadm,
    Site,
    check_power,
    dangling,
    decimal,
    entries_at,
    invalid,
    keyed,
    refuse_overlap,
)
from tightwave.emulator.datastore.tree import Fixed
from tightwave.emulator.devices.openroadm import modules as m
from tightwave.emulator.devices.openroadm.chassis import (
    Chassis,
    Counter,
    Meter,
    PackPort,
    PortSpec,
    in_service,
    ports_out_of_service,
    required,
    supporters,
    to_ghz,
    to_mhz,
    to_thz,
)
from tightwave.emulator.devices.openroadm.schema import (
    MC,
    NMC,
    OMS_TYPE,
    OTS,
    ROOT,
    TYPE_OF_CONTAINER,
    openroadm_schema,
)
from tightwave.planner.model.network import Network
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.units import ghz_to_mhz
from tightwave.planner.qot.gn import span_loss_db

_MC_TYPE, _NMC_TYPE, _OTS_TYPE = (TYPE_OF_CONTAINER[container] for container in (MC, NMC, OTS))
_GRID_PROFILE = "grid"
_MAX_ADD_DBM = 3.0
_100G_SLOT_MHZ, _100G_NMC_MHZ = 50_000, 40_000
_Interfaces = dict[str, tuple[str, PackPort, Node]]


class _End(NamedTuple):
    """A network media channel, where a connection can start or finish."""

    port: str
    center_mhz: int
    passband: tuple[int, int] | None
    """Its media channel's edges; an add/drop port needs none."""
    serving: bool
    way: str | None
    """`rx` or `tx` on a one-way port."""


def _supervisory_interface(degree: Degree) -> str:
    return f"OSC-{degree.name}"


class OpenRoadmRoadm(Roadm):
    speaks_lldp = True

    def __init__(self, site: Site, environment: Environment) -> None:
        super().__init__(site, environment)
        self.family = site.dialect
        self.revisions = m.OPENROADM_REVISIONS[self.family]
        self.schema = openroadm_schema(self.family)
        self._chassis = Chassis(
            self.family, site.node_id, "rdm", "emulated ROADM", rounds=environment.options.realistic
        )
        self._ways: dict[PackPort, str] = {}
        self._names: dict[PackPort, str] = {}
        self._degrees = {degree.name: degree for degree in site.degrees}
        for degree in site.degrees:
            line = PortSpec("L1", "roadm-external", {}, f"{degree.name}-TTP-TXRX")
            self._chassis.add_pack(degree.name, [line, PortSpec("OSC", None, {})])
            self._names[degree.name, "L1"] = degree.name
        for bank in site.banks:
            self._add_bank(f"SRG{bank.number}", bank.ports)
        self._ports = {(name, self._ways.get(port)): port for port, name in self._names.items()}
        self._exclusive = {port: f"SRG{bank.number}" for bank in site.banks if bank.exclusive for port in bank.ports}
        base_interfaces = (
            environment.options.base_interfaces or bool(site.foreign_connections) or Habit.NO_SPAN_LOSS in self.habits
        )
        self.factory = {ROOT: self._factory_config(environment.network, base_interfaces)}

    def _add_bank(self, pack: str, names: list[str]) -> None:
        """One-way ports name no partner, so that only their labels tell which belong together."""
        limit = {"roadm-port": {"port-power-capability-max-rx": decimal(_MAX_ADD_DBM)}}
        add_state: Node = limit if self.environment.options.realistic else {}
        specs = []
        for number, name in enumerate(names, 1):
            if Habit.ONE_WAY_ADD_DROP not in self.habits:
                specs.append(PortSpec(f"C{number}", "roadm-external", add_state, name))
                self._names[pack, f"C{number}"] = name
                continue
            for port, way, state in ((f"IN{number}", "rx", add_state), (f"OUT{number}", "tx", {})):
                specs.append(PortSpec(port, "roadm-external", state | {"port-direction": way}, f"{name}-{way.upper()}"))
                self._names[pack, port], self._ways[pack, port] = name, way
        self._chassis.add_pack(pack, specs)

    def _factory_config(self, network: Network, base_interfaces: bool) -> Node:
        def packs(name: str) -> Node:
            return {"circuit-packs": keyed("index", [{"index": 1, "circuit-pack-name": name}])}

        site = self.site
        interfaces = [each for degree in site.degrees for each in self._interfaces(degree, network, base_interfaces)]
        connections = []
        for foreign in site.foreign_connections:
            source, destination = (
                list(self._channel(end, way, foreign.slot))
                for end, way in ((foreign.source, "rx"), (foreign.destination, "tx"))
            )
            interfaces += source + destination
            connection = {
                "connection-name": f"{foreign.source}-{foreign.destination}-{foreign.slot.center_mhz}",
                "opticalControlMode": "power" if foreign.power_dbm is None else "gainLoss",
                "source": {"src-if": source[-1]["name"]},
                "destination": {"dst-if": destination[-1]["name"]},
            }
            power = {} if foreign.power_dbm is None else {"target-output-power": decimal(foreign.power_dbm)}
            connections.append(Fixed(connection | power))
        degrees = (
            {"degree-number": degree.number}
            | packs(degree.name)
            | {"connection-ports": keyed("index", [{"index": 1, "circuit-pack-name": degree.name, "port-name": "L1"}])}
            for degree in site.degrees
        )
        banks = ({"srg-number": bank.number} | packs(f"SRG{bank.number}") for bank in site.banks)
        speaking = ({"ifName": _supervisory_interface(degree), "adminStatus": "txandrx"} for degree in site.degrees)
        lldp = {"global-config": {"adminStatus": "enable"}, "port-config": keyed("ifName", speaking)}
        config = self._chassis.config() | {
            "interface": keyed("name", interfaces),
            "protocols": {m.LLDP["lldp"]: lldp},
            "degree": keyed("degree-number", degrees),
            "shared-risk-group": keyed("srg-number", banks),
            "roadm-connections": keyed("connection-name", connections),
        }
        return {name: value for name, value in config.items() if value}

    def _interfaces(self, degree: Degree, network: Network, base_interfaces: bool) -> Iterator[Node]:
        make, link, line = self._chassis.interface, degree.link, self._ports[degree.name, None]
        yield make(_supervisory_interface(degree), "ethernetCsmacd", (degree.name, "OSC"))
        if base_interfaces:
            first = link.spans_from(degree.site.node, network.fiber)[0]
            last = link.spans_from(degree.far.site.node, network.fiber)[-1]
            losses = {
                name: decimal(span_loss_db(network, link, span), 3)
                for name, span in (("span-loss-receive", last), ("span-loss-transmit", first))
            }
            ots = {} if Habit.NO_SPAN_LOSS in self.habits else {OTS: losses}
            yield make(f"OTS-{degree.name}-TTP-TXRX", _OTS_TYPE, line, None, **ots)
            yield make(f"OMS-{degree.name}-TTP-TXRX", OMS_TYPE, line, f"OTS-{degree.name}-TTP-TXRX")

    def _channel(self, port: str, way: str, slot: Slot) -> Iterator[Node]:
        """The interfaces of a foreign channel at one port, from the bottom up."""
        make, media_channel = self._chassis.interface, None
        if port in self._degrees:
            media_channel = f"{port}-mc-{slot.center_mhz}"
            edges = {"min-freq": to_thz(slot.low_mhz), "max-freq": to_thz(slot.high_mhz)}
            yield make(media_channel, _MC_TYPE, self._ports[port, None], f"OMS-{port}-TTP-TXRX", **{MC: edges})
        signal = {"frequency": to_thz(slot.center_mhz), "width": to_ghz(slot.width_mhz)}
        one_way = self._ports.get((port, way))
        name = f"{port}-{way.upper()}" if one_way else port
        yield make(
            f"{name}-nmc-{slot.center_mhz}",
            _NMC_TYPE,
            one_way or self._ports[port, None],
            media_channel,
            **{NMC: signal},
        )

    def check(self, config: Node) -> dict[str, list[Crossing]]:
        device = config.get(ROOT, {})
        self._chassis.check_equipment(device, self.factory[ROOT])
        interfaces = self._chassis.checked_interfaces(device)
        ends = self._ends(interfaces, self._media_channels(interfaces), ports_out_of_service(config, self.factory))
        crossings: dict[str, list[Crossing]] = defaultdict(list)
        users: dict[tuple[str, str], str] = {}
        for (name,), connection in entries_at(device, "roadm-connections").items():
            what, pair = f"connection {name}", []
            for side, leaf in (("source", "src-if"), ("destination", "dst-if")):
                interface = required(connection, what, side, leaf)
                if interface not in interfaces:
                    raise dangling(f"{what}: the interface {interface} does not exist")
                if interface not in ends:
                    raise invalid(f"{what}: {interface} is not a network media channel")
                if users.setdefault((side, interface), name) != name:
                    raise invalid(f"{what}: {interface} is already the {side} of {users[side, interface]}")
                pair.append(ends[interface])
            if crossing := _crossing(what, connection, pair[0], pair[1], realistic=self.environment.options.realistic):
                crossings[pair[0].port].append(crossing)
        return crossings

    def _media_channels(self, interfaces: _Interfaces) -> dict[str, tuple[int, int]]:
        edges = {}
        on_port = defaultdict(list)
        for name, (kind, port, entry) in interfaces.items():
            if kind != _MC_TYPE:
                continue
            what = f"interface {name}"
            if port not in self._names:
                raise invalid(f"{what}: its port carries no media channels")
            below = [interfaces[supporter][:2] for supporter in supporters(entry)]
            if self._names[port] in self._degrees and below != [(OMS_TYPE, port)]:
                raise invalid(f"{what}: a media channel must be supported by the OMS interface of its port")
            edges[name] = to_mhz(required(entry, what, MC, "min-freq")), to_mhz(required(entry, what, MC, "max-freq"))
            self.check_slot(what, *edges[name])
            on_port[self._names[port]].append((*edges[name], name))
        for place, channels in on_port.items():
            refuse_overlap(place, channels)
        return edges

    def _ends(self, interfaces: _Interfaces, media: dict[str, tuple[int, int]], off: set[PackPort]) -> dict[str, _End]:
        ends = {}
        sharing = defaultdict(list)
        for name, (kind, port, entry) in interfaces.items():
            if kind != _NMC_TYPE:
                continue
            what = f"interface {name}"
            if (place := self._names.get(port)) is None:
                raise invalid(f"{what}: its port carries no media channels")
            center_mhz = to_mhz(required(entry, what, NMC, "frequency"))
            half_mhz = int(required(entry, what, NMC, "width") * 500)
            if half_mhz <= 0:
                raise invalid(f"{what}: its width must be above zero")
            edges, passband = (center_mhz - half_mhz, center_mhz + half_mhz), None
            serving = in_service(entry) and port not in off
            if (below := supporters(entry)) or place in self._degrees:
                if len(below) != 1 or below[0] not in media or interfaces[below[0]][1] != port:
                    raise invalid(f"{what}: it must be supported by a media channel of its port")
                passband = media[below[0]]
                if edges[0] < passband[0] or edges[1] > passband[1]:
                    raise invalid(f"{what}: it does not fit in its media channel {below[0]}")
                strict = Habit.STRICT_100G in self.habits and passband[1] - passband[0] == _100G_SLOT_MHZ
                if strict and 2 * half_mhz < _100G_NMC_MHZ:
                    raise invalid(f"{what}: in a 50 GHz media channel its width must be 40 GHz or more")
                serving = serving and _stack_serves(interfaces, below[0])
            ends[name] = _End(place, center_mhz, passband, serving, self._ways.get(port))
            sharing[self._exclusive.get(place, place), self._ways.get(port)].append((*edges, name))
        for (shared, _), channels in sharing.items():
            refuse_overlap(shared, channels)
        return ends

    def view(self) -> Node:
        device = self.running[ROOT]
        meters: dict[str | PackPort, Meter] = {
            name: partial(self._line_counters, self._degrees[entry["supporting-circuit-pack-name"]])
            for (name,), entry in entries_at(device, "interface").items()
            if entry["type"].endswith(_OTS_TYPE) and entry["supporting-circuit-pack-name"] in self._degrees
        }
        return {
            ROOT: lambda: self._chassis.view(device, self._state(), _media_channel_state),
            m.PM["current-pm-list"]: partial(self._chassis.pm_list, meters),
        }

    def _state(self) -> Node:
        site, grid = self.site, self.site.grid
        step_mhz = ghz_to_mhz(grid.width_step_ghz)
        fewest = math.ceil(ghz_to_mhz(grid.min_width_ghz or grid.width_step_ghz) / step_mhz)
        limits = {
            "center-freq-granularity": to_ghz(ghz_to_mhz(grid.center_step_ghz)),
            "slot-width-granularity": to_ghz(step_mhz),
            "min-slots": fewest,
            "max-slots": (ghz_to_mhz(grid.max_width_ghz) if grid.max_width_ghz else site.band.width_mhz) // step_mhz,
        }
        state: Node = {"protocols": {m.LLDP["lldp"]: {"nbr-list": self._neighbours}}}
        reference: Node = {"mc-capabilities": limits}
        if self._chassis.new:
            edges = {"min-edge-freq": to_thz(site.band.low_mhz), "max-edge-freq": to_thz(site.band.high_mhz)}
            state["mc-capability-profile"] = keyed("profile-name", [{"profile-name": _GRID_PROFILE} | limits | edges])
            reference = {"mc-capability-profile-name": (_GRID_PROFILE,)}
        wavelengths = {"max-wavelengths": min(site.band.width_mhz // (fewest * step_mhz), 65_535)}
        state["degree"] = {(str(degree.number),): wavelengths | reference for degree in site.degrees}
        if site.banks:
            state["shared-risk-group"] = {
                (str(bank.number),): reference
                | dict.fromkeys(("max-add-drop-ports", "current-provisioned-add-drop-ports"), len(bank.ports))
                | {"wavelength-duplication": "one-per-srg" if bank.exclusive else "one-per-degree"}
                for bank in site.banks
            }
        return state

    def _neighbours(self) -> Node:
        neighbours = (
            {
                "ifName": _supervisory_interface(degree),
                "remoteSysName": degree.far.site.node_id,
                "remotePortIdSubType": "ifname",
                "remotePortId": _supervisory_interface(degree.far),
            }
            for degree in self.site.degrees
            if self.sees_neighbour(degree)
        )
        return {"if-name": keyed("ifName", neighbours)}

    def _line_counters(self, degree: Degree, _: datetime) -> list[Counter]:
        power = self.line_power(degree)
        return [
            ("opticalPowerInput", "", "rx", power.input_dbm),
            ("opticalPowerOutput", "", "tx", power.output_dbm),
            ("opticalPowerInputOSC", "", "rx", power.supervisory_input_dbm),
            ("opticalPowerOutputOSC", "", "tx", power.supervisory_output_dbm),
        ]


def _stack_serves(interfaces: _Interfaces, media_channel: str) -> bool:
    """Whether a media channel, its OMS and its OTS are all in service."""
    layer = [media_channel]
    for _ in range(3):
        entries = [interfaces[name][2] for name in layer]
        if not all(map(in_service, entries)):
            return False
        layer = [name for entry in entries for name in supporters(entry)]
    return True


def _crossing(what: str, connection: Node, source: _End, destination: _End, *, realistic: bool) -> Crossing | None:
    """What a connection does to light. Unless `realistic`, it levels in the mode `gainLoss` as it does in `power`."""
    if source.center_mhz != destination.center_mhz:
        raise invalid(f"{what}: its ends differ in frequency, and a ROADM converts none")
    if source.port == destination.port or (source.passband is None and destination.passband is None):
        raise invalid(f"{what}: there is no path from {source.port} to {destination.port}")
    if source.way == "tx" or destination.way == "rx":
        raise invalid(f"{what}: it uses a one-way port against its direction")
    target = connection.get("target-output-power")
    target_dbm = None if target is None else check_power(what, float(target))
    control = connection.get("opticalControlMode", "off")
    if control == "off" or not (source.serving and destination.serving):
        return None
    passbands = [end.passband for end in (source, destination) if end.passband]
    low_mhz, high_mhz = max(low for low, _ in passbands), min(high for _, high in passbands)
    return Crossing(low_mhz, high_mhz, destination.port, target_dbm, holds_gain=realistic and control == "gainLoss")


def _media_channel_state(interface: Node) -> Node:
    if MC not in interface:
        return {}
    low_mhz, high_mhz = to_mhz(interface[MC]["min-freq"]), to_mhz(interface[MC]["max-freq"])
    return {MC: {"center-freq": to_thz((low_mhz + high_mhz) / 2), "slot-width": to_ghz(high_mhz - low_mhz)}}
