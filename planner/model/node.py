"""Nodes: their ROADM's noise and grid, and their transponder ports."""

from collections.abc import Container
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from tightwave.planner.model.base import (
    Count,
    Decibels,
    FrequencyRange,
    Name,
    Number,
    PowerRange,
    Record,
    refuse_repeats,
)
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.spectrum import Grid, Slot
from tightwave.planner.model.tabular import RowRecord
from tightwave.planner.model.units import thz_to_mhz

POWER_TOLERANCE_DB = 0.01
"""Devices hold power to two decimals."""


class RoadmNoise(Record):
    """The OSNR, in 0.1 nm, of each way through a ROADM. A missing value adds no noise."""

    add_osnr_db: Decibels | None = None
    express_osnr_db: Decibels | None = None
    drop_osnr_db: Decibels | None = None
    drop_loss_db: Decibels | None = None
    """How far a receiver's input power is below the channel's power as it entered the last link."""


class PortGroup(Record):
    """Interchangeable transponder ports, by `count` or by `names`."""

    count: Annotated[Count, Field(le=100_000)] | None = None
    names: tuple[Name, ...] = ()
    modes: tuple[Name, ...] | None = None
    """Mode ids or interoperability groups; every mode if absent."""
    bank: Name | None = None
    """A node's ports that name the same add/drop bank can use a frequency once among them."""
    tuning_range_thz: FrequencyRange | None = None
    power_range_dbm: PowerRange | None = None
    """The launch powers that their lightpaths can have."""
    tx_power_range_dbm: PowerRange | None = None
    """What their transmitters send, where a ROADM levels that to the launch power. It does not limit a plan."""
    blocked_thz: tuple[FrequencyRange, ...] = ()
    """Spectrum that these ports cannot use, such as what someone else holds in their bank."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.count is None) == (not self.names):
            raise ValueError("give either count or names")
        return self

    @property
    def size(self) -> int:
        return self.count or len(self.names)

    def offers(self, mode: Mode) -> bool:
        return self.modes is None or mode.id in self.modes or mode.group in self.modes

    def tunes_to(self, center_thz: float, width_ghz: float) -> bool:
        if any(Slot.between(blocked).overlaps(Slot.around(center_thz, width_ghz)) for blocked in self.blocked_thz):
            return False
        if self.tuning_range_thz is None:
            return True
        return thz_to_mhz(self.tuning_range_thz[0]) <= thz_to_mhz(center_thz) <= thz_to_mhz(self.tuning_range_thz[1])

    def launches(self, power_dbm: float) -> bool:
        if self.power_range_dbm is None:
            return True
        return self.power_range_dbm[0] - POWER_TOLERANCE_DB <= power_dbm <= self.power_range_dbm[1] + POWER_TOLERANCE_DB


class Node(RowRecord):
    name: Name
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    roadm: RoadmNoise | None = None
    grid: Grid | None = None
    ports: tuple[PortGroup, ...] | None = None
    """Unlimited if absent. A plain number stands for one group of that many ports."""

    @field_validator("ports", mode="before")
    @classmethod
    def _count_as_group(cls, ports: Any) -> Any:
        return [{"count": ports}] if isinstance(ports, int | float | str) else ports

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_repeats("port", (name for group in self.ports or () for name in group.names))
        return self


def without_ports(node: Node, names: Container[str | None]) -> Node:
    """The node less these named ports, and less the groups that they leave empty."""
    if not node.ports:
        return node
    kept = [(group, tuple(name for name in group.names if name not in names)) for group in node.ports]
    return node.replace(ports=[group.replace(names=left) for group, left in kept if left or not group.names])
