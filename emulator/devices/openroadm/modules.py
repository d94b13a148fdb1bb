"""The OpenROADM YANG modules that are emulated, and their revisions in each release."""

from tightwave.emulator.api import Module


def _openroadm(name: str, path: str | None = None) -> Module:
    return Module(f"org-openroadm-{name}", f"http://org/openroadm/{path or name}")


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
ALARM = _openroadm("alarm")

_BOTH_RELEASES = (DEVICE, COMMON_TYPES, PORT_CAPABILITY, ETHERNET, OTS, MC, NMC, OCH, OTU, ODU, LLDP, PM, ALARM)

OPENROADM_REVISIONS = {
    "openroadm-2.2.1": dict.fromkeys((*_BOTH_RELEASES, PORT_TYPES), "2018-10-19")
    | {INTERFACES: "2017-06-26", OTN_TYPES: "2017-12-15"},
    "openroadm-7.1": dict.fromkeys((*_BOTH_RELEASES, CHANNEL_TYPES, OTSI, OTSI_GROUP), "2020-05-29")
    | {INTERFACES: "2019-11-29", OTN_TYPES: "2020-03-27", PORT_TYPES: "2020-03-27"},
}
