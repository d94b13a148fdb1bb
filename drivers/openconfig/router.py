"""An OpenConfig ROADM: media channels between one-way ports, which the inventory pairs up."""

from collections.abc import Container
from itertools import count

from tightwave.drivers.api import (
    AddDropPort,
    Connection,
    Context,
    Control,
    Degree,
    Goal,
    LinePower,
    Neighbour,
    Slot,
    look_up,
)
from tightwave.drivers.api.xml import (
    Tree,
    changed,
    changed_decimal,
    child,
    each,
    leaf,
    nest,
    node,
    number,
    scaled,
    select,
    text,
)
from tightwave.drivers.openconfig import platform
from tightwave.drivers.openconfig.platform import DISABLED, ENABLED

_ROLES = ("INGRESS", "EGRESS", "ADD", "DROP")


def in_media_channels(*entries: str) -> str:
    return nest("wavelength-router/media-channels", *entries, xmlns=platform.ROUTER)


def lldp_neighbours(data: Tree) -> list[tuple[str, Neighbour]]:
    """With the interface on which each is seen."""
    return [
        (text(interface, "name") or "", Neighbour(node_id, text(neighbour, "state/port-id")))
        for interface in each(data, "lldp/interfaces/interface")
        for neighbour in each(interface, "neighbors/neighbor")
        if (node_id := text(neighbour, "state/system-name"))
    ]


class RouterLayout:
    def __init__(
        self, data: Tree, components: dict[str, Tree], context: Context, router: bool, seen_as_degrees: Container[str]
    ) -> None:
        """A pair in `seen_as_degrees` stays a degree while a cut silences the LLDP by which it was told."""
        settings = context.device
        self.pairs = {pair.name: pair for pair in settings.port_pairs}
        seen = dict(lldp_neighbours(data))
        degrees, add_drop_ports, missing = [], [], []
        for pair in settings.port_pairs:
            if absent := [port for port in (pair.input, pair.output) if port not in components]:
                missing.append(f"port_pairs: {pair.name} names {absent[0]!r}, which is no component of the device")
                continue
            aliases = tuple(dict.fromkeys((pair.input, pair.output, pair.name)))
            neighbour = next(filter(None, map(seen.get, aliases)), None)
            role = platform.port_role(components[pair.input]) or platform.port_role(components[pair.output])
            faces_a_line = neighbour is not None or pair.name in seen_as_degrees or pair.name.upper().startswith("DEG")
            if role in ("INGRESS", "EGRESS") or (not role and faces_a_line):
                degrees.append(Degree(pair.name, aliases, neighbour, settings.grid))
            else:
                add_drop_ports.append(AddDropPort(pair.name, grid=settings.grid))
        ports = [name for name, component in components.items() if platform.port_role(component) in _ROLES]
        if not self.pairs and (router or ports):
            some = f" ({platform.some(ports)})" if ports else ""
            missing.append(f"port_pairs must group the device's one-way ports{some} into degrees and add/drop ports")
        if settings.grid is None and (self.pairs or router or ports):
            missing.append("grid must say which slots the device can switch")
        self.degrees, self.add_drop_ports, self.missing = tuple(degrees), tuple(add_drop_ports), tuple(missing)
        self.name_of_port = {port: pair.name for pair in settings.port_pairs for port in (pair.input, pair.output)}
        line_ports = (port for degree in degrees for port in degree.aliases if port in self.name_of_port)
        state = platform.in_optical_port(select("state"))
        self.power_filter = platform.in_components(*(platform.named_component(port, state) for port in line_ports))

    def line_power(self, data: Tree) -> dict[str, LinePower]:
        components = platform.components_of(data)

        def power_dbm(port: str, direction: str) -> float | None:
            return number(components.get(port, {}), f"port/optical-port/state/{direction}-power/instant")

        pairs = [self.pairs[degree.name] for degree in self.degrees]
        return {
            pair.name: LinePower(power_dbm(pair.input, "input"), power_dbm(pair.output, "output")) for pair in pairs
        }


