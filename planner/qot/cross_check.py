"""Checks the figures of a lit receiver against each other, and makes one SNR of them. See docs/receivers.md.

The error rate sets a range for the SNR, mostly a single value, and the ESNR and the OSNR can only choose a point in it.
That keeps the result continuous where one figure takes over from another. `distrusted` only reports, and switches
nothing.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from tightwave.planner.model.mode import Mode, SnrReference
from tightwave.planner.model.units import osnr_to_snr_db, to_linear
from tightwave.planner.qot.ber import (
    FLOOR_BER,
    ber_to_q_db,
    ber_to_snr_db,
    constellation_size,
    least_size,
    named_size,
    q_to_ber,
    snr_from_ber,
    with_own_noise_db,
    without_own_noise_db,
)

FEC_COUNTERS = "fec-counters"
_ERROR_RATES = ("ber", "q", FEC_COUNTERS)
"""The figures that give a BER, the most direct first."""
_HIGHEST_DB = 70.0
_ROUNDING_DB = 0.051
"""Two figures are the same if they differ only as rounding to tenths can make them."""
_SNR_TOLERANCE_DB, _Q_TOLERANCE_DB = 3.0, 1.0
_RESOLVED_BER = 1e-9
"""A BER under this may be a counter's floor, or the transceiver's."""
_SLACK_DB_PER_DECADE = 5.0
_AMPLE_MARGIN_DB = 5.0
"""A lower bound that shows less margin than this is taken as the value, so that it is acted on."""


def is_plausible(name: str, value: float) -> bool:
    """Whether a figure is that of a locked receiver. Others give 0, -100 dB, or a BER of 0.5."""
    return 0 < value < (0.5 if name in ("ber", FEC_COUNTERS) else _HIGHEST_DB)


def is_copy(figures: Mapping[str, float]) -> bool:
    """Whether the ESNR equals the OSNR."""
    esnr_db = figures.get("esnr", 0)
    return is_plausible("esnr", esnr_db) and abs(esnr_db - figures.get("osnr", math.inf)) < _ROUNDING_DB


@dataclass(frozen=True, slots=True)
class Estimate:
    snr_db: float
    refers_to: SnrReference
    source: str
    saturated: bool


class CrossCheck:
    """The figures of one receiver. `own_noise` and `threshold_db` default to what the mode alone says.

    Without a mode, the ESNR is checked against the BER by the `modulation`, or else by what 64QAM would need.
    """

    def __init__(
        self,
        figures: Mapping[str, float],
        mode: Mode | None,
        own_noise: float | None = None,
        threshold_db: float | None = None,
        modulation: str | None = None,
    ) -> None:
        self._figures = figures
        self._mode = mode
        self.distrusted: dict[str, str] = {}
        """The figures that are not believed, each with the reason."""
        usable = {name: value for name, value in figures.items() if is_plausible(name, value)}
        for name, value in figures.items():
            if not (0 <= value <= 1 if name in ("ber", FEC_COUNTERS) else value < _HIGHEST_DB):
                self.distrusted[name] = f"{value:g} is no possible value"
        self._rates = {
            name: q_to_ber(usable[name]) if name == "q" else usable[name] for name in _ERROR_RATES if name in usable
        }
        self._ber = next(iter(self._rates.values()), 0.0 if figures.get("ber") == 0 else None)
        self._check_error_rates()
        # The OSNR's bandwidth is 12.5 GHz, so up to about that symbol rate the two can honestly be equal.
        self._copied = is_copy(figures) and (mode is None or osnr_to_snr_db(0, mode.baud_gbd) < -2 * _ROUNDING_DB)
        if self._copied:
            self.distrusted["esnr"] = "it equals the OSNR"
        self._esnr_db = None if self._copied else usable.get("esnr")
        if mode is None:
            if self._ber:
                size = constellation_size(modulation)
                snr_db = ber_to_snr_db(max(self._ber, FLOOR_BER), size or named_size(modulation) or 64)
                self._check_esnr_within(snr_db if size else -math.inf, math.inf if _may_be_floor(self._ber) else snr_db)
            return
        if own_noise is None:
            own_noise = 0.0 if mode.transceiver_snr_db is None else to_linear(-mode.transceiver_snr_db)
        self._own_noise, self._on_line = own_noise, mode.threshold_refers_to == "line"
        self._threshold_db = mode.threshold_db(0) if threshold_db is None else threshold_db
        self._line_db = osnr_to_snr_db(usable["osnr"], mode.baud_gbd) if "osnr" in usable else None
        """The OSNR in the signal's band."""
        self._by_ber = None if self._ber is None else snr_from_ber(self._ber, mode, own_noise, self._threshold_db)
        if self._ber is not None:
            self._check_against_ber(self._ber, mode)
        self._check_esnr_against_osnr()

    def _check_error_rates(self) -> None:
        """Compare them as Q factors. All past `_RESOLVED_BER` count as equal, since each may be at a limit there."""
        if not self._rates:
            return
        first = next(iter(self._rates))
        q_db = {name: ber_to_q_db(max(ber, _RESOLVED_BER)) for name, ber in self._rates.items()}
        if self._figures.get("ber") == 0 and not _may_be_floor(self._rates[first] / 100):
            self.distrusted["ber"] = f"it is 0, but {first} gives {self._rates[first]:.2g}"
        if "q" not in q_db and "q" in self._figures and q_db[first] > _Q_TOLERANCE_DB:
            q_db["q"] = self._figures["q"]
        for name, db in q_db.items():
            excess_db = db - q_db[first]
            if abs(excess_db) > _Q_TOLERANCE_DB and not (excess_db > 0 and _may_be_floor(self._rates[first])):
                self.distrusted.setdefault(name, f"it gives a Q of {db:.1f} dB, but {first} gives {q_db[first]:.1f} dB")

    def _check_against_ber(self, ber: float, mode: Mode) -> None:
        by_ber, size, line_db = self._by_ber, constellation_size(mode.modulation), self._line_db
        # A device's ESNR may agree with the textbook, or with the mode's own limit or curve. Either will do.
        expected_db = [ber_to_snr_db(max(ber, FLOOR_BER), size)] if size else []
        if by_ber:
            expected_db.append(with_own_noise_db(by_ber.snr_db, self._own_noise * self._on_line))
        least_db = min(expected_db) if size else -math.inf
        if not size:
            expected_db.append(
                ber_to_snr_db(max(ber, FLOOR_BER), named_size(mode.modulation) or max(64, least_size(mode)))
            )
        most_db = math.inf if _may_be_floor(ber) or (by_ber and by_ber.saturated) else max(expected_db)
        if ber == 0:
            if any(db is not None and db < least_db - 2 * _SNR_TOLERANCE_DB for db in (self._esnr_db, line_db)):
                self.distrusted["ber"] = "it is 0 at an SNR that must cause errors"
            return
        self._check_esnr_within(least_db, most_db)
        if line_db is None:
            return
        if line_db < least_db - _SNR_TOLERANCE_DB:
            self.distrusted["osnr"] = "it is too low for so good a BER"
        elif by_ber and self._on_line:
            # The transceivers' noise can explain a high OSNR. It must be known, unless the FEC is failing.
            explained = not (self._own_noise or mode.ber_curve or ber >= (mode.fec_limit_ber or 1))
            if not explained and with_own_noise_db(line_db, self._own_noise) > most_db + _SNR_TOLERANCE_DB:
                self.distrusted["osnr"] = "it claims more margin than the BER allows"

    def _check_esnr_within(self, least_db: float, most_db: float) -> None:
        esnr_db = self._figures.get("esnr")
        if esnr_db is not None and not least_db - _SNR_TOLERANCE_DB <= esnr_db <= most_db + _SNR_TOLERANCE_DB:
            side = f"at least {least_db:.1f}" if esnr_db < least_db else f"at most {most_db:.1f}"
            self.distrusted.setdefault("esnr", f"the BER gives {side} dB")

    def _check_esnr_against_osnr(self) -> None:
        """A receiver cannot have less noise than arrives on the line."""
        if self._esnr_db is None or self._line_db is None or "osnr" in self.distrusted:
            return
        if self._esnr_db > self._line_db + _SNR_TOLERANCE_DB:
            self.distrusted.setdefault("esnr", f"the OSNR allows at most {self._line_db:.1f} dB")

    def estimate(self, *, too_weak: bool, framed: bool) -> Estimate | None:
        """The SNR in the terms of the mode's threshold, or None if the figures do not show one.

        With an input that is `too_weak` for the receiver, a good OSNR shows nothing. A BER of 0 is also what an
        unlocked receiver gives, so by itself it counts only if the receiver is known to be `framed`.
        """
        if (mode := self._mode) is None:
            return None
        claims = self._claims()
        if too_weak and self._esnr_db is None and not (self._ber and self._by_ber):
            return None
        if not claims and not (self._by_ber and (self._ber or framed)):
            return None
        least_db, most_db = self._range_db(mode, too_weak=too_weak)
        if claims:
            snr_db = min(max(min(claims.values()), least_db), most_db)
        else:
            assert self._by_ber
            snr_db = self._by_ber.snr_db
        agreeing = [name for name, db in claims.items() if abs(db - snr_db) < _ROUNDING_DB]
        source = next(iter(agreeing or self._rates), "ber")
        by_esnr = self._esnr_db is not None and bool(agreeing)
        unresolved = self._ber is not None and (
            _is_round_floor(self._ber) or bool(self._by_ber and self._by_ber.saturated)
        )
        saturated = unresolved and not by_esnr and snr_db > self._threshold_db + _AMPLE_MARGIN_DB
        return Estimate(snr_db, self._reference(source, mode), source, saturated)

    def _claims(self) -> dict[str, float]:
        """What the ESNR and the OSNR say, in the terms of the threshold. The one that is in those terms comes first."""
        esnr_db, line_db, own_noise = self._esnr_db, self._line_db, self._own_noise
        claims = {}
        if self._on_line:
            if line_db is not None:
                claims["osnr"] = line_db
            if esnr_db is not None:
                claims["esnr"] = without_own_noise_db(esnr_db, own_noise)
            return claims
        if esnr_db is not None:
            claims["esnr"] = esnr_db
        if line_db is not None:
            # Beside an ESNR, the OSNR is only a limit. The transceivers may be better than documented.
            claims["osnr"] = with_own_noise_db(line_db, own_noise) if esnr_db is None else line_db
        return claims

    def _range_db(self, mode: Mode, *, too_weak: bool) -> tuple[float, float]:
        """The least and the most SNR that the BER allows the ESNR and the OSNR to claim."""
        ber, by_ber, esnr_db = self._ber, self._by_ber, self._esnr_db
        if ber is None:
            return -math.inf, math.inf
        # The better the BER, the likelier it is to be a floor. An OSNR may lack NLI, so it gains from that later.
        start_ber = min(FLOOR_BER if esnr_db is None else _RESOLVED_BER, mode.fec_limit_ber or 1)
        slack_db = 0.0 if esnr_db is None and (self._copied or too_weak) else _slack_db(ber, start_ber)
        if by_ber is None:
            # The least format that carries the rate, though an ESNR may show that a shaped one needs more.
            shaped = named_size(mode.modulation) if esnr_db is not None else None
            most_db = ber_to_snr_db(max(ber, FLOOR_BER), shaped or least_size(mode))
            return -math.inf, without_own_noise_db(most_db, self._own_noise * self._on_line) + slack_db
        if ber:
            return by_ber.least_db, by_ber.snr_db + slack_db
        # Some devices leave the BER at 0 for ever, so that overrules no other figure. One that copies its ESNR does
        # count errors, but has no better witness that it is locked than an OSNR which is not far too low.
        if self._copied and self._line_db is not None:
            return min(by_ber.least_db, self._line_db + _SNR_TOLERANCE_DB), by_ber.snr_db
        return -math.inf, by_ber.snr_db + slack_db

    def _reference(self, source: str, mode: Mode) -> SnrReference:
        """That of the threshold, unless it would take the transceivers' noise to get there and that is not known."""
        calibrated = source in _ERROR_RATES and (mode.fec_limit_ber or mode.ber_curve)
        if self._own_noise or calibrated:
            return mode.threshold_refers_to
        return "line" if source == "osnr" else "receiver"


def _slack_db(ber: float, start_ber: float) -> float:
    """How far another figure may exceed the SNR of a BER, which is not at all down to `start_ber`."""
    return _SLACK_DB_PER_DECADE * max(math.log10(start_ber / ber), 0) if ber else math.inf


def _is_round_floor(ber: float) -> bool:
    """Whether the BER is 0 or a small power of ten, which a count hardly ever gives."""
    return ber == 0 or (ber <= 1e-7 and math.isclose(ber, 10 ** round(math.log10(ber))))


def _may_be_floor(ber: float) -> bool:
    return ber <= _RESOLVED_BER or _is_round_floor(ber)
