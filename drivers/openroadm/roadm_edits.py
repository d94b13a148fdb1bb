"""The edits that take an OpenROADM ROADM to a goal."""

from tightwave.drivers.api import Connection, Goal, Slot, look_up
from tightwave.drivers.api.xml import changed, changed_decimal, decimal, leaf, nest, node
from tightwave.drivers.openroadm.interfaces import (
    BASE,
    IN_SERVICE,
    MC,
    NMC,
    OMS,
    OTS,
    Interface,
    Steps,
    amended,
    free_name,
    new_interface,
    signal_slot,
)
from tightwave.drivers.openroadm.layout import End, PortId, Side
from tightwave.drivers.openroadm.roadm import CONTROL_MODES, RoadmState

_BAND_START_MHZ, _SLICE_MHZ = 191_325_000, 6_250


def slot_label(slot: Slot) -> str:
    """The customary count of 6.25 GHz slices, or MHz for a slot that it cannot name."""
    low, low_rest = divmod(slot.low_mhz - _BAND_START_MHZ, _SLICE_MHZ)
    high, high_rest = divmod(slot.high_mhz - _BAND_START_MHZ, _SLICE_MHZ)
    return f"{slot.low_mhz}:{slot.high_mhz}" if low_rest or high_rest or low < 0 else f"{low + 1}:{high}"


def _thz(mhz: int) -> str:
    return decimal(mhz / 1e6, 6)


