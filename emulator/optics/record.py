"""The emulator's own account of when each lightpath was dark or under its threshold."""

from collections import deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from tightwave.emulator.optics.propagation import Light, Reception
from tightwave.emulator.optics.scene import Port, Scene

OutageCause = Literal["own-change", "lit-low", "other-change", "fault", "drift"]
_CAUSES: dict[str, OutageCause] = {"edit": "other-change", "fault": "fault", "time": "drift"}
_MAX_WAITING_SCENES = 1_000
_MAX_OUTAGES = 100_000


@dataclass(frozen=True, slots=True)
class Signal:
    """One direction of a lightpath. A foreign channel's ends are its id and its nodes."""

    source: Port
    receiver: Port
    route: tuple[str, ...]
    center_thz: float
    mode: str


@dataclass(frozen=True, slots=True)
class Outage:
    """It ends when the signal is well again, when it turns from low to dark or back, or when the receiver gives up."""

    signal: Signal
    kind: Literal["dark", "low"]
    cause: OutageCause
    """`own-change` if it began with an edit of the signal's own carriers or connections, its lighting included.
    `lit-low` if the signal was still under its threshold when that change had ended."""
    start_s: float
    end_s: float | None = None
    least_margin_db: float | None = None


@dataclass(frozen=True, slots=True)
class _Release:
    """A client has given up its locks on a device, while these others are still locked."""

    device: str
    locked: Collection[str]


def _devices(reception: Reception, signal: Signal) -> set[str]:
    degrees = (end for degree, _ in reception.beam.hops for end in (degree, degree.far))
    return {signal.source[0], signal.receiver[0], *(degree.site.name for degree in degrees)}


def signals_of(light: Light) -> dict[Signal, Reception]:
    return {
        Signal(beam.source, port, tuple(beam.nodes), beam.carrier.center_mhz / 1e6, beam.carrier.mode.id): reception
        for port, reception in light.receptions.items()
        for beam in (reception.beam,)
    }


class Record:
    """Scenes wait until someone asks, so that the record costs an edit nothing."""

    def __init__(self, illuminate: Callable[[Scene], Light]) -> None:
        self._illuminate = illuminate
        self._waiting: deque[Scene | _Release] = deque()
        self._lit: Mapping[Signal, Reception] = {}
        self._open: dict[Signal, Outage] = {}
        self._ended: deque[Outage] = deque(maxlen=_MAX_OUTAGES)

    def add(self, event: Scene | _Release) -> None:
        self._waiting.append(event)
        if len(self._waiting) > _MAX_WAITING_SCENES:
            self._take_next()

    def release(self, device: str, locked: Collection[str]) -> None:
        """Note that a device is no longer locked. A signal's change has ended once none of its devices is."""
        self.add(_Release(device, locked))

    def outages(self, locked: Collection[str] = ()) -> list[Outage]:
        """A change that took no locks has no visible end, so it counts as ended unless its devices are `locked` now."""
        while self._waiting:
            self._take_next()
        lasting = self._open | self._left_low(locked)
        return sorted((*self._ended, *lasting.values()), key=lambda outage: outage.start_s)

    def _take_next(self) -> None:
        event = self._waiting.popleft()
        if isinstance(event, Scene):
            self._judge(event)
        else:
            for signal, outage in self._left_low(event.locked).items():
                if event.device in _devices(self._lit[signal], signal):
                    self._open[signal] = outage

    def _left_low(self, locked: Collection[str]) -> dict[Signal, Outage]:
        return {
            signal: replace(outage, cause="lit-low")
            for signal, outage in self._open.items()
            if (outage.kind, outage.cause) == ("low", "own-change")
            and _devices(self._lit[signal], signal).isdisjoint(locked)
        }

    def forget(self, scene: Scene) -> None:
        """Start afresh from this scene."""
        self._waiting.clear()
        self._judge(scene)
        self._ended.clear()
        self._open = {signal: outage for signal, outage in self._open.items() if outage.kind == "low"}

    def _judge(self, scene: Scene) -> None:
        before, lit = self._lit, signals_of(self._illuminate(scene))
        served = {signal.receiver for signal in lit}
        for signal, outage in list(self._open.items()):
            now = lit.get(signal)
            if outage.kind == "dark":
                goes_on = signal.receiver not in served and _is_awaited(scene, signal)
            elif goes_on := now is not None and now.margin_db < 0:
                assert now
                assert outage.least_margin_db is not None
                self._open[signal] = replace(outage, least_margin_db=min(outage.least_margin_db, now.margin_db))
            if not goes_on:
                self._ended.append(replace(self._open.pop(signal), end_s=scene.time_s))
        for signal in (signal for signal in before if signal not in lit):
            outage = Outage(signal, "dark", "fault" if scene.cause == "fault" else "own-change", scene.time_s)
            if _is_awaited(scene, signal):
                self._open[signal] = outage
            else:
                self._ended.append(replace(outage, end_s=scene.time_s))
        for signal, now in lit.items():
            if now.margin_db < 0 and signal not in self._open:
                own = scene.cause == "edit" and (signal not in before or before[signal].beam.hops != now.beam.hops)
                cause = "own-change" if own else _CAUSES[scene.cause]
                self._open[signal] = Outage(signal, "low", cause, scene.time_s, None, now.margin_db)
        self._lit = lit


def _is_awaited(scene: Scene, signal: Signal) -> bool:
    device, port = signal.receiver
    tuned = scene.carriers.get(device, {}).get(port)
    return tuned is not None and tuned.center_mhz / 1e6 == signal.center_thz and tuned.mode.id == signal.mode
