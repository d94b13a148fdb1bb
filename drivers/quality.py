"""From whatever a receiver reports to one SNR, and which of its figures are not believed. See docs/receivers.md."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

from tightwave.drivers.settings import Waits
from tightwave.planner.model.mode import Mode, SnrReference
from tightwave.planner.qot.ber import constellation_size as constellation_size
from tightwave.planner.qot.cross_check import FEC_COUNTERS as FEC_COUNTERS
from tightwave.planner.qot.cross_check import CrossCheck, is_copy, is_plausible

DARK_DBM = -35.0
"""Receivers report -40 dBm or less without light, and none works near that."""

_STALE_Q_DB = 18.0
"""With a BER of 0, this is what a Galileo goes on reporting once its light has gone."""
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
    modulation: str | None = None
    """The format of a mode that the description lacks, if the driver can tell. It lets `inspect` use the BER."""
    output_power_dbm: float | None = None
    """What the port's own transmitter is measured to send, by the device's state. One that is off shows about -40."""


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
    distrusted: Mapping[str, str] = field(default_factory=dict)
    """The figures that are not believed, each with the reason."""
    saturated: bool = False
    """Whether the BER is too good to resolve the SNR."""
    readings: Readings = field(default_factory=Readings)
    """What it was judged from, so that whoever knows the network can judge it more exactly."""


def is_too_weak(power_dbm: float | None, mode: Mode | None) -> bool:
    """Whether the input is below the receiver's sensitivity."""
    least_dbm = mode.min_rx_power_dbm if mode else None
    return power_dbm is not None and least_dbm is not None and power_dbm < least_dbm


def _why_stale(readings: Readings) -> str | None:
    """Why any figures that look like a signal's are left over from an earlier one."""
    power_dbm, figures = readings.input_power_dbm, readings.figures
    if power_dbm is not None and power_dbm <= DARK_DBM:
        return f"the input is dark, at {power_dbm:g} dBm"
    idle = figures.get("ber") == 0 and figures.get("q") == _STALE_Q_DB
    if idle and not readings.link_up and (power_dbm is None or is_copy(figures)):
        return f"a BER of 0 with a Q of {_STALE_Q_DB:g} dB, and no link that is up, mark stale figures"
    return None


def _is_lit(readings: Readings) -> bool:
    figures = readings.figures
    if readings.faults or readings.link_up is False or _why_stale(readings) or 0.5 <= figures.get("ber", 0) <= 1:
        return False
    if any(is_plausible(name, value) for name, value in figures.items() if name != "osnr"):
        return True
    # Light that the receiver cannot lock to. A BER of 0 says nothing: a perfect signal has that too.
    if "esnr" in figures or "q" in figures:
        return False
    has_light = readings.input_power_dbm is not None or bool(readings.link_up)
    return has_light or is_plausible("osnr", figures.get("osnr", 0))


def _left_over(readings: Readings) -> dict[str, str]:
    """The figures of a receiver that is not lit which claim a signal all the same, each with the reason."""
    figures = readings.figures
    claims = [name for name, value in figures.items() if is_plausible(name, value)]
    if why := _why_stale(readings):
        return dict.fromkeys(claims + ["ber"] * bool(claims and figures.get("ber") == 0), why)
    if figures.get("ber", 0) >= 0.5:
        return {name: "the BER is that of an unlocked receiver" for name in claims if name != "osnr"}
    return CrossCheck(figures, None).distrusted


def judge(
    readings: Readings,
    mode: Mode | None,
    stale_s: float,
    *,
    own_noise: float | None = None,
    threshold_db: float | None = None,
) -> Quality:
    """Cross-check a receiver's figures, and give its SNR in the terms of the mode's threshold.

    The transceivers' `own_noise`, and the `threshold_db` with the route's penalties, are by default what the mode alone
    says. Without a mode there is no SNR, and only the checks that need none are made.
    """
    if not all(map(math.isfinite, readings.figures.values())):
        readings = replace(readings, figures={name: x for name, x in readings.figures.items() if math.isfinite(x)})
    power_dbm = readings.input_power_dbm
    quality = Quality(
        False,
        age_s=readings.age_s,
        input_power_dbm=power_dbm,
        laser_on=readings.laser_on,
        faults=readings.faults,
        readings=readings,
    )
    if readings.age_s > stale_s:
        return quality
    if not _is_lit(readings):
        return replace(quality, distrusted=_left_over(readings))
    check = CrossCheck(readings.figures, mode, own_noise, threshold_db, readings.modulation)
    quality = replace(quality, lit=True, distrusted=check.distrusted)
    if (found := check.estimate(too_weak=is_too_weak(power_dbm, mode), framed=bool(readings.link_up))) is None:
        return quality
    source = f"{found.source} by {readings.via}"
    return replace(quality, snr_db=found.snr_db, refers_to=found.refers_to, source=source, saturated=found.saturated)


