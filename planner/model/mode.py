"""Operational modes of transponders, and the generic ones for a network file that lists none."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tightwave.planner.model.base import Decibels, LossDb, Name, Number, Positive, Record, WidthGhz

SnrReference = Literal["receiver", "line"]
"""Whether an SNR includes the transceiver's own noise, as ESNR does, or is the line's alone, as OSNR is."""


class DispersionPenalty(Record):
    ps_per_nm: Positive
    penalty_db: LossDb


BitErrorRatio = Annotated[Number, Field(gt=0, lt=0.5)]


class BerPoint(Record):
    """One point of a back-to-back measurement: the pre-FEC BER at an OSNR in 0.1 nm."""

    osnr_db: Decibels
    ber: BitErrorRatio


class Mode(Record):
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
    fec_limit_ber: BitErrorRatio | None = None
    """The highest pre-FEC BER that the FEC corrects."""
    ber_curve: tuple[BerPoint, ...] = ()
    min_rx_power_dbm: Decibels | None = None
    """The receiver's sensitivity: the least input power at which the threshold holds."""
    transmitter_osnr_db: Decibels | None = None
    """In 0.1 nm. The light leaves the transmitter with this noise, so it counts against a limit on the line too."""
    signal_width_ghz: WidthGhz | None = None
    """The signal's own width at -20 dB, as a catalogue gives it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.baud_gbd > self.width_ghz:
            raise ValueError(f"mode {self.id!r}: {self.baud_gbd:g} GBd does not fit a slot of {self.width_ghz:g} GHz")
        if self.signal_width_ghz is not None and self.signal_width_ghz > self.width_ghz:
            raise ValueError(
                f"mode {self.id!r}: a signal_width_ghz of {self.signal_width_ghz:g} does not fit a slot of "
                f"{self.width_ghz:g} GHz. Raise width_ghz"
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
