"""The difference between the circuits that are wanted and what the devices hold."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from tightwave.controller.state.circuit import Circuit
from tightwave.controller.state.device_state import DeviceState


@dataclass(frozen=True)
class Diff:
    kept: tuple[Circuit, ...]
    added: tuple[Circuit, ...]
    repaired: tuple[Circuit, ...]
    """Wanted as they were, but the devices have lost or changed part of them."""
    adjusted: tuple[tuple[Circuit, Circuit], ...]
    """Before and after: another mode or power on the same path and ports."""
    removed: tuple[Circuit, ...]

    @property
    def touched(self) -> list[Circuit]:
        return [*self.added, *self.repaired, *(after for _, after in self.adjusted), *self.removed]

    @property
    def target(self) -> list[Circuit]:
        return [*self.kept, *self.added, *self.repaired, *(after for _, after in self.adjusted)]


def _settings(circuit: Circuit) -> object:
    transmitters = zip(circuit.ends, (carrier.power_dbm for _, carrier in circuit.carriers), strict=True)
    return frozenset(zip(circuit.lightpath.links, circuit.launch_dbm, strict=False)), frozenset(transmitters)


def diff(device_state: DeviceState, known: Sequence[Circuit], target: Sequence[Circuit]) -> Diff:
    """`known` is every circuit of ours of which the devices may hold something."""
    before = {circuit.footprint: circuit for circuit in known}
    settings = defaultdict(set)
    for circuit in known:
        settings[circuit.footprint].add(_settings(circuit))
    kept, added, repaired, adjusted = [], [], [], []
    exact = device_state.exactly()
    for circuit in target:
        old = before.pop(circuit.footprint, None)
        # A power that is nearly right is the device's rounding only if we have never asked for another.
        if old and (device_state if settings[circuit.footprint] == {_settings(circuit)} else exact).intact(circuit):
            kept.append(circuit)
        elif old is None:
            added.append(circuit)
        elif _settings(old) != _settings(circuit) and device_state.standing(circuit):
            adjusted.append((old, circuit))
        else:
            repaired.append(circuit)
    return Diff(tuple(kept), tuple(added), tuple(repaired), tuple(adjusted), tuple(before.values()))
