"""Links, their spans, and the fibre and amplifier data that they inherit."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, Field, WithJsonSchema, WrapValidator, model_validator

from tightwave.planner.model.base import Decibels, FrequencyRange, LinkId, LossDb, Name, Number, Record, unless_empty
from tightwave.planner.model.tabular import RowRecord

MAX_LINK_KM = 50_000


def _dispersive(beta2: float) -> float:
    if abs(beta2) < 0.01:
        raise ValueError("must not be zero: the GN model does not hold in fibre without dispersion")
    return beta2


Attenuation = Annotated[Number, Field(ge=0.01, le=5)]
Beta2 = Annotated[Number, Field(ge=-1000, le=1000), AfterValidator(_dispersive)]
Gamma = Annotated[Number, Field(ge=0, le=100)]
MaxSpanKm = Annotated[Number, Field(ge=1, le=500)]
NoiseFigureDb = Annotated[Number, Field(ge=-10, le=60)]


class Fiber(Record):
    loss_db_per_km: Attenuation = 0.2
    beta2_ps2_per_km: Beta2 = -21.7
    gamma_per_w_km: Gamma = 1.3
    max_span_km: MaxSpanKm = 80


class Amplifier(Record):
    noise_figure_db: NoiseFigureDb = 5


class _Overrides(Record):
    loss_db_per_km: Attenuation | None = None
    beta2_ps2_per_km: Beta2 | None = None
    gamma_per_w_km: Gamma | None = None
    noise_figure_db: NoiseFigureDb | None = None


class Span(_Overrides, RowRecord):
    """A length of fibre and the amplifier that makes up its loss. With no length it is a lumped loss or a booster."""

    km: Annotated[Number, Field(ge=0, le=500)]
    input_loss_db: LossDb = 0
    output_loss_db: LossDb = 0
    power_offset_db: Decibels = 0
    """The power that enters the span, ahead of its input loss, relative to the lightpath's launch power."""
    amplified: bool = True


class Link(_Overrides, RowRecord):
    """A fibre pair. `spans` runs from a to b; the way back mirrors it unless `reverse_spans` is given."""

    id: Annotated[LinkId, WrapValidator(unless_empty), WithJsonSchema({"type": "string"})] = ""
    """Filled in by the network where the file gives none."""
    a: Name
    b: Name
    km: Annotated[Number, Field(gt=0, le=MAX_LINK_KM)]
    max_span_km: MaxSpanKm | None = None
    spans: tuple[Span, ...] = ()
    reverse_spans: tuple[Span, ...] = ()
    blocked_thz: tuple[FrequencyRange, ...] = ()
    launch_offset_db: Decibels = 0
    """The link's launch level: the power at which every channel enters it, relative to the channel's own PSD."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.a == self.b:
            raise ValueError(f"both ends are {self.a!r}")
        if self.reverse_spans and not self.spans:
            raise ValueError("reverse_spans needs spans too")
        total_km = sum(span.km for span in self.spans)
        if self.spans and not math.isclose(total_km, self.km, rel_tol=0.01, abs_tol=0.01):
            raise ValueError(f"km is {self.km:g}, but the spans add up to {total_km:g}")
        return self

    def other_end(self, node: str) -> str:
        return self.b if node == self.a else self.a

    def spans_from(self, node: str, fiber: Fiber) -> tuple[Span, ...]:
        """The spans that light meets when it enters at `node`."""
        if not self.spans:
            count = max(1, math.ceil(self.km / (self.max_span_km or fiber.max_span_km) - 1e-9))
            return (Span(km=self.km / count),) * count
        return self.spans if node == self.a else self.reverse_spans or self.spans[::-1]
