"""What the devices hold, compared with our circuits."""

import copy
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from tightwave.controller.state.circuit import Circuit, Port, is_tightwave
from tightwave.drivers.api import Snapshot
from tightwave.drivers.model import Carrier, Connection, Control
from tightwave.planner.model.spectrum import Slot

_POWER_TOLERANCE_DB = 0.0051
_FREQUENCY_TOLERANCE_MHZ = 1


def same_power(held_dbm: float | None, wanted_dbm: float | None, step_db: float) -> bool:
    """Whether a device holds the wanted power, or what that becomes when it is rounded or cut to the device's step."""
    if wanted_dbm is None or held_dbm is None:
        return wanted_dbm is None
    off_db = abs(held_dbm - wanted_dbm)
    return off_db < _POWER_TOLERANCE_DB or (
        off_db < step_db - _POWER_TOLERANCE_DB and abs(math.remainder(held_dbm, step_db)) < _POWER_TOLERANCE_DB
    )


@dataclass
class Foreign:
    """What the devices hold that belongs to none of our circuits."""

    connections: list[tuple[str, Connection]] = field(default_factory=list)
    reserved: list[tuple[Port, Slot]] = field(default_factory=list)
    """Held by interfaces that no connection uses."""
    slots: dict[Port, list[Slot]] = field(default_factory=lambda: defaultdict(list))
    """Of both kinds."""
    connected: set[Port] = field(default_factory=set)
    """The ends of the connections."""
    line_ports: set[Port] = field(default_factory=set)
    """Switched on by another Tightwave, or by this one before its state was lost."""

    def taken_over(self, circuit: Circuit) -> set[Port]:
        """A circuit's line ports that now serve someone else's channel."""
        add_drop = circuit.roadm_ports[0], circuit.roadm_ports[-1]
        return {
            line
            for line, port in zip(circuit.line_ports, add_drop, strict=True)
            if port in self.connected or line in self.line_ports
        }

    def clash(self, circuit: Circuit) -> str | None:
        """Where someone else is in a circuit's way, if anyone is."""
        ports = circuit.roadm_ports
        for device, port in ports:
            add_drop = (device, port) in (ports[0], ports[-1])
            for slot in self.slots.get((device, port), ()):
                if add_drop or slot.overlaps(circuit.slot):
                    return f"device {device}: someone else holds {slot} on {port}"
        return None


