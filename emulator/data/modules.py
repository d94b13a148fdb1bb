"""The YANG modules that emulated devices implement."""

from dataclasses import dataclass

from tightwave.emulator.data.tree import Prefixed


@dataclass(frozen=True, slots=True)
class Module:
    name: str
    namespace: str

    def __getitem__(self, name: str) -> str:
        """The key of a node of this module whose parent belongs to another."""
        return f"{{{self.namespace}}}{name}"

    def identity(self, name: str) -> Prefixed:
        """With the module's name for a prefix, it reads the same in XML and in JSON."""
        return Prefixed(f"{self.name}:{name}", {self.name: self.namespace})


MODULE_BY_NAMESPACE: dict[str, Module] = {}


def _module(name: str, namespace: str) -> Module:
    return MODULE_BY_NAMESPACE.setdefault(namespace, Module(name, namespace))


def _openroadm(name: str, path: str | None = None) -> Module:
    return _module(f"org-openroadm-{name}", f"http://org/openroadm/{path or name}")


def _openconfig(name: str, path: str | None = None) -> Module:
    return _module(f"openconfig-{name}", f"http://openconfig.net/yang/{path or name}")


DEVICE = _openroadm("device")
INTERFACES = _openroadm("interfaces")
COMMON_TYPES = _openroadm("common-types")
CHANNEL_TYPES = _openroadm("common-optical-channel-types")
OTN_TYPES = _openroadm("otn-common-types")
PORT_TYPES = _openroadm("port-types", "port/types")
PORT_CAPABILITY = _openroadm("port-capability")
ETHERNET = _openroadm("ethernet-interfaces")
OTS = _openroadm("optical-transport-interfaces")
MC = _openroadm("media-channel-interfaces")
NMC = _openroadm("network-media-channel-interfaces")
OCH = _openroadm("optical-channel-interfaces")
OTSI = _openroadm("optical-tributary-signal-interfaces", "optical-channel-tributary-signal-interfaces")
OTSI_GROUP = _openroadm("otsi-group-interfaces")
OTU = _openroadm("otn-otu-interfaces")
ODU = _openroadm("otn-odu-interfaces")
LLDP = _openroadm("lldp")
PM = _openroadm("pm")

PLATFORM = _openconfig("platform")
PLATFORM_TYPES = _openconfig("platform-types")
TRANSCEIVER = _openconfig("platform-transceiver", "platform/transceiver")
TERMINAL = _openconfig("terminal-device")
PROPERTIES = _openconfig("terminal-device-properties", "openconfig-terminal-device-properties")
PROPERTY_TYPES = _openconfig("terminal-device-property-types", "openconfig-terminal-device-property-types")
TRANSPORT_TYPES = _openconfig("transport-types")
LINE_COMMON = _openconfig("transport-line-common")
ROUTER = _openconfig("wavelength-router")

OWN_MODES = _module("tightwave-modes", "urn:tightwave:yang:modes")
MONITORING = _module("ietf-netconf-monitoring", "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring")

_BOTH_RELEASES = (DEVICE, COMMON_TYPES, PORT_CAPABILITY, ETHERNET, OTS, MC, NMC, OCH, OTU, ODU, LLDP, PM)
_PLATFORM = {PLATFORM: "2025-07-15", PLATFORM_TYPES: "2026-05-19", TRANSPORT_TYPES: "2026-04-24"}

OPENROADM_REVISIONS = {
    "openroadm-2.2.1": dict.fromkeys((*_BOTH_RELEASES, PORT_TYPES), "2018-10-19")
    | {INTERFACES: "2017-06-26", OTN_TYPES: "2017-12-15"},
    "openroadm-7.1": dict.fromkeys((*_BOTH_RELEASES, CHANNEL_TYPES, OTSI, OTSI_GROUP), "2020-05-29")
    | {INTERFACES: "2019-11-29", OTN_TYPES: "2020-03-27", PORT_TYPES: "2020-03-27"},
}
ROUTER_REVISIONS = _PLATFORM | {LINE_COMMON: "2019-06-03", ROUTER: "2024-04-08"}
TERMINAL_REVISIONS = _PLATFORM | {LINE_COMMON: "2019-06-03", TERMINAL: "2026-01-14", TRANSCEIVER: "2026-03-25"}
PROPERTIES_REVISIONS = {PROPERTIES: "2025-08-06", PROPERTY_TYPES: "2026-01-06"}
OWN_REVISIONS = {OWN_MODES: "2026-12-21"}
