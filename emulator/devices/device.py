"""What all devices share, and the rules of spectrum and of transceivers that hold in every dialect."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from itertools import pairwise

from tightwave.emulator.data.errors import invalid
from tightwave.emulator.data.modules import Module
from tightwave.emulator.data.schema import Branch
from tightwave.emulator.data.tree import Node
from tightwave.emulator.layout import Shelf, Site
from tightwave.emulator.light.plant import Plant
from tightwave.emulator.light.scene import Carrier, Crossing, Switching
from tightwave.planner.model.spectrum import Slot

_MAX_POWER_DBM = 40
_TUNING_LIMITS_THZ = 150, 250


class Device(ABC):
    name: str
    family: str
    """The folder of its official modules."""
    revisions: Mapping[Module, str]
    schema: Branch
    factory: Node
    """The configuration with which it starts."""
    running: Node

    @abstractmethod
    def check(self, config: Node) -> object:
        """What this configuration would do to the light. Raises `RpcError` if the device cannot run it."""

    @abstractmethod
    def run(self, config: Node) -> None:
        """Check a configuration, and make it the running one."""

    @abstractmethod
    def view(self) -> Node:
        """Configuration and state, for `<get>`."""


def check_power(what: str, power_dbm: float) -> float:
    if power_dbm > _MAX_POWER_DBM:
        raise invalid(f"{what}: {power_dbm:g} dBm is more than the device can send")
    return power_dbm


def refuse_overlap(place: str, channels: Iterable[tuple[int, int, str]]) -> None:
    """Each channel is its edges in MHz and its name."""
    for (_, high_mhz, lower), (low_mhz, _, upper) in pairwise(sorted(channels)):
        if low_mhz < high_mhz:
            raise invalid(f"{lower} and {upper} overlap on {place}")


class Roadm(Device):
    def __init__(self, site: Site, plant: Plant) -> None:
        self.name, self.site, self.plant = site.name, site, plant
        # Whoever set up a foreign channel found a way to, on the grid or not.
        self._legal = {(each.slot.low_mhz, each.slot.high_mhz) for each in site.foreign_connections}

    @abstractmethod
    def check(self, config: Node) -> dict[str, list[Crossing]]: ...

    def run(self, config: Node) -> None:
        switching: Switching = {port: sorted(each, key=lambda c: c[:2]) for port, each in self.check(config).items()}
        self.running = config
        self.plant.switch(self.name, switching)

    def check_slot(self, what: str, low_mhz: int, high_mhz: int) -> None:
        if (low_mhz, high_mhz) in self._legal:
            return
        slot, grid = Slot(low_mhz, high_mhz), self.site.grid
        if low_mhz >= high_mhz:
            raise invalid(f"{what}: its lower edge must be below its upper edge")
        if not self.site.band.contains(slot):
            raise invalid(f"{what}: {slot} is outside the band {self.site.band}")
        if not grid.allows(slot):
            raise invalid(
                f"{what}: {slot} is off the grid, which has centres every {grid.center_step_ghz:g} GHz "
                f"and widths in steps of {grid.width_step_ghz:g} GHz"
            )
        self._legal.add((low_mhz, high_mhz))


class Transponder(Device):
    def __init__(self, shelf: Shelf, plant: Plant) -> None:
        self.name, self.shelf, self.plant = shelf.name, shelf, plant
        self.carriers: Mapping[str, Carrier] = {}

    @abstractmethod
    def check(self, config: Node) -> dict[str, Carrier]: ...

    def run(self, config: Node) -> None:
        self.carriers, self.running = self.check(config), config
        self.plant.transmit(self.name, self.carriers)

    def check_tuning(self, what: str, center_mhz: int | None, power_dbm: float | None) -> None:
        group = self.shelf.group
        tuning = Slot.between(group.tuning_range_thz or _TUNING_LIMITS_THZ)
        if center_mhz and not tuning.low_mhz <= center_mhz <= tuning.high_mhz:
            raise invalid(f"{what}: the laser does not tune to {center_mhz / 1e6:.10g} THz")
        if power_dbm is not None and not group.launches(check_power(what, power_dbm)):
            raise invalid(f"{what}: {power_dbm:g} dBm is outside the transmitter's range")
