"""Turns a step into goals for the devices: power goes up from the transmitter on, and down from the receiver back."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from tightwave.controller.state.circuit import Circuit, Port
from tightwave.controller.state.device_state import DeviceState, Foreign
from tightwave.controller.topology.topology import SpanLoss
from tightwave.drivers.model import Carrier, Connection, Control, Goal
from tightwave.drivers.settings import Waits

POWERED_DOWN_DBM = -60.0

SpanLosses = Mapping[Port, tuple[SpanLoss, SpanLoss]]
"""By degree: the transmit and the receive loss."""


@dataclass
class _Draft:
    connections: list[Connection] = field(default_factory=list)
    absent: list[Connection] = field(default_factory=list)
    carriers: list[Carrier] = field(default_factory=list)
    restore: dict[str, str] = field(default_factory=dict)
    span_loss_db: dict[str, tuple[float, float]] = field(default_factory=dict)
    corrected_span_loss_db: dict[str, tuple[float, float]] = field(default_factory=dict)
    monitored: list[str] = field(default_factory=list)


class Stage:
    """Goals that all devices reach at once, and the pause that follows."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.pause_s = 0.0
        self._drafts: dict[str, _Draft] = defaultdict(_Draft)

    def __getitem__(self, device: str) -> _Draft:
        return self._drafts[device]

    @property
    def goals(self) -> dict[str, Goal]:
        return {
            device: Goal(
                connections=tuple(draft.connections),
                absent=tuple({connection.key: connection for connection in draft.absent}.values()),
                carriers=tuple({carrier.port: carrier for carrier in draft.carriers}.values()),
                restore=draft.restore,
                span_loss_db=draft.span_loss_db,
                corrected_span_loss_db=draft.corrected_span_loss_db,
                monitored=tuple(draft.monitored),
            )
            for device, draft in self._drafts.items()
        }


def _off(connection: Connection) -> Connection:
    return replace(connection, control=Control.OFF, power_dbm=None)


def _hop_stages(circuits: Sequence[Circuit], doing: str) -> list[Stage]:
    count = max(len(circuit.hops) for circuit in circuits)
    return [Stage(f"{doing}, hop {hop} of {count}") for hop in range(1, count + 1)]


def on_routes(span_losses: SpanLosses, circuits: Iterable[Circuit]) -> SpanLosses:
    """The span losses of the degrees that these circuits use."""
    degrees = (port for circuit in circuits for port in circuit.roadm_ports[1:-1])
    return {degree: span_losses[degree] for degree in degrees if degree in span_losses}


def monitoring_stage(degrees: Iterable[Port], waits: Waits) -> Stage:
    """Give these degrees what it takes to read their power, and their meters the time to do so."""
    stage = Stage("preparing to measure span losses")
    stage.pause_s = waits.hop_s
    for device, degree in degrees:
        stage[device].monitored.append(degree)
    return stage


def light_stages(
    device_state: DeviceState, circuits: Sequence[Circuit], span_losses: SpanLosses, waits: Waits, *, hold: bool = True
) -> list[Stage]:
    """Make, repair or adjust these circuits. A direction that is right already is left alone.

    Without `hold`, the connections that level are left levelling, for `holding_stage` to finish.
    """
    setting_up, hops = Stage("setting up"), _hop_stages(circuits, "powering up")
    for (device, degree), (transmit, receive) in on_routes(span_losses, circuits).items():
        draft = setting_up[device]
        losses_db = draft.corrected_span_loss_db if transmit.corrects or receive.corrects else draft.span_loss_db
        losses_db[degree] = transmit.db, receive.db
    device_state = device_state.exactly()
    for circuit in circuits:
        for (device, carrier), way in zip(circuit.carriers, circuit.directions, strict=True):
            if not device_state.transmits(device, carrier):
                setting_up[device].carriers.append(carrier)
                setting_up.pause_s = waits.transmitter_s
            # A gain that a connection holds was found for the light that reached it, so all after a change level again.
            # So do all before it: a device that takes back an unconfirmed edit restores the target, but not the gain.
            disturbed = not (device_state.tuned(device, carrier) and all(device_state.levelled(*hop) for hop in way))
            for index, (roadm, wanted) in enumerate(way):
                if device_state.connection(roadm, wanted) is None:
                    setting_up[roadm].connections.append(_off(wanted))
                if wanted.control == Control.HOLD:
                    if disturbed:
                        hops[index][roadm].connections.append(replace(wanted, control=Control.LEVEL))
                        hops[index].pause_s = waits.hop_s
                    if hold:
                        hops[index + 1][roadm].connections.append(wanted)
                else:
                    hops[index][roadm].connections.append(wanted)
    return [setting_up, *hops]


