"""What `inspect` says of a device's receivers."""

from pathlib import Path

from tightwave.drivers.device import Device
from tightwave.drivers.hosting import HostedDriver
from tightwave.planner.model.base import Record


class ReceiverReport(Record):
    """What one receiver reports, and how much of that is believed."""

    lit: bool
    figures: dict[str, float]
    distrusted: tuple[str, ...]

    def __str__(self) -> str:
        return "lit" if self.lit else "dark"


async def live_receivers(device: Device) -> dict[str, ReceiverReport]:
    return {}


def saved_receivers(driver: HostedDriver, file: Path) -> dict[str, ReceiverReport]:
    return {}
