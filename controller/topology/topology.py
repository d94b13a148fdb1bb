"""The discovered network, and the device ports that stand behind its names."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from tightwave.planner.model.base import Record
from tightwave.planner.model.network import Network

UNKNOWN_POWER_DBM = -100.0
"""The lower end of a range of which only the upper end is known."""


@dataclass(frozen=True, slots=True)
class Terminal:
    """A transponder's line port that we may use, and the add/drop port to which it is patched."""

    node: str
    device: str
    port: str
    add_drop_port: str
    bank: str | None
    mode_set: int
    """Index into `Topology.mode_sets`."""
    tx_power_range_dbm: tuple[float, float] | None = None
    """What the transmitter can send and the add port can take; None if nothing says."""
    power_step_db: float = 0.1

    def tx_power_dbm(self, launch_dbm: float) -> float:
        """The transmitter's own power for a lightpath that enters the line at this one.

        A strong signal suffers least from the add path's noise, so it sends all that it may, up to 0 dBm or the launch
        power. For most transmitters that is one fixed value, and a change of launch power leaves them alone.
        """
        if self.tx_power_range_dbm is None:
            return launch_dbm
        low_dbm, high_dbm = self.tx_power_range_dbm
        wanted_dbm = min(launch_dbm if low_dbm <= UNKNOWN_POWER_DBM else max(launch_dbm, 0.0, low_dbm), high_dbm)
        below_dbm = math.floor(wanted_dbm / self.power_step_db + 1e-6) * self.power_step_db
        steps_dbm = round(below_dbm, 2), round(below_dbm + self.power_step_db, 2)
        return next((dbm for dbm in steps_dbm if low_dbm <= dbm <= high_dbm), round(wanted_dbm, 2))


LossSource = Literal["theirs", "measured", "documented", "release"]
"""Who chose a span loss: someone else; we, by a measurement or by the documents; or perhaps release 0f7f225."""


class SpanLoss(Record):
    """The transmit or the receive loss of a degree."""

    db: float
    """What the device should hold."""
    source: LossSource
    held_db: float | None = None
    measured_db: float | None = None

    @property
    def corrects(self) -> bool:
        return self.held_db is not None and self.held_db != self.db


class Topology(Record):
    network: Network
    roadms: Mapping[str, str]
    """By node: the device."""
    degrees: Mapping[str, Mapping[str, str]]
    """By link id, then by the node at each end: the degree."""
    terminals: Mapping[str, Terminal]
    """By the name under which the network lists the port."""
    mode_sets: tuple[Mapping[str, str], ...] = ()
    """Each by the network's mode id: what selects that mode on the device."""
    banks: Mapping[str, Mapping[str, str]] = {}
    """By ROADM device, then by add/drop port: its bank, where that can use a frequency only once."""
    span_losses: Mapping[str, Mapping[str, tuple[SpanLoss, SpanLoss]]] = {}
    """By link id, then by the node at each end whose degree holds span losses: transmit and receive."""
    ruled: bool = True
    """Whether the span-loss rule caps the launch powers."""
    notes: tuple[str, ...] = ()
    """What discovery left out or found odd."""
    above_ceiling: tuple[str, ...] = Field((), exclude=True)
    """Those of the notes that say where our lightpaths have too much power."""
    inventory_matched: bool = Field(False, exclude=True)
    """This process has found every port that its inventory names. One that is missing later is no typing error."""

    def link_at(self) -> dict[tuple[str, str], str]:
        """By ROADM device and degree: the link id."""
        return {
            (self.roadms[node], degree): link for link, ends in self.degrees.items() for node, degree in ends.items()
        }
