"""From whatever a receiver reports to one SNR, with what it refers to."""

import asyncio
import math
import re
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from statistics import NormalDist

from tightwave.drivers.settings import Waits
from tightwave.planner.model.mode import Mode, SnrReference
from tightwave.planner.model.units import osnr_to_snr_db, to_db

DARK_DBM = -35.0
"""Receivers report -40 dBm or less without light, and none works near that."""

FEC_COUNTERS = "fec-counters"
_SOURCES = ("esnr", "q", "ber", FEC_COUNTERS, "osnr")
_HIGHEST_DB = 70.0
_SHORTEST_COUNT_S = 0.2


@dataclass(frozen=True)
class Readings:
    """A receiver's raw values."""

    figures: Mapping[str, float] = field(default_factory=dict)
    """Any of `esnr`, `osnr` and `q` in dB, and the pre-FEC `ber`."""
    input_power_dbm: float | None = None
    link_up: bool | None = None
    corrected_bits: Mapping[str, float] = field(default_factory=dict)
    """By the period after which the counter restarts, shortest first."""
    counted_at_s: float | None = None
    """On the device's clock, if that is finer than a second."""
    age_s: float = 0.0
    via: str = "netconf"
    laser_on: bool | None = None
    """Whether the port's own transmitter sends light, by the device's state and not by its configuration."""
    faults: tuple[str, ...] = ()
    """What says that the port has no frame, such as an alarm or an interface out of service. Any makes it not lit."""


@dataclass(frozen=True, slots=True)
class Quality:
    """What a receiver reports. Without light, or without any usable figure, `snr_db` is None."""

    lit: bool
    snr_db: float | None = None
    """In the signal's band."""
    refers_to: SnrReference | None = None
    source: str | None = None
    age_s: float = 0.0
    input_power_dbm: float | None = None
    laser_on: bool | None = None
    faults: tuple[str, ...] = ()
    """Why it is not lit although light may arrive, in the device's own terms."""


def constellation_size(modulation: str | None) -> int | None:
    """None for a shaped or unknown format, whose BER says nothing certain about SNR."""
    name = (modulation or "").lower()
    if "pcs" in name or "shap" in name:
        return None
    if points := re.search(r"(\d+)[-_ ]?qam|qam[-_ ]?(\d+)", name):
        size = int(points[1] or points[2])
        return size if size >= 4 else None
    return 4 if "qpsk" in name else 2 if "bpsk" in name else None


def ber_to_snr_db(ber: float, size: int) -> float | None:
    """For Gray-coded QAM in Gaussian noise: BER = scale · Q(√(gain · SNR))."""
    scale, gain = (1.0, 2.0) if size == 2 else (4 / math.log2(size) * (1 - size**-0.5), 3 / (size - 1))
    return to_db(NormalDist().inv_cdf(ber / scale) ** 2 / gain) if 0 < ber / scale < 0.5 else None


def _plausible(source: str, value: float) -> bool:
    return 0 < value < (0.5 if source in ("ber", FEC_COUNTERS) else _HIGHEST_DB)


def _snr_db(source: str, value: float, mode: Mode) -> float | None:
    if source == "esnr":
        return value
    if source == "osnr":
        return osnr_to_snr_db(value, mode.baud_gbd)
    size = constellation_size(mode.modulation)
    ber = math.erfc(10 ** (value / 20) / math.sqrt(2)) / 2 if source == "q" else value
    return None if size is None else ber_to_snr_db(ber, size)


def _is_lit(readings: Readings) -> bool:
    power_dbm, figures = readings.input_power_dbm, readings.figures
    if readings.faults or readings.link_up is False or (power_dbm is not None and power_dbm <= DARK_DBM):
        return False
    if any(_plausible(source, value) for source, value in figures.items() if source != "osnr"):
        return True
    # Light that the receiver cannot lock to. A BER of 0 says nothing: a perfect signal has that too.
    if "esnr" in figures or "q" in figures or figures.get("ber", 0) >= 0.5:
        return False
    return power_dbm is not None or bool(readings.link_up) or _plausible("osnr", figures.get("osnr", 0))


def judge(readings: Readings, mode: Mode, stale_s: float) -> Quality:
    lit = readings.age_s <= stale_s and _is_lit(readings)
    quality = Quality(lit, age_s=readings.age_s, input_power_dbm=readings.input_power_dbm)
    quality = replace(quality, laser_on=readings.laser_on, faults=readings.faults)
    for source in ("osnr", *_SOURCES) if mode.threshold_refers_to == "line" else _SOURCES:
        value = readings.figures.get(source, 0)
        if lit and _plausible(source, value) and (snr_db := _snr_db(source, value, mode)) is not None:
            quality = replace(quality, refers_to="line" if source == "osnr" else "receiver")
            return replace(quality, snr_db=snr_db, source=f"{source} by {readings.via}")
    return quality


def with_counted_ber(first: Readings, second: Readings, elapsed_s: float, mode: Mode) -> Readings:
    """The second readings, with the BER that the growth of the FEC's counter gives."""
    if first.counted_at_s is not None and second.counted_at_s is not None:
        elapsed_s = second.counted_at_s - first.counted_at_s
    size = constellation_size(mode.modulation)
    if size is None or elapsed_s <= 0 or not _is_lit(first):
        return second
    bits = 2 * math.log2(size) * mode.baud_gbd * 1e9 * elapsed_s
    for period, count in second.corrected_bits.items():
        # A counter that fell has restarted. One that stood still may be error-free or merely slow: no reading.
        if (growth := count - first.corrected_bits.get(period, math.inf)) > 0:
            return replace(second, figures={**second.figures, FEC_COUNTERS: growth / bits})
    return second


async def measure(
    read: Callable[[Collection[str]], Awaitable[Mapping[str, Readings]]], modes: Mapping[str, Mode], waits: Waits
) -> dict[str, Quality]:
    """Read and judge the receivers of these line ports, given the mode that each runs."""
    stale_s = waits.stale_s
    first, first_s = await read(modes), time.monotonic()
    found = {port: judge(first.get(port, Readings()), mode, stale_s) for port, mode in modes.items()}
    counted = [port for port in modes if found[port].lit and found[port].snr_db is None]
    if counted := [port for port in counted if first[port].corrected_bits]:
        # Both counts are taken now, so that the BER is not an average over some earlier change.
        await asyncio.sleep(max(waits.sample_s, _SHORTEST_COUNT_S))
        second = await read(counted)
        elapsed_s = time.monotonic() - first_s
        for port in counted:
            readings = with_counted_ber(first[port], second.get(port, Readings()), elapsed_s, modes[port])
            found[port] = judge(readings, modes[port], stale_s)
    return found
