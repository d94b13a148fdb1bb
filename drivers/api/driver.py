"""What a driver implements. A driver does no I/O: it writes requests and reads replies, and Tightwave sends them."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar, TypeVar

from tightwave.drivers.api.xml import Element, Tree
from tightwave.drivers.errors import DeviceError
from tightwave.drivers.model import Capability, Carrier, Connection, Description, Goal, LinePower
from tightwave.drivers.quality import Readings
from tightwave.drivers.settings import DeviceSettings, DriverSettings
from tightwave.planner.model.base import Record
from tightwave.planner.model.spectrum import Slot

T = TypeVar("T")


class UnsupportedError(Exception):
    """From `Driver.recognises`: the device is of the driver's family, but the driver cannot drive it. Say why."""


class Settings(Record):
    """The base of a driver's own settings: a frozen pydantic model that refuses unknown keys."""


@dataclass
class Offer:
    """What a device advertises, in its hello or in its list of modules."""

    capabilities: set[str] = field(default_factory=set)
    """NETCONF's capabilities by their short names, such as `candidate`."""
    modules: dict[str, str] = field(default_factory=dict)
    """By name: the revision, or an empty string."""
    namespaces: set[str] = field(default_factory=set)
    """Some devices advertise a module by its namespace alone."""
    deviations: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Context:
    """What a driver is told about its device."""

    name: str
    """The device's name, with which every error starts."""
    dialect: str
    """The name under which the driver is registered."""
    offer: Offer
    settings: Any
    """The device's `settings` in the inventory, as an instance of the driver's `settings_model`."""
    device: DeviceSettings
    """The device's entry in the inventory. Its keys are attributes, such as `grid`."""
    shared: DriverSettings
    """The inventory's keys for all devices, such as `catalog_file`."""
    known_ports: Mapping[str, str] = field(default_factory=dict)
    """The `port_identities` of earlier descriptions. A name in it must never be given to another port."""


@dataclass(frozen=True)
class Query:
    """The requests with which to read something. Their replies reach the driver joined into one `<data>`."""

    subtrees: str = ""
    """The content of a subtree filter."""
    config_only: bool = field(default=False, kw_only=True)
    """Ask by `<get-config>` on the running datastore, and not by `<get>`."""
    optional: Sequence[str] = field(default=(), kw_only=True)
    """Further subtrees, whose modules the device may lack. If it refuses one, that one is left out."""
    narrow: str = field(default="", kw_only=True)
    """A filter that names only the leaves that are needed. It is tried first, in the place of `subtrees`."""
    rpcs: Sequence[str] = field(default=(), kw_only=True)
    """The device's own operations, which must change nothing. Each one's output appears under the operation's name."""


class Snapshot(ABC):
    """A device's configuration at one moment. A driver's subclass sets the attributes that apply to its devices."""

    connections: Sequence[Connection] = ()
    """Every connection, whoever made it."""
    reserved: Sequence[tuple[str, Slot]] = ()
    """Spectrum that a degree or add/drop port holds without any connection using it."""
    carriers: Mapping[str, Carrier] = MappingProxyType({})
    """By port; every line port that has any setting."""
    span_loss_db: Mapping[str, float | None] = MappingProxyType({})
    """By degree, the transmit loss that the device holds."""
    receive_loss_db: Mapping[str, float | None] = MappingProxyType({})
    """By degree, the receive loss that the device holds."""
    power_step_db: float = 0.01
    """The step to which the device rounds a power. A power that is held within one step counts as set."""

    @abstractmethod
    def edits(self, goal: Goal) -> list[str]:
        """The documents, from `xml.configs` and `xml.rpcs`, that reach the goal from here when sent in order.

        Transactions rest on two properties: the list is empty once the goal is met, and it completes or removes
        whatever an interrupted attempt has left half made.
        """

    def baseline(self, port: str) -> str:
        """A line port's present settings, as text that is stored and later comes back in `Goal.restore`."""
        raise NotImplementedError("a driver that can transmit needs Snapshot.baseline")

    def client_mappings(self, port: str, baseline: str | None, mode: str | None) -> dict[str, str | None]:
        """What has been stacked on a line port since its baseline and would be lost, by name, each with its label.

        With a `mode`, that is what a change to this mode would lose; without, what a return to the baseline would.
        """
        return {}


class Driver(ABC):
    """A family of devices. An entry point in the group `tightwave.drivers` names a subclass.

    One instance serves one connection. `describe` is called before any other reading, and again whenever the
    reply to its query has changed. The methods run on any thread, and must not block.
    """

    capabilities: ClassVar[Collection[Capability]] = ()
    settings_model: ClassVar[type[Settings]] = Settings
    goes_before: ClassVar[Collection[str]] = ()
    """The dialects that give way to this one where both recognise a device."""
    yang_modules: ClassVar[Sequence[str]] = ()
    """The modules that `inspect` fetches from the device, to check `needed_nodes` and for `--save-yang`."""

    def __init__(self, context: Context) -> None:
        self.context = context

    @classmethod
    def recognises(cls, offer: Offer) -> bool:
        """Whether a device that advertises this is of the family. Without this, the inventory must name the driver."""
        return False

    @classmethod
    def recognises_saved(cls, data: Element) -> bool:
        """Whether a saved reply that lists no modules is from a device of the family."""
        return False

    @abstractmethod
    def description_query(self) -> Query: ...

    @abstractmethod
    def describe(self, data: Tree) -> Description:
        """What the device is and has. The instance may keep what it needs of this for the other methods."""

    @abstractmethod
    def snapshot_query(self) -> Query: ...

    @abstractmethod
    def snapshot(self, data: Element) -> Snapshot:
        """It gets the XML itself, so that it need not convert all of a large reply."""

    def receiver_query(self, ports: Collection[str]) -> Query:
        """Needed for `Capability.TRANSMIT`."""
        raise NotImplementedError

    def receivers(self, data: Tree) -> dict[str, Readings]:
        """By line port. Needed for `Capability.TRANSMIT`."""
        raise NotImplementedError

    def line_power_query(self) -> Query:
        """Needed for `Capability.MONITOR`."""
        raise NotImplementedError

    def line_power(self, data: Tree) -> dict[str, LinePower]:
        """By degree. Needed for `Capability.MONITOR`."""
        raise NotImplementedError

    def needed_nodes(self, description: Description) -> Mapping[str, Sequence[str]]:
        """The schema nodes that the driver uses, by their purpose. A path that ends in `a,b` stands for two."""
        return {}


def look_up(device: str, what: str, known: Mapping[str, T], name: str) -> T:
    """`known[name]`, or a `DeviceError` that says that the device has no such thing."""
    if name not in known:
        raise DeviceError(device, f"it has no {what} {name!r}")
    return known[name]
