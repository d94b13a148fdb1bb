"""An OpenROADM transponder's configuration: on each line port an OCh or OTSi with its layers above."""

import json
from collections import defaultdict
from dataclasses import replace

from lxml import etree

from tightwave.drivers.api import Carrier, DeviceError, Goal, look_up
from tightwave.drivers.api.modes import rate_in_name_gbps
from tightwave.drivers.api.xml import (
    NETCONF,
    Element,
    Tree,
    changed,
    changed_decimal,
    child,
    leaf,
    node,
    number,
    parse_xml,
    scaled,
    text,
    to_tree,
)
from tightwave.drivers.openroadm import line_ports
from tightwave.drivers.openroadm.interfaces import (
    IN_SERVICE,
    OUT_OF_SERVICE,
    Interface,
    Steps,
    amended,
    free_name,
    new_interface,
)
from tightwave.drivers.openroadm.layout import PortId
from tightwave.drivers.openroadm.line_ports import TransponderLayout

_AVAILABLE, _IN_USE = "not-reserved-available", "not-reserved-inuse"


def _optical(interface: Interface) -> Tree:
    return child(interface.tree, "och") or child(interface.tree, "otsi")


def _bottom_up(stack: list[Interface]) -> list[Interface]:
    ordered: dict[str, Interface] = {}
    waiting = {interface.name: interface for interface in stack}
    while waiting:
        ready = [name for name, interface in waiting.items() if waiting.keys().isdisjoint(interface.below)]
        ordered |= {name: waiting.pop(name) for name in ready or list(waiting)}
    return list(ordered.values())


def _interfaces_of(baseline: Tree) -> dict[str | None, Element]:
    elements = (parse_xml(xml.encode()) for xml in baseline["interfaces"])
    return {text(to_tree(element), "name"): element for element in elements}


def _comparable(value: object) -> object:
    """Without the prefixes of identities, which a device may choose anew for each reply."""
    if isinstance(value, dict):
        identities = ("type", "fec", "foic-type", "odu-function", "oduflex-cbr-service")
        return {
            name: str(inner).rpartition(":")[2] if name in identities or name.endswith("rate") else _comparable(inner)
            for name, inner in value.items()
        }
    return list(map(_comparable, value)) if isinstance(value, list) else value


