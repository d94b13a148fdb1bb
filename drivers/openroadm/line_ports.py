"""An OpenROADM transponder's line ports: the modes that they offer, how each mode is set, and the layers above it."""

from collections import Counter
from dataclasses import dataclass

from tightwave.drivers.api import Context, LinePort, Mode
from tightwave.drivers.api.modes import catalog_modes, missing_entry, table_modes
from tightwave.drivers.api.xml import (
    Tree,
    each,
    identity,
    identity_leaf,
    leaf,
    natural_key,
    node,
    number,
    text,
    texts,
    unprefixed,
)
from tightwave.drivers.openroadm.interfaces import BASE, OPENROADM_2
from tightwave.drivers.openroadm.layout import Hardware, PortId, port_alias, port_id, port_order
from tightwave.drivers.openroadm.names import PortNames

OCH, OTSI = "opticalChannel", "otsi"
STAIRCASE_100G = "OR-W-100G-SC"
_CHANNEL_TYPES, _OTN_TYPES = BASE + "common-optical-channel-types", BASE + "otn-common-types"
_HIGHEST_NAMED_RATE = 4
"""In hundreds of Gb/s. Release 7.1 has no identity for a faster signal."""

EXPLICIT_OTSI = {
    "OR-W-100G-oFEC-31.6Gbd": ("R100G-otsi", "dp-qpsk", "foic1.4"),
    "OR-W-200G-oFEC-31.6Gbd": ("R200G-otsi", "dp-qam16", "foic2.8"),
    "OR-W-200G-oFEC-63.1Gbd": ("R200G-otsi", "dp-qpsk", "foic2.4"),
    "OR-W-300G-oFEC-63.1Gbd": ("R300G-otsi", "dp-qam8", "foic3.6"),
    "OR-W-400G-oFEC-63.1Gbd": ("R400G-otsi", "dp-qam16", "foic4.8"),
}
"""Rate, format and FlexO type. Any other mode is set by the name of its profile."""

_OCH_KINDS = {"if-OCH", "if-OCH-OTU4-ODU4"}
_BY_SETTING = {setting[:2]: key for key, setting in EXPLICIT_OTSI.items()} | {("R100G", "dp-qpsk"): STAIRCASE_100G}


@dataclass(frozen=True, slots=True)
class Layer:
    suffix: str
    kind: str
    content: str


def optical_kind(key: str | None) -> str:
    return OCH if key == STAIRCASE_100G else OTSI


def optical_container(kind: str | None, *children: str) -> str:
    if not any(children):
        return ""
    if kind == OCH:
        return node("och", *children, xmlns=BASE + "optical-channel-interfaces")
    return node("otsi", *children, xmlns=BASE + "optical-channel-tributary-signal-interfaces")


def read_mode(optical: Tree) -> str | None:
    if text(optical, "provision-mode") == "profile":
        return text(optical, "optical-operational-mode")
    rate = identity(optical, "rate", "otsi-rate") or ""
    return _BY_SETTING.get((rate, text(optical, "modulation-format") or ("dp-qpsk" if rate == "R100G" else "")))


def mode_leaves(dialect: str, key: str, hundreds: int) -> str:
    if key == STAIRCASE_100G:
        rates = BASE + "common-types" if dialect == OPENROADM_2 else _CHANNEL_TYPES
        return identity_leaf("rate", rates, "R100G") + leaf("modulation-format", "dp-qpsk")
    if key not in EXPLICIT_OTSI:
        return leaf("provision-mode", "profile") + leaf("optical-operational-mode", key)
    rate, modulation, foic = EXPLICIT_OTSI[key]
    instances = (leaf("iid", iid + 1) for iid in range(hundreds))
    return (
        leaf("provision-mode", "explicit")
        + identity_leaf("otsi-rate", _CHANNEL_TYPES, rate)
        + leaf("modulation-format", modulation)
        + identity_leaf("fec", BASE + "common-types", "ofec")
        + node("flexo", identity_leaf("foic-type", _CHANNEL_TYPES, foic), *instances)
    )


