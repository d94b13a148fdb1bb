"""The OpenROADM drivers, one for each release. A device may be a ROADM, a transponder or both."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

from tightwave.drivers.api import (
    FEC_COUNTERS,
    Capability,
    Context,
    Description,
    Driver,
    Goal,
    LinePower,
    Offer,
    Query,
    Readings,
    Snapshot,
)
from tightwave.drivers.api.xml import Element, EntryReader, Tree, child, nest, node, select, text, to_tree
from tightwave.drivers.openroadm import health, pm, releases
from tightwave.drivers.openroadm.interfaces import BASE, OPENROADM_2, OPENROADM_7, Interface, Steps, in_device
from tightwave.drivers.openroadm.layout import Hardware, RoadmLayout
from tightwave.drivers.openroadm.line_ports import TransponderLayout
from tightwave.drivers.openroadm.names import PortNames
from tightwave.drivers.openroadm.roadm import ConnectionEntry, RoadmState
from tightwave.drivers.openroadm.roadm_edits import RoadmEditor
from tightwave.drivers.openroadm.transponder import TransponderState

_MODULES = (
    "device interfaces lldp pm port-capability optical-transport-interfaces media-channel-interfaces "
    "network-media-channel-interfaces optical-channel-interfaces optical-tributary-signal-interfaces "
    "otsi-group-interfaces otn-otu-interfaces otn-odu-interfaces"
)
_INTERFACE = "org-openroadm-device/interface"
_PM = "current-pm-list/current-pm-entry/current-pm/measurement/pmParameterValue"
_ROADM_NODES = {
    "connections": [
        "org-openroadm-device/roadm-connections/opticalControlMode,target-output-power",
        f"{_INTERFACE}/mc-ttp/min-freq,max-freq",
        f"{_INTERFACE}/nmc-ctp/frequency,width",
    ],
    "labels": [f"{_INTERFACE}/description"],
    "span loss": [f"{_INTERFACE}/ots/span-loss-transmit,span-loss-receive"],
    "neighbours": ["org-openroadm-device/protocols/lldp/nbr-list/if-name/remoteSysName,remotePortId"],
    "line power": [_PM],
}
_TRANSPONDER_NODES = {
    "OCh carriers": [f"{_INTERFACE}/och/frequency,rate,modulation-format,transmit-power"],
    "upper layers": [f"{_INTERFACE}/otu/rate", f"{_INTERFACE}/odu/rate", f"{_INTERFACE}/odu/opu/payload-type"],
    "labels": [f"{_INTERFACE}/description"],
    "faults": [f"{_INTERFACE}/operational-state"],
    "measurements": [_PM],
}
_OTSI_NODES = {
    "OTSi carriers": [f"{_INTERFACE}/otsi/frequency,transmit-power,provision-mode", f"{_INTERFACE}/otsi-group"]
}


class _OpenRoadm(Driver):
    capabilities = (Capability.SWITCH, Capability.LEVEL, Capability.TRANSMIT, Capability.MONITOR, Capability.SPAN_LOSS)
    goes_before = ("openconfig",)
    yang_modules = tuple(f"org-openroadm-{name}" for name in _MODULES.split())
    release: ClassVar[str]

    _roadm: RoadmLayout
    _transponder: TransponderLayout
    _parents: dict[str, str | None]
    """Of the circuit packs that are plugged into another."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        extension = context.device.snr_extension
        self._extension: dict[str, str] = {extension.quantity: extension.name} if extension else {}
        self._names = PortNames(context.known_ports, {pair.name for pair in context.device.port_pairs})
        self._interfaces, self._connections = EntryReader(Interface.read), EntryReader(ConnectionEntry.read)

    @classmethod
    def recognises(cls, offer: Offer) -> bool:
        return cls.release == releases.advertised(offer)

    @classmethod
    def recognises_saved(cls, data: Element) -> bool:
        device = data.find("{*}org-openroadm-device")
        return device is not None and cls.release == releases.shown(to_tree(device))

    def description_query(self) -> Query:
        """Never the whole device, which includes users' passwords."""
        parts = select("info", "protocols", "external-link", "degree", "shared-risk-group", "xponder")
        port = select("port-name", "port-qual", "port-direction", "partner-port", "logical-connection-point")
        port += select("roadm-port", "transponder-port")
        if self.release != OPENROADM_2:
            parts += select("mc-capability-profile", "otsigroup-capability-profile", "optical-operational-mode-profile")
            port += select("mc-capability-profile-name", "supported-interface-capability")
            port += node("port-capabilities", xmlns=BASE + "port-capability")
        pack = select("circuit-pack-name", "parent-circuit-pack") + nest("ports", port)
        interface = select("name", "type", "supporting-circuit-pack-name", "supporting-port")
        # Labels tell which interfaces are ours, and those tell the names of ports where no state folder does.
        interfaces = nest("interface", interface, "" if self.context.known_ports else select("description"))
        whole, narrow = (in_device(parts, node("circuit-packs", leaves), interfaces) for leaves in ("", pack))
        return Query(whole, narrow=narrow)

    def describe(self, data: Tree) -> Description:
        device = child(data, "org-openroadm-device")
        hardware = Hardware(device)
        roadm = RoadmLayout(hardware, self.context, self._names)
        transponder = TransponderLayout(self.release, hardware, self.context, self._names)
        self._roadm, self._transponder = roadm, transponder
        self._parents = {
            name: text(pack, "parent-circuit-pack/circuit-pack-name")
            for name, pack in hardware.packs.items()
            if "parent-circuit-pack" in pack
        }
        return Description(
            node_id=text(device, "info/node-id"),
            vendor=text(device, "info/vendor"),
            model=text(device, "info/model"),
            degrees=roadm.degrees,
            add_drop_ports=roadm.add_drop_ports,
            line_ports=transponder.line_ports,
            modes=transponder.modes,
            neighbours=roadm.neighbours,
            snr_sources=(*self._extension, FEC_COUNTERS) if transponder.ports else (),
            missing=(*roadm.missing, *transponder.missing),
            notes=(*releases.doubts(self.context, device), *self._names.doubts, *roadm.notes, *transponder.notes),
            port_identities=dict(self._names.identities),
        )

    def snapshot_query(self) -> Query:
        packs = nest("circuit-packs", select("circuit-pack-name", "equipment-state")) * bool(
            self._transponder.own_packs
        )
        return Query(in_device(packs, select("interface", "roadm-connections")), config_only=True)

    def snapshot(self, data: Element) -> Snapshot:
        name, device = self.context.name, "{*}org-openroadm-device/{*}"
        found = self._interfaces.by_xml(data.iterfind(device + "interface"))
        interfaces = {interface.name: interface for interface in found.values()}
        xml = {interface.name: written for written, interface in found.items()}
        packs = [to_tree(pack) for pack in data.iterfind(device + "circuit-packs")]
        connections = self._connections.by_xml(data.iterfind(device + "roadm-connections"))
        roadm = RoadmState(self._roadm, interfaces, connections.values())
        transponder = TransponderState(name, self.release, self._transponder, interfaces, xml, packs)
        return _Snapshot(name, self.release, roadm, transponder)

    def receiver_query(self, ports: Collection[str]) -> Query:
        """All ports' values: their key is a path with the device's own prefixes, which no filter is sure to match."""
        below = "supporting-interface" if self.release == OPENROADM_2 else "supporting-interface-list"
        packs = health.port_filter(filter(None, map(self._transponder.ports.get, ports)))
        return Query(
            pm.subtrees("administrative-state", "operational-state", below, packs=packs), optional=(health.ALARMS,)
        )

    def receivers(self, data: Tree) -> dict[str, Readings]:
        values, states = pm.read_pm(data), health.read_states(data, self._transponder.ports.values(), self._parents)
        found = {}
        for name, port in self._transponder.ports.items():
            readings, state = values[port].readings(self._extension), states[port]
            stale = readings.age_s > self.context.shared.waits.stale_s
            output_dbm = values[port].first("opticalPowerOutput")
            found[name] = replace(
                readings,
                laser_on=state.laser_on(output_dbm, stale=stale),
                faults=state.faults(),
                output_power_dbm=None if stale else output_dbm,
            )
        return found

    def line_power_query(self) -> Query:
        return Query(pm.subtrees())

    def line_power(self, data: Tree) -> dict[str, LinePower]:
        ports = pm.read_pm(data)
        found = {}
        for degree in self._roadm.degrees:
            end = self._roadm.ends[degree.name]
            rx, tx = ports[end.rx.port], ports[end.tx.port]
            found[degree.name] = LinePower(
                rx.first("opticalPowerInput", "opticalPowerInputOSC"),
                tx.first("opticalPowerOutput", "opticalPowerOutputOSC"),
                rx.first("opticalPowerInputOSC"),
                tx.first("opticalPowerOutputOSC"),
            )
        return found

    def needed_nodes(self, description: Description) -> Mapping[str, Sequence[str]]:
        if not description.line_ports:
            return _ROADM_NODES
        otsi = {} if self.release == OPENROADM_2 else _OTSI_NODES
        return _TRANSPONDER_NODES | otsi | (_ROADM_NODES if description.degrees else {})


