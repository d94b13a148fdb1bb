"""Operational modes of transponders, and the generic ones for a network file that lists none."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from tightwave.planner.model.base import Decibels, LossDb, Name, Number, Positive, Record, WidthGhz
from tightwave.planner.model.tabular import RowRecord

SnrReference = Literal["receiver", "line"]
"""Whether an SNR includes the transceiver's own noise, as ESNR does, or is the line's alone, as OSNR is."""


class DispersionPenalty(Record):
    ps_per_nm: Positive
    penalty_db: LossDb


BitErrorRatio = Annotated[Number, Field(gt=0, lt=0.5)]

_CURVE_SCATTER = 0.06
"""The share of its logarithm by which a curve's BER may rise again, as at a floor. That is about 0.3 dB of Q."""
_HIGHEST_USEFUL_BER = 0.25
"""No FEC of a transponder corrects this much."""


class BerPoint(Record):
    """One point of a back-to-back measurement: the pre-FEC BER at an OSNR in 0.1 nm."""

    osnr_db: Decibels
    ber: BitErrorRatio


class Mode(RowRecord):
    """One baud-rate, modulation and code rate."""

    id: Name
    modulation: Name | None = None
    code_rate: Annotated[Number, Field(gt=0, le=1)] | None = None
    baud_gbd: WidthGhz
    width_ghz: WidthGhz
    rate_gbps: Annotated[Number, Field(ge=0.1, le=1e6)]
    required_snr_db: Decibels
    threshold_refers_to: SnrReference = "receiver"
    transceiver_snr_db: Decibels | None = None
    group: Name | None = None
    max_dispersion_ps_per_nm: Positive | None = None
    penalty_db: LossDb = 0
    dispersion_penalties: tuple[DispersionPenalty, ...] = ()
    fec_limit_ber: Annotated[Number, Field(gt=0, lt=_HIGHEST_USEFUL_BER)] | None = None
    """The highest pre-FEC BER that the FEC corrects."""
    ber_curve: tuple[BerPoint, ...] = ()
    """Measured back to back. It may be given in any order, and is kept in rising order of OSNR."""
    min_rx_power_dbm: Decibels | None = None
    """The receiver's sensitivity: the least input power at which the threshold holds."""
    transmitter_osnr_db: Decibels | None = None
    """In 0.1 nm. The light leaves the transmitter with this noise, so it counts against a limit on the line too."""
    signal_width_ghz: WidthGhz | None = None
    """The signal's own width at -20 dB, as a catalogue gives it."""

    @field_validator("ber_curve")
    @classmethod
    def _check_curve(cls, given: tuple[BerPoint, ...]) -> tuple[BerPoint, ...]:
        curve = tuple(sorted(given, key=lambda point: point.osnr_db))
        if not curve:
            return curve
        best = curve[0]
        for before, point in pairwise(curve):
            if point.osnr_db - before.osnr_db < 1e-6:
                raise ValueError(f"has two points at {point.osnr_db:g} dB; keep one, or give their mean")
            if math.log(point.ber) > (1 - _CURVE_SCATTER) * math.log(best.ber):
                raise ValueError(
                    f"the BER must fall as the OSNR rises, but it is {best.ber:g} at {best.osnr_db:g} dB and "
                    f"{point.ber:g} at {point.osnr_db:g} dB; correct or remove one of these points"
                )
            best = min(best, point, key=lambda each: each.ber)
        if best.ber > 0.99 * min(curve[0].ber, _HIGHEST_USEFUL_BER):
            raise ValueError(
                f"needs at least two points with different BERs, the better one under {_HIGHEST_USEFUL_BER:g}; "
                "if only the BER at the threshold is known, give that as fec_limit_ber"
            )
        return curve

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.baud_gbd > self.width_ghz:
            raise ValueError(f"mode {self.id!r}: {self.baud_gbd:g} GBd does not fit a slot of {self.width_ghz:g} GHz")
        if self.signal_width_ghz is not None and self.signal_width_ghz > self.width_ghz:
            raise ValueError(
                f"mode {self.id!r}: a signal_width_ghz of {self.signal_width_ghz:g} does not fit a slot of "
                f"{self.width_ghz:g} GHz. Raise width_ghz"
            )
        least_ber = min((point.ber for point in self.ber_curve), default=0)
        if self.fec_limit_ber is not None and self.fec_limit_ber < least_ber:
            raise ValueError(
                f"mode {self.id!r}: ber_curve never gets down to the fec_limit_ber of {self.fec_limit_ber:g}, as its "
                f"best BER is {least_ber:g}; add points at a higher OSNR, or correct the limit"
            )
        if any(low.ps_per_nm >= high.ps_per_nm for low, high in pairwise(self.dispersion_penalties)):
            raise ValueError(f"mode {self.id!r}: dispersion_penalties must be in rising order of ps_per_nm")
        return self

    def threshold_db(self, dispersion_ps_per_nm: float) -> float:
        """The required SNR with its penalties; infinite where the dispersion is beyond the mode."""
        if self.max_dispersion_ps_per_nm is not None and dispersion_ps_per_nm > self.max_dispersion_ps_per_nm:
            return float("inf")
        threshold_db = self.required_snr_db + self.penalty_db
        last_ps_per_nm = last_db = 0.0
        for point in self.dispersion_penalties:
            if dispersion_ps_per_nm <= point.ps_per_nm:
                share = (dispersion_ps_per_nm - last_ps_per_nm) / (point.ps_per_nm - last_ps_per_nm)
                return threshold_db + last_db + share * (point.penalty_db - last_db)
            last_ps_per_nm, last_db = point.ps_per_nm, point.penalty_db
        return float("inf") if self.dispersion_penalties else threshold_db


# Rate at 32 GBd, modulation, code rate, and the hard-decision limit of Gray-coded QAM plus 1.5 dB.
_FORMATS = (
    (50, "PM-QPSK", 0.41, 2.09),
    (100, "PM-QPSK", 0.82, 7.19),
    (150, "PM-16QAM", 0.62, 10.64),
    (200, "PM-16QAM", 0.82, 13.58),
    (250, "PM-64QAM", 0.68, 16.95),
    (300, "PM-64QAM", 0.82, 19.23),
)

DEFAULT_MODES = tuple(
    Mode(
        id=f"{baud_gbd}GBd-{rate_gbps * baud_gbd // 32}G",
        modulation=modulation,
        code_rate=code_rate,
        baud_gbd=baud_gbd,
        width_ghz=width_ghz,
        rate_gbps=rate_gbps * baud_gbd / 32,
        required_snr_db=required_snr_db,
    )
    for baud_gbd, width_ghz in ((32, 50), (64, 75))
    for rate_gbps, modulation, code_rate, required_snr_db in _FORMATS
)
