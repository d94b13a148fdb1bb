"""What an emulated device is written against. The names in `__all__` are the public ones.

A package subclasses `Roadm` or `Transponder`, and registers the class in the entry-point group
`tightwave.emulator.devices`, as `roadm.NAME` or `transponder.NAME`. docs/emulator.md has a whole example.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

from tightwave.emulator.datastore.device import Device, Rpc
from tightwave.emulator.datastore.errors import RpcError, dangling, invalid
from tightwave.emulator.datastore.modules import Module
from tightwave.emulator.datastore.schema import Branch, LeafList, boolean, decimal64, enum, identity, string, unsigned
from tightwave.emulator.datastore.tree import Node, decimal, entries_at, keyed, overlay
from tightwave.emulator.habits import Habit
from tightwave.emulator.optics.equipment import Degree, ForeignConnection, Shelf, Site
from tightwave.emulator.optics.plant import DegreePower, Plant, Reading
from tightwave.emulator.optics.propagation import DARK_DBM
from tightwave.emulator.optics.receiver import constellation_size, pre_fec_ber
from tightwave.emulator.optics.scene import Carrier, Crossing
from tightwave.emulator.options import EmulatorOptions
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network
from tightwave.planner.model.node import PortGroup
from tightwave.planner.model.spectrum import Slot

__all__ = [
    "DARK_DBM", "VENDOR", "Branch", "Carrier", "Crossing", "Degree", "Environment", "ForeignConnection", "Habit",
    "LeafList", "Mode", "Module", "Node", "Reading", "Roadm", "Rpc", "RpcError", "Shelf", "Site", "Transponder",
    "boolean", "check_power", "constellation_size", "dangling", "decimal", "decimal64", "entries_at", "enum",
    "identity", "invalid", "keyed", "overlay", "pre_fec_ber", "refuse_overlap", "string", "unsigned",
]  # fmt: skip

VENDOR = "Tightwave"
_MAX_POWER_DBM = 40
_TUNING_LIMITS_THZ = 150, 250


@dataclass(frozen=True, slots=True)
class Environment:
    """What every device is given when it is built."""

    network: Network
    """As it is documented, and not as it truly is."""
    options: EmulatorOptions
    _plant: Plant


def check_power(what: str, power_dbm: float) -> float:
    """Refuse a power that no device could send."""
    if power_dbm > _MAX_POWER_DBM:
        raise invalid(f"{what}: {power_dbm:g} dBm is more than the device can send")
    return power_dbm


def refuse_overlap(place: str, channels: Iterable[tuple[int, int, str]]) -> None:
    """Refuse channels that overlap at one place. Each is its edges in MHz and its name."""
    for (_, high_mhz, lower), (low_mhz, _, upper) in pairwise(sorted(channels)):
        if low_mhz < high_mhz:
            raise invalid(f"{lower} and {upper} overlap on {place}")


class Roadm(Device):
    """A node's switch. Its ports are the site's degrees (`DEG1`...) and add/drop ports (`SRG1-PP1`...)."""

    speaks_lldp = False
    """Unless both ends of a link do, the inventory lists its cabling."""

    def __init__(self, site: Site, environment: Environment) -> None:
        self.name, self.site, self.environment = site.name, site, environment
        self.habits = environment.options.habits_of(self.name)
        self._plant = environment._plant
        # Whoever set up a foreign channel found a way to, on the grid or not.
        self._legal = {(each.slot.low_mhz, each.slot.high_mhz) for each in site.foreign_connections}

    @abstractmethod
    def check(self, config: Node) -> Mapping[str, Sequence[Crossing]]:
        """The connections that would pass light, by the port where it enters. It must change nothing."""

    def run(self, config: Node) -> None:
        switching = {port: sorted(each, key=lambda c: c[:2]) for port, each in self.check(config).items()}
        self._plant.switch(self.name, switching, levelled=config is self.factory)
        self.running = config

    def line_power(self, degree: Degree) -> DegreePower:
        """What a degree's photodiodes read now."""
        return self._plant.degree_power(degree)

    def sees_neighbour(self, degree: Degree) -> bool:
        """Whether LLDP shows the far end of this degree now."""
        return self._plant.sees_neighbour(degree)

    def check_slot(self, what: str, low_mhz: int, high_mhz: int) -> None:
        """Refuse a slot that is outside the site's band or off its grid."""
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
    """A shelf of transceivers. Its line ports are the keys of `shelf.patches`."""

    vendor = VENDOR
    """With `shelf.model`, it names the device's mode table in the inventory."""
    tx_power_range_dbm: ClassVar[tuple[float, float] | None] = None
    """What all transmitters of this kind send. It is `shelf.group.power_range_dbm` unless the network gives one."""

    def __init__(self, shelf: Shelf, environment: Environment) -> None:
        self.name, self.shelf, self.environment = shelf.name, shelf, environment
        self.habits = environment.options.habits_of(self.name)
        self._plant = environment._plant
        self.carriers: Mapping[str, Carrier] = {}

    @classmethod
    def imposed_modes(cls, network: Network) -> tuple[Mode, ...]:
        """The modes that replace the network's on every shelf, if this kind cannot run on those."""
        return ()

    @classmethod
    def usable_modes(cls, dialect: str, modes: tuple[Mode, ...]) -> tuple[Mode, ...]:
        """Those of the lab's modes that a shelf has, if it is registered under the name `dialect`."""
        return modes

    @classmethod
    def port_names(cls, group: PortGroup) -> Sequence[str]:
        """The line ports of a shelf with `group.size` of them."""
        return group.names or [f"och-{index}" for index in range(1, group.size + 1)]

    @abstractmethod
    def check(self, config: Node) -> Mapping[str, Carrier]:
        """The lasers that would be on, by line port. It must change nothing."""

    def run(self, config: Node) -> None:
        carriers = self.check(config)
        self._plant.transmit(self.name, carriers)
        self.carriers, self.running = carriers, config

    def mode_table(self) -> Mapping[str, Mode]:
        """Its modes under the device's own names, if the inventory must describe them because the device does not."""
        return {}

    def reading(self, port: str) -> Reading | None:
        """What a receiver measures now, with noise and settling; None if it is dark."""
        return self._plant.read(self.name, port)

    def is_locked(self, port: str) -> bool:
        """Whether a receiver has locked on to a signal."""
        return (self.name, port) in self._plant.light.receptions

    def check_tuning(self, what: str, center_mhz: int | None, power_dbm: float | None) -> None:
        """Refuse a frequency or a power that the shelf's lasers lack."""
        group = self.shelf.group
        tuning = Slot.between(group.tuning_range_thz or _TUNING_LIMITS_THZ)
        if center_mhz and not tuning.low_mhz <= center_mhz <= tuning.high_mhz:
            raise invalid(f"{what}: the laser does not tune to {center_mhz / 1e6:.10g} THz")
        if power_dbm is not None and not group.launches(check_power(what, power_dbm)):
            raise invalid(f"{what}: {power_dbm:g} dBm is outside the transmitter's range")