class TransponderState:
    def __init__(
        self,
        device: str,
        dialect: str,
        layout: TransponderLayout,
        interfaces: dict[str, Interface],
        xml: dict[str, str],
        packs: list[Tree],
    ) -> None:
        self._device, self._dialect, self._layout, self._xml = device, dialect, layout, xml
        self._interfaces = interfaces
        self._pack_states = {text(pack, "circuit-pack-name"): text(pack, "equipment-state") for pack in packs}
        self._stacks: dict[str, list[Interface]] = defaultdict(list)
        for interface in interfaces.values():
            # One that was only half made may have no port yet, but has the port's name in its own.
            by_name = None if all(interface.port) else "-".join(interface.name.split("-")[:2])
            if (port := by_name or layout.name_of_port.get(interface.port, "")) in layout.ports:
                self._stacks[port].append(interface)
        self.carriers: dict[str, Carrier] = {}
        for port in list(self._stacks):
            if signal := self._signal(port):
                optical = _optical(signal)
                self.carriers[port] = Carrier(
                    port,
                    scaled(optical, "frequency", 1e6),
                    line_ports.read_mode(optical),
                    number(optical, "transmit-power"),
                    signal.state in (IN_SERVICE, None),
                    signal.description,
                )

    def baseline(self, port: str) -> str:
        pack, _ = self._port_id(port)
        interfaces = [self._xml[interface.name] for interface in _bottom_up(self._stacks[port])]
        return json.dumps({"interfaces": interfaces, "equipment-state": self._pack_states.get(pack)})

    def client_mappings(self, port: str, baseline: str | None, mode: str | None) -> dict[str, str | None]:
        if port not in self.carriers or (mode == self.carriers[port].mode if mode else baseline is None):
            return {}
        old = _interfaces_of(json.loads(baseline)) if baseline else {}
        return {each.name: each.description for each in self._stacks[port] if each.below and each.name not in old}

    def reach(self, goal: Goal, steps: Steps) -> None:
        wanted = {carrier.port: carrier for carrier in goal.carriers}
        for port, baseline in goal.restore.items():
            if port not in wanted:
                self._restore(port, json.loads(baseline), steps)
        for carrier in wanted.values():
            self._tune(_filled_in(carrier, self.carriers.get(carrier.port)), steps)

    def _port_id(self, port: str) -> PortId:
        return look_up(self._device, "line port", self._layout.ports, port)

    def _signal(self, port: str) -> Interface | None:
        return next((each for each in self._stacks[port] if each.kind in (line_ports.OCH, line_ports.OTSI)), None)

    def _pack_edit(self, pack: str, present: str | None, wanted: str | None) -> str:
        """Only between these two states, since the others are the owner's reservations."""
        if pack not in self._layout.own_packs or {present, wanted} != {_AVAILABLE, _IN_USE}:
            return ""
        return node("circuit-packs", leaf("circuit-pack-name", pack), leaf("equipment-state", wanted))

    def _restore(self, port: str, baseline: Tree, steps: Steps) -> None:
        pack, _ = self._port_id(port)
        old = _interfaces_of(baseline)
        doomed: dict[str, Interface] = {}
        for interface in _bottom_up(self._stacks[port]):
            if interface.name not in old or not doomed.keys().isdisjoint(interface.below):
                doomed[interface.name] = interface
        steps.remove(reversed(doomed.values()))
        for name, element in old.items():
            present = self._interfaces.get(name or "")
            if present is None or name in doomed or _comparable(present.tree) != _comparable(to_tree(element)):
                element.set(f"{{{NETCONF}}}operation", "replace")
                steps.build.append(etree.tostring(element, encoding="unicode"))
        steps.delete.append(self._pack_edit(pack, self._pack_states.get(pack), baseline["equipment-state"]))

    def _tune(self, carrier: Carrier, steps: Steps) -> None:
        port_id = self._port_id(carrier.port)
        signal, present = self._signal(carrier.port), self.carriers.get(carrier.port)
        key = carrier.mode
        state = IN_SERVICE if carrier.enabled else OUT_OF_SERVICE
        stack = self._stacks[carrier.port]
        if signal and present and present.mode == key and signal.port == port_id:
            tuning = line_ports.optical_container(signal.kind, _tuning(present, carrier))
            switch = leaf("administrative-state", state) if present.enabled != carrier.enabled else ""
            name = signal.name
            edit = amended(name, changed("description", present.label, carrier.label), switch, tuning)
        elif key:
            steps.remove(reversed(_bottom_up(stack)))  # the layers above depend on the mode
            stack, kind = [], line_ports.optical_kind(key)
            name = self._new_name(carrier.port, "OCH" if kind == line_ports.OCH else "OTSI")
            setting = line_ports.mode_leaves(self._dialect, key, self._hundreds(key)), _tuning(None, carrier)
            content = line_ports.optical_container(kind, *setting)
            edit = new_interface(self._dialect, name, kind, port_id, None, carrier.label, content, state)
        elif carrier.enabled:
            raise DeviceError(self._device, f"line port {carrier.port} cannot be switched on without a mode")
        else:
            return
        steps.build += self._pack_edit(port_id[0], self._pack_states.get(port_id[0]), _IN_USE), edit
        if key is None:
            return
        multiplexes = port_id in self._layout.multiplexing
        for layer in line_ports.upper_layers(self._dialect, key, self._hundreds(key), multiplexes=multiplexes):
            below, name = name, self._new_name(carrier.port, layer.suffix)
            built = next((each for each in stack if each.kind == layer.kind and below in each.below), None)
            if built is None:
                edit = new_interface(self._dialect, name, layer.kind, port_id, below, carrier.label, layer.content)
            else:
                name = built.name
                stopped = carrier.enabled and built.state == OUT_OF_SERVICE
                edit = amended(name, leaf("administrative-state", IN_SERVICE) if stopped else "")
            steps.build.append(edit)

    def _new_name(self, port: str, suffix: str) -> str:
        """Another controller may have used the customary name on a port that it numbers otherwise."""
        own = {interface.name for interface in self._stacks[port]}
        return free_name(f"{port}-{suffix}", self._interfaces.keys() - own)

    def _hundreds(self, key: str) -> int:
        mode = None if key in line_ports.EXPLICIT_OTSI else self._layout.modes.get(key)
        return max(1, round((mode.rate_gbps if mode else rate_in_name_gbps(key) or 100) / 100))


def _tuning(present: Carrier | None, wanted: Carrier) -> str:
    """The leaves that differ."""
    present_thz = present.center_mhz / 1e6 if present and present.center_mhz else None
    frequency = changed_decimal("frequency", present_thz, wanted.center_mhz / 1e6 if wanted.center_mhz else None, 6)
    return frequency + changed_decimal("transmit-power", present.power_dbm if present else None, wanted.power_dbm, 2)


def _filled_in(wanted: Carrier, present: Carrier | None) -> Carrier:
    """What a goal leaves open stays as it is, also on an interface that is made anew."""
    open_names = [name for name in ("center_mhz", "mode", "power_dbm", "label") if getattr(wanted, name) is None]
    return replace(wanted, **{name: getattr(present, name) for name in open_names}) if present else wanted