class RouterState:
    def __init__(self, device: str, layout: RouterLayout, data: Tree) -> None:
        self._device, self._layout = device, layout
        entries = each(data, "wavelength-router/media-channels/channel")
        self._entries = {index: entry for entry in entries if (index := text(entry, "index", "config/index"))}
        self._indexes: dict[tuple[str, str, Slot], str] = {}
        self._half_made: dict[str | None, list[str]] = {}
        """By label."""
        self.connections: list[Connection] = []
        self.reserved: list[tuple[str, Slot]] = []
        for index, entry in self._entries.items():
            (source, destination), slot, label = self._ends(entry), _slot(entry), text(entry, "config/name")
            if source and destination and slot:
                power_dbm = number(entry, "spectrum-power-profile/distribution/config/target-power")
                # The model has one state for a channel that is on, and a drop has no target to hold.
                on = Control.LEVEL if power_dbm is None else Control.HOLD
                control = Control.OFF if text(entry, "config/admin-status") == DISABLED else on
                self.connections.append(Connection(source, destination, slot, None, control, power_dbm, label))
                self._indexes[source, destination, slot] = index
            else:
                self._half_made.setdefault(label, []).append(index)
                self.reserved += [(end, slot) for end in (source, destination) if end and slot]

    def contents(self, goal: Goal) -> list[str]:
        """Removals come first and apart, since a new channel may take the spectrum of an old one."""
        wanted = {connection.key: connection for connection in goal.connections}
        claimed: set[str] = set()
        spare = (index for index in map(str, count(1)) if index not in self._entries)
        built = [self._build(self._find(each, claimed) or next(spare), each) for each in wanted.values()]
        gone = filter(None, (self._find(each, claimed) for each in goal.absent if each.key not in wanted))
        removed = (node("channel", leaf("index", index), operation="remove") for index in dict.fromkeys(gone))
        return [in_media_channels(*removed), in_media_channels(*built)]

    def _ends(self, entry: Tree) -> list[str | None]:
        ports = (text(entry, f"{side}/config/port-name") for side in ("source", "dest"))
        return [port and self._layout.name_of_port.get(port, port) for port in ports]

    def _find(self, connection: Connection, claimed: set[str]) -> str | None:
        """The connection's entry, or a half-made one with its label of which nothing disagrees."""
        if index := self._indexes.get(connection.key):
            return index
        for index in self._half_made.get(connection.label, ()) if connection.label else ():
            found = (*self._ends(self._entries[index]), _slot(self._entries[index]))
            if index not in claimed and all(
                part in (None, key) for part, key in zip(found, connection.key, strict=True)
            ):
                claimed.add(index)
                return index
        return None

    def _build(self, index: str, connection: Connection) -> str:
        entry, slot = self._entries.get(index, {}), connection.slot
        config = child(entry, "config")
        source, destination = (
            look_up(self._device, "port pair", self._layout.pairs, name)
            for name in (connection.source, connection.destination)
        )
        leaves = (
            changed("name", text(config, "name"), connection.label)
            + changed("lower-frequency", scaled(config, "lower-frequency"), slot.low_mhz)
            + changed("upper-frequency", scaled(config, "upper-frequency"), slot.high_mhz)
            + changed(
                "admin-status", text(config, "admin-status"), DISABLED if connection.control is Control.OFF else ENABLED
            )
        )
        rest = "".join(
            nest(f"{side}/config", changed("port-name", text(entry, f"{side}/config/port-name"), port))
            for side, port in (("source", source.input), ("dest", destination.output))
        )
        rest += _power_profile(entry, connection)
        key = leaf("index", index)
        return node("channel", key, node("config", key, leaves), rest) if leaves or rest else ""


def _slot(entry: Tree, prefix: str = "config/") -> Slot | None:
    low_mhz, high_mhz = scaled(entry, f"{prefix}lower-frequency"), scaled(entry, f"{prefix}upper-frequency")
    return Slot(low_mhz, high_mhz) if low_mhz and high_mhz else None


def _power_profile(entry: Tree, connection: Connection) -> str:
    """One target over the whole slot."""
    if connection.power_dbm is None:
        return ""
    present, parts = None, []
    for distribution in each(entry, "spectrum-power-profile/distribution"):
        if (slot := _slot(distribution, "")) == connection.slot:
            present = number(distribution, "config/target-power")
        elif slot:
            parts.append(node("distribution", _edges(slot), operation="remove"))
    if target := changed_decimal("target-power", present, connection.power_dbm, 2):
        parts.append(node("distribution", _edges(connection.slot), node("config", _edges(connection.slot), target)))
    return nest("spectrum-power-profile", *parts)


def _edges(slot: Slot) -> str:
    return leaf("lower-frequency", slot.low_mhz) + leaf("upper-frequency", slot.high_mhz)
