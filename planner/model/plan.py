"""Plans: lightpaths, what they carry, and how they were found."""

import re
import zlib
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, ValidationInfo, model_validator

from tightwave.planner.model.base import (
    Count,
    FrequencyThz,
    GuardDb,
    LinkId,
    Name,
    Number,
    Psd,
    Record,
    given_in_schema,
    refuse_repeats,
)
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import SnrReference
from tightwave.planner.model.network import ForeignChannel, Network
from tightwave.planner.model.plots import Quantity, plot_lightpaths
from tightwave.planner.model.tabular import Row, RowRecord, Tabular, cell, flat
from tightwave.planner.model.units import dbm_to_psd, psd_to_dbm
from tightwave.planner.model.wording import counted, headline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PowerDbm = Annotated[Number, Field(ge=-100, le=100)]

_PSD, _POWER = "psd_uw_per_ghz", "power_dbm"
_STAMPED = ("mode", _PSD, _POWER)
_STAMP = "^[0-9a-f]{3}-[0-9a-f]{3}-[0-9a-f]{3}$"
_PSD_LIMITS = (1e-6, 1e5)
_AGREEMENT_DB = 0.051
"""A power that someone has rounded to 0.1 dB still agrees with its PSD."""


class Reading(RowRecord, Tabular):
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

    def rows(self) -> list[Row]:
        """The reading as one row."""
        return [flat(self)]


def _stamp_of(values: Mapping[str, Any]) -> str:
    texts = (f"{value:.9g}" if isinstance(value, int | float) else str(value) for value in map(values.get, _STAMPED))
    return "-".join(f"{zlib.crc32(text.encode(errors='replace')) & 0xFFF:03x}" for text in texts)


def _out_of_date(edited: Iterable[str]) -> str | None:
    """Which of the PSD and the power an edit of these keys leaves behind. A new mode alone keeps the PSD."""
    keys = set(edited)
    if _POWER in keys:
        return None if _PSD in keys else _PSD
    return _POWER if keys else None


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


