"""A job in the kernel's terms: every way to connect each pair, as tables that all chains share."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tightwave.planner.model.network import Route
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.qot.gn import W_PER_HZ_PER_UW_PER_GHZ, FiberNoise, Floats
from tightwave.planner.rmsa.candidates import Candidates, RouteCandidate
from tightwave.planner.rmsa.replanning import movable_lightpaths, usable_modes
from tightwave.planner.rmsa.route_counts import Indices
from tightwave.planner.rmsa.slots import slot_flags
from tightwave.planner.rmsa.throughput import rate_step_gbps
from tightwave.planner.search.fixed_channels import covered_slots, fixed_channels, serving_groups
from tightwave.planner.search.kernel.state import (
    GROUP,
    HOP,
    MODE_ROW,
    OFFER,
    OPTION,
    PLACEMENT,
    Table,
    as_bits,
)
from tightwave.planner.search.parameters import KERNEL

_SAFETY = 1 - 1e-6
"""Noise limits are lowered by this factor, which covers the single precision of the η tables."""


class Shape(NamedTuple):
    """A signal as the GN model sees it."""

    width_ghz: float
    center_ghz: float
    """The distance of its centre from the lower edge of its first slot."""


class EtaTables:
    """η of the GN model by the shapes of two signals and the slots between them, so the kernel needs no dilogarithm.

    Fibres whose η differ only by a factor share a table. Only the first `movable` shapes can be inserted, so only they
    get a row.
    """

    def __init__(self, shapes: Sequence[Shape], movable: int, max_offset: int, slot_ghz: float) -> None:
        self.max_offset = max_offset
        self._movable = movable
        self._width_hz, center_hz = np.array(shapes, dtype=np.float64).reshape(-1, 2).T * 1e9
        steps_hz = np.arange(-max_offset, max_offset + 1) * slot_ghz * 1e9
        self._gap_hz = center_hz[None, :, None] + steps_hz - center_hz[:movable, None, None]
        self._numbers: dict[tuple[tuple[float, float], ...], int] = {}
        self._tables: list[Floats] = []
        self._found: dict[FiberNoise, tuple[int, float]] = {}

    def look_up(self, fiber: FiberNoise) -> tuple[int, float]:
        """The fibre's table, and the factor that turns its entries into η for PSDs in µW/GHz."""
        if fiber not in self._found:
            total = sum(factor for _, factor in fiber.nli_terms)
            terms = tuple((xi, round(factor / total, 12)) for xi, factor in fiber.nli_terms if total)
            if terms not in self._numbers:
                self._numbers[terms] = len(self._tables)
                self._tables.append(self._tabulate(replace(fiber, nli_terms=terms)))
            self._found[fiber] = self._numbers[terms], total * W_PER_HZ_PER_UW_PER_GHZ**2
        return self._found[fiber]

    def tables(self) -> Table:
        """In the layout of `State.eta`."""
        row = len(self._width_hz) * (2 * self.max_offset + 1)
        return np.array(self._tables, dtype=np.float32).reshape(len(self._tables), self._movable, row, 2)

    def key(self, shape: int, slot: int) -> int:
        """Where a signal stands in a table's row, before the other signal's slot is subtracted."""
        return shape * (2 * self.max_offset + 1) + slot

    def comb(self, shape: int, slots: int, band_slots: int) -> Floats:
        """By table: the mean sum of η on a channel in a band full of equal channels, `slots` apart."""
        count = band_slots // slots
        steps = np.arange(1, count)
        shares = 2 * (1 - steps / max(count, 1))
        return np.array([table[shape, shape, self.max_offset + steps * slots, 0] @ shares for table in self._tables])

    def _tabulate(self, fiber: FiberNoise) -> Floats:
        """By own shape, other shape and distance: η from the own signal to the other, and from the other to it."""
        own_hz, other_hz = self._width_hz[: self._movable, None, None], self._width_hz[None, :, None]
        both = fiber.cross_eta(other_hz, own_hz, self._gap_hz), fiber.cross_eta(own_hz, other_hz, self._gap_hz)
        table, own = np.stack(both, axis=-1), np.arange(self._movable)
        table[own, own, self.max_offset] = 0  # only the signal itself can be there
        return table


