"""Chooses the probes for a dark network: the few lightpaths whose readings say the most about its links."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from tightwave.controller.estimation.forecast import THRESHOLD_SIGMAS
from tightwave.controller.estimation.link_estimates import LinkEstimates, RouteEstimate
from tightwave.controller.estimation.posterior import Posterior
from tightwave.controller.state.circuit import PROBE_PREFIX
from tightwave.controller.tuning.fixed_lightpaths import with_foreign_margins
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.units import to_db
from tightwave.planner.qot.budget import noise_budget
from tightwave.planner.qot.gn import Floats
from tightwave.planner.rmsa.candidates import Candidates, RouteCandidate
from tightwave.planner.rmsa.job import Job
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.slots import slot_flags
from tightwave.planner.rmsa.verify import lightpath_faults

_PROBES_PER_LINK = 3
_POWERS = 3
_ROUTES_PER_PAIR = 2
_READING_ERROR_DB = 0.08
_ENOUGH_DB = 0.07
"""No more probes are added once the SNR of every loaded link has a standard deviation below this."""
_SHARED_SIGMAS, _NEIGHBOUR_NLI_DB = 3.0, 0.5
_SLOTS_TRIED = 3
_GOLDEN_RATIO = 0.618034


@dataclass(frozen=True, slots=True)
class _ProbeChoice:
    """A route, mode and power that a probe could have."""

    candidate: RouteCandidate
    mode: int
    psd: float
    estimate: RouteEstimate


def choose_probes(posterior: Posterior, options: PlanOptions) -> list[Lightpath]:
    """Choose probes greedily, each to take the most off the summed variance of the links' SNR in a loaded band.

    That calls for low powers, where ASE dominates, and high ones, where NLI does. After each choice the covariance is
    updated as if the probe had been read. Raises `InputError` if a pair that must be served is out of reach, so that
    such a network stays dark.
    """
    network, estimates = posterior.network, LinkEstimates(posterior, options)
    guarded = network.replace(foreign_channels=with_foreign_margins(estimates, options.margin_db).foreign_channels)
    candidates = Candidates(Job(network, options.replace(routes=min(options.routes, 3))))
    if not all(map(candidates.reaches, network.weight_by_pair)):
        candidates = Candidates(Job(network, options))
        if not (candidates.job.may_leave_out and any(map(candidates.reaches, network.weight_by_pair))):
            candidates.require_reachable()
    choices = list(_probe_choices(candidates, estimates))
    links = [link for link in network.links if not network.is_down(link)]
    fibers = estimates.loaded_fibers()
    loaded = [fibers[link.id, link.a] for link in links]
    covariance = estimates.covariance.copy()
    targets, rows = _jacobian(loaded, len(covariance)), _jacobian([each.estimate for each in choices], len(covariance))
    open_, probes, sigmas_db = np.ones(len(choices), dtype=bool), list[Lightpath](), list[float]()
    for attempt in count():
        known = np.sum(targets @ covariance * targets, axis=1).max(initial=0) < _ENOUGH_DB**2
        if known or not open_.any() or len(probes) >= _PROBES_PER_LINK * len(links) or attempt > 10 * len(links):
            break
        shared = rows @ covariance
        variance = np.sum(shared * rows, axis=1) + _READING_ERROR_DB**2
        best = int(np.argmax(np.where(open_, np.sum((shared @ targets.T) ** 2, axis=1) / variance, -1)))
        open_[best] = False
        choice = choices[best]
        places = _places(guarded, options, choice, candidates.modes[choice.mode], probes)
        uncertainties_db = np.array([*sigmas_db, choice.estimate.sigma_db])
        if probe := next((each for each in places if _can_share(network, [*probes, each], uncertainties_db)), None):
            probes.append(probe)
            sigmas_db.append(choice.estimate.sigma_db)
            covariance -= np.outer(shared[best], shared[best]) / variance[best]
    return probes


def _jacobian(estimates: Sequence[RouteEstimate], columns: int) -> Floats:
    """The Jacobians of these estimates, as the rows of one dense matrix."""
    rows = np.zeros((len(estimates), columns))
    for row, estimate in zip(rows, estimates, strict=True):
        row[estimate.indices] = estimate.jacobian
    return rows


def _probe_choices(candidates: Candidates, estimates: LinkEstimates) -> Iterator[_ProbeChoice]:
    """The possible probes: each link and each pair's shortest routes, at a low, a middle and a high power."""
    network, typical = candidates.network, estimates.typical_mode
    routes = [each for found in candidates.routes_by_pair.values() for each in found[:_ROUTES_PER_PAIR]]
    routes += [candidates.describe(network.route(sorted((link.a, link.b)), (link.id,))) for link in network.links]
    for candidate in dict.fromkeys(routes):
        usable = [
            index for index, starts in enumerate(candidate.first_slots) if starts and candidate.noise_limit[index]
        ]
        usable = [index for index in usable if candidates.modes[index].baud_gbd == typical.baud_gbd] or usable
        if not usable:
            continue
        easiest = max(usable, key=lambda index: candidate.noise_limit[index])
        lowest, highest = candidate.psd_range[easiest]
        for psd in np.unique(np.geomspace(lowest, highest, _POWERS).round(4)).tolist():
            estimate = estimates.route_estimate(candidate.route, candidates.modes[easiest], psd, 0.0)
            safe_db = estimate.snr_db - THRESHOLD_SIGMAS * estimate.sigma_db
            # Take the fastest safe mode: in a slow one, a receiver that reports only a BER would see no errors.
            safe = [index for index in usable if -to_db(candidate.noise_limit[index]) <= safe_db]
            if safe or -to_db(candidate.noise_limit[easiest]) <= estimate.snr_db - estimate.sigma_db:
                mode = min(safe, key=lambda index: candidate.noise_limit[index], default=easiest)
                yield _ProbeChoice(candidate, mode, psd, estimate)