class OpenRoadm221(_OpenRoadm):
    release = OPENROADM_2


class OpenRoadm71(_OpenRoadm):
    release = OPENROADM_7


class _Snapshot(Snapshot):
    def __init__(self, name: str, dialect: str, roadm: RoadmState, transponder: TransponderState) -> None:
        self._name, self._dialect, self._roadm, self._transponder = name, dialect, roadm, transponder
        self.connections = [crossing.connection for crossing in roadm.crossings]
        self.reserved, self.carriers = roadm.reserved(), transponder.carriers
        self.span_loss_db = {
            degree.name: roadm.span_loss_db(roadm.layout.ends[degree.name].tx.port, "transmit")
            for degree in roadm.layout.degrees
        }
        self.receive_loss_db = {
            degree.name: roadm.span_loss_db(roadm.layout.ends[degree.name].rx.port, "receive")
            for degree in roadm.layout.degrees
        }

    def baseline(self, port: str) -> str:
        return self._transponder.baseline(port)

    def client_mappings(self, port: str, baseline: str | None, mode: str | None) -> dict[str, str | None]:
        return self._transponder.client_mappings(port, baseline, mode)

    def edits(self, goal: Goal) -> list[str]:
        steps = Steps()
        RoadmEditor(self._name, self._dialect, self._roadm, steps).reach(goal)
        self._transponder.reach(goal, steps)
        return steps.documents()
