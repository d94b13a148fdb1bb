"""An OpenROADM device's hardware, under the names that the controller uses."""

from collections import defaultdict
from dataclasses import dataclass

from pydantic import ValidationError

from tightwave.drivers.api import AddDropPort, Degree, Grid, Neighbour
from tightwave.drivers.api.xml import Tree, child, each, identity, natural_key, number, text, texts

PortId = tuple[str, str]
"""Circuit pack and port."""

_WIDEST_GHZ = 20_000


@dataclass(frozen=True, slots=True)
class Side:
    """The port on which light enters or leaves a degree or an add/drop port."""

    port: PortId
    stem: str
    """How the names of its interfaces start, such as `DEG1-TTP-TXRX`."""
    on_degree: bool


@dataclass(frozen=True, slots=True)
class End:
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
    rx_suffix, tx_suffix = ("TXRX", "TXRX") if rx == tx else ("RX", "TX")
    return End(Side(rx, f"{stem}-{rx_suffix}", on_degree), Side(tx, f"{stem}-{tx_suffix}", on_degree))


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
        self.ports_of_pack: dict[str, list[PortId]] = defaultdict(list)
        for name, pack in self.packs.items():
            for port in each(pack, "ports"):
                self.ports_of_pack[name].append(key := (name, text(port, "port-name") or ""))
                self.ports[key] = port
        self._grids = {text(entry, "profile-name"): _grid(entry) for entry in each(device, "mc-capability-profile")}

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


class PortNames:
    """Numbers ports as they are first seen, so that a card that comes or goes renames none of the others."""

    def __init__(self) -> None:
        self._numbers: dict[str, dict[PortId, int]] = defaultdict(dict)

    def of(self, stem: str, port: PortId) -> str:
        numbers = self._numbers[stem]
        return f"{stem}{numbers.setdefault(port, len(numbers) + 1)}"


class RoadmLayout:
    def __init__(self, hardware: Hardware, fallback_grid: Grid | None, names: PortNames) -> None:
        self._hardware, self._names = hardware, names
        self._fallback_grid = fallback_grid or _grid({})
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
        self.add_drop_ports = tuple(
            port for group in self._numbered("shared-risk-group", "srg-number") for port in self._read_srg(*group)
        )
        self.end_of_port = {side.port: name for name, end in self.ends.items() for side in (end.rx, end.tx)}

    def _numbered(self, path: str, key: str) -> list[tuple[str, Tree]]:
        entries = [(text(entry, key) or "", entry) for entry in each(self._hardware.device, path)]
        return sorted(entries, key=lambda entry: natural_key(entry[0]))

    def _direction(self, port: PortId) -> str | None:
        return text(self._hardware.ports.get(port, {}), "port-direction")

    def _read_degrees(self) -> tuple[Degree, ...]:
        entries = {}
        for degree_number, entry in self._numbered("degree", "degree-number"):
            ports = [port_id(port) for port in each(entry, "connection-ports")]
            rx = next((port for port in ports if self._direction(port) != "tx"), None)
            tx = next((port for port in ports if self._direction(port) != "rx"), None)
            if rx and tx:
                entries[name := f"DEG{degree_number}"] = entry
                self.ends[name] = _end(f"{name}-TTP", rx, tx, on_degree=True)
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
        line_ports = {side.port for end in self.ends.values() for side in (end.rx, end.tx)}
        ports = [port for pack in packs for port in hardware.ports_of_pack[pack] if port not in line_ports]
        external = [port for port in ports if identity(hardware.ports[port], "port-qual") == "roadm-external"]
        once = text(entry, "wavelength-duplication") != "one-per-degree"
        bank_grid = hardware.grid(entry)
        found: list[AddDropPort] = []
        paired: set[PortId] = set()
        for port in sorted(external, key=port_order):
            one_way = self._direction(port) in ("rx", "tx")
            partner = port_id(child(hardware.ports[port], "partner-port")) if one_way else port
            if port in paired or partner not in hardware.ports:
                continue
            paired.add(partner)
            rx, tx = (partner, port) if self._direction(port) == "tx" else (port, partner)
            name = self._names.of(f"{bank}-PP", port)
            self.ends[name] = _end(name, rx, tx, on_degree=False)
            grid = bank_grid or hardware.grid(hardware.ports[rx]) or self._fallback_grid
            min_dbm, max_dbm = (
                number(hardware.ports[rx], f"roadm-port/port-power-capability-{limit}-rx") for limit in ("min", "max")
            )
            patched = self._entered.get(rx) or self._entered.get(tx)
            found.append(AddDropPort(name, bank if once else None, grid, max_dbm, patched, min_dbm))
        return found
