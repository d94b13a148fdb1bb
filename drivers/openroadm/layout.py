"""An OpenROADM device's hardware, under the names that the controller uses."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from pydantic import ValidationError

from tightwave.drivers.api import AddDropPort, Context, Degree, Grid, Neighbour
from tightwave.drivers.api.xml import Tree, child, each, identity, natural_key, number, text, texts
from tightwave.drivers.openroadm.names import PortNames, name_in

PortId = tuple[str, str]
"""Circuit pack and port."""

Pair = tuple[PortId, PortId]
"""The ports on which light enters and leaves. They are the same on a bidirectional port."""

_WIDEST_GHZ = 20_000
_WAY_IN_LABEL = re.compile(r"[-_/. ]?(?<![a-z])(TXRX|TX|RX|IN|OUT|ADD|DROP)$", re.IGNORECASE)


class Side(NamedTuple):
    """The port on which light enters or leaves a degree or an add/drop port."""

    port: PortId
    stem: str
    """How the names of its interfaces start, such as `DEG1-TTP-TXRX`."""
    on_degree: bool


class End(NamedTuple):
    rx: Side
    tx: Side


def port_id(entry: Tree) -> PortId:
    return text(entry, "circuit-pack-name") or "", text(entry, "port-name") or ""


def supporting_port(interface: Tree) -> PortId:
    return text(interface, "supporting-circuit-pack-name") or "", text(interface, "supporting-port") or ""


def port_alias(port: PortId) -> str:
    return "/".join(port)


def port_order(port: PortId) -> tuple[object, ...]:
    return natural_key(port[0]), natural_key(port[1])


def _end(stem: str, rx: PortId, tx: PortId, on_degree: bool) -> End:
    if rx == tx:
        return End(side := Side(rx, f"{stem}-TXRX", on_degree), side)
    return End(Side(rx, f"{stem}-RX", on_degree), Side(tx, f"{stem}-TX", on_degree))


def _grid(capabilities: Tree) -> Grid | None:
    """Absent leaves default to a fixed 50 GHz grid."""
    step_ghz = number(capabilities, "slot-width-granularity") or 50
    low_thz, high_thz = number(capabilities, "min-edge-freq"), number(capabilities, "max-edge-freq")
    try:
        return Grid(
            center_step_ghz=number(capabilities, "center-freq-granularity") or 50,
            width_step_ghz=step_ghz,
            min_width_ghz=max(1, step_ghz * (number(capabilities, "min-slots") or 1)),
            max_width_ghz=min(_WIDEST_GHZ, step_ghz * (number(capabilities, "max-slots") or 1)),
            range_thz=(low_thz, high_thz) if low_thz and high_thz else None,
        )
    except ValidationError:
        return None


class Hardware:
    """Circuit packs, ports and profiles, indexed."""

    def __init__(self, device: Tree) -> None:
        self.device = device
        self.packs = {text(pack, "circuit-pack-name") or "": pack for pack in each(device, "circuit-packs")}
        self.ports: dict[PortId, Tree] = {}
        self.qualified: dict[str | None, set[PortId]] = defaultdict(set)
        """The ports of each `port-qual`."""
        self.ports_of_pack: dict[str, list[PortId]] = defaultdict(list)
        for name, pack in self.packs.items():
            for port in each(pack, "ports"):
                self.ports_of_pack[name].append(key := (name, text(port, "port-name") or ""))
                self.ports[key] = port
                self.qualified[identity(port, "port-qual")].add(key)
        self._grids = {text(entry, "profile-name"): _grid(entry) for entry in each(device, "mc-capability-profile")}
        self.earlier_names = {
            supporting_port(made): earlier for made in each(device, "interface") if (earlier := name_in(made))
        }
        """The names of ports, as the interfaces that we made on them show."""

    def label(self, port: PortId) -> str | None:
        """The device's own name for a port, without a direction such as `-RX`."""
        label = text(self.ports[port], "logical-connection-point")
        return label and (label if label[-1].isdigit() else _WAY_IN_LABEL.sub("", label) or None)

    def grid(self, *owners: Tree) -> Grid | None:
        """That of the first degree, SRG or port that reports one. Of several profiles, the widest."""
        for owner in owners:
            if capabilities := child(owner, "mc-capabilities"):
                return _grid(capabilities)
            if grids := [
                grid for name in texts(owner, "mc-capability-profile-name") if (grid := self._grids.get(name))
            ]:
                return max(grids, key=lambda grid: grid.max_width_ghz or 0)
        return None


