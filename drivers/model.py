"""What drivers tell the controller and take from it, in terms that no dialect owns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from tightwave.planner.model.mode import Mode
from tightwave.planner.model.spectrum import Grid, Slot


class Capability(StrEnum):
    """What a driver can do. The controller asks nothing else of it."""

    SWITCH = "switch"
    """Make and remove connections."""
    LEVEL = "level"
    """Bring a connection to a target power. A link is used only if the ROADMs at both ends can switch and level."""
    TRANSMIT = "transmit"
    """Set line ports and read their receivers. Without it, a device's line ports are not used."""
    MONITOR = "monitor"
    """Read the total power at each degree, which helps to find a cut fibre."""
    SPAN_LOSS = "span-loss"
    """Hold each degree's span loss, so that OpenROADM's power rule applies."""
    STREAM = "stream"
    """Read receivers from a gNMI stream of OpenConfig's paths."""


@dataclass(frozen=True, slots=True)
class Neighbour:
    """The far end of a degree. `port` is one of the far degree's `aliases`."""

    node_id: str
    port: str | None


@dataclass(frozen=True, slots=True)
class Degree:
    name: str
    """`DEG1` in OpenROADM; the name of the port pair in OpenConfig."""
    aliases: tuple[str, ...] = ()
    """The names under which a neighbour may see this degree."""
    neighbour: Neighbour | None = None
    grid: Grid | None = None


@dataclass(frozen=True, slots=True)
class AddDropPort:
    name: str
    """`SRG1-PP1` in OpenROADM; the name of the port pair in OpenConfig."""
    bank: str | None = None
    """Set where the port's bank can use a frequency only once."""
    grid: Grid | None = None
    max_input_dbm: float | None = None
    neighbour: Neighbour | None = None
    """The transponder port that someone has entered on the device as patched here."""
    min_input_dbm: float | None = None
    """The weakest channel that the ROADM can still bring to the line's power."""
    aliases: tuple[str, ...] = ()
    """Other names by which the inventory may call it, such as its pack and port."""


@dataclass(frozen=True, slots=True)
class LinePort:
    name: str
    modes: tuple[str, ...] = ()
    """Keys of `Description.modes`."""
    aliases: tuple[str, ...] = ()
    tuning_range_thz: tuple[float, float] | None = None
    power_range_dbm: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a device is and offers. A ROADM has degrees and add/drop ports, a transponder line ports and modes."""

    node_id: str | None = None
    vendor: str | None = None
    model: str | None = None
    degrees: tuple[Degree, ...] = ()
    add_drop_ports: tuple[AddDropPort, ...] = ()
    line_ports: tuple[LinePort, ...] = ()
    modes: Mapping[str, Mode] = field(default_factory=dict)
    """By the key that sets the mode on this device. Only modes whose numbers are known."""
    neighbours: tuple[str, ...] = ()
    """Every node id that the device sees, whether or not on a degree."""
    snr_sources: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    """What the inventory must still supply, each as a sentence that names the entry."""
    notes: tuple[str, ...] = ()
    """What is odd about the device or was guessed, and needs nothing from the inventory."""
    port_identities: Mapping[str, str] = field(default_factory=dict)
    """What each port physically is, by name, where the driver makes the names up. See `Context.known_ports`."""
    dialect: str = ""
    capabilities: frozenset[Capability] = frozenset()
    """Tightwave fills in these last two from the driver's registration."""


class Control(StrEnum):
    """How a connection treats its light. A dialect with fewer states takes the nearest."""

    OFF = "off"
    LEVEL = "level"
    """Steer to the target power. A drop has no target and stays here."""
    HOLD = "hold"
    """Keep the attenuation that levelling found."""


@dataclass(frozen=True, slots=True)
class Connection:
    """One direction through a ROADM, between degrees or add/drop ports. Its ends and slot are its identity."""

    source: str
    destination: str
    slot: Slot
    signal_width_mhz: int | None = None
    control: Control = Control.OFF
    power_dbm: float | None = None
    label: str | None = None
    """Free text kept on the device, by which the maker of the connection can be recognised."""
    in_service: bool = True
    """False, as read, where something that it rests on has been taken out of service."""

    @property
    def key(self) -> tuple[str, str, Slot]:
        return self.source, self.destination, self.slot


@dataclass(frozen=True, slots=True)
class Carrier:
    """The setting of a transponder's line port. What is read from a device may lack any value."""

    port: str
    center_mhz: int | None
    mode: str | None
    """A key of `Description.modes`."""
    power_dbm: float | None
    enabled: bool
    label: str | None = None


@dataclass(frozen=True)
class Goal:
    """What a device should hold. Whatever a goal does not name stays as it is."""

    connections: tuple[Connection, ...] = ()
    absent: tuple[Connection, ...] = ()
    """Gone, with whatever was made for them and serves nothing else, even if they were only half made."""
    carriers: tuple[Carrier, ...] = ()
    restore: Mapping[str, str] = field(default_factory=dict)
    """Line ports to put back as they were, each with the text that `Snapshot.baseline` gave before it was used."""
    span_loss_db: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """By degree: transmit and receive loss, written only where the device has none."""
    corrected_span_loss_db: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The same, but written over what the device has."""
    monitored: tuple[str, ...] = ()
    """Degrees that must have whatever it takes to read their line power, such as OpenROADM's OTS interface."""

    @property
    def needs(self) -> set[Capability]:
        """What a driver must be able to do to reach this goal."""
        asked = {
            Capability.SWITCH: bool(self.connections or self.absent),
            Capability.LEVEL: any(each.power_dbm is not None for each in self.connections),
            Capability.TRANSMIT: bool(self.carriers or self.restore),
            Capability.SPAN_LOSS: bool(self.span_loss_db or self.corrected_span_loss_db or self.monitored),
        }
        return {capability for capability, is_asked in asked.items() if is_asked}


@dataclass(frozen=True, slots=True)
class LinePower:
    """Total power at a degree. The supervisory channel keeps these alive on a fibre that carries no lightpath."""

    input_dbm: float | None
    output_dbm: float | None
    supervisory_input_dbm: float | None = field(default=None, compare=False)
    supervisory_output_dbm: float | None = field(default=None, compare=False)
    """Of the supervisory channel alone, where the device reads that too."""