def with_counted_ber(first: Readings, second: Readings, elapsed_s: float, mode: Mode) -> Readings:
    """The second readings, with the BER that the growth of the FEC's counter gives."""
    if first.counted_at_s is not None and second.counted_at_s is not None:
        elapsed_s = second.counted_at_s - first.counted_at_s
    if elapsed_s <= 0 or not _is_lit(first):
        return second
    # Without a format the line rate is not known. The net rate is less, so it can only overstate the BER.
    size = constellation_size(mode.modulation)
    line_gbps = 2 * math.log2(size) * mode.baud_gbd if size else mode.rate_gbps / (mode.code_rate or 1)
    for period, count in second.corrected_bits.items():
        # A counter that fell has restarted. One that stood still may be error-free or merely slow: no reading.
        if (growth := count - first.corrected_bits.get(period, math.inf)) > 0:
            return replace(second, figures={**second.figures, FEC_COUNTERS: growth / (line_gbps * 1e9 * elapsed_s)})
    return second


@dataclass
class Count:
    """One receiver's FEC counters at an earlier poll, and the last BER that they gave."""

    readings: Readings
    read_s: float
    ber: float | None = None
    ber_s: float = 0.0

    def advance(self, readings: Readings, now_s: float, mode: Mode) -> None:
        counted = with_counted_ber(self.readings, readings, now_s - self.read_s, mode)
        self.readings, self.read_s = readings, now_s
        if FEC_COUNTERS in counted.figures:
            self.ber, self.ber_s = counted.figures[FEC_COUNTERS], now_s

    def added_to(self, readings: Readings, now_s: float, stale_s: float) -> Readings:
        """The readings with that BER, unless it is stale. Where they have no BER of their own, they take its age."""
        if self.ber is None or now_s - self.ber_s > stale_s:
            return readings
        age_s = readings.age_s if has_ber(readings) else max(readings.age_s, now_s - self.ber_s)
        return replace(readings, figures={**readings.figures, FEC_COUNTERS: self.ber}, age_s=age_s)


def has_ber(readings: Readings) -> bool:
    """Whether the receiver reports an error rate of its own, so that none need be counted."""
    return any(is_plausible(name, readings.figures.get(name, 0)) for name in ("ber", "q"))


async def measure(
    read: Callable[[Collection[str]], Awaitable[Mapping[str, Readings]]],
    modes: Mapping[str, Mode],
    waits: Waits,
    counts: dict[str, Count] | None = None,
) -> dict[str, Quality]:
    """Read and judge the receivers of these line ports, given the mode that each runs.

    A BER from FEC counters takes two counts, `sample_s` apart. A caller that polls passes the same `counts` each time,
    so that only its first poll waits for the second. Without `counts`, only a receiver with no other figure is counted.
    """
    stale_s, window_s = waits.stale_s, max(waits.sample_s, _SHORTEST_COUNT_S)
    answer, now_s = await read(modes), time.monotonic()
    found = {port: judge(answer.get(port, Readings()), mode, stale_s) for port, mode in modes.items()}
    counted = [port for port in modes if found[port].lit and found[port].readings.corrected_bits]
    if counts is None:
        counts, counted = {}, [port for port in counted if found[port].snr_db is None]
    for port in [port for port, count in counts.items() if port not in counted or now_s - count.read_s > stale_s]:
        del counts[port]
    new = {port: Count(answer[port], now_s) for port in counted if port not in counts}
    waited_for = [port for port in new if not has_ber(answer[port])]
    if waited_for:
        await asyncio.sleep(window_s)
        answer, now_s = await read(counted), time.monotonic()
    counts |= new  # not earlier, or a poll that runs beside this one would find a count and yet no BER
    for port in counted:
        readings, count = answer.get(port, Readings()), counts.setdefault(port, Count(Readings(), now_s))
        if waited_for or now_s - count.read_s >= window_s:
            count.advance(readings, now_s, modes[port])
        found[port] = judge(count.added_to(readings, now_s, stale_s), modes[port], stale_s)
    return found
