"""How an emulated network is built and how it behaves."""

import time
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from tightwave.emulator.habits import Habit
from tightwave.emulator.registry import entry_point, registered
from tightwave.planner.model.base import Number, Positive, Record
from tightwave.planner.model.network import suggestion

# Their schemas list the kinds that are installed.
RoadmKind = Annotated[str, Field(json_schema_extra=lambda schema: schema.update(enum=[*registered("roadm")]))]
ShelfKind = Annotated[str, Field(json_schema_extra=lambda schema: schema.update(enum=[*registered("transponder")]))]
DatastoreStyle = Literal["both", "candidate", "running"]
SmallDb = Annotated[Number, Field(ge=0, le=30)]

# Fixed lists, so that installing a plug-in changes no test that asks for `mixed`.
_MIXED = {
    "roadms": ("openroadm-7.1", "openroadm-2.2.1", "openconfig"),
    # Not openconfig-plain: its descriptors give a mode no name, so nothing says that it is another dialect's mode.
    "transponders": (
        "openconfig",
        "openconfig-prebuilt",
        "openconfig-table",
        "openroadm-2.2.1",
        "openroadm-7.1-och",
        "openroadm-7.1-otsi",
    ),
    "datastores": ("candidate", "running"),
}


class ManualClock:
    """A clock that stands still until a test moves it."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def __call__(self) -> float:
        return self._now_s

    def advance(self, seconds: float) -> None:
        self._now_s += seconds


class Effects(Record):
    """What real plants do and the planner's model lacks. All are off by default."""

    ripple_db: SmallDb = 0
    """The amplitude of a ripple over frequency in each fibre's power."""
    tilt_db: Annotated[Number, Field(ge=-30, le=30)] = 0
    """Each fibre's power at the upper edge of the band, over that at the lower edge."""
    filter_db: SmallDb = 0
    """The penalty of each ROADM for a signal that fills its slot. It falls with the square of the share."""
    transceiver_db: SmallDb = 0
    """Each receiver has a penalty of its own, between zero and this."""
    drift_db: SmallDb = 0
    """The amplitude of a slow swing in each link's amplifier noise."""
    drift_period_s: Positive = 86_400
    ageing_db_per_day: SmallDb = 0
    """The steady rise of all amplifier noise."""


class EmulatorOptions(Record):
    roadms: Annotated[tuple[RoadmKind, ...], Field(min_length=1)] = ("openroadm-7.1",)
    """Dealt to the nodes in turn, like the next two. Each also takes names with commas between, or `mixed`."""
    transponders: Annotated[tuple[ShelfKind, ...], Field(min_length=1)] = ("openconfig",)
    datastores: Annotated[tuple[DatastoreStyle, ...], Field(min_length=1)] = ("both",)
    realistic: bool = False
    """Whether devices have the awkward habits of real ones. docs/emulator.md lists them."""
    noise_db: SmallDb = 0.1
    """The standard deviation of a reading."""
    settle_s: Annotated[Number, Field(ge=0, le=36_000)] = 0.1
    seed: int = 0
    effects: Effects = Effects()
    clock: Callable[[], float] = time.monotonic
    """Seconds, for settling, drift, ageing and the record. Time-outs and faults run on real time."""
    keep_record: bool = True
    base_interfaces: bool = True
    """Whether OpenROADM degrees come with their OTS and OMS interfaces and span losses."""
    gnmi: Literal["off", "tls", "plain"] = "off"
    yang_dir: Path | None = None
    catalog_file: Path | None = None
    """Named in the inventory in place of a table of the standard OpenROADM modes."""
    saved: tuple[Path, ...] = ()
    """Saved `<get>` replies, each served as a device of its own."""
    authorized_keys: tuple[str, ...] = ()
    """Public keys that may log in, as well as the password."""
    habits: tuple[str, ...] = ()
    """Each is the name of a habit, for all devices, or `NAME@DEVICE`, where the device may be a pattern."""
    add_gain_db: SmallDb | None = None
    """The most that a ROADM can raise a channel from an add port. There is no limit if it is absent."""

    def habits_of(self, device: str) -> frozenset[Habit]:
        named = (habit.partition("@") for habit in self.habits)
        return frozenset(
            Habit(name) for name, _, pattern in named if pattern == device or fnmatchcase(device, pattern or "*")
        )

    @field_validator("habits")
    @classmethod
    def _known(cls, habits: tuple[str, ...]) -> tuple[str, ...]:
        for name in {habit.partition("@")[0] for habit in habits}.difference(Habit):
            raise ValueError(
                f"unknown habit {name!r}{suggestion(name, map(str, Habit)) or '.'} There are {', '.join(Habit)}"
            )
        return habits

    @field_validator("roadms", "transponders", "datastores", mode="before")
    @classmethod
    def _split(cls, value: Any, info: ValidationInfo) -> Any:
        if value == "mixed":
            return _MIXED[str(info.field_name)]
        return [name.strip() for name in value.split(",")] if isinstance(value, str) else value

    @field_validator("roadms", "transponders")
    @classmethod
    def _installed(cls, names: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        for name in dict.fromkeys(names):
            entry_point("roadm" if info.field_name == "roadms" else "transponder", name)
        return names
