"""Phase 1: the lightpaths that meet the SNR margin requirement (7), at any margin."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

import numpy as np

from tightwave.planner.model.errors import InputError, PlanningError
from tightwave.planner.model.network import Pair
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.paper.margins import guard_bands
from tightwave.planner.qot.gn import FiberNoise, Floats
from tightwave.planner.qot.worst_case import Shape, comb_nli, logon_psd_uw_per_ghz
from tightwave.planner.rmsa.candidates import Candidates
from tightwave.planner.rmsa.job import Job
from tightwave.planner.rmsa.occupancy import Choice, Transceiver
from tightwave.planner.rmsa.ports import assign_ports
from tightwave.planner.rmsa.slots import clashing_starts, covered_slots
from tightwave.planner.rmsa.verify import lightpath_faults, list_faults


@dataclass(frozen=True, slots=True)
class _PairNoise:
    """Margins above threshold and guard, by route and mode."""

    without_nli_db: Floats
    worst_case_db: Floats


class Precalculation:
    """All that the iterations of the margin loop share."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.network = job.network
        self.candidates = Candidates(job)
        self.pinned = self._pinned()
        self.launch_psd_uw_per_ghz = self._launch_psd()
        if not job.partial:
            self.candidates.require_reachable()
        self._routes = {pair: routes for pair, routes in self.candidates.routes_by_pair.items() if routes}
        self._psd = {
            pair: np.clip(self.launch_psd_uw_per_ghz, *routes[0].psd_range.T) for pair, routes in self._routes.items()
        }
        loudest = np.max([np.full(len(job.modes), 1e-9), *self._psd.values()], axis=0)
        self._shapes = [Shape.of(self.network, mode, psd) for mode, psd in zip(job.modes, loudest, strict=True)]
        self._fiber_nli: dict[FiberNoise, Floats] = {}
        self._noise = {pair: self._pair_noise(pair) for pair in self._routes}
        self._transceivers = {pair: self._pair_transceivers(pair) for pair in self._routes}
        self.dark_slots = list(guard_bands(job, self.pinned, list(set(self._shapes))).values())
        """For each link: pinned and foreign channels, with their guard bands."""

    @cached_property
    def worst_case_margin_db(self) -> float:
        """The largest margin for NLI that any lightpath starts with. Lowering it by more changes nothing."""
        pairs = self._noise.values()
        return max((float(np.max(noise.without_nli_db - noise.worst_case_db)) for noise in pairs), default=0.0)

    @cached_property
    def slots_in_use(self) -> int:
        """W_cur, the index below which slots may be lit (8e). Slots that no route can use do not count."""
        starts: dict[int, int] = defaultdict(int)
        for pair, routes in self._routes.items():
            for transceiver in self._transceivers[pair]:
                starts[transceiver.slots] |= reduce(or_, (route.first_slots[transceiver.modes[0]] for route in routes))
        usable = reduce(or_, (covered_slots(first_slots, slots) for slots, first_slots in starts.items()), 0)
        total = self.network.spectrum.slots
        wanted = int(self.job.options.load * total + 1e-9)
        indices = [index for index in range(total) if usable >> index & 1]
        return indices[wanted] if wanted < len(indices) else total

    def choices(self, reduction_db: float) -> dict[Pair, list[Choice]]:
        """Each pair's candidates, by route and then by rate, with the margin this far below the worst case."""
        found: dict[Pair, list[Choice]] = {pair: [] for pair in self.candidates.routes_by_pair}
        modes = self.candidates.modes
        for pair, routes in self._routes.items():
            noise = self._noise[pair]
            spare_db = np.minimum(noise.worst_case_db + reduction_db, noise.without_nli_db)
            for route, row, allowed in zip(routes, spare_db, (spare_db >= 0).tolist(), strict=True):
                dark = reduce(or_, (self.dark_slots[link] for link in route.links)) | -1 << self.slots_in_use
                on_route = []
                for transceiver in self._transceivers[pair]:
                    mode = next((mode for mode in transceiver.modes if allowed[mode]), None)
                    if mode is None:
                        continue
                    if first_slots := route.first_slots[mode] & ~clashing_starts(dark, transceiver.slots):
                        on_route.append(Choice(route, transceiver, mode, modes[mode].rate_gbps, first_slots, row))
                found[pair] += sorted(on_route, key=lambda choice: -choice.rate_gbps)
        return found

    def suffers_from_nli(self, pair: Pair) -> bool:
        """Whether some mode would keep the pair's guard at the launch power, if it were not for the NLI."""
        return pair in self._noise and bool((self._noise[pair].without_nli_db >= 0).any())

    def _pinned(self) -> tuple[Lightpath, ...]:
        pinned, options = [lightpath for lightpath in self.job.running if lightpath.pinned], self.job.options
        if faults := lightpath_faults(
            self.network, pinned, guard_db=options.margin_db, load=options.load, any_power=range(len(pinned))
        ):
            raise PlanningError(f"{self.network.name}: the pinned lightpaths cannot stay:{list_faults(faults)}")
        return tuple(assign_ports(self.network, pinned))

    def _launch_psd(self) -> float:
        if not self.job.options.logon:
            return self.network.launch_psd_uw_per_ghz
        if self.job.options.fixed_power:
            raise InputError("--logon: chooses the launch PSD, so it cannot go with --fixed-power")
        if self.network.psd_range_uw_per_ghz is None:
            raise InputError(f"--logon: {self.network.name} allows one launch PSD only; give it psd_range_uw_per_ghz")
        return round(logon_psd_uw_per_ghz(self.network, self.candidates.modes), 3)

    def _worst_nli(self, fiber: FiberNoise) -> Floats:
        """For each mode, in a band that is full of whichever channels harm it most."""
        if fiber not in self._fiber_nli:
            shapes, spectrum = set(self._shapes), self.network.spectrum
            nli = {
                victim: max(comb_nli(fiber, spectrum, victim, neighbour) for neighbour in shapes)
                + float(fiber.self_eta(victim.signal_hz)) * victim.psd_squared
                for victim in shapes
            }
            self._fiber_nli[fiber] = np.array([nli[shape] for shape in self._shapes])
        return self._fiber_nli[fiber]

    def _pair_noise(self, pair: Pair) -> _PairNoise:
        routes, psd = self._routes[pair], self._psd[pair][:, None]
        linear = np.maximum([route.fixed_noise + route.ase / psd for route in routes], 1e-10)
        nli = np.array([[sum(map(self._worst_nli, way)) for way in zip(*r.fibers, strict=True)] for r in routes])
        limit = np.maximum([route.noise_limit * (route.psd_range[:, 0] <= psd[:, 0]) for route in routes], 1e-30)
        return _PairNoise(
            without_nli_db=10 * np.log10(limit / linear.max(axis=2)),
            worst_case_db=10 * np.log10(limit / (linear + nli.transpose(0, 2, 1)).max(axis=2)),
        )

    def _pair_transceivers(self, pair: Pair) -> list[Transceiver]:
        modes, offers = self.candidates.modes, self.candidates.port_offers
        alike = defaultdict(list)
        for index in sorted(range(len(modes)), key=lambda i: (-modes[i].rate_gbps, modes[i].threshold_db(0))):
            psd = float(self._psd[pair][index])
            ports = tuple(
                (node, tuple(offer for offer in offers[node][index] if offer.psd_range[0] <= psd <= offer.psd_range[1]))
                for node in pair
                if node in offers
            )
            if all(groups for _, groups in ports):
                alike[modes[index].baud_gbd, modes[index].width_ghz, psd, ports].append(index)
        return [
            Transceiver(tuple(indices), baud_gbd, self.candidates.mode_slots[indices[0]], psd, ports)
            for (baud_gbd, _, psd, ports), indices in alike.items()
        ]