class DeviceState:
    """The snapshots of some devices. A device that is not among them is taken to hold what it should."""

    def __init__(self, snapshots: Mapping[str, Snapshot]) -> None:
        self.snapshots = snapshots
        self._connections = {
            name: {connection.key: connection for connection in snapshot.connections}
            for name, snapshot in snapshots.items()
        }
        self._steps_db = {name: snapshot.power_step_db for name, snapshot in snapshots.items()}

    def exactly(self) -> "DeviceState":
        """The same, but with no allowance for a device's rounding: a power that was just changed must be sent."""
        exact = copy.copy(self)
        exact._steps_db = {}
        return exact

    def connection(self, device: str, wanted: Connection) -> Connection | None:
        """As it is on the device; None if it is missing, or if someone else has put theirs in its place."""
        if device not in self.snapshots:
            return wanted
        held = self._connections[device].get(wanted.key)
        return held if held and held.label == wanted.label else None

    def taken(self, device: str, wanted: Connection) -> bool:
        """Whether there is a connection in its place, whoever made it."""
        return wanted.key in self._connections.get(device, ())

    def carrier(self, device: str, wanted: Carrier) -> Carrier | None:
        return self.snapshots[device].carriers.get(wanted.port) if device in self.snapshots else wanted

    def levelled(self, device: str, wanted: Connection) -> bool:
        return self.fault_of(device, wanted) is None

    def levelling(self, circuit: Circuit) -> bool:
        """Whether a connection still steers its power, where in service it holds its gain."""
        pairs = ((self.connection(device, wanted), wanted) for device, wanted in circuit.connections)
        return any(held and (held.control, wanted.control) == (Control.LEVEL, Control.HOLD) for held, wanted in pairs)

    def holding(self, circuit: Circuit) -> bool:
        """Whether a connection holds its gain."""
        found = (self.connection(device, wanted) for device, wanted in circuit.connections)
        return any(held and held.control == Control.HOLD for held in found)

    def fault_of(self, device: str, wanted: Connection) -> str | None:
        held = self._connections[device].get(wanted.key) if device in self.snapshots else wanted
        if held is None:
            fault = "is missing"
        elif held.label != wanted.label:
            fault = f"is labelled {held.label!r} and not {wanted.label!r}, so it counts as someone else's"
        elif held.control == Control.OFF or not held.in_service:
            fault = "is off" if held.in_service else "is out of service"
        elif not same_power(held.power_dbm, wanted.power_dbm, self._steps_db.get(device, 0.0)):
            fault = f"is at {held.power_dbm} dBm"
        elif held.signal_width_mhz and held.signal_width_mhz != wanted.signal_width_mhz:
            fault = f"is {held.signal_width_mhz / 1e3:g} GHz wide"
        else:
            return None
        return f"device {device}: the connection from {wanted.source} to {wanted.destination} {fault}"

    def strays(self, ours: Iterable[Circuit]) -> list[tuple[str, Connection]]:
        """Connections of ours whose slot someone has changed."""
        slots: dict[tuple[str, str, str, str | None], list[Slot]] = defaultdict(list)
        for circuit in ours:
            for device, wanted in circuit.connections:
                slots[device, wanted.source, wanted.destination, wanted.label].append(wanted.slot)
        return [
            (device, held)
            for device, snapshot in self.snapshots.items()
            for held in snapshot.connections
            if held.slot not in (own := slots.get((device, held.source, held.destination, held.label), ()))
            and any(map(held.slot.overlaps, own))
        ]

    def tuned(self, device: str, wanted: Carrier) -> bool:
        held = self.carrier(device, wanted)
        if held is None or not held.enabled or held.center_mhz is None or wanted.center_mhz is None:
            return False
        return abs(held.center_mhz - wanted.center_mhz) <= _FREQUENCY_TOLERANCE_MHZ

    def transmits(self, device: str, wanted: Carrier) -> bool:
        held = self.carrier(device, wanted)
        return (
            held is not None
            and self.tuned(device, wanted)
            and held.mode == wanted.mode
            and same_power(held.power_dbm, wanted.power_dbm, self._steps_db.get(device, 0.0))
        )

    def standing(self, circuit: Circuit) -> bool:
        """Whether its path is there from end to end, at whatever mode and power."""
        connections = [self.connection(device, wanted) for device, wanted in circuit.connections]
        return all(held and held.control != Control.OFF for held in connections) and all(
            self.tuned(device, wanted) for device, wanted in circuit.carriers
        )

    def differences(self, circuit: Circuit) -> Iterator[str]:
        for device, carrier in circuit.carriers:
            if not self.transmits(device, carrier):
                yield f"device {device}: port {carrier.port} {_describe(self.carrier(device, carrier))}"
        yield from filter(None, itertools.starmap(self.fault_of, circuit.connections))

    def intact(self, circuit: Circuit) -> bool:
        return next(self.differences(circuit), None) is None

    def client_mappings(self, circuit: Circuit, baselines: Mapping[Port, str], *, removing: bool) -> Iterator[str]:
        """What others have stacked on its line ports, and would lose if it were removed, or else set to its mode."""
        for end in (end for end in circuit.ends if end.device in self.snapshots):
            baseline, mode = baselines.get((end.device, end.port)), None if removing else end.device_mode
            for name, label in self.snapshots[end.device].client_mappings(end.port, baseline, mode).items():
                if not is_tightwave(label):
                    yield f"lightpath {circuit.id}: device {end.device}, port {end.port} carries {name}"

    def foreign(self, ours: Iterable[Circuit]) -> Foreign:
        ours = list(ours)
        made = {
            (device, wanted.key)
            for circuit in ours
            for device, wanted in circuit.connections
            if self.connection(device, wanted)
        }
        made.update((device, held.key) for device, held in self.strays(ours))
        our_slots = {(port, circuit.slot) for circuit in ours for port in circuit.roadm_ports}
        our_lines = {(*port, circuit.label) for circuit in ours for port in circuit.line_ports}
        our_add_drop = {port for circuit in ours for port in (circuit.roadm_ports[0], circuit.roadm_ports[-1])}
        our_centers = {(port, slot.center_mhz) for port, slot in our_slots if port in our_add_drop}
        foreign = Foreign()
        for device, snapshot in self.snapshots.items():
            for connection in (each for each in snapshot.connections if (device, each.key) not in made):
                foreign.connections.append((device, connection))
                for port in ((device, connection.source), (device, connection.destination)):
                    foreign.slots[port].append(connection.slot)
                    foreign.connected.add(port)
            for name, slot in snapshot.reserved:
                # An add/drop port knows the signal's width only, not the slot's.
                if ((device, name), slot) not in our_slots and ((device, name), slot.center_mhz) not in our_centers:
                    foreign.reserved.append(((device, name), slot))
                    foreign.slots[device, name].append(slot)
            for name, carrier in snapshot.carriers.items():
                if carrier.enabled and is_tightwave(carrier.label) and (device, name, carrier.label) not in our_lines:
                    foreign.line_ports.add((device, name))
        return foreign


def _describe(carrier: Carrier | None) -> str:
    if carrier is None or not carrier.enabled or carrier.center_mhz is None:
        return "is off"
    return f"has mode {carrier.mode} at {carrier.center_mhz / 1e6:.5f} THz and {carrier.power_dbm} dBm"
