"""What can be asked of `measure` and `scan`."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from tightwave.controller.app.requests import ChangeRequest
from tightwave.planner.model.base import Count, Decibels, FrequencyThz, Name, Number, Record, given_in_schema

MOST_POINTS = 1000
MEASURE_SAMPLES, SCAN_SAMPLES = 5, 3

Samples = Annotated[Count, Field(ge=1, le=1000)]
Stepped = Literal["power_dbm", "center_thz"]
"""The column that a scan steps."""


class MeasureRequest(Record):
    """Which lightpaths to measure, and how well."""

    names: tuple[Name, ...] = Field((), description="The lightpaths' ids; by default all.")
    samples: Samples = Field(MEASURE_SAMPLES, description="Readings to average, `waits.sample_s` apart.")


class StepsError(ValueError):
    """A range's ends and its step are each valid, but do not go together."""


class _Range(Record):
    low: float
    high: float
    step: float

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low > self.high:
            raise StepsError(f"low ({self.low:g}) is above high ({self.high:g}); give the lower end first")
        if self._count > MOST_POINTS:
            raise StepsError(f"that makes {self._count} points, and a scan takes {MOST_POINTS}; give a larger step")
        return self

    @property
    def _count(self) -> int:
        return int((self.high - self.low) / self.step + 1e-6) + 1

    def values(self) -> list[float]:
        """From `low` upwards. `high` is the last if a whole number of steps reaches it."""
        return [round(self.low + index * self.step, 6) + 0.0 for index in range(self._count)]


class PowerSteps(_Range):
    """Launch powers in dBm, and their step in dB."""

    low: Decibels
    high: Decibels
    step: Annotated[Number, Field(ge=0.01, le=200)]


class FrequencySteps(_Range):
    """Centre frequencies and their step, all in THz."""

    low: FrequencyThz
    high: FrequencyThz
    step: Annotated[Number, Field(ge=0.001, le=100)]


class ScanRequest(ChangeRequest):
    """A running lightpath, and either the powers or the frequencies at which to measure it."""

    model_config = ConfigDict(json_schema_extra={"oneOf": [given_in_schema("dbm"), given_in_schema("thz")]})

    name: Name = Field(description="The lightpath's id.")
    dbm: PowerSteps | None = None
    thz: FrequencySteps | None = None
    samples: Samples = Field(SCAN_SAMPLES, description="Readings to average at each point.")
    force: bool = Field(False, description="Also light the points that put it below its own threshold.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.dbm is None) == (self.thz is None):
            raise ValueError("give either dbm or thz" + ", not both" * (self.dbm is not None))
        return self

    @property
    def stepped(self) -> Stepped:
        return "center_thz" if self.thz else "power_dbm"

    def values(self) -> list[float]:
        steps = self.dbm or self.thz
        assert steps is not None
        return steps.values()
