"""The public interface for drivers: what a driver implements, and what it is given. docs/drivers.md is its manual.

The names in `__all__` here and in `api.xml`, `api.modes` and `api.profiles` are promised to later releases.
"""

from tightwave.drivers.api.driver import Context, Driver, Offer, Query, Settings, Snapshot, UnsupportedError, look_up
from tightwave.drivers.errors import DeviceError
from tightwave.drivers.model import (
    AddDropPort,
    Capability,
    Carrier,
    Connection,
    Control,
    Degree,
    Description,
    Goal,
    LinePort,
    LinePower,
    Neighbour,
)
from tightwave.drivers.quality import FEC_COUNTERS, Readings
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.spectrum import Grid, Slot

__all__ = [
    "FEC_COUNTERS",
    "AddDropPort",
    "Capability",
    "Carrier",
    "Connection",
    "Context",
    "Control",
    "Degree",
    "Description",
    "DeviceError",
    "Driver",
    "Goal",
    "Grid",
    "LinePort",
    "LinePower",
    "Mode",
    "Neighbour",
    "Offer",
    "Query",
    "Readings",
    "Settings",
    "Slot",
    "Snapshot",
    "UnsupportedError",
    "look_up",
]