class Lightpath(RowRecord, Tabular):
    """A duplex channel: both directions use one route, mode and frequency.

    It needs a PSD or a power. Whichever of the two is changed, in a file or in a copy, takes the other's place, and
    `with_power` works the other out again.
    """

    model_config = ConfigDict(json_schema_extra={"if": given_in_schema(_PSD), "else": given_in_schema(_POWER)})

    id: Name | None = None
    route: Annotated[tuple[Name, ...], Field(min_length=2)]
    links: tuple[LinkId, ...] = ()
    mode: Name
    center_thz: FrequencyThz
    psd_uw_per_ghz: Psd = Field(default_factory=float, exclude_if=lambda psd: not psd)
    """Zero while only the power is known."""
    power_dbm: PowerDbm | None = None
    """The launch power: the PSD times the signal's width. Each link adds its launch level to it."""
    snr_db: Number | None = None
    """The worse direction's, in the terms of the mode's threshold."""
    margin_db: Number | None = None
    ports: tuple[Name | None, Name | None] | None = None
    """At the first and at the last node of the route."""
    pinned: bool = False
    """Planning and tuning leave a pinned lightpath alone."""
    readings: tuple[Reading, ...] = ()
    stamp: Annotated[str, Field(pattern=_STAMP)] | None = Field(None, repr=False)
    """Checksums of the mode, PSD and power as Tightwave wrote them. They show which one was edited since."""

    @model_validator(mode="before")
    @classmethod
    def _follow_edits(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict):
            return given
        if info.mode == "json":  # strict validation takes a JSON array for a tuple, but not the list made from it here
            given = _with_tuples(given)
        if (stamp := given.get("stamp")) is not None and not (isinstance(stamp, str) and re.match(_STAMP, stamp)):
            return given  # to be refused
        if given.get(_POWER) is not None and given.get(_PSD) is None:
            return {key: value for key, value in given.items() if key not in (_PSD, "stamp")}
        if stamp is None or stamp == (now := _stamp_of(given)):
            return given
        edited = (key for key, old, new in zip(_STAMPED, stamp.split("-"), now.split("-"), strict=False) if old != new)
        stale = None if given.get(_POWER) is None else _out_of_date(edited)
        return {key: value for key, value in given.items() if key not in (stale, "stamp")}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.psd_uw_per_ghz and self.power_dbm is None:
            raise ValueError("power_dbm: is missing; give it, or psd_uw_per_ghz")
        return self

    def replace(self, **changes: Any) -> Self:
        given = {name: getattr(self, name) for name in self.model_fields_set} | self._following(changes)
        return type(self)(**given | {_PSD: given.get(_PSD) or None} if given.get(_POWER) is not None else given)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        return super().model_copy(update=update and self._following(update), deep=deep)

    def _following(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The changes, and with them the end of whatever they leave out of date."""
        edited = [key for key in _STAMPED if changes.get(key) not in (None, getattr(self, key))]
        following: dict[str, Any] = {"stamp": None} if edited else {}
        stale = _out_of_date([*edited, _POWER] if edited and changes.get(_POWER) is not None else edited)
        if stale == _PSD:
            following[_PSD] = 0.0
        elif stale == _POWER and changes.get(_PSD, self.psd_uw_per_ghz):
            following[_POWER] = None
        return following | dict(changes)

    def with_power(self, signal_width_ghz: float) -> Self:
        """The lightpath with both its PSD and its power. It is an `InputError` if both are given and disagree."""
        psd = self.psd_uw_per_ghz
        if not psd and self.power_dbm is not None:
            psd = float(f"{dbm_to_psd(self.power_dbm, signal_width_ghz):.7g}")
            if not _PSD_LIMITS[0] <= psd <= _PSD_LIMITS[1]:
                raise InputError(f"power_dbm: {self.power_dbm:g} dBm is beyond any transmitter")
        power_dbm = round(psd_to_dbm(psd, signal_width_ghz), 2) + 0.0
        if self.stamp and power_dbm == self.power_dbm:
            return self
        if not self.stamp and self.power_dbm is not None and abs(self.power_dbm - power_dbm) > _AGREEMENT_DB:
            raise InputError(
                f"power_dbm is {self.power_dbm:g}, but a psd_uw_per_ghz of {psd:g} is {power_dbm:.2f} dBm in mode "
                f"{self.mode}; delete the one that you do not mean"
            )
        both = {"mode": self.mode, _PSD: psd, _POWER: power_dbm}
        return super().model_copy(update=both | {"stamp": _stamp_of(both)})

    def rows(self) -> list[Row]:
        """The lightpath as one row, as in `Plan.rows`."""
        return [_row(self, measured=bool(self.readings))]


_PLANNED = ("mode", "center_thz", _PSD, _POWER, "snr_db", "margin_db", "pinned")
_MEASURED = tuple(key for key in Reading.model_fields if key != "node")
PLAN_COLUMNS = ("id", "a", "b", "route", "links", "a_port", "b_port", *_PLANNED)


def _row(path: Lightpath, *, measured: bool) -> Row:
    ends = {"a": path.route[0], "b": path.route[-1]}
    derived = ends | dict(zip(("a_port", "b_port"), path.ports or (None, None), strict=True))
    row = {key: derived[key] if key in derived else cell(key, getattr(path, key)) for key in PLAN_COLUMNS}
    row[_PSD] = path.psd_uw_per_ghz or None
    if measured:
        reading_at = {reading.node: reading for reading in path.readings}
        for end, node in ends.items():
            row |= {f"{end}_{key}": cell(key, getattr(reading_at.get(node), key, None)) for key in _MEASURED}
    return row


def with_powers(network: Network, lightpaths: Iterable[Lightpath]) -> list[Lightpath]:
    """Each lightpath with both its PSD and its power. One in a mode that the network lacks stays as it is."""
    completed = []
    for index, path in enumerate(lightpaths):
        mode = network.mode_by_id.get(path.mode)
        try:
            completed.append(path.with_power(network.signal_width_ghz(mode)) if mode else path)
        except InputError as error:
            raise InputError(f"{f'lightpath {path.id}' if path.id else f'lightpaths[{index}]'}: {error}") from None
    return completed


def line_capacity_gbps(network: Network, lightpaths: Iterable[Lightpath]) -> float:
    """The rates of these lightpaths, both directions counted. A mode that the network lacks counts for nothing."""
    modes = network.mode_by_id
    return round(2.0 * sum(modes[path.mode].rate_gbps for path in lightpaths if path.mode in modes), 3)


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


class MarginStep(RowRecord):
    """One iteration of the paper's margin loop."""

    margin_reduction_db: Number
    """How far below the worst case the margin for NLI was set."""
    throughput_gbps: Number
    lightpaths: Count
    least_margin_db: Number | None = None
    accepted: bool


class UnmetDemand(RowRecord):
    a: Name
    b: Name
    wanted_gbps: Number
    carried_gbps: Number
    reason: str


class Plan(Record, Tabular):
    format: Literal[1] = 1
    network: Name | None = None
    method: str | None = None
    throughput_gbps: Annotated[Number, Field(ge=0)] = 0
    capacity_gbps: Annotated[Number, Field(ge=0)] = 0
    """The rates of all its lightpaths, both directions counted."""
    working_capacity_gbps: Annotated[Number, Field(ge=0)] | None = None
    """In a status: the part of the capacity whose readings are settled and above their threshold."""
    settling_capacity_gbps: Annotated[Number, Field(ge=0)] | None = None
    """In a status: the part that has light, but was read too soon after a change to be judged."""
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

    def completed(self, network: Network) -> Self:
        """The plan with what a file may leave out: each lightpath's PSD and power, and the capacity."""
        lightpaths = with_powers(network, self.lightpaths)
        return self.replace(lightpaths=lightpaths, capacity_gbps=line_capacity_gbps(network, lightpaths))

    def rows(self) -> list[Row]:
        """One flat row for each lightpath, with the columns of the plan's CSV file.

        Readings are in the columns that start with `a_` and `b_`, for the first and the last node of the route.
        """
        measured = any(path.readings for path in self.lightpaths)
        return [_row(path, measured=measured) for path in self.lightpaths]

    def plot(self, ax: "Axes | None" = None, *, y: Quantity | None = None) -> "Axes":
        """Draw `snr_db`, `margin_db` or `power_dbm` against frequency, and return matplotlib's axes.

        By default it is the SNR with each threshold or, for a plan that has no SNR, the power.
        """
        return plot_lightpaths(self.rows(), self._caption().partition(";")[0], ax, y)

    def _caption(self) -> str:
        count = len(self.lightpaths)
        if not self.capacity_gbps:  # a file that was written by hand states no rates
            return counted(count, "lightpath")
        return headline(
            self.capacity_gbps,
            count,
            self.throughput_gbps,
            working_gbps=self.working_capacity_gbps,
            settling_gbps=self.settling_capacity_gbps or 0,
            verb="of capacity" if self.working_capacity_gbps is None else "lit",
        )

    @property
    def least_margin_db(self) -> float | None:
        """None unless every lightpath has a margin: a missing reading is never a pass."""
        margins = [path.margin_db for path in self.lightpaths if path.margin_db is not None]
        return min(margins) if margins and len(margins) == len(self.lightpaths) else None