@dataclass(frozen=True, slots=True)
class ModeFamily:
    """Modes that differ only in rate and threshold, so that a lightpath can step between them in place."""

    modes: list[int]
    """Indices into `Candidates.modes`, the slowest first."""
    slots: int
    shape: Shape


def _table(dtype: np.dtype[np.void], rows: Sequence[dict[str, Any]]) -> Table:
    table = np.zeros(len(rows), dtype)
    for name in rows[0] if rows else ():
        table[name] = [row[name] for row in rows]
    return table


def _mode_families(candidates: Candidates) -> list[ModeFamily]:
    """Group the modes that have the same width and baud-rate, and that the same ports can serve."""
    alike = defaultdict(list)
    for index, mode in sorted(enumerate(candidates.modes), key=lambda each: each[1].rate_gbps):
        ports = tuple(offers[index] for offers in candidates.port_offers.values())
        alike[mode.width_ghz, mode.baud_gbd, ports].append(index)
    families = []
    for indices in alike.values():
        mode = candidates.modes[indices[0]]
        shape = Shape(candidates.network.signal_width_ghz(mode), mode.width_ghz / 2)
        families.append(ModeFamily(indices, candidates.mode_slots[indices[0]], shape))
    return families


class Problem:
    """The options of a job, with the tables of `kernel.state` that describe them.

    An option is a route with a mode family. The first `movable` options are sorted by pair; after them comes one for
    each fixed channel. `weight` is the traffic matrix scaled to a mean of 1, and a plan's level is the multiple of it
    that the plan carries beyond the demands: with uniform traffic, the Gb/s that every pair gets.
    """

    def __init__(self, candidates: Candidates) -> None:
        self.candidates, self.job, self.network = candidates, candidates.job, candidates.network
        network = self.network
        self.pairs = list(candidates.routes_by_pair)
        self.pair_number = {pair: number for number, pair in enumerate(self.pairs)}
        weight = np.array([network.weight_by_pair.get(pair, 0.0) for pair in self.pairs])
        self.weight = weight / weight[weight > 0].mean() if weight.any() else weight
        self.demand_gbps = np.array([network.demand_gbps_by_pair.get(pair, 0.0) for pair in self.pairs])
        self.families = _mode_families(candidates)
        self.fixed = fixed_channels(self.job)
        self.routes: list[Route] = []
        """By option."""
        self._family_of_mode = {
            candidates.modes[m].id: k for k, family in enumerate(self.families) for m in family.modes
        }
        self._slot_sets: dict[tuple[int, int], int] = {}
        self._mode_tables: dict[tuple[tuple[int, float], ...], int] = {}
        self._mode_rows: list[dict[str, Any]] = []
        self._hops: list[dict[str, Any]] = []
        self._rows: list[dict[str, Any]] = []
        self._number_shapes()
        self._number_ports()
        running = [path for path in movable_lightpaths(self.job) if self._route_of(path).pair in self.pair_number]
        self._add_movable([self._route_of(path) for path in running])
        self.movable = len(self._rows)
        self._option_number = {(route, self._rows[n]["family"]): n for n, route in enumerate(self.routes)}
        self._add_fixed()
        self.options, self.hops = _table(OPTION, self._rows), _table(HOP, self._hops)
        self.mode_rows, self.eta = _table(MODE_ROW, self._mode_rows), self.eta_tables.tables()
        self.allowed, self.slot_lists, self.slot_bits = self._tabulate_slot_sets()
        self.running, self.running_lightpaths = self._placements_of(running)
        self.options["disruption"][self.running["option"]] = KERNEL.frequency_change
        self.tunes_power = bool((self.options["low_psd"] < self.options["high_psd"]).any())
        self.step_gbps = rate_step_gbps(usable_modes(self.job))
        self.directions = 1 if self._is_symmetric() else 2

    @cached_property
    def crossings(self) -> tuple[Indices, Table]:
        """Two parallel arrays with an entry for each link of each movable option: the option's number, and the hop."""
        options = self.options[: self.movable]
        counts = options["end_hop"] - options["first_hop"]
        option = np.repeat(np.arange(len(options)), counts)
        within = np.arange(len(option)) - np.repeat(np.cumsum(counts) - counts, counts)
        return option, self.hops[options["first_hop"][option] + within]

    def needed_gbps(self, level: float) -> Floats:
        """The rate that each pair needs at this level, rounded up to what the modes' rates can add up to."""
        steps = (self.demand_gbps + self.weight * level * (1 - 1e-7)) / self.step_gbps
        return np.asarray(np.ceil(steps - 1e-7) * self.step_gbps)

    def level_from(self, level: float) -> float:
        """The lowest level, not below this one, that a plan can have, given that rates come in steps."""
        weighted = self.weight > 0
        if not weighted.any():
            return 0.0
        return float(((self.needed_gbps(level) - self.demand_gbps)[weighted] / self.weight[weighted]).min())

    def _placements_of(self, lightpaths: Sequence[Lightpath]) -> tuple[Table, list[Lightpath]]:
        """Those of the lightpaths that match an option: as placements, and unchanged."""
        spectrum, rows, found = self.network.spectrum, [], []
        for path, groups in zip(lightpaths, serving_groups(self.network, lightpaths), strict=True):
            route, mode = self._route_of(path), self.network.mode_by_id[path.mode]
            number = self._option_number.get((route, self._family_of_mode.get(path.mode, -1)))
            slot = spectrum.first_slot(path.center_thz, mode.width_ghz)
            if number is not None and 0 <= slot < spectrum.slots:
                group = [self.first_group[end] + groups[end] if end in groups else -1 for end in route.pair]
                rows.append(
                    {"option": number, "slot": slot, "psd": path.psd_uw_per_ghz, "group": group, "rate": mode.rate_gbps}
                )
                found.append(path)
        return _table(PLACEMENT, rows), found

    def _route_of(self, lightpath: Lightpath) -> Route:
        """The lightpath's route, from the first node of its pair to the second, as options run."""
        route = self.network.route(lightpath.route, lightpath.links)
        return route if route.nodes[0] == route.pair[0] else Route(route.nodes[::-1], route.links[::-1])

    def _is_symmetric(self) -> bool:
        """Whether all noise is the same in both directions, so that the kernel need compute only one."""
        fixed = np.array([channel.noise for channel in self.fixed]).reshape(-1, 2)
        both_directions = self.hops["table"], self.hops["scale"], self.options["ase"], self.options["roadm"], fixed
        return all(np.allclose(values[:, 0], values[:, 1], rtol=1e-9, atol=0) for values in both_directions)

    def _number_shapes(self) -> None:
        """List the distinct signal shapes, the movable ones first, and set up the η tables for them."""
        spectrum = self.network.spectrum
        self.fixed_slots = [covered_slots(self.network, channel.slot) for channel in self.fixed]
        firsts = [first for first, _ in self.fixed_slots]
        self._fixed_shapes = [
            Shape(channel.signal.width_ghz, round((channel.signal.center_thz - spectrum.center_thz(first, 0)) * 1e3, 6))
            for channel, first in zip(self.fixed, firsts, strict=True)
        ]
        movable = dict.fromkeys(family.shape for family in self.families)
        self.shapes = list(dict.fromkeys([*movable, *self._fixed_shapes]))
        max_offset = max([spectrum.slots, *firsts]) - min([0, *firsts])
        self.eta_tables = EtaTables(self.shapes, len(movable), max_offset, spectrum.slot_ghz)

    def _number_ports(self) -> None:
        """Number the port groups and add/drop banks of all nodes, and tabulate what each group offers each family."""
        self.first_group: dict[str, int] = {}
        self.group_count: dict[str, int] = {}
        groups: list[dict[str, Any]] = []
        banks: dict[tuple[str, str], int] = {}
        for name in self.candidates.port_offers:
            ports = self.network.node_by_name[name].ports or ()
            self.first_group[name], self.group_count[name] = len(groups), len(ports)
            for group in ports:
                row = banks.setdefault((name, group.bank), len(self.network.links) + len(banks)) if group.bank else -1
                groups.append({"left": group.size, "bank": row})
        self.groups, self.banks = _table(GROUP, groups), len(banks)
        self.offers = np.zeros((len(groups), len(self.families)), OFFER)
        self.offers["slot_set"] = -1
        for name, by_mode in self.candidates.port_offers.items():
            for number, family in enumerate(self.families):
                for offer in by_mode[family.modes[0]]:
                    entry = self.offers[self.first_group[name] + offer.group, number]
                    entry["slot_set"] = self._slot_set(offer.first_slots, family.slots)
                    entry["low_psd"], entry["high_psd"] = offer.psd_range

    def _slot_set(self, first_slots: int, slots: int) -> int:
        """The number of this set of first slots, for signals that are `slots` wide. Equal sets share a number."""
        return self._slot_sets.setdefault((first_slots, slots), len(self._slot_sets))

    def _tabulate_slot_sets(self) -> tuple[Table, Table, Table]:
        """By slot set and slot, whether a path may start there; and the same as `slot_lists` and `slot_bits`."""
        count = self.network.spectrum.slots
        allowed = np.zeros((len(self._slot_sets), count), np.bool_)
        starts = np.zeros((2 * len(self._slot_sets), count + 1), np.int32)
        flags = np.zeros((len(starts), count), np.bool_)
        for (first_slots, slots), number in self._slot_sets.items():
            allowed[number] = slot_flags(first_slots & ((1 << count) - 1), count)
            every = np.flatnonzero(allowed[number]).tolist()
            packed = every[:1]
            for slot in every:
                if slot >= packed[-1] + slots:
                    packed.append(slot)
            for row, listed in enumerate((packed, every), 2 * number):
                starts[row, : len(listed) + 1] = [len(listed), *listed]
                flags[row, listed] = True
        return allowed, starts, as_bits(flags)

    def _add_movable(self, running: Sequence[Route]) -> None:
        """Add the options on each pair's K shortest routes, and on the routes of the running lightpaths."""
        by_pair = {pair: dict.fromkeys(routes) for pair, routes in self.candidates.routes_by_pair.items()}
        for route in running:
            by_pair[route.pair][self.candidates.describe(route)] = None
        widths_hz = np.array([family.shape.width_ghz for family in self.families]) * 1e9
        fibers = {fiber for routes in by_pair.values() for each in routes for both in each.fibers for fiber in both}
        self_eta = {fiber: fiber.self_eta(widths_hz) * W_PER_HZ_PER_UW_PER_GHZ**2 for fiber in fibers}
        for routes in by_pair.values():
            for candidate in routes:
                eta = np.array([[self_eta[fiber] for fiber in both] for both in candidate.fibers]).sum(axis=0)
                self._add_route(candidate, eta.T)

    def _add_route(self, candidate: RouteCandidate, self_eta: Floats) -> None:
        """Add an option for each mode family that has a slot on this route and a mode that can keep its threshold."""
        hops = self._add_hops(candidate.route, candidate)
        least_fixed = candidate.fixed_noise.min(axis=1)
        noise_limits = ((candidate.noise_limit - least_fixed) * _SAFETY).tolist()
        ends = candidate.route.pair
        for number, family in enumerate(self.families):
            mode = family.modes[0]
            mode_table = self._mode_table(family, noise_limits)
            if mode_table is None or not candidate.first_slots[mode]:
                continue
            self.routes.append(candidate.route)
            self._rows.append(
                {
                    **hops,
                    "pair": self.pair_number[ends],
                    "family": number,
                    "signal_shape": self.shapes.index(family.shape),
                    "slots": family.slots,
                    "first_mode_row": mode_table,
                    "slot_set": self._slot_set(candidate.first_slots[mode], family.slots),
                    "first_group": [self.first_group.get(end, 0) for end in ends],
                    "group_count": [self.group_count.get(end, 0) for end in ends],
                    "low_psd": max(candidate.psd_range[each, 0] for each in family.modes if noise_limits[each] > 0),
                    "high_psd": candidate.psd_range[mode, 1],
                    "disruption": KERNEL.new_lightpath,
                    "ase": candidate.ase,
                    "roadm": candidate.fixed_noise[mode] - least_fixed[mode],
                    "self_eta": self_eta[number],
                }
            )

    def _add_hops(self, route: Route, candidate: RouteCandidate) -> dict[str, int]:
        first = len(self._hops)
        for link, node, fibers in zip(candidate.links, route.nodes, candidate.fibers, strict=False):
            table, scale = zip(*map(self.eta_tables.look_up, fibers), strict=True)
            backwards = node != self.network.links[link].a
            self._hops.append({"link": link, "backwards": backwards, "table": table, "scale": scale})
        return {"first_hop": first, "end_hop": len(self._hops)}

    def _mode_table(self, family: ModeFamily, noise_limits: Sequence[float]) -> int | None:
        """The first row of the family's mode table at these noise limits; None if no mode can be used.

        A mode is left out if a faster one tolerates as much noise. Equal tables are stored once.
        """
        steps: list[tuple[int, float]] = []
        for mode in reversed(family.modes):
            if noise_limits[mode] > (steps[-1][1] if steps else 0):
                if steps and self.candidates.modes[mode].rate_gbps == self.candidates.modes[steps[-1][0]].rate_gbps:
                    steps.pop()
                steps.append((mode, noise_limits[mode]))
        if not steps:
            return None
        key = tuple(steps[::-1])
        if key not in self._mode_tables:
            self._mode_tables[key] = len(self._mode_rows)
            mode_rows = [
                (-1, np.inf, 0.0),
                *((mode, noise_limit, self.candidates.modes[mode].rate_gbps) for mode, noise_limit in key),
            ]
            for (mode, noise_limit, rate), (_, next_noise_limit, next_rate) in zip(
                mode_rows, [*mode_rows[1:], (-1, -1.0, 0.0)], strict=True
            ):
                inverse_gap = 1 / (min(noise_limit, 2 * next_noise_limit) - next_noise_limit) if next_rate else 0.0
                self._add_mode_row(mode, noise_limit, rate, next_noise_limit, max(0.0, next_rate - rate), inverse_gap)
        return self._mode_tables[key]

    def _add_mode_row(
        self, mode: int, noise_limit: float, rate: float, next_noise_limit: float, rate_gain: float, inverse_gap: float
    ) -> None:
        self._mode_rows.append(
            {
                "mode": mode,
                "noise_limit": noise_limit,
                "rate": rate,
                "next_noise_limit": next_noise_limit,
                "rate_gain": rate_gain,
                "inverse_gap": inverse_gap,
            }
        )

    def _add_fixed(self) -> None:
        """Add an option for each fixed channel, with a mode table of one row that holds its noise limit."""
        zeros = {name: np.zeros(1, OPTION)[name][0] for name in (self._rows[0] if self._rows else OPTION.names or ())}
        for channel, shape in zip(self.fixed, self._fixed_shapes, strict=True):
            route = channel.signal.route
            pair = self.pair_number.get(route.pair, len(self.pairs))
            known = {"pair": pair, "signal_shape": self.shapes.index(shape), "first_mode_row": len(self._mode_rows)}
            self._rows.append(zeros | self._add_hops(route, self.candidates.describe(route)) | known)
            self._add_mode_row(-1, channel.noise_limit, channel.rate_gbps, -1.0, 0.0, 0.0)
