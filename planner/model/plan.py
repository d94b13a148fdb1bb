"""Plans: lightpaths, what they carry, and how they were found."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tightwave.planner.model.base import Count, FrequencyThz, GuardDb, LinkId, Name, Number, Psd, Record, refuse_repeats
from tightwave.planner.model.mode import SnrReference
from tightwave.planner.model.network import ForeignChannel


class Reading(Record):
    """What the receiver at one end of a lightpath measured."""

    node: Name
    snr_db: Number | None = None
    """In the terms of the mode's threshold; null when dark, missing or stale, and then `problem` says which."""
    refers_to: SnrReference | None = None
    source: str | None = None
    age_s: Number | None = None
    input_power_dbm: Number | None = None
    problem: str | None = None
    distrusted: tuple[str, ...] = ()
    """The receiver's figures that are not believed: any of `esnr`, `osnr`, `q`, `ber` and `fec-counters`."""
    saturated: bool = False
    """Whether the BER is too good to resolve the SNR, which is then a lower bound or rests on an unchecked OSNR."""
    settling: bool = False
    """Whether it was taken within `waits.settle_s` of a change to its light. It then counts as no proof of margin."""
    samples: Count | None = None
    spread_db: Number | None = None
    """In a mean of several samples: their standard deviation."""


class Lightpath(Record):
    """A duplex channel: both directions use one route, mode and frequency."""

    id: Name | None = None
    route: Annotated[tuple[Name, ...], Field(min_length=2)]
    links: tuple[LinkId, ...] = ()
    mode: Name
    center_thz: FrequencyThz
    psd_uw_per_ghz: Psd
    snr_db: Number | None = None
    """The worse direction's, in the terms of the mode's threshold."""
    margin_db: Number | None = None
    ports: tuple[Name | None, Name | None] | None = None
    """At the first and at the last node of the route."""
    pinned: bool = False
    """Planning and tuning leave a pinned lightpath alone."""
    readings: tuple[Reading, ...] = ()


class Bound(Record):
    """What `upper_bound_gbps` assumes, and the links or ports that set it."""

    assumptions: tuple[str, ...] = ()
    limited_by: tuple[str, ...] = ()


class SolverReport(Record):
    """How the optimiser ended. Its bound holds for its own model only."""

    name: str
    status: str
    bound_gbps: Number | None = None
    gap: Number | None = None


class MarginStep(Record):
    """One iteration of the paper's margin loop."""

    margin_reduction_db: Number
    """How far below the worst case the margin for NLI was set."""
    throughput_gbps: Number
    lightpaths: Count
    least_margin_db: Number | None = None
    accepted: bool


class UnmetDemand(Record):
    a: Name
    b: Name
    wanted_gbps: Number
    carried_gbps: Number
    reason: str


class Plan(Record):
    format: Literal[1] = 1
    network: Name | None = None
    method: str | None = None
    throughput_gbps: Annotated[Number, Field(ge=0)] = 0
    upper_bound_gbps: Number | None = None
    guard_db: GuardDb | None = None
    """The margin that every lightpath was planned to keep."""
    bound: Bound | None = None
    solver: SolverReport | None = None
    trace: tuple[MarginStep, ...] = ()
    unmet: tuple[UnmetDemand, ...] = ()
    drift: tuple[str, ...] = ()
    """In a status: where the devices differ from what was applied."""
    foreign_channels: tuple[ForeignChannel, ...] = ()
    """In a status: channels that someone else made."""
    lightpaths: tuple[Lightpath, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_repeats("lightpaths: id", (path.id for path in self.lightpaths if path.id))
        return self

    @property
    def least_margin_db(self) -> float | None:
        """None unless every lightpath has a margin: a missing reading is never a pass."""
        margins = [path.margin_db for path in self.lightpaths if path.margin_db is not None]
        return min(margins) if margins and len(margins) == len(self.lightpaths) else None
