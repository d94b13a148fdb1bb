"""What re-planning owes to the lightpaths that are running."""

from collections.abc import Sequence

import numpy as np

from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network, Route
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.units import thz_to_mhz, to_linear
from tightwave.planner.qot.budget import FOREIGN_ALLOWANCE_DB, foreign_noise_limits, noise_budget
from tightwave.planner.qot.gn import Floats
from tightwave.planner.rmsa.job import Job
from tightwave.planner.rmsa.verify import MARGIN_TOLERANCE_DB, lightpath_faults


def _name(lightpath: Lightpath) -> str:
    return lightpath.id or "-".join(lightpath.route)


def _setting(network: Network, lightpath: Lightpath) -> tuple[Route, str, float, float]:
    route = network.route(lightpath.route, lightpath.links)
    return route, lightpath.mode, lightpath.center_thz, lightpath.psd_uw_per_ghz


def _why_unknown(network: Network, lightpath: Lightpath) -> str | None:
    if lightpath.mode not in network.mode_by_id:
        return f"unknown mode {lightpath.mode!r}"
    try:
        network.route(lightpath.route, lightpath.links)
    except InputError as error:
        return str(error)
    return None


def pinned_lightpaths(job: Job) -> list[Lightpath]:
    pinned = [lightpath for lightpath in job.running if lightpath.pinned]
    for lightpath in pinned:
        if cause := _why_unknown(job.network, lightpath):
            name = _name(lightpath)
            raise InputError(f"{job.network.name}: pinned lightpath {name}: {cause}; unpin it, or take it out")
    return pinned


def movable_lightpaths(job: Job) -> list[Lightpath]:
    """The running lightpaths that are not pinned, and whose links and mode the network still has."""
    return [path for path in job.running if not path.pinned and not _why_unknown(job.network, path)]


def usable_modes(job: Job) -> list[Mode]:
    """The modes that a plan of this job can hold: those that its options allow, and those of pinned lightpaths."""
    return [*job.modes, *(job.network.mode_by_id[lightpath.mode] for lightpath in pinned_lightpaths(job))]


def pinned_floors_db(job: Job) -> Floats:
    """The SNR that each pinned lightpath must keep: its threshold and guard, or what it has now if that is less.

    One that is below its threshold already may lose a trifle. Otherwise it would keep its links empty.
    """
    network, pinned = job.network, pinned_lightpaths(job)
    if not pinned:
        return np.zeros(0)
    now = noise_budget(network, pinned + movable_lightpaths(job))
    guards_db = [job.guard_db(network.route(path.route, path.links)) for path in pinned]
    kept_db = now.snr_db - FOREIGN_ALLOWANCE_DB * (now.margin_db < 0)
    return np.asarray(np.minimum(now.threshold_db[: len(pinned)] + guards_db, kept_db[: len(pinned)]))


def job_faults(job: Job, lightpaths: Sequence[Lightpath]) -> list[str]:
    """Everything that is wrong with a job's lightpaths, except what its pinned ones bring with them."""
    network, options, pinned = job.network, job.options, pinned_lightpaths(job)

    def faults_of(judged: Sequence[Lightpath]) -> list[str]:
        return lightpath_faults(network, judged, guard_db=None, load=options.load, fixed_power=options.fixed_power)

    inherited = set(faults_of(pinned)) if pinned else set()
    if faults := [fault for fault in faults_of(lightpaths) if fault not in inherited]:
        return faults
    floors_db = {_setting(network, path): db for path, db in zip(pinned, pinned_floors_db(job), strict=True)}
    budget = noise_budget(network, lightpaths)
    for path, snr_db, threshold_db in zip(lightpaths, budget.snr_db, budget.threshold_db, strict=True):
        setting = _setting(network, path)
        floor_db = floors_db.pop(setting, threshold_db + job.guard_db(setting[0]))
        if not snr_db >= floor_db - MARGIN_TOLERANCE_DB:
            faults.append(f"lightpath {_name(path)}: its SNR is {snr_db:.2f} dB, but must be {floor_db:.2f} dB")
    faults += [f"pinned lightpath {_name(path)} has changed" for path in pinned if _setting(network, path) in floors_db]
    limits = np.maximum(foreign_noise_limits(network, options.margin_db), noise_budget(network, pinned).foreign)
    for index in np.flatnonzero(budget.foreign > limits * to_linear(MARGIN_TOLERANCE_DB)):
        faults.append(f"foreign channel {network.foreign_channels[index].id or index}: it would miss its margin")
    return faults


def place_of(network: Network, lightpath: Lightpath) -> tuple[frozenset[str], int]:
    """Its links and frequency. While these stay, it is the same lightpath."""
    return frozenset(network.route(lightpath.route, lightpath.links).links), thz_to_mhz(lightpath.center_thz)


def count_changes(network: Network, running: Sequence[Lightpath], planned: Sequence[Lightpath]) -> dict[str, int]:
    """How many lightpaths are unchanged, have only a new power, have a new mode, are added, and are removed."""
    before = {place_of(network, path): path for path in running if not _why_unknown(network, path)}
    counts = dict.fromkeys(("unchanged", "with a new power", "with a new mode", "added"), 0)
    for new in planned:
        if (old := before.get(place_of(network, new))) is None:
            counts["added"] += 1
        elif old.mode != new.mode:
            counts["with a new mode"] += 1
        else:
            counts["unchanged" if old.psd_uw_per_ghz == new.psd_uw_per_ghz else "with a new power"] += 1
    return counts | {"removed": len(running) - len(planned) + counts["added"]}
