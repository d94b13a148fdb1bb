"""What `inspect` says of a device's receivers."""

import logging
from collections.abc import Mapping
from pathlib import Path

from pydantic import Field

from tightwave.controller.state.readings import problem_of
from tightwave.drivers.api import Capability, Carrier, Description, Readings
from tightwave.drivers.api.xml import to_tree
from tightwave.drivers.device import Device
from tightwave.drivers.hosting import HostedDriver
from tightwave.drivers.quality import has_ber, judge
from tightwave.planner.io.saved_reply import load_saved
from tightwave.planner.model.base import Record
from tightwave.planner.model.errors import TightwaveError
from tightwave.planner.model.mode import Mode
from tightwave.planner.qot.ber import ber_to_snr_db, constellation_size

_log = logging.getLogger(__name__)


class ReceiverReport(Record):
    """What one receiver reports, and how much of that is believed."""

    lit: bool
    figures: dict[str, float] = Field(description="As reported: any of esnr, osnr and q in dB, and the pre-FEC ber.")
    distrusted: tuple[str, ...] = Field(description="The names of the figures that are not believed.")
    reasons: dict[str, str] = Field({}, description="Why each of those is not believed.")
    input_power_dbm: float | None = None
    mode: str | None = Field(None, description="The id of the port's mode. Null if that is not known.")
    snr_db: float | None = Field(None, description="In the terms of the mode's threshold, without the network's data.")
    source: str | None = Field(None, description="The figure that gives snr_db.")
    problem: str | None = Field(None, description="Why there is no snr_db.")

    def __str__(self) -> str:
        figures = ", ".join(f"{name} {value:g}" for name, value in self.figures.items())
        verdict = self.problem if self.snr_db is None else f"SNR {self.snr_db:.1f} dB from {self.source}"
        doubts = [f"{name} is not believed: {why}" for name, why in self.reasons.items()]
        return "; ".join(filter(None, [figures, verdict, *doubts]))


async def live_receivers(device: Device, stale_s: float) -> dict[str, ReceiverReport]:
    """By line port, from one NETCONF reading. What cannot be read is left out, with a warning."""
    driver, ports = device.driver, _ports(device.description)
    readings: Mapping[str, Readings] | None = None
    carriers: Mapping[str, Carrier] = {}
    try:
        if ports:
            readings = driver.receivers(to_tree(await device.session.fetch(driver.receiver_query(ports))))
            carriers = driver.snapshot(await device.session.fetch(driver.snapshot_query())).carriers
    except TightwaveError as error:
        _warn(readings, error)
    return _reports(driver.description, readings, carriers, stale_s)


def saved_receivers(driver: HostedDriver, file: Path, stale_s: float) -> dict[str, ReceiverReport]:
    """The same, from the saved reply that the driver has described."""
    readings: Mapping[str, Readings] | None = None
    carriers: Mapping[str, Carrier] = {}
    try:
        if _ports(driver.description):
            data = load_saved(file)
            readings = driver.receivers(to_tree(data))
            carriers = driver.snapshot(data).carriers
    except TightwaveError as error:
        _warn(readings, error)
    return _reports(driver.description, readings, carriers, stale_s)


def _ports(description: Description) -> list[str]:
    return [port.name for port in description.line_ports if Capability.TRANSMIT in description.capabilities]


def _warn(readings: Mapping[str, Readings] | None, error: TightwaveError) -> None:
    _log.warning("%s could not be read: %s", "the receivers" if readings is None else "the receivers' modes", error)


def _reports(
    description: Description, readings: Mapping[str, Readings] | None, carriers: Mapping[str, Carrier], stale_s: float
) -> dict[str, ReceiverReport]:
    if readings is None:
        return {}
    modes = {port: description.modes.get(carrier.mode or "") for port, carrier in carriers.items()}
    return {port: _report(readings.get(port, Readings()), modes.get(port), stale_s) for port in _ports(description)}


def _snr_by_format_db(readings: Readings) -> float | None:
    """The receiver's SNR by the textbook, which needs only the format."""
    size, ber = constellation_size(readings.modulation), readings.figures.get("ber", 0)
    return ber_to_snr_db(ber, size) if size and 0 < ber < 0.5 else None


def _report(readings: Readings, mode: Mode | None, stale_s: float) -> ReceiverReport:
    quality = judge(readings, mode, stale_s)
    problem = problem_of(quality, mode, stale_s)
    snr_db, source = quality.snr_db, quality.source
    if quality.lit and mode is None:
        snr_db, source = _snr_by_format_db(readings), "ber"
        problem = "its mode is not known" if snr_db is None else None
    elif quality.lit and readings.corrected_bits and not has_ber(readings):
        problem = "its BER takes two counts of the FEC's errors, which `status` makes"
    return ReceiverReport(
        lit=quality.lit,
        figures=dict(quality.readings.figures),
        distrusted=tuple(sorted(quality.distrusted)),
        reasons=dict(quality.distrusted),
        input_power_dbm=readings.input_power_dbm,
        mode=mode.id if mode else None,
        snr_db=None if problem or snr_db is None else round(snr_db, 3),
        source=None if problem or source is None else source.partition(" by ")[0],
        problem=problem,
    )
