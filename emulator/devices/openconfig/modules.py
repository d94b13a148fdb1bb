"""The OpenConfig YANG modules that are emulated, our own augment, and their revisions."""

from tightwave.emulator.api import Module


def _openconfig(name: str, path: str | None = None) -> Module:
    return Module(f"openconfig-{name}", f"http://openconfig.net/yang/{path or name}")


PLATFORM = _openconfig("platform")
PLATFORM_TYPES = _openconfig("platform-types")
TRANSCEIVER = _openconfig("platform-transceiver", "platform/transceiver")
TERMINAL = _openconfig("terminal-device")
PROPERTIES = _openconfig("terminal-device-properties", "openconfig-terminal-device-properties")
PROPERTY_TYPES = _openconfig("terminal-device-property-types", "openconfig-terminal-device-property-types")
TRANSPORT_TYPES = _openconfig("transport-types")
LINE_COMMON = _openconfig("transport-line-common")
ROUTER = _openconfig("wavelength-router")
INTERFACES = _openconfig("interfaces")
PORT = _openconfig("platform-port", "platform/port")
INTERFACE_TYPES = Module("iana-if-type", "urn:ietf:params:xml:ns:yang:iana-if-type")

OWN_MODES = Module("tightwave-modes", "urn:tightwave:yang:modes")

_PLATFORM = {PLATFORM: "2025-07-15", PLATFORM_TYPES: "2026-05-19", TRANSPORT_TYPES: "2026-04-24"}
ROUTER_REVISIONS = _PLATFORM | {LINE_COMMON: "2019-06-03", ROUTER: "2024-04-08"}
TERMINAL_REVISIONS = _PLATFORM | {LINE_COMMON: "2019-06-03", TERMINAL: "2026-01-14", TRANSCEIVER: "2026-03-25"}
PROPERTIES_REVISIONS = {PROPERTIES: "2025-08-06", PROPERTY_TYPES: "2026-01-06"}
INTERFACE_REVISIONS = {INTERFACES: "2026-01-06", PORT: "2023-03-22", INTERFACE_TYPES: "2017-01-19"}
OWN_REVISIONS = {OWN_MODES: "2026-12-24"}
