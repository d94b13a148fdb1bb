"""The ways in which a pair can get a lightpath, and the slots and ports that lightpaths have taken."""

from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass

from tightwave.planner.model.network import Pair
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.qot.gn import Floats
from tightwave.planner.rmsa.candidates import Candidates, PortOffer, RouteCandidate
from tightwave.planner.rmsa.ports import port_groups
from tightwave.planner.rmsa.slots import block, clashing_starts, slots_under

Group = tuple[str, int]
"""A node, and the index of one of its port groups."""
Bank = tuple[str, str]
Ports = tuple[tuple[str, tuple[PortOffer, ...]], ...]


@dataclass(frozen=True, slots=True, eq=False)
class Transceiver:
    """A pair's modes that can replace each other in place: they share baud-rate, width, power and ports."""

    modes: tuple[int, ...]
    """Indices into `Candidates.modes`, the fastest first."""
    baud_gbd: float
    slots: int
    psd_uw_per_ghz: float
    ports: Ports
    """For each end whose ports are limited, the groups that can serve it."""


@dataclass(frozen=True, slots=True, eq=False)
class Choice:
    """A route and a transceiver, with a mode that the margin allows. The paper's method lists only the fastest."""

    route: RouteCandidate
    transceiver: Transceiver
    mode: int
    rate_gbps: float
    first_slots: int
    spare_db: Floats
    """What the margin leaves over, for each mode on this route."""

    @property
    def pair(self) -> Pair:
        return self.route.route.pair


@dataclass(frozen=True, slots=True, eq=False)
class Placement:
    choice: Choice
    first_slot: int
    groups: tuple[Group, ...] = ()

    def lightpath(self, candidates: Candidates, psd_uw_per_ghz: float | None = None) -> Lightpath:
        """At the transceiver's PSD or this one, or as near to it as its ports allow. The ports are not named."""
        choice, psd = self.choice, psd_uw_per_ghz or self.choice.transceiver.psd_uw_per_ghz
        route, mode = choice.route.route, candidates.modes[choice.mode]
        offers = (o for node, found in choice.transceiver.ports for o in found if (node, o.group) in self.groups)
        for low, high in (choice.route.psd_range[choice.mode], *(offer.psd_range for offer in offers)):
            psd = min(max(psd, low), high)
        return Lightpath(
            route=route.nodes,
            links=route.links,
            mode=mode.id,
            center_thz=candidates.network.spectrum.center_thz(self.first_slot, mode.width_ghz),
            psd_uw_per_ghz=float(f"{psd:.7g}"),
        )


def lone_choices(candidates: Candidates, pair: Pair, *, every_mode: bool = False) -> list[Choice]:
    """The routes and modes that would keep the pair's guard with no neighbour.

    Of the modes that need the same slots and ports, only the fastest is listed, unless `every_mode` is asked for.
    """
    modes, offers, psd = candidates.modes, candidates.port_offers, candidates.network.launch_psd_uw_per_ghz
    alike: dict[tuple[float, float, Ports], list[int]] = defaultdict(list)
    for index in sorted(range(len(modes)), key=lambda index: -modes[index].rate_gbps):
        ports = tuple((node, offers[node][index]) for node in pair if node in offers)
        alike[modes[index].baud_gbd, modes[index].width_ghz, ports].append(index)
    transceivers = [
        Transceiver(tuple(indices), baud_gbd, candidates.mode_slots[indices[0]], psd, ports)
        for (baud_gbd, _, ports), indices in alike.items()
    ]
    found = []
    for route in candidates.routes_by_pair[pair]:
        spare_db = candidates.lone_margin_db(route)
        works = (spare_db >= 0).tolist()
        for transceiver in transceivers:
            able = [index for index in transceiver.modes if works[index] and route.first_slots[index]]
            found += [
                Choice(route, transceiver, index, modes[index].rate_gbps, route.first_slots[index], spare_db)
                for index in able[: None if every_mode else 1]
            ]
    return found


class Occupancy:
    """Starts with the lightpaths that are `lit`."""

    def __init__(self, candidates: Candidates, lit: Sequence[Lightpath]) -> None:
        network = candidates.network
        groups = {(node.name, index): group for node in network.nodes for index, group in enumerate(node.ports or ())}
        self.ports_left = {key: group.size for key, group in groups.items()}
        self.bank_of: dict[Group, Bank] = {key: (key[0], group.bank) for key, group in groups.items() if group.bank}
        self.in_bank: dict[Bank, int] = defaultdict(int)
        self.slots_left = list(candidates.slot_budget)
        self._on_link = [0] * len(network.links)
        for lightpath, served in zip(lit, port_groups(network, lit), strict=True):
            slot = Slot.around(lightpath.center_thz, network.mode_by_id[lightpath.mode].width_ghz)
            links = [candidates.link_index[id_] for id_ in network.route(lightpath.route, lightpath.links).links]
            self._toggle(tuple(links), tuple(served.items()), slots_under(network.spectrum, slot), +1)

    def free_for(self, choice: Choice) -> int:
        """The first slots that both the links and the ports leave for this choice."""
        on_route = self.free_on_route(choice)
        return on_route and on_route & self.free_at_ports(choice.transceiver)

    def free_on_route(self, choice: Choice) -> int:
        """The first slots that the links leave for this choice."""
        taken, slots = 0, choice.transceiver.slots
        for link in choice.route.links:
            if self.slots_left[link] < slots:
                return 0
            taken |= self._on_link[link]
        return choice.first_slots & ~clashing_starts(taken, slots)

    def free_at_ports(self, transceiver: Transceiver, groups: Container[Group] | None = None) -> int:
        """The first slots at which both ends have a port, in any group or in one of these."""
        at_both = -1
        for node, offers in transceiver.ports:
            at_node = 0
            for offer in offers:
                if groups is None or (node, offer.group) in groups:
                    at_node |= offer.first_slots & self.free_in_group((node, offer.group), transceiver.slots)
            at_both &= at_node
        return at_both

    def with_ports(self, choice: Choice, first_slot: int) -> Placement:
        """The placement that takes its ports from the groups with the most left."""
        groups = []
        for node, offers in choice.transceiver.ports:
            able = [
                (node, offer.group)
                for offer in offers
                if (offer.first_slots & self.free_in_group((node, offer.group), choice.transceiver.slots)) >> first_slot
                & 1
            ]
            groups.append(max(able, key=self.ports_left.__getitem__))
        return Placement(choice, first_slot, tuple(groups))

    def take(self, placement: Placement) -> None:
        slots = block(placement.first_slot, placement.choice.transceiver.slots)
        self._toggle(placement.choice.route.links, placement.groups, slots, +1)

    def release(self, placement: Placement) -> None:
        slots = block(placement.first_slot, placement.choice.transceiver.slots)
        self._toggle(placement.choice.route.links, placement.groups, slots, -1)

    def free_in_group(self, group: Group, slots: int) -> int:
        if not self.ports_left[group]:
            return 0
        return ~clashing_starts(self.in_bank[self.bank_of[group]], slots) if group in self.bank_of else -1

    def _toggle(self, links: tuple[int, ...], groups: tuple[Group, ...], slots: int, sign: int) -> None:
        for link in links:
            self._on_link[link] ^= slots
            self.slots_left[link] -= sign * slots.bit_count()
        for group in groups:
            self.ports_left[group] -= sign
            if group in self.bank_of:
                self.in_bank[self.bank_of[group]] ^= slots
