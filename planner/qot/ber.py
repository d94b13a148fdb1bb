"""From a pre-FEC bit error ratio to an SNR in the terms of a mode's threshold. docs/receivers.md has the equations.

Every function here is continuous, and never gives less SNR for a better BER. Noise means noise-to-signal ratio.
"""

import math
import re
from bisect import bisect_left
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

from tightwave.planner.model.mode import BerPoint, Mode
from tightwave.planner.model.units import osnr_to_snr_db, to_db, to_linear

FLOOR_BER = 1e-12
"""About one error in a few seconds. A better BER shows no more than this one does."""

_LEAST_SNR = 1e-3
_LEAST_LINE_SHARE = 0.25
"""At least this share of a receiver's noise is put down to the line. A smaller remainder would be mostly error."""
_MOST_EXTRAPOLATED_DB = 1.0
"""Beyond a curve's best point, the SNR rises by at most this much more than the Q factor does."""
_STEEPEST = 5.0
"""Where a dB of Q stands for more dB of OSNR than this, a curve is as good as flat."""
_LEAST_OVERHEAD = 1.1
_NORMAL = NormalDist()


def constellation_size(modulation: str | None) -> int | None:
    """None for a shaped or unknown format, whose BER says nothing certain about SNR."""
    name = (modulation or "").lower()
    return None if re.search(r"pcs|shap|(?<![a-z])[pg]s(?![a-z])", name) else named_size(name)


def named_size(modulation: str | None) -> int | None:
    """The number of points in the format's name, whether or not they are shaped."""
    name = (modulation or "").lower()
    if points := re.search(r"(\d+)[-_ ]?qam|qam[-_ ]?(\d+)", name):
        size = int(points[1] or points[2])
        return size if size >= 4 else None
    return 4 if "qpsk" in name else 2 if "bpsk" in name else None


def least_size(mode: Mode) -> int:
    """The smallest constellation, from QPSK up, that carries the mode's rate on two polarisations."""
    bits = math.ceil(_LEAST_OVERHEAD * mode.rate_gbps / (2 * mode.baud_gbd))
    return min(1 << min(max(bits, 2), 12), named_size(mode.modulation) or 1 << 12)


def ber_to_snr_db(ber: float, size: int) -> float:
    """For Gray-coded QAM in Gaussian noise: BER = scale · Q(√(gain · SNR)). The result is at least -30 dB."""
    scale, gain = (1.0, 2.0) if size == 2 else (4 / math.log2(size) * (1 - size**-0.5), 3 / (size - 1))
    return to_db(max(_NORMAL.inv_cdf(min(ber / scale, 0.5)) ** 2 / gain, _LEAST_SNR))


def ber_to_q_db(ber: float) -> float:
    """The Q factor, which is the SNR that QPSK would need for this BER."""
    return ber_to_snr_db(ber, 4)


def q_to_ber(q_db: float) -> float:
    return math.erfc(10 ** (q_db / 20) / math.sqrt(2)) / 2


def with_own_noise_db(line_snr_db: float, own_noise: float) -> float:
    """The SNR in the receiver, given the line's."""
    return -to_db(to_linear(-line_snr_db) + own_noise)


def without_own_noise_db(receiver_snr_db: float, own_noise: float) -> float:
    """The line's SNR, given that in the receiver. The correction is at most 6 dB."""
    noise = to_linear(-receiver_snr_db)
    return -to_db(max(noise - own_noise, _LEAST_LINE_SHARE * noise))


@dataclass(frozen=True, slots=True)
class BerSnr:
    """What a BER says of the SNR, in the terms of the mode's threshold."""

    snr_db: float
    least_db: float
    """The same, but never the higher for the transceivers' own noise, which may be less than documented."""
    saturated: bool
    """Whether the BER is past what the conversion resolves, so that the SNR may well be higher."""


def snr_from_ber(ber: float, mode: Mode, own_noise: float, threshold_db: float) -> BerSnr | None:
    """None if the mode has no curve, no FEC limit and no known format.

    `threshold_db` includes the penalties on the route. A BER has suffered them already, so with a curve or a limit
    they are added to the SNR as they are to the threshold, and the margin is free of them.
    """
    size, limit = constellation_size(mode.modulation), mode.fec_limit_ber
    if not (size or limit or mode.ber_curve):
        return None
    floor_ber = min(FLOOR_BER, (limit or 1) / 10)

    def convert(ber: float) -> BerSnr:
        if mode.ber_curve:
            osnr_db, saturated = _osnr_on_curve_db(max(ber, floor_ber), mode.ber_curve)
            snr_db = osnr_to_snr_db(osnr_db, mode.baud_gbd)
            if mode.threshold_refers_to == "receiver":
                snr_db = with_own_noise_db(snr_db, own_noise)
            return BerSnr(snr_db, snr_db, saturated)
        # Between two BERs, no format's SNR differs by less than QPSK's. So that stands in for an unknown one.
        snr_db = ber_to_snr_db(max(ber, floor_ber), size or 4)
        if mode.threshold_refers_to == "receiver":
            return BerSnr(snr_db, snr_db, False)
        share = 1 - own_noise * to_linear(snr_db)
        return BerSnr(without_own_noise_db(snr_db, own_noise), snr_db, share < _LEAST_LINE_SHARE)

    found = convert(ber)
    if limit:
        zero = convert(limit)
    else:
        zero_db = mode.required_snr_db if mode.ber_curve else threshold_db
        zero = BerSnr(zero_db, zero_db, False)
    snr_db, least_db = threshold_db + found.snr_db - zero.snr_db, threshold_db + found.least_db - zero.least_db
    return BerSnr(snr_db, min(snr_db, least_db), found.saturated or ber <= floor_ber)


def _osnr_on_curve_db(ber: float, curve: tuple[BerPoint, ...]) -> tuple[float, bool]:
    """The OSNR at which the curve has this BER, and whether that is on its floor or far beyond its end.

    It interpolates 1/OSNR against 1/Q², which lie on a straight line if the transceiver only adds noise of its own.
    """
    q_noises, line_noises, floor_ber = _curve_noises(curve)
    q_noise = to_linear(-ber_to_q_db(ber))
    high = min(max(bisect_left(q_noises, q_noise), 1), len(q_noises) - 1)
    slope = (line_noises[high] - line_noises[high - 1]) / (q_noises[high] - q_noises[high - 1])
    noise = line_noises[high] + slope * (q_noise - q_noises[high])
    least = line_noises[0] * min(q_noise / q_noises[0], 1) * to_linear(-_MOST_EXTRAPOLATED_DB)
    is_flat = ber <= floor_ber or slope * q_noise > _STEEPEST * noise
    return -to_db(max(noise, least)), is_flat or noise < least


@lru_cache(maxsize=256)
def _curve_noises(curve: tuple[BerPoint, ...]) -> tuple[list[float], list[float], float]:
    """1/Q² and 1/OSNR in rising order, and the BER of the curve's floor, which is 0 if it has none.

    A point counts only if it is better than all at a lower OSNR, so a floor gives the least OSNR that reaches it.
    """
    q_noises, line_noises, floor_ber = list[float](), list[float](), 0.0
    for point in curve:
        q_noise = to_linear(-ber_to_q_db(point.ber))
        if q_noises and q_noise >= q_noises[0]:
            floor_ber = max(floor_ber, point.ber)
        else:
            q_noises.insert(0, q_noise)
            line_noises.insert(0, to_linear(-point.osnr_db))
            floor_ber = 0.0
    return q_noises, line_noises, floor_ber
