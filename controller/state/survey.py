"""The testbed at one moment: its topology, what is ours on it, and what is not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from tightwave.controller.state.circuit import Circuit, Port
from tightwave.controller.state.device_state import DeviceState, Foreign
from tightwave.controller.state.foreign import around_foreign
from tightwave.controller.topology.topology import SpanLoss, Topology
from tightwave.drivers.model import Goal
from tightwave.planner.model.network import Network


@dataclass(frozen=True)
class Survey:
    topology: Topology
    device_state: DeviceState
    known: Sequence[Circuit]
    """Ours, by the store."""
    unreachable: Mapping[str, str]
    """By device: why it could not be read."""
    unlisted: Sequence[str]
    """A sentence for each device that holds something of ours, but has left the inventory."""
    owner: str
    """What this controller puts in its labels."""

    @cached_property
    def foreign(self) -> Foreign:
        return self.device_state.foreign(self.known)

    @cached_property
    def network(self) -> Network:
        """The documented network as it was discovered, around what others hold."""
        return around_foreign(self.topology, self.foreign)

    @cached_property
    def span_losses(self) -> dict[Port, tuple[SpanLoss, SpanLoss]]:
        """By degree, where the device holds span losses: transmit and receive."""
        topology = self.topology
        return {
            (topology.roadms[node], topology.degrees[link][node]): both
            for link, ends in topology.span_losses.items()
            for node, both in ends.items()
        }

    def unmonitored(self) -> list[Port]:
        """The degrees whose span loss cannot be measured until they have been prepared for it."""
        snapshots = self.device_state.snapshots
        return [
            (device, degree)
            for (device, degree), both in self.span_losses.items()
            if any(loss.held_db is None and loss.measured_db is None for loss in both)
            and device in snapshots
            and snapshots[device].edits(Goal(monitored=(degree,)))
        ]

    def drift(self, intent: Sequence[Circuit]) -> list[str]:
        return [
            *self.unreachable.values(),
            *self.unlisted,
            *(
                f"lightpath {circuit.id}: {text}"
                for circuit in intent
                for text in self.device_state.differences(circuit)
            ),
        ]