def _can_share(network: Network, probes: Sequence[Lightpath], sigmas_db: Floats) -> bool:
    """Whether the probes can be lit together: a strong probe's NLI must not use up the margin of a weak one."""
    budget = noise_budget(network, probes)
    short = np.flatnonzero(budget.margin_db < _SHARED_SIGMAS * sigmas_db).tolist()
    return all(noise_budget(network, [probes[i]]).snr_db[0] - budget.snr_db[i] < _NEIGHBOUR_NLI_DB for i in short)


def _places(
    network: Network, options: PlanOptions, choice: _ProbeChoice, mode: Mode, probes: Sequence[Lightpath]
) -> Iterator[Lightpath]:
    """Yield the probe at a few free frequencies. Probes are spread over the band, so that they show ripple and tilt."""
    spectrum, route = network.spectrum, choice.candidate.route
    taken = [
        Slot.around(other.center_thz, network.mode_by_id[other.mode].width_ghz)
        for other in probes
        if not set(other.links).isdisjoint(route.links)
    ]
    starts = np.flatnonzero(slot_flags(choice.candidate.first_slots[choice.mode], spectrum.slots)).tolist()
    aim = (0.5 + _GOLDEN_RATIO * len(probes)) % 1 * spectrum.slots
    centers = (spectrum.center_thz(start, mode.width_ghz) for start in sorted(starts, key=lambda at: abs(at - aim)))
    free = [thz for thz in centers if not any(map(Slot.around(thz, mode.width_ghz).overlaps, taken))]
    for center_thz in free[:: max(1, len(free) // _SLOTS_TRIED)]:
        probe = Lightpath(
            id=f"{PROBE_PREFIX}{len(probes) + 1}",
            route=route.nodes,
            links=route.links,
            mode=mode.id,
            center_thz=center_thz,
            psd_uw_per_ghz=choice.psd,
        )
        if not lightpath_faults(network, [*probes, probe], guard_db=options.margin_db, load=options.load):
            yield probe
