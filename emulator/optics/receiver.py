"""The bit error ratio that a receiver counts."""

import math
import re

from tightwave.emulator.optics.plant import Reading
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.units import to_linear

_LEAST_BER = 1e-18


def constellation_size(mode: Mode) -> int | None:
    name = (mode.modulation or "").upper()
    if size := re.search(r"(\d+)-?QAM|QAM-?(\d+)", name):
        return int(size[1] or size[2])
    return 4 if "QPSK" in name else None


def pre_fec_ber(reading: Reading, mode: Mode) -> float:
    """That of Gray-coded square QAM in Gaussian noise."""
    size = max(constellation_size(mode) or 4, 4)
    distance = math.sqrt(1.5 * to_linear(reading.receiver_snr_db) / (size - 1))
    return float(min(max(2 * (1 - size**-0.5) / math.log2(size) * math.erfc(distance), _LEAST_BER), 0.49))