def upper_layers(dialect: str, key: str, hundreds: int, *, multiplexes: bool) -> list[Layer]:
    """From the carrier up to the line's ODU, into which clients are mapped.

    The payload types are those that TransportPCE sets: 07 for an ODU4 that takes one 100GE client, 21 for one into
    which a port `multiplexes` slower ODUs, and 22 for an ODUCn.
    """

    def otu(suffix: str, rate: str, detail: str) -> Layer:
        content = node("otu", identity_leaf("rate", _OTN_TYPES, rate), detail, xmlns=BASE + "otn-otu-interfaces")
        return Layer(suffix, "otnOtu", content)

    def odu(suffix: str, rate: str, payload: str, detail: str = "") -> Layer:
        function = identity_leaf("odu-function", _OTN_TYPES, "ODU-TTP") + leaf("monitoring-mode", "terminated")
        opu = node("opu", leaf("payload-type", payload), leaf("exp-payload-type", payload))
        leaves = identity_leaf("rate", _OTN_TYPES, rate), detail, function, opu
        return Layer(suffix, "otnOdu", node("odu", *leaves, xmlns=BASE + "otn-odu-interfaces"))

    if key == STAIRCASE_100G:
        odu4 = odu("ODU4", "ODU4", "21" if multiplexes else "07")
        if dialect == OPENROADM_2:
            return [otu("OTU", "OTU4", leaf("fec", "scfec")), odu4]
        return [otu("OTU4", "OTU4", identity_leaf("fec", BASE + "common-types", "scfec")), odu4]
    rate = (
        identity_leaf("group-rate", _CHANNEL_TYPES, f"R{hundreds}00G-otsi") if hundreds <= _HIGHEST_NAMED_RATE else ""
    )
    group = node("otsi-group", rate, leaf("group-id", 1), xmlns=BASE + "otsi-group-interfaces")
    return [
        Layer(f"OTSIGROUP-{hundreds}00G", "otsi-group", group),
        otu(f"OTUC{hundreds}", "OTUCn", leaf("otucn-n-rate", hundreds)),
        odu(f"ODUC{hundreds}", "ODUCn", "22", leaf("oducn-n-rate", hundreds)),
    ]


_CAPABILITIES = "port-capabilities/supported-interface-capability"


class TransponderLayout:
    def __init__(self, dialect: str, hardware: Hardware, context: Context, names: PortNames) -> None:
        network_ports = _network_ports(hardware)
        self.ports = _name_ports(hardware, network_ports, names)
        self.name_of_port = {port: name for name, port in self.ports.items()}
        self.multiplexing = _multiplexing_ports(hardware) if self.ports else set()
        unlisted = sorted(network_ports.difference(self.name_of_port), key=port_order)
        self.notes = [f"line port {port_alias(port)} is left out: no xponder lists it" for port in unlisted]
        on_pack = Counter(pack for pack, _ in self.ports.values())
        self.own_packs = {pack for pack, ports in on_pack.items() if ports == 1}
        """Packs with one line port, whose equipment state follows that port."""
        vendor, model = text(hardware.device, "info/vendor"), text(hardware.device, "info/model")
        table = table_modes(context, vendor, model)
        known = table | (catalog_modes(context) if self.ports else {})
        offered = {
            name: _offered(dialect, hardware.ports[port], hardware.device, list(table))
            for name, port in self.ports.items()
        }
        keys = dict.fromkeys(key for keys in offered.values() for key in keys)
        self.modes: dict[str, Mode] = {key: known[key] for key in keys if key in known}
        labels = names.usable_labels({name: hardware.label(port) for name, port in self.ports.items()})
        self.line_ports = tuple(
            _line_port(
                hardware, name, port, labels.get(name), {key: known[key] for key in offered[name] if key in known}
            )
            for name, port in self.ports.items()
        )
        self.missing: tuple[str, ...] = ()
        if (unknown := [key for key in keys if key not in known]) or not all(offered.values()):
            catalog = "catalog_file must name the OpenROADM mode catalogue, or " * (not context.shared.catalog_file)
            self.missing = (catalog * bool(unknown) + missing_entry(unknown, vendor, model),)


