"""The precalculation that every method starts from: each pair's routes, and what each mode can do on them.

Noise means noise-to-signal ratio. A set of slots is an integer whose bit n stands for slot n.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import and_, or_

import numpy as np

from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Pair, Route
from tightwave.planner.model.node import PortGroup
from tightwave.planner.model.spectrum import Grid, Slot
from tightwave.planner.model.units import dbm_to_psd, ghz_to_mhz, to_db
from tightwave.planner.qot.budget import least_psd, roadm_noise, transceiver_noise, transmitter_noise
from tightwave.planner.qot.gn import W_PER_HZ_PER_UW_PER_GHZ, FiberNoise, Floats, fiber_noise
from tightwave.planner.rmsa.job import Job
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.routes import routes_if_any
from tightwave.planner.rmsa.slots import slot_set


class UnreachableError(InputError):
    """Not even a lone lightpath can join some pair of the traffic matrix."""


def with_advice(finding: str, advice: Sequence[str]) -> str:
    """A message that ends with the ways out, if there are any."""
    return f"{finding}; {', or '.join(advice)}" if advice else finding


def relaxed_options(options: PlanOptions) -> Iterator[tuple[str, PlanOptions]]:
    """For each option that narrows what a plan may do: the advice to relax it, and the options without that limit."""
    if options.load < 1:
        yield "raise --load", options.replace(load=1)
    if options.margin_db:
        yield "lower --margin-db", options.replace(margin_db=0)
    if options.baud_gbd:
        yield "leave out --baud", options.replace(baud_gbd=None)
    if options.fixed_power:
        yield "leave out --fixed-power", options.replace(fixed_power=False)


@dataclass(frozen=True, slots=True)
class PortOffer:
    """One port group's way to serve one mode."""

    group: int
    """Its index among the node's groups."""
    first_slots: int
    psd_range: tuple[float, float]


@dataclass(frozen=True, slots=True, eq=False)
class RouteCandidate:
    """One route. Rows follow `Candidates.modes`; two columns are the way along the route, and back."""

    route: Route
    metres: int
    links: tuple[int, ...]
    """Indices into the network's links."""
    fibers: tuple[tuple[FiberNoise, FiberNoise], ...]
    """For each link: along the route, and back."""
    ase: Floats
    """At a PSD of 1 µW/GHz."""
    fixed_noise: Floats
    """Of ROADMs and transceivers."""
    noise_limit: Floats
    """The most noise that keeps the threshold and the guard; zero where the dispersion is beyond the mode,
    or where its receivers cannot get enough power."""
    first_slots: tuple[int, ...]
    """Where grids, tuning ranges, blocked spectrum and foreign channels let the mode start; none without a port."""
    psd_range: Floats
    """The lowest and highest PSD that the network, the receivers and some port at each end allow."""