def holding_stage(lit: Iterable[Circuit]) -> Stage:
    """Have the connections of lit circuits hold the gain that they have found."""
    stage = Stage("finishing")
    for circuit in lit:
        for device, wanted in circuit.connections:
            stage[device].connections.append(wanted)
    return stage


def relevelling_stage(dark: Sequence[Circuit], waits: Waits) -> Stage:
    """Have all connections of dark circuits level, so that they find their gain when light comes, hop after hop."""
    stage = Stage("levelling again")
    stage.pause_s = waits.hop_s * max(len(circuit.hops) for circuit in dark)
    for circuit in dark:
        for device, wanted in circuit.connections:
            stage[device].connections.append(replace(wanted, control=Control.LEVEL))
    return stage


def drop_stages(
    device_state: DeviceState,
    circuits: Sequence[Circuit],
    staying: Iterable[Circuit],
    foreign: Foreign,
    baselines: Mapping[Port, str],
    waits: Waits,
) -> list[Stage]:
    """Remove whatever there is of these circuits, other than what others or a standing circuit of `staying` use."""
    standing = [circuit for circuit in staying if device_state.standing(circuit)]
    spared = {(device, wanted.key) for circuit in standing for device, wanted in circuit.connections}
    spared_ports = {port for circuit in standing for port in circuit.line_ports}
    spared_ports.update(port for circuit in circuits for port in foreign.taken_over(circuit))
    hops, last_off, removing = _hop_stages(circuits, "powering down"), Stage("switching off"), Stage("removing")
    following = [*hops[1:], last_off]
    for circuit in circuits:
        for way in circuit.directions:
            for index, (device, wanted) in enumerate(reversed(way)):
                held = device_state.connection(device, wanted)
                if (device, wanted.key) in spared or (held is None and device_state.taken(device, wanted)):
                    continue
                spared.add((device, wanted.key))
                removing[device].absent.append(wanted)
                if held is None or held.control == Control.OFF:
                    continue
                if index == 0:
                    hops[0][device].connections.append(_off(wanted))
                else:
                    dimmed = replace(wanted, control=Control.LEVEL, power_dbm=POWERED_DOWN_DBM)
                    hops[index][device].connections.append(dimmed)
                    hops[index].pause_s = waits.hop_s
                    following[index][device].connections.append(_off(wanted))
        _release_ports(removing, circuit, spared_ports, baselines)
    return [*hops, last_off, removing]


def stray_stage(device_state: DeviceState, known: Iterable[Circuit], circuits: Iterable[Circuit]) -> Stage:
    """Clear away the connections of these circuits whose slot was changed, so that they can be made again."""
    stage, labels = Stage("removing altered connections"), {circuit.label for circuit in circuits}
    for device, held in device_state.strays(known):
        if held.label in labels:
            stage[device].absent.append(held)
    return stage


def net_stage(removed: Sequence[Circuit], lit: Sequence[Circuit], baselines: Mapping[Port, str]) -> Stage:
    """The outcome of a whole change, without the states in between."""
    stage = Stage("finishing")
    keys = {(device, wanted.key) for circuit in lit for device, wanted in circuit.connections}
    ports = {port for circuit in lit for port in circuit.line_ports}
    for circuit in removed:
        for device, wanted in circuit.connections:
            if (device, wanted.key) not in keys:
                stage[device].absent.append(wanted)
        _release_ports(stage, circuit, ports, baselines)
    for circuit in lit:
        for device, wanted in circuit.connections:
            stage[device].connections.append(wanted)
        for device, carrier in circuit.carriers:
            stage[device].carriers.append(carrier)
    return stage


def _release_ports(stage: Stage, circuit: Circuit, spared: set[Port], baselines: Mapping[Port, str]) -> None:
    for device, carrier in circuit.carriers:
        if (device, carrier.port) in spared:
            continue
        if (device, carrier.port) in baselines:
            stage[device].restore[carrier.port] = baselines[device, carrier.port]
        else:  # adopted: what the port held before was lost with the state folder
            stage[device].carriers.append(replace(carrier, enabled=False))