def _network_ports(hardware: Hardware) -> set[PortId]:
    return {port for kind, ports in hardware.qualified.items() if (kind or "").endswith("-network") for port in ports}


def _multiplexing_ports(hardware: Hardware) -> set[PortId]:
    """Those of muxponders and OTN switches."""
    return hardware.qualified["switch-network"] | {
        port_id(port)
        for xponder in each(hardware.device, "xponder")
        if text(xponder, "xpdr-type") in ("mpdr", "switch")
        for port in each(xponder, "xpdr-port")
    }


def _name_ports(hardware: Hardware, line: set[PortId], names: PortNames) -> dict[str, PortId]:
    """A port that has a name keeps it, also when it moves to another xponder or is in none any more."""
    groups = {
        text(xponder, "xpdr-number") or "": line.intersection(map(port_id, each(xponder, "xpdr-port")))
        for xponder in each(hardware.device, "xponder")
    } or {"1": line}

    def earlier(ports: set[PortId]) -> dict[str, str | None]:
        return {port_alias(port): hardware.earlier_names.get(port) for port in sorted(ports, key=port_order)}

    for group, members in groups.items():
        names.number(f"XPDR{group}-NETWORK", earlier(members), prefix="XPDR")
    names.offer("XPDR", earlier(line))
    named = {name: port for port in line if (name := names.name_of(port_alias(port), "XPDR"))}
    return {name: named[name] for name in sorted(named, key=natural_key)}


def _explicit_modes(group_profiles: list[Tree]) -> list[str]:
    """The standard's modes that the FlexO types of these OTSi group profiles stand for."""
    foics = {unprefixed(foic) for profile in group_profiles for foic in texts(profile, "foic-type")}
    return [key for key, (_, _, foic) in EXPLICIT_OTSI.items() if foic in foics]


def _offered(dialect: str, port: Tree, device: Tree, table: list[str]) -> list[str]:
    """The profiles that a port names, together with the modes that its FlexO types and kinds of interface imply.

    A port that names neither has those that the device lists, and those of the inventory's table.
    """
    if dialect == OPENROADM_2:
        return [STAIRCASE_100G]
    group_profiles = each(device, "otsigroup-capability-profile")
    own_groups = texts(port, f"{_CAPABILITIES}/otsigroup-capability-profile-name")
    keys = texts(port, f"{_CAPABILITIES}/optical-operational-mode-profile-name")
    keys += _explicit_modes([profile for profile in group_profiles if text(profile, "profile-name") in own_groups])
    kinds = set(map(unprefixed, texts(port, "supported-interface-capability")))
    kinds.update(
        identity(capability, "if-cap-type") or ""
        for capability in each(port, _CAPABILITIES)
        if not texts(capability, "optical-operational-mode-profile-name")
    )
    och = [STAIRCASE_100G] if kinds & _OCH_KINDS else []
    otsi = any("otsi" in kind.lower() for kind in kinds)
    if not keys and (otsi or not och):
        listed = texts(device, "optical-operational-mode-profile/profile-name") + _explicit_modes(group_profiles)
        keys = [key for key in listed if not (otsi and key == STAIRCASE_100G)] + ([] if och else table)
    return list(dict.fromkeys(keys + och))


def _line_port(hardware: Hardware, name: str, port: PortId, label: str | None, modes: dict[str, Mode]) -> LinePort:
    tree = hardware.ports[port]
    low, high = (number(tree, f"transponder-port/port-power-capability-{limit}-tx") for limit in ("min", "max"))
    tuning_range = None
    if (grid := hardware.grid(tree)) and grid.range_thz:  # the band's edges, which the widest mode must stay inside
        half_thz = max((mode.width_ghz for mode in modes.values()), default=0) / 2e3
        first_thz, last_thz = round(grid.range_thz[0] + half_thz, 6), round(grid.range_thz[1] - half_thz, 6)
        tuning_range = first_thz, max(first_thz, last_thz)
    power_range = (low, high) if low is not None and high is not None and low <= high else None
    aliases = (port_alias(port), label) if label else (port_alias(port),)
    return LinePort(name, tuple(modes), aliases, tuning_range, power_range)