class Candidates:
    """What a job's network allows before anything of ours is lit."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.network = network = job.network
        self.modes = job.modes
        self.mode_slots = tuple(network.spectrum.slots_for(mode.width_ghz) for mode in self.modes)
        self.link_index = {link.id: index for index, link in enumerate(network.links)}
        self.psd_limits = network.psd_limits(job.options.fixed_power)
        self._fibers = {
            (link.id, end): fiber_noise(network, link, end) for link in network.links for end in (link.a, link.b)
        }
        self._transceiver = np.array(
            [transceiver_noise(network, mode) + transmitter_noise(mode) for mode in self.modes]
        )
        self._baud_gbd = np.array([mode.baud_gbd for mode in self.modes])
        self._minds_dispersion = any(mode.max_dispersion_ps_per_nm or mode.dispersion_penalties for mode in self.modes)
        self._minds_input_power = any(mode.min_rx_power_dbm is not None for mode in self.modes)
        self._flat_threshold_db = np.array([mode.threshold_db(0) for mode in self.modes])
        self._widths = {mode.width_ghz for mode in self.modes}
        self._starts: dict[tuple[object, ...], int] = {}
        self._link_starts = {width: self._link_first_slots(width) for width in self._widths}
        self._ends: dict[Pair, tuple[list[int], Floats]] = {}
        self._routes: dict[Route, RouteCandidate] = {}
        self._lone_margins_db: dict[RouteCandidate, Floats] = {}
        self._self_etas: dict[FiberNoise, Floats] = {}

    @cached_property
    def routes_by_pair(self) -> dict[Pair, list[RouteCandidate]]:
        """The K shortest routes of each pair with traffic or a demand. A pair that no links join has none."""
        pairs = dict.fromkeys([*self.network.weight_by_pair, *self.network.demand_gbps_by_pair])
        routes = routes_if_any(self.network, pairs, self.job.options.routes)
        return {pair: [self.describe(route) for route in found] for pair, found in routes.items()}

    @cached_property
    def port_offers(self) -> dict[str, list[tuple[PortOffer, ...]]]:
        """For each node whose ports are limited, and each mode, the groups that can serve it."""
        return {
            node.name: [self._offers(node.ports, mode) for mode in self.modes]
            for node in self.network.node_by_name.values()
            if node.ports is not None
        }

    @cached_property
    def foreign_slots(self) -> list[list[Slot]]:
        """For each link."""
        taken: list[list[Slot]] = [[] for _ in self.network.links]
        for channel in self.network.foreign_channels:
            for link_id in self.network.route(channel.route, channel.links).links:
                taken[self.link_index[link_id]].append(channel.slot)
        return taken

    @cached_property
    def slot_budget(self) -> list[int]:
        """For each link, how many slots the load lets us light beside the foreign channels."""
        spectrum, load = self.network.spectrum, self.job.options.load
        if load == 1:
            return [spectrum.slots] * len(self.network.links)
        room_mhz = [load * spectrum.band.width_mhz - sum(s.width_mhz for s in taken) for taken in self.foreign_slots]
        return [max(0, math.floor(mhz / ghz_to_mhz(spectrum.slot_ghz) + 1e-9)) for mhz in room_mhz]

    def describe(self, route: Route) -> RouteCandidate:
        """Any route of the network, among the K shortest or not."""
        if route not in self._routes:
            self._routes[route] = self._describe(route)
        return self._routes[route]

    def lone_margin_db(self, candidate: RouteCandidate) -> Floats:
        """Each mode's margin above threshold and guard with no neighbour, at its best PSD."""
        if candidate not in self._lone_margins_db:
            least = np.maximum(self._lone_noise(candidate)[1].min(axis=0), 1e-10)
            with np.errstate(divide="ignore"):
                self._lone_margins_db[candidate] = 10 * np.log10(candidate.noise_limit / least)
        return self._lone_margins_db[candidate]

    def lone_psd(self, candidate: RouteCandidate) -> Floats:
        """Each mode's best PSD with no neighbour."""
        psd, noise = self._lone_noise(candidate)
        return np.asarray(psd[noise.argmin(axis=0), np.arange(len(self.modes))])

    def _lone_noise(self, candidate: RouteCandidate) -> tuple[Floats, Floats]:
        """By step and mode: PSDs across the allowed range, and the worse direction's noise at each."""
        eta = np.sum([[self._self_eta(fiber) for fiber in both] for both in candidate.fibers], axis=0).T
        psd = np.geomspace(candidate.psd_range[:, 0], candidate.psd_range[:, 1], 33)[:, :, None]
        noise = candidate.fixed_noise + candidate.ase / psd + eta * (psd * W_PER_HZ_PER_UW_PER_GHZ) ** 2
        return psd[:, :, 0], noise.max(axis=2)

    def _self_eta(self, fiber: FiberNoise) -> Floats:
        if fiber not in self._self_etas:
            width_hz = np.array([self.network.signal_width_ghz(mode) for mode in self.modes]) * 1e9
            self._self_etas[fiber] = fiber.self_eta(width_hz)
        return self._self_etas[fiber]

    def reaches(self, pair: Pair) -> bool:
        """Whether a lone lightpath can join this pair."""
        return any(map(self._works, self.routes_by_pair[pair]))

    def _works(self, candidate: RouteCandidate) -> bool:
        margins_db = self.lone_margin_db(candidate)
        return any(starts and db >= 0 for starts, db in zip(candidate.first_slots, margins_db, strict=True))

    def why_unreachable(self, pair: Pair) -> str | None:
        """Why not even a lone lightpath can join this pair; None if one can."""
        return None if self.reaches(pair) else self._obstacle(pair)[0]

    def _obstacle(self, pair: Pair) -> tuple[str, str]:
        """What keeps this pair apart, and the change to the network that would overcome it."""
        if not self.routes_by_pair[pair]:
            return "no chain of links joins them", "add a link"
        tried = [
            (float(margin_db), candidate, index)
            for candidate in self.routes_by_pair[pair]
            for index, margin_db in enumerate(self.lone_margin_db(candidate))
            if candidate.first_slots[index]
        ]
        return self._why_too_noisy(*max(tried, key=lambda each: each[0])) if tried else self._why_no_slot(pair)

    def require_reachable(self) -> None:
        """Raise `UnreachableError` for the first pair of the traffic matrix that no mode can join.

        An option is advised only if the pair can be joined without its limit.
        """
        job, pairs = self.job, self.network.weight_by_pair
        if (pair := next((pair for pair in pairs if not self.reaches(pair)), None)) is None:
            return
        cause, remedy = self._obstacle(pair)
        advice = []
        for words, options in relaxed_options(job.options):
            relaxed = Candidates(replace(job, options=options))
            if any(relaxed._works(relaxed.describe(each.route)) for each in self.routes_by_pair[pair]):
                advice.append(words)
        if not job.may_leave_out and any(map(self.reaches, pairs)):
            advice.append("use --best-effort to serve the pairs that can be served")
        finding = f"no mode reaches from {pair[0]!r} to {pair[1]!r}: {cause}"
        if not self.routes_by_pair[pair]:
            finding = f"no chain of links joins {pair[0]!r} and {pair[1]!r}"
        raise UnreachableError(with_advice(f"{self.network.name}: {finding}", [*advice, remedy]))

    def _why_too_noisy(self, margin_db: float, candidate: RouteCandidate, index: int) -> tuple[str, str]:
        mode = self.modes[index]
        if least_psd(self.network, candidate.route, mode) > candidate.psd_range[index, 1]:
            need = f"the receivers of {mode.id} need {mode.min_rx_power_dbm:g} dBm"
            return f"{need}, which the highest launch power does not give them", "add a more sensitive mode"
        if math.isinf(margin_db):
            return "every route has more dispersion than any mode tolerates", "add a mode that tolerates more"
        guard_db = self.job.guard_db(candidate.route)
        need_db = -to_db(candidate.noise_limit[index])
        cause = (
            f"the best SNR is {need_db + margin_db:.1f} dB (on {'-'.join(candidate.route.nodes)}), but the easiest "
            f"mode, {mode.id}, needs {need_db - guard_db:.1f} dB and a guard of {guard_db:.3g} dB"
        )
        return cause, "add a more robust mode"

    def _why_no_slot(self, pair: Pair) -> tuple[str, str]:
        for node in pair:
            if node in self.port_offers and not any(self.port_offers[node]):
                if not any(group.size for group in self.network.node_by_name[node].ports or ()):
                    return f"node {node} has no ports", "give it one"
                cause = f"node {node} has no port that offers an allowed mode at an allowed power and frequency"
                return cause, "give it one"
        if not any(self._ends_of(pair)[0]):
            return "their ports share no mode, frequency and power", "add ports that do"
        return "the band, grids, blocked spectrum and foreign channels leave no slot on any route", "free some spectrum"

    def _describe(self, route: Route) -> RouteCandidate:
        network = self.network
        links = tuple(self.link_index[link_id] for link_id in route.links)
        hops = zip(route.links, route.nodes, route.nodes[1:], strict=False)
        fibers = tuple((self._fibers[link_id, a], self._fibers[link_id, b]) for link_id, a, b in hops)
        ways = tuple(zip(*fibers, strict=True))
        threshold_db = self._flat_threshold_db
        if self._minds_dispersion:
            dispersion = max(abs(sum(fiber.dispersion_ps_per_nm for fiber in way)) for way in ways)
            threshold_db = np.array([mode.threshold_db(dispersion) for mode in self.modes])
        roadm_per_gbd = [roadm_noise(network, nodes, 1.0) for nodes in (route.nodes, route.nodes[::-1])]
        on_line = {width: reduce(and_, (self._link_starts[width][link] for link in links)) for width in self._widths}
        at_ends, psd_range = self._ends_of(route.pair)
        if self._minds_input_power:
            least = np.array([least_psd(network, route, mode) for mode in self.modes])
            threshold_db = np.where(least > psd_range[:, 1], np.inf, threshold_db)
            psd_range = np.column_stack((np.clip(least, *psd_range.T), psd_range[:, 1]))
        return RouteCandidate(
            route=route,
            metres=sum(round(network.links[link].km * 1e3) for link in links),
            links=links,
            fibers=fibers,
            ase=np.array([sum(fiber.ase_w_per_hz for fiber in way) / W_PER_HZ_PER_UW_PER_GHZ for way in ways]),
            fixed_noise=self._transceiver[:, None] + self._baud_gbd[:, None] * roadm_per_gbd,
            noise_limit=10 ** ((threshold_db + self.job.guard_db(route)) / -10),
            first_slots=tuple(on_line[mode.width_ghz] & ends for mode, ends in zip(self.modes, at_ends, strict=True)),
            psd_range=psd_range,
        )

    def _ends_of(self, pair: Pair) -> tuple[list[int], Floats]:
        """For each mode, the first slots and the PSDs that the ports at both ends allow."""
        if pair not in self._ends:
            unlimited = [(PortOffer(0, -1, self.psd_limits),)] * len(self.modes)
            starts, ranges = [], []
            for at_a, at_b in zip(*(self.port_offers.get(node, unlimited) for node in pair), strict=True):
                shared: dict[tuple[float, float], int] = defaultdict(int)
                for a, b in ((a, b) for a in at_a for b in at_b):
                    low, high = max(a.psd_range[0], b.psd_range[0]), min(a.psd_range[1], b.psd_range[1])
                    if low <= high:
                        shared[low, high] |= a.first_slots & b.first_slots
                starts.append(reduce(or_, shared.values(), 0))
                ranges.append((min(shared)[0], max(high for _, high in shared)) if shared else self.psd_limits)
            self._ends[pair] = starts, np.array(ranges)
        return self._ends[pair]

    def _offers(self, groups: tuple[PortGroup, ...], mode: Mode) -> tuple[PortOffer, ...]:
        spectrum, width_ghz = self.network.spectrum, self.network.signal_width_ghz(mode)
        offers = []
        for index, group in enumerate(groups):
            low, high = self.psd_limits
            if group.power_range_dbm:
                least, most = (dbm_to_psd(power_dbm, width_ghz) for power_dbm in group.power_range_dbm)
                low, high = max(low, least), min(high, most)
            key = (mode.width_ghz, group.tuning_range_thz, group.blocked_thz)
            if key not in self._starts:
                centers_thz = (spectrum.center_thz(slot, mode.width_ghz) for slot in range(spectrum.slots))
                self._starts[key] = slot_set(group.tunes_to(center, mode.width_ghz) for center in centers_thz)
            if group.size and group.offers(mode) and low <= high and self._starts[key]:
                offers.append(PortOffer(index, self._starts[key], (low, high)))
        return tuple(offers)

    def _link_first_slots(self, width_ghz: float) -> list[int]:
        network, spectrum = self.network, self.network.spectrum
        band, width_mhz = spectrum.band, ghz_to_mhz(width_ghz)
        lows_mhz = range(band.low_mhz, band.high_mhz - width_mhz + 1, ghz_to_mhz(spectrum.slot_ghz))
        slots = [Slot(low_mhz, low_mhz + width_mhz) for low_mhz in lows_mhz]

        def allowed(rule: Grid | Slot | None) -> int:
            key = (width_ghz, rule, "line")
            if key not in self._starts:
                self._starts[key] = slot_set(
                    rule is None or (rule.allows(slot) if isinstance(rule, Grid) else not rule.overlaps(slot))
                    for slot in slots
                )
            return self._starts[key]

        starts = []
        for link, foreign in zip(network.links, self.foreign_slots, strict=True):
            grids = [spectrum.grid, network.node_by_name[link.a].grid, network.node_by_name[link.b].grid]
            blocked = map(Slot.between, spectrum.blocked_thz + link.blocked_thz)
            starts.append(reduce(and_, map(allowed, [*grids, *blocked, *foreign])))
        return starts
