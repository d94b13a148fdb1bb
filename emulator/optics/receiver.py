"""The bit error ratio that a receiver counts. It shares no code with the controller's way back from it."""

import math
import re
from itertools import accumulate, pairwise
from statistics import NormalDist

from tightwave.emulator.optics.plant import Reading
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.units import osnr_to_snr_db, to_linear

_LEAST_BER, _MOST_BER = 1e-18, 0.49
_MOST_OWN_SHARE = 0.75
"""At the FEC's limit, at most this share of the noise is the transceivers'. They could not work with all of it."""
_TINY_NOISE = 1e-10
_HOPELESS_DB = 100.0
"""Stands for the infinite threshold of a mode that is beyond its reach."""


def constellation_size(mode: Mode) -> int | None:
    name = (mode.modulation or "").upper()
    if size := re.search(r"(\d+)[-_ ]?QAM|QAM[-_ ]?(\d+)", name):
        return int(size[1] or size[2])
    return 4 if "QPSK" in name else 2 if "BPSK" in name else None


def pre_fec_ber(reading: Reading, mode: Mode) -> float:
    """That of the mode's curve, or else of Gray-coded square QAM in Gaussian noise.

    If the mode has a FEC limit, the BER crosses it where the true margin is zero.
    """
    noise, size = to_linear(-reading.receiver_snr_db), max(constellation_size(mode) or 4, 2)
    own = max(noise - to_linear(-reading.line_snr_db), 0)
    on_line = mode.threshold_refers_to == "line"
    threshold_db = mode.threshold_db(0) if reading.threshold_db is None else min(reading.threshold_db, _HOPELESS_DB)
    shrink = to_linear(threshold_db - (reading.line_snr_db if on_line else reading.receiver_snr_db))
    if mode.ber_curve:
        ber = _curve_ber(mode, shrink, 0 if on_line else own)
    elif mode.fec_limit_ber:
        at_limit = _qam_noise(mode.fec_limit_ber, size)
        fixed = min(own, _MOST_OWN_SHARE * at_limit) if on_line else 0
        ber = _qam_ber((at_limit - fixed) * shrink + fixed, size)
    else:
        ber = _qam_ber(noise, size)
    return min(max(ber, _LEAST_BER), _MOST_BER)


def _qam(size: int) -> tuple[float, float]:
    """The a and b in BER = a · erfc(√(b · SNR))."""
    return (0.5, 1.0) if size == 2 else (2 * (1 - size**-0.5) / math.log2(size), 1.5 / (size - 1))


def _qam_ber(noise: float, size: int) -> float:
    a, b = _qam(size)
    return a * math.erfc(math.sqrt(b / max(noise, _TINY_NOISE)))


def _qam_noise(ber: float, size: int) -> float:
    a, b = _qam(size)
    return 2 * b / NormalDist().inv_cdf(min(ber / (2 * a), _MOST_BER)) ** 2


def _curve_ber(mode: Mode, shrink: float, own: float) -> float:
    """The BER when the noise that counts against the threshold, `own` included, is `shrink` times that allowed."""
    line = [to_linear(-osnr_to_snr_db(point.osnr_db, mode.baud_gbd)) for point in mode.ber_curve]
    heard = list(accumulate((_qam_noise(point.ber, 4) for point in mode.ber_curve), min))
    if mode.fec_limit_ber:
        allowed = _along(heard, line, _qam_noise(mode.fec_limit_ber, 4)) + own
    else:
        allowed = to_linear(-mode.required_snr_db)
    noise = max(allowed * shrink - own, 0)
    on_floor = noise < line[-1] and heard[-1] == heard[-2]
    return _qam_ber(heard[-1] if on_floor else _along(line, heard, noise), 4)


def _along(xs: list[float], ys: list[float], x: float) -> float:
    """On the straight lines through points whose `xs` fall, the first and the last of which go on without end."""
    pieces = [(start, end) for start, end in pairwise(zip(xs, ys, strict=True)) if end[0] < start[0]]
    if x > xs[0]:
        pieces = [piece for piece in pieces if piece[1][1] < piece[0][1]]
    (x0, y0), (x1, y1) = next((piece for piece in pieces if x >= piece[1][0]), pieces[-1])
    return y0 + (x - x0) * (y1 - y0) / (x1 - x0)
