"""The equipment at each site, and how it is joined: degrees, add/drop banks and transponder shelves."""

import math
from dataclasses import dataclass, field

from tightwave.planner.model.link import Link
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import ForeignChannel
from tightwave.planner.model.node import PortGroup
from tightwave.planner.model.spectrum import Grid, Slot


@dataclass(eq=False)
class Degree:
    """A ROADM's line port, at one end of a link."""

    site: "Site"
    number: int
    link: Link
    far: "Degree" = field(init=False, repr=False)

    @property
    def name(self) -> str:
        return f"DEG{self.number}"

    @property
    def has_lldp(self) -> bool:
        return self.site.speaks_lldp and self.far.site.speaks_lldp


@dataclass(eq=False)
class Bank:
    """An add/drop bank. An exclusive one can use a frequency only once."""

    number: int
    exclusive: bool
    ports: list[str] = field(default_factory=list)

    def new_port(self) -> str:
        self.ports.append(f"SRG{self.number}-PP{len(self.ports) + 1}")
        return self.ports[-1]


@dataclass(eq=False)
class Shelf:
    """A transponder device."""

    name: str
    node_id: str
    dialect: str
    modes: tuple[Mode, ...]
    group: PortGroup
    patches: dict[str, str]
    """The add/drop port of each line port."""

    @property
    def model(self) -> str:
        """Mode tables go by model, and shelves differ in their modes."""
        return f"{self.dialect} {self.node_id}"


@dataclass(frozen=True, slots=True)
class ForeignConnection:
    """One direction of someone else's channel through a ROADM, which holds it from the start."""

    source: str
    destination: str
    slot: Slot
    power_dbm: float | None


@dataclass(frozen=True, slots=True)
class ForeignEnd:
    """Someone else's transceiver, which no device shows."""

    name: str
    port: str
    channel: ForeignChannel
    power_dbm: float


@dataclass(eq=False)
class Site:
    """A node's ROADM, and the shelves that are patched to it."""

    node: str
    node_id: str
    dialect: str
    grid: Grid
    band: Slot
    speaks_lldp: bool
    degrees: list[Degree] = field(default_factory=list)
    banks: list[Bank] = field(default_factory=list)
    shelves: list[Shelf] = field(default_factory=list)
    foreign_connections: list[ForeignConnection] = field(default_factory=list)
    foreign_ends: list[ForeignEnd] = field(default_factory=list)
    add_gain_db: float | None = None

    @property
    def name(self) -> str:
        return f"roadm-{self.node}"

    def most_gain_db(self, source: str) -> float:
        """How far the ROADM can raise a channel that enters at this port."""
        return math.inf if self.add_gain_db is None or source.startswith("DEG") else self.add_gain_db

    def degree_on(self, link_id: str) -> Degree:
        return next(degree for degree in self.degrees if degree.link.id == link_id)

    def new_bank(self, exclusive: bool) -> Bank:
        self.banks.append(Bank(len(self.banks) + 1, exclusive))
        return self.banks[-1]