class RoadmLayout:
    def __init__(self, hardware: Hardware, context: Context, names: PortNames) -> None:
        self._hardware, self._names = hardware, names
        self._fallback_grid = context.device.grid or _grid({})
        self._entered_pairs = {pair.name: (pair.input, pair.output) for pair in context.device.port_pairs}
        """Those of the inventory's `port_pairs` that have not been matched yet."""
        self.missing: list[str] = []
        self.notes: list[str] = []
        self.ends: dict[str, End] = {}
        node_id = text(hardware.device, "info/node-id")
        self._entered: dict[PortId, Neighbour] = {}
        for link in each(hardware.device, "external-link"):
            source, destination = child(link, "source"), child(link, "destination")
            for near, far in ((source, destination), (destination, source)):
                if text(near, "node-id") == node_id and (far_id := text(far, "node-id")):
                    self._entered[port_id(near)] = Neighbour(far_id, port_alias(port_id(far)))
        self._seen = {
            text(entry, "ifName") or "": Neighbour(far_id, text(entry, "remotePortId"))
            for entry in each(hardware.device, "protocols/lldp/nbr-list/if-name")
            if (far_id := text(entry, "remoteSysName"))
        }
        self.neighbours = tuple(dict.fromkeys(far.node_id for far in (*self._seen.values(), *self._entered.values())))
        self.degrees = self._read_degrees()
        ports = [port for group in self._numbered("shared-risk-group", "srg-number") for port in self._read_srg(*group)]
        labels = names.usable_labels({port.name: hardware.label(self.ends[port.name].rx.port) for port in ports})
        self.add_drop_ports = tuple(
            replace(port, aliases=(*port.aliases, labels[port.name])) if port.name in labels else port for port in ports
        )
        self.missing += [
            f"port_pairs: {name} must have as its input a port of direction rx and as its output one of direction tx, "
            f"both of one SRG and without a partner-port, each as pack/port; {' and '.join(pair)} are not such a pair"
            for name, pair in self._entered_pairs.items()
        ]
        self.end_of_port = {side.port: name for name, end in self.ends.items() for side in (end.rx, end.tx)}

    def _numbered(self, path: str, key: str) -> list[tuple[str, Tree]]:
        entries = [(text(entry, key) or "", entry) for entry in each(self._hardware.device, path)]
        return sorted(entries, key=lambda entry: natural_key(entry[0]))

    def _direction(self, port: PortId) -> str | None:
        return text(self._hardware.ports.get(port, {}), "port-direction")

    def _partner(self, port: PortId) -> PortId | None:
        """The port for the other direction, which is the port itself if it has both."""
        if self._direction(port) not in ("rx", "tx"):
            return port
        partner = port_id(child(self._hardware.ports[port], "partner-port"))
        return partner if partner in self._hardware.ports and partner != port else None

    def _read_degrees(self) -> tuple[Degree, ...]:
        entries = {}
        for degree_number, entry in self._numbered("degree", "degree-number"):
            ports = [port_id(port) for port in each(entry, "connection-ports")]
            ports += filter(None, [self._partner(port) for port in ports])
            rx = next((port for port in ports if self._direction(port) != "tx"), None)
            tx = next((port for port in ports if self._direction(port) != "rx"), None)
            if rx and tx:
                entries[name := f"DEG{degree_number}"] = entry
                self.ends[name] = _end(f"{name}-TTP", rx, tx, on_degree=True)
            else:
                self.notes.append(f"DEG{degree_number} is left out: its connection-ports do not cover both directions")
        supervisory = self._supervisory_interfaces(entries)
        degrees = []
        for name, entry in entries.items():
            ports = list(dict.fromkeys((self.ends[name].rx.port, self.ends[name].tx.port)))
            far_ends = [*map(self._seen.get, supervisory[name]), *map(self._entered.get, ports)]
            grid = self._hardware.grid(entry, *(self._hardware.ports.get(port, {}) for port in ports))
            aliases = (*supervisory[name], *map(port_alias, ports))
            degrees.append(Degree(name, aliases, next(filter(None, far_ends), None), grid or self._fallback_grid))
        return tuple(degrees)

    def _supervisory_interfaces(self, degrees: dict[str, Tree]) -> dict[str, list[str]]:
        """LLDP runs on Ethernet interfaces, which belong to the one degree that has their port, pack or its parent."""
        owners: dict[PortId | str, set[str]] = defaultdict(set)
        for name, entry in degrees.items():
            for port in map(port_id, each(entry, "connection-ports")):
                owners[port].add(name)
                owners[port[0]].add(name)
            for pack in texts(entry, "circuit-packs/circuit-pack-name"):
                owners[pack].add(name)
        found: dict[str, list[str]] = defaultdict(list)
        for interface in each(self._hardware.device, "interface"):
            name, port = text(interface, "name") or "", supporting_port(interface)
            if name in self._seen or identity(interface, "type") == "ethernetCsmacd":
                parent = text(self._hardware.packs.get(port[0], {}), "parent-circuit-pack/circuit-pack-name") or ""
                if sole := next((owners[key] for key in (port, port[0], parent) if len(owners[key]) == 1), None):
                    found[min(sole)].append(name)
        return found

    def _read_srg(self, srg_number: str, entry: Tree) -> list[AddDropPort]:
        hardware, bank = self._hardware, f"SRG{srg_number}"
        packs = dict.fromkeys(texts(entry, "circuit-packs/circuit-pack-name"))
        line_ports = {side.port for end in self.ends.values() for side in (end.rx, end.tx) if side.on_degree}
        ports = [port for pack in packs for port in hardware.ports_of_pack[pack] if port not in line_ports]
        external = [port for port in ports if port in hardware.qualified["roadm-external"]]
        once = text(entry, "wavelength-duplication") != "one-per-degree"
        bank_grid = hardware.grid(entry)
        found: list[AddDropPort] = []
        for name, (rx, tx) in self._pair_up(f"{bank}-PP", sorted(external, key=port_order)).items():
            self.ends[name] = _end(name, rx, tx, on_degree=False)
            grid = bank_grid or hardware.grid(hardware.ports[rx]) or self._fallback_grid
            limits = child(hardware.ports[rx], "roadm-port")
            min_dbm = number(limits, "port-power-capability-min-rx")
            max_dbm = number(limits, "port-power-capability-max-rx")
            patched = self._entered.get(rx) or self._entered.get(tx)
            aliases = (port_alias(rx),) if rx == tx else (port_alias(rx), port_alias(tx))
            found.append(AddDropPort(name, bank if once else None, grid, max_dbm, patched, min_dbm, aliases))
        return found

    def _pair_up(self, stem: str, ports: list[PortId]) -> dict[str, Pair]:
        """An SRG's add/drop ports by name: as the device pairs them, then as the inventory does, then by their labels.

        The first kind is numbered first, so that pairing more ports renames none.
        """
        partnered: list[Pair] = []
        used: set[PortId] = set()
        for port in ports:
            if port not in used and (partner := self._partner(port)):
                partnered.append(
                    (partner, port) if partner != port and self._direction(port) == "tx" else (port, partner)
                )
                used.update((port, partner))
        named = self._numbered_pairs(stem, partnered)
        loose = {port_alias(port): port for port in ports if port not in used}
        named |= self._pairs_from_inventory(loose)
        labelled = self._pairs_by_label(loose)
        wishes = {port_alias(rx): label for label, (rx, _) in labelled.items() if label not in named}
        self._names.offer(stem, {rx: label for rx, label in wishes.items() if label.removeprefix(stem).isdecimal()})
        named |= self._numbered_pairs(stem, list(labelled.values()))
        if loose:
            rx, tx = (
                next((alias for alias, port in loose.items() if self._direction(port) == way), "PACK/PORT")
                for way in ("rx", "tx")
            )
            self.missing.append(
                f"port_pairs must pair the one-way ports {', '.join(loose)}, which name no partner, as in "
                f'`port_pairs: [{{name: AD1, input: "{rx}", output: "{tx}"}}]`'
            )
        return named

    def _numbered_pairs(self, stem: str, pairs: list[Pair]) -> dict[str, Pair]:
        earlier = self._hardware.earlier_names
        by_input = {port_alias(pair[0]): pair for pair in pairs}
        shown = {alias: earlier.get(rx) or earlier.get(tx) for alias, (rx, tx) in by_input.items()}
        return {name: by_input[alias] for alias, name in self._names.number(stem, shown).items()}

    def _pairs_from_inventory(self, loose: dict[str, PortId]) -> dict[str, Pair]:
        """The ports that it pairs are taken out of `loose`."""
        pairs = {}
        for name, (rx, tx) in list(self._entered_pairs.items()):
            if [self._direction(loose[alias]) for alias in (rx, tx) if alias in loose] != ["rx", "tx"]:
                continue
            del self._entered_pairs[name]
            if name in self.ends or self._names.identities.get(name, rx) != rx:
                self.missing.append(f"port_pairs: the name {name} belongs to another port; choose a new one")
            else:
                pairs[name] = loose.pop(rx), loose.pop(tx)
        return pairs

    def _pairs_by_label(self, loose: dict[str, PortId]) -> dict[str, Pair]:
        """By the label that one input and one output share. Those are taken out of `loose`."""
        sharing: dict[str | None, list[PortId]] = defaultdict(list)
        for port in loose.values():
            sharing[self._hardware.label(port)].append(port)
        pairs = {}
        for label, ports in sharing.items():
            by_way = {self._direction(port): port for port in ports}
            if label and len(ports) == len(by_way) == 2:
                pairs[label] = loose.pop(port_alias(by_way["rx"])), loose.pop(port_alias(by_way["tx"]))
        return pairs
