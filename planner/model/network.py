"""The network: everything that planning needs to know."""

import operator
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from tightwave.planner.model.base import (
    Decibels,
    FrequencyThz,
    LinkId,
    Name,
    Number,
    Psd,
    PsdRange,
    Record,
    WidthGhz,
    refuse_repeats,
)
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.errors import suggestion as suggestion
from tightwave.planner.model.link import Amplifier, Fiber, Link
from tightwave.planner.model.mode import DEFAULT_MODES, Mode
from tightwave.planner.model.node import Node, RoadmNoise
from tightwave.planner.model.spectrum import Slot, Spectrum
from tightwave.planner.model.units import ghz_to_mhz

Pair = tuple[str, str]

MAX_NODES, MAX_LINKS, MAX_MODES = 2_000, 20_000, 2_000


def pair_of(a: str, b: str) -> Pair:
    """Two nodes in the one order under which their traffic is filed."""
    return (a, b) if a <= b else (b, a)


def caseless(name: str) -> str:
    """What is left of a name that people type in several ways."""
    return unicodedata.normalize("NFKC", name).casefold().strip()


@dataclass(frozen=True, slots=True)
class Route:
    """A loop-free path: its nodes, and the ids of the links between them."""

    nodes: tuple[str, ...]
    links: tuple[str, ...]

    @property
    def pair(self) -> Pair:
        return pair_of(self.nodes[0], self.nodes[-1])


class Physics(Record):
    nli_scale: Annotated[Number, Field(ge=0, le=1000)] = 1
    self_channel: bool = True
    signal_width: Literal["baud", "slot"] = "baud"
    reference_thz: FrequencyThz = 193.7


class Traffic(Record):
    """A pair's share of the throughput."""

    a: Name
    b: Name
    weight: Annotated[Number, Field(ge=1e-9, le=1e15)] = 1


class Demand(Record):
    """A rate that a pair must get, in each direction, before the rest is shared by weight."""

    a: Name
    b: Name
    gbps: Annotated[Number, Field(gt=0, le=1e9)]


class ForeignChannel(Record):
    """Someone else's light. It takes its slot in both directions, causes NLI, and keeps its own margin."""

    id: Name | None = None
    route: Annotated[tuple[Name, ...], Field(min_length=2)]
    links: tuple[LinkId, ...] = ()
    center_thz: FrequencyThz
    width_ghz: WidthGhz
    baud_gbd: WidthGhz | None = None
    """The slot's width if absent, which overstates its NLI."""
    psd_uw_per_ghz: Psd | None = None
    """The network's launch PSD if absent."""
    required_snr_db: Decibels | None = None
    """Refers to the line alone."""

    @property
    def slot(self) -> Slot:
        return Slot.around(self.center_thz, self.width_ghz)


def default_link_ids(links: Sequence[Link]) -> list[str]:
    """The ids that links get where they have none: `A-B`, then `A-B#2` for a parallel fibre."""
    seen: dict[str, int] = defaultdict(int)
    ids = []
    for link in links:
        stem = f"{link.a}-{link.b}"
        seen[stem] += 1
        ids.append(stem if seen[stem] == 1 else f"{stem}#{seen[stem]}")
    return ids