class RoadmEditor:
    """Used once, for one goal."""

    def __init__(self, device: str, dialect: str, state: RoadmState, steps: Steps) -> None:
        self._device, self._dialect, self._state, self._steps = device, dialect, state, steps
        self._crossings = {crossing.connection.key: crossing for crossing in state.crossings}
        self._interfaces = dict(state.interfaces)
        """Those that outlast the removals."""
        self._connection_names = set(state.ends_of)
        self._users = state.users()
        self._by_spectrum: dict[tuple[PortId, Slot | int], Interface] = {}
        """MCs by their slot and NMCs by their centre."""
        for name, slot in state.slots.items():
            interface = state.interfaces[name]
            self._by_spectrum[interface.port, slot if interface.kind == MC else slot.center_mhz] = interface
        self._settled: dict[tuple[PortId, Slot | None, str], str] = {}
        """The names of the interfaces that this goal has dealt with."""
        self._labels: dict[tuple[PortId, Slot], str | None] = {}
        self._span_loss: dict[PortId, str] = {}

    def reach(self, goal: Goal) -> None:
        wanted = {connection.key: connection for connection in goal.connections}
        needed = {(side.port, each.slot) for each in wanted.values() for side in self._sides(each)}
        self._labels = {(self._sides(each)[1].port, each.slot): each.label for each in wanted.values()}
        self._remove([connection for connection in goal.absent if connection.key not in wanted], needed)
        self._write_span_loss(goal)
        connections = [self._connect(connection) for connection in wanted.values()]
        self._steps.build += connections

    def _end(self, name: str) -> End:
        return look_up(self._device, "degree or add/drop port", self._state.layout.ends, name)

    def _sides(self, connection: Connection) -> tuple[Side, Side]:
        return self._end(connection.source).rx, self._end(connection.destination).tx

    def _existing(self, side: Side, slot: Slot, kind: str, label: str | None) -> Interface | None:
        """The MC or NMC for a slot: by its values, or by its name if it is half made."""
        found = self._by_spectrum.get((side.port, slot if kind == MC else slot.center_mhz))
        if found and found.name in self._interfaces:
            mc = self._state.mc_under(found)
            if mc is None or self._state.slots.get(mc.name, slot) == slot:
                return found
        found = self._interfaces.get(self._stem(side, slot, kind))
        if found is None or found.kind not in (kind, None) or found.port[0] not in (side.port[0], ""):
            return None
        return found if found.name not in self._state.slots or (label and found.description == label) else None

    @staticmethod
    def _stem(side: Side, slot: Slot, kind: str) -> str:
        return f"{side.stem}-{'mc' if kind == MC else 'nmc'}-{slot_label(slot)}"

    def _remove(self, absent: list[Connection], needed: set[tuple[PortId, Slot]]) -> None:
        nmcs: dict[str, Interface] = {}
        mcs: dict[str, Interface] = {}
        for connection in absent:
            sides, slot = self._sides(connection), connection.slot
            crossing = self._crossings.pop(connection.key, None)
            self._disconnect(crossing.name if crossing else self._half_made(connection))
            for side, nmc in zip(
                sides, (crossing.source, crossing.destination) if crossing else (None, None), strict=True
            ):
                if (side.port, slot) in needed:
                    continue
                if nmc := nmc or self._left_over(side, connection, NMC):
                    nmcs[nmc.name] = nmc
                if mc := (nmc and self._state.mc_under(nmc)) or self._left_over(side, connection, MC):
                    mcs[mc.name] = mc
        for layer in (nmcs, mcs):
            unused = [interface for name, interface in layer.items() if self._users[name] <= 0]
            for interface in unused:
                self._users.subtract(interface.below)
                del self._interfaces[interface.name]
            self._steps.remove(unused)

    def _left_over(self, side: Side, connection: Connection, kind: str) -> Interface | None:
        """An interface that was made for a connection which is not there, and not someone else's in the same slot."""
        found = self._existing(side, connection.slot, kind, connection.label)
        if found is None or (connection.label and found.description == connection.label):
            return found
        if found.name != self._stem(side, connection.slot, kind):
            return None
        if connection.label is None or found.name not in self._state.slots:
            return found
        # A lightpath that takes over an interface may leave the label of the one before.
        maker, colon, _ = connection.label.partition(":")
        return found if colon and (found.description or "").startswith(maker + colon) else None

    def _connection_name(self, connection: Connection) -> str:
        source, destination = self._sides(connection)
        return f"{source.stem}-{destination.stem}-{slot_label(connection.slot)}"

    def _half_made(self, connection: Connection) -> str | None:
        name = self._connection_name(connection)
        ends = self._state.ends_of.get(name)
        return name if ends and not all(end in self._state.slots for end in ends) else None

    def _disconnect(self, name: str | None) -> None:
        if name is not None and name in self._connection_names:
            self._connection_names.remove(name)
            self._users.subtract(self._state.ends_of[name])
            self._steps.release.append(node("roadm-connections", leaf("connection-name", name), operation="remove"))

    def _write_span_loss(self, goal: Goal) -> None:
        ends = map(self._end, goal.monitored)
        sides = {side.port: side for end in ends for side in (end.tx, end.rx)}
        for degree, losses_db in {**goal.span_loss_db, **goal.corrected_span_loss_db}.items():
            end = self._end(degree)
            for side, direction, loss_db in zip((end.tx, end.rx), ("transmit", "receive"), losses_db, strict=True):
                held_db = self._state.span_loss_db(side.port, direction)
                if held_db is None or degree in goal.corrected_span_loss_db:
                    sides[side.port] = side
                    written = self._span_loss.get(side.port, "")
                    self._span_loss[side.port] = (
                        changed_decimal(f"span-loss-{direction}", held_db, loss_db, 3) + written
                    )
        for side in sides.values():
            self._base(side, OTS)

    def _base(self, side: Side, kind: str) -> str:
        """The OTS or the OMS, which is made if it is missing and then stays."""
        if name := self._settled.get((side.port, None, kind)):
            return name
        loss = self._span_loss.get(side.port, "") if kind == OTS else ""
        content = nest("ots", loss, xmlns=BASE + "optical-transport-interfaces")
        if present := self._state.base.get((side.port, kind)):
            name, edit = present.name, amended(present.name, content)
        else:
            name = f"{'OTS' if kind == OTS else 'OMS'}-{side.stem}"
            if name in self._interfaces and all(self._interfaces[name].port):  # else it is ours, half made
                name = free_name(name, self._interfaces)
            below = self._base(side, OTS) if kind == OMS else None
            edit = new_interface(self._dialect, name, kind, side.port, below, content=content)
        self._steps.build.append(edit)
        self._settled[side.port, None, kind] = name
        return name

    def _channel(self, side: Side, connection: Connection, kind: str, present: Interface | None) -> str:
        """Make or repair an MC or an NMC, and return its name."""
        slot = connection.slot
        if name := self._settled.get((side.port, slot, kind)):
            return name
        present = present or self._existing(side, slot, kind, connection.label)
        held = self._state.slots.get(present.name) if present else None
        below = None
        if kind == MC:
            wanted = slot
            below = present.below[0] if present and present.below else self._base(side, OMS)
        else:
            wanted = signal_slot(slot.center_mhz, connection.signal_width_mhz or (held or slot).width_mhz)
            if side.on_degree:
                below = self._channel(side, connection, MC, self._state.mc_under(present) if present else None)
        name = present.name if present else free_name(self._stem(side, slot, kind), self._interfaces)
        label = self._labels.get((side.port, slot))
        if present and held == wanted and present.port == side.port and (below is None or below in present.below):
            state = changed("administrative-state", present.state or IN_SERVICE, IN_SERVICE)
            edit = amended(name, changed("description", present.description, label), state)
        else:
            content = _mc(slot) if kind == MC else _nmc(slot.center_mhz, wanted.width_mhz)
            edit = new_interface(self._dialect, name, kind, side.port, below, label or connection.label, content)
        self._steps.build.append(edit)
        self._settled[side.port, slot, kind] = name
        return name

    def _connect(self, connection: Connection) -> str:
        source, destination = self._sides(connection)
        crossing = self._crossings.get(connection.key)
        source_name = self._channel(source, connection, NMC, crossing.source if crossing else None)
        destination_name = self._channel(destination, connection, NMC, crossing.destination if crossing else None)
        present = crossing.connection if crossing else None
        mode = CONTROL_MODES[connection.control]
        changes = changed("opticalControlMode", CONTROL_MODES[present.control] if present else None, mode)
        present_dbm = present.power_dbm if present else None
        changes += changed_decimal("target-output-power", present_dbm, connection.power_dbm, 2)
        if crossing:
            name = crossing.name
        else:
            name = self._half_made(connection) or free_name(self._connection_name(connection), self._connection_names)
            changes += nest("source", leaf("src-if", source_name)) + nest(
                "destination", leaf("dst-if", destination_name)
            )
        return node("roadm-connections", leaf("connection-name", name), changes) if changes else ""


def _mc(slot: Slot) -> str:
    edges = leaf("min-freq", _thz(slot.low_mhz)), leaf("max-freq", _thz(slot.high_mhz))
    return node("mc-ttp", *edges, xmlns=BASE + "media-channel-interfaces")


def _nmc(center_mhz: int, width_mhz: int) -> str:
    values = leaf("frequency", _thz(center_mhz)), leaf("width", decimal(width_mhz / 1e3, 3))
    return node("nmc-ctp", *values, xmlns=BASE + "network-media-channel-interfaces")