class Network(Record):
    format: Literal[1] = 1
    name: Name = "network"
    description: str | None = None
    spectrum: Spectrum = Spectrum()
    fiber: Fiber = Fiber()
    amplifier: Amplifier = Amplifier()
    physics: Physics = Physics()
    launch_psd_uw_per_ghz: Psd = 20
    psd_range_uw_per_ghz: PsdRange | None = None
    transceiver_snr_db: Decibels | None = None
    roadm: RoadmNoise | None = None
    nodes: tuple[Node, ...] = ()
    """Only the nodes that there is something to say about; the links name them all."""
    links: Annotated[tuple[Link, ...], Field(min_length=1, max_length=MAX_LINKS)]
    modes: Annotated[tuple[Mode, ...], Field(min_length=1, max_length=MAX_MODES)] = DEFAULT_MODES
    traffic: tuple[Traffic, ...] = ()
    demands: tuple[Demand, ...] = ()
    foreign_channels: tuple[ForeignChannel, ...] = ()

    @field_validator("links")
    @classmethod
    def _name_links(cls, links: tuple[Link, ...]) -> tuple[Link, ...]:
        defaults = default_link_ids(links)
        return tuple(link if link.id else link.replace(id=name) for link, name in zip(links, defaults, strict=True))

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_repeats("links: id", (link.id for link in self.links))
        refuse_repeats("modes: id", (mode.id for mode in self.modes))
        refuse_repeats("nodes: name", (node.name for node in self.nodes))
        refuse_repeats("traffic: the pair", (pair_of(entry.a, entry.b) for entry in self.traffic))
        low, high = self.psd_limits()
        if not low <= self.launch_psd_uw_per_ghz <= high:
            raise ValueError(f"launch_psd_uw_per_ghz: {self.launch_psd_uw_per_ghz:g} is outside psd_range_uw_per_ghz")
        self._check_nodes()
        pairs: dict[str, Sequence[Traffic | Demand]] = {"traffic": self.traffic, "demands": self.demands}
        for key, entries in pairs.items():
            for index, entry in enumerate(entries):
                self._require_node(f"{key}[{index}].a", entry.a)
                self._require_node(f"{key}[{index}].b", entry.b)
                if entry.a == entry.b:
                    raise ValueError(f"{key}[{index}]: both ends are {entry.a!r}")
        for index, channel in enumerate(self.foreign_channels):
            try:
                self.route(channel.route, channel.links)
            except InputError as error:
                raise ValueError(f"foreign_channels[{index}]: {error}") from None
        return self

    def _check_nodes(self) -> None:
        if len(self.node_by_name) > MAX_NODES:
            raise ValueError(f"links: they name more than the limit of {MAX_NODES:,} nodes")
        mode_names = {name for mode in self.modes for name in (mode.id, mode.group) if name}
        for index, node in enumerate(self.nodes):
            self._require_node(f"nodes[{index}].name", node.name)
            for name in (name for group in node.ports or () for name in group.modes or ()):
                if name not in mode_names:
                    raise ValueError(f"nodes[{index}].ports: unknown mode {name!r}{suggestion(name, mode_names)}")

    def _require_node(self, place: str, name: str) -> None:
        if name not in self.node_by_name:
            raise InputError(f"{place}: unknown node {name!r}, no link ends there{suggestion(name, self.node_by_name)}")

    @cached_property
    def node_by_name(self) -> dict[str, Node]:
        """Every node, in the order in which the links name them."""
        described = {node.name: node for node in self.nodes}
        names = dict.fromkeys(end for link in self.links for end in (link.a, link.b))
        return {name: described.get(name) or Node(name=name) for name in names}

    def find_node(self, typed: str) -> str:
        """The node that a person means, whatever the letter case and however the accents are encoded."""
        if typed in self.node_by_name:
            return typed
        alike = [name for name in self.node_by_name if caseless(name) == caseless(typed)]
        if len(alike) != 1:
            raise InputError(f"unknown node {typed!r}{suggestion(typed, self.node_by_name)}")
        return alike[0]

    @cached_property
    def link_by_id(self) -> dict[str, Link]:
        return {link.id: link for link in self.links}

    @cached_property
    def links_by_pair(self) -> dict[Pair, list[Link]]:
        between = defaultdict(list)
        for link in self.links:
            between[pair_of(link.a, link.b)].append(link)
        return dict(between)

    @cached_property
    def mode_by_id(self) -> dict[str, Mode]:
        return {mode.id: mode for mode in self.modes}

    @cached_property
    def weight_by_pair(self) -> dict[Pair, float]:
        """The traffic matrix. Every pair weighs 1 where the network gives neither traffic nor demands."""
        if self.traffic or self.demands:
            return {pair_of(entry.a, entry.b): entry.weight for entry in self.traffic}
        return {pair_of(a, b): 1.0 for a, b in combinations(self.node_by_name, 2)}

    @cached_property
    def demand_gbps_by_pair(self) -> dict[Pair, float]:
        wanted: dict[Pair, float] = defaultdict(float)
        for demand in self.demands:
            wanted[pair_of(demand.a, demand.b)] += demand.gbps
        return dict(wanted)

    def psd_limits(self, fixed_power: bool = False) -> tuple[float, float]:
        if fixed_power or self.psd_range_uw_per_ghz is None:
            return self.launch_psd_uw_per_ghz, self.launch_psd_uw_per_ghz
        return self.psd_range_uw_per_ghz

    def with_links_down(self, link_ids: Collection[str]) -> Self:
        """The network with the whole band blocked on these links, so that no route uses them."""
        blocked = (self.spectrum.band.range_thz,)
        links = [link.replace(blocked_thz=blocked) if link.id in link_ids else link for link in self.links]
        return self.replace(links=links) if link_ids else self

    def with_launch_offsets(self, offsets_db: Mapping[str, float]) -> Self:
        """The network with these launch levels, by link id. A link that is not named has none."""
        links = [
            link if link.launch_offset_db == (db := offsets_db.get(link.id, 0)) else link.replace(launch_offset_db=db)
            for link in self.links
        ]
        return self if all(map(operator.is_, links, self.links)) else self.replace(links=links)

    def is_down(self, link: Link) -> bool:
        return any(Slot.between(blocked).contains(self.spectrum.band) for blocked in link.blocked_thz)

    def signal_width_ghz(self, mode: Mode) -> float:
        """The width that turns a PSD into a power, and that the GN model uses."""
        return mode.baud_gbd if self.physics.signal_width == "baud" else mode.width_ghz

    def route(self, nodes: Sequence[str], links: Sequence[str] = ()) -> Route:
        """The route through these nodes. `links` is needed only to choose among parallel fibres."""
        key = tuple(nodes), tuple(links)
        if key not in self._checked_routes:
            self._checked_routes[key] = self._check_route(nodes, links)
        return self._checked_routes[key]

    @cached_property
    def _checked_routes(self) -> dict[tuple[tuple[str, ...], tuple[str, ...]], Route]:
        return {}

    def _check_route(self, nodes: Sequence[str], links: Sequence[str]) -> Route:
        for name in nodes:
            self._require_node("route", name)
        if len(nodes) < 2 or len(set(nodes)) != len(nodes):
            raise InputError("route: must have two nodes or more, and none twice")
        if links and len(links) != len(nodes) - 1:
            raise InputError(f"links: {len(links)} given for a route of {len(nodes) - 1} hops")
        chosen = []
        for hop, (a, b) in enumerate(pairwise(nodes)):
            ids = [link.id for link in self.links_by_pair.get(pair_of(a, b), ())]
            if not ids:
                raise InputError(f"route: there is no link between {a!r} and {b!r}")
            if links and links[hop] not in ids:
                raise InputError(f"links: {links[hop]!r} does not join {a!r} and {b!r}; {' or '.join(ids)} does")
            if not links and len(ids) > 1:
                raise InputError(f"links: needed to choose between the parallel fibres {' and '.join(ids)}")
            chosen.append(links[hop] if links else ids[0])
        return Route(tuple(nodes), tuple(chosen))


def slot_refusal(network: Network, route: Route, slot: Slot) -> str | None:
    """Why this route cannot carry this slot even when nothing is lit, if it cannot."""
    spectrum = network.spectrum
    if not spectrum.band.contains(slot):
        return f"is outside the band, {spectrum.band}"
    if (slot.low_mhz - spectrum.band.low_mhz) % ghz_to_mhz(spectrum.slot_ghz):
        return f"does not start on a boundary of the {spectrum.slot_ghz:g} GHz slots"
    if spectrum.grid and not spectrum.grid.allows(slot):
        return "is off the network's grid"
    if any(slot.overlaps(Slot.between(blocked)) for blocked in spectrum.blocked_thz):
        return "is in blocked spectrum"
    for name in route.nodes:
        if (grid := network.node_by_name[name].grid) and not grid.allows(slot):
            return f"is off the grid of node {name}"
    for link_id in route.links:
        if any(slot.overlaps(Slot.between(blocked)) for blocked in network.link_by_id[link_id].blocked_thz):
            return f"is blocked on link {link_id}"
    return None
