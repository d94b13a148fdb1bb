"""From the search's best paths to lightpaths: drops what adds nothing, picks modes and powers, and keeps ids."""

from collections import defaultdict

import numpy as np

from tightwave.planner.model.errors import PlanningError
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.qot.gn import Floats
from tightwave.planner.rmsa.ports import assign_ports
from tightwave.planner.rmsa.replanning import movable_lightpaths, pinned_lightpaths, place_of
from tightwave.planner.search.initial_state import initial_state
from tightwave.planner.search.kernel.moves import run
from tightwave.planner.search.kernel.state import ACTIVE, FIXED, PLACEMENT, State, Table
from tightwave.planner.search.parameters import TUNED
from tightwave.planner.search.problem import Problem

_TOLERANCE_GBPS = 1e-6


def finish(problem: Problem, placements: Table) -> list[Lightpath]:
    """The whole plan's lightpaths, with the pinned ones first."""
    state, surplus_gbps = _trimmed(problem, placements)
    numbers = np.flatnonzero(state.paths["status"] == ACTIVE)
    mode_rows = state.paths["mode_row"].copy()
    if not problem.job.partial:
        mode_rows[numbers] = _slowest_sufficient_modes(problem, state.paths[numbers], surplus_gbps)
    state.paths["psd"] = _widest_margin_psds(state, mode_rows)
    paths, mode_rows = state.paths[numbers], mode_rows[numbers]
    order = np.lexsort((paths["slot"], paths["option"]))
    return _with_identities(problem, paths[order], mode_rows[order])


def _trimmed(problem: Problem, placements: Table) -> tuple[State, Floats]:
    """A state with these placements, less those that their pair can do without; and each pair's surplus rate."""
    while True:
        state = initial_state(problem, np.random.default_rng(0))
        run(state, placements, 0)
        paths = state.paths[state.paths["status"] == ACTIVE]
        needed_gbps = problem.demand_gbps + problem.weight * state.control["best_level"]
        surplus_gbps = np.maximum(state.pairs["rate"][:-1] - needed_gbps, 0) + _TOLERANCE_GBPS
        rates_gbps = problem.mode_rows["rate"][paths["mode_row"]]
        kept = np.ones(len(paths), np.bool_)
        for index in np.lexsort((rates_gbps, -paths["disruption"])):
            if rates_gbps[index] <= surplus_gbps[paths["pair"][index]]:
                surplus_gbps[paths["pair"][index]] -= rates_gbps[index]
                kept[index] = False
        if kept.all():
            return state, surplus_gbps
        placements = np.zeros(kept.sum(), PLACEMENT)  # with less NLI the others may step up, and free still more
        for name in ("option", "slot", "psd", "group"):
            placements[name] = paths[name][kept]


def _slowest_sufficient_modes(problem: Problem, paths: Table, surplus_gbps: Floats) -> Table:
    """The mode row of each path, once its pair's surplus rate has been spent on slower modes.

    Running lightpaths get their old mode back first. Then the thinnest margins step down, for as long as the surplus
    lasts.
    """
    table, mode_rows, modes = problem.mode_rows, paths["mode_row"].copy(), problem.candidates.modes
    running = {
        (original["option"], original["slot"]): lightpath.mode
        for original, lightpath in zip(problem.running, problem.running_lightpaths, strict=True)
    }
    adjustable = defaultdict(list)
    for index, path in enumerate(paths):
        slower = range(problem.options["first_mode_row"][path["option"]] + 1, mode_rows[index] + 1)
        old_mode = running.get((path["option"], path["slot"]))
        old = next((mode_row for mode_row in slower if modes[table["mode"][mode_row]].id == old_mode), None)
        if (
            old is not None
            and (loss := table["rate"][mode_rows[index]] - table["rate"][old]) <= surplus_gbps[path["pair"]]
        ):
            surplus_gbps[path["pair"]] -= loss
            mode_rows[index] = old
        else:
            adjustable[path["pair"]].append(index)
    noise = paths["noise"].max(axis=1)
    for pair, indices in adjustable.items():
        while affordable := [
            index for index in indices if table["rate_gain"][mode_rows[index] - 1] <= surplus_gbps[pair]
        ]:
            thinnest = max(affordable, key=lambda index: noise[index] / table["noise_limit"][mode_rows[index]])
            mode_rows[thinnest] -= 1
            surplus_gbps[pair] -= table["rate_gain"][mode_rows[thinnest]]
    return np.asarray(mode_rows)


class _Coupling:
    """η from each active path to its neighbours, as a sparse matrix. A victim is a path in one direction."""

    def __init__(self, state: State) -> None:
        control, paths = state.control, state.paths
        _, first_hops = np.unique(state.hops["link"], return_index=True)
        victims, sources, etas = [], [], []
        for hop in state.hops[first_hops]:
            members = state.members[hop["link"], : state.links["members"][hop["link"]]]
            active = members["path"][paths["status"][members["path"]] == ACTIVE]
            keys = members["key"][:, None] + control["max_offset"] - paths["slot"][active]
            for direction in range(control["directions"]):
                side = (direction ^ hop["backwards"] ^ members["backwards"]) & (control["directions"] - 1)
                eta = state.eta[
                    hop["table"][direction], state.options["signal_shape"][paths["option"][active]], keys, 0
                ]
                etas.append((hop["scale"][direction] * eta * (members["path"][:, None] != active)).ravel())
                victims.append(np.repeat(2 * members["path"] + side, len(active)))
                sources.append(np.tile(active, len(members)))
        self._victim, self._source, self._eta = map(np.concatenate, (victims, sources, etas))
        self._paths = len(paths)

    def suffered(self, squares: Floats) -> Floats:
        """By path and direction: the NLI that it gets if the paths have these squared PSDs."""
        totals = np.bincount(self._victim, self._eta * squares[self._source], 2 * self._paths)
        return np.asarray(totals, np.float64).reshape(-1, 2)

    def caused(self, weights: Table) -> Floats:
        """By path: the sum of its η on all victims, each times its weight."""
        return np.asarray(np.bincount(self._source, self._eta * weights.ravel()[self._victim], self._paths), np.float64)


def _psd_limits(state: State) -> tuple[Floats, Floats]:
    """The lowest and highest PSD that each path's option and ports allow."""
    paths, options = state.paths, state.options[state.paths["option"]]
    low, high = options["low_psd"].copy(), options["high_psd"].copy()
    for group in paths["group"].T:
        ported = (paths["status"] == ACTIVE) & (group >= 0)
        offers = state.offers[group[ported], options["family"][ported]]
        low[ported], high[ported] = (
            np.maximum(low[ported], offers["low_psd"]),
            np.minimum(high[ported], offers["high_psd"]),
        )
    return low, high


def _widest_margin_psds(state: State, mode_rows: Table) -> Floats:
    """PSDs that widen the thinnest margins, with every path still within the noise limit of its mode.

    The search needs only that thresholds hold, but spare margin is what lets later lightpaths be added. This lowers Σ
    (noise / limit)ⁿ: each step scales a PSD by a power of the ratio between what it gains against ASE and what it loses
    in NLI. Only new and changed lightpaths are adjusted, and a step that breaks a limit is taken back.
    """
    paths, options = state.paths, state.options[state.paths["option"]]
    low, high = _psd_limits(state)
    free = (paths["status"] == ACTIVE) & (paths["disruption"] > 0) & (low < high)
    first = np.where(paths["status"] == ACTIVE, paths["psd"], 1.0)
    if not free.any():
        return first
    coupling = _Coupling(state)
    counted = np.isin(paths["status"], (ACTIVE, FIXED))[:, None] & (np.arange(2) < state.control["directions"])
    inverse_limit = counted / state.mode_rows["noise_limit"][mode_rows][:, None]

    def relative_noise(psd: Floats) -> Floats:
        squares = psd**2 - first**2
        own = options["ase"] * (1 / psd - 1 / first)[:, None] + options["self_eta"] * squares[:, None]
        return np.asarray((paths["noise"] + own + coupling.suffered(squares)) * inverse_limit)

    psd, full = first, relative_noise(first)
    for _ in range(TUNED.margin_steps):
        weights = full ** (TUNED.margin_norm - 1) * inverse_limit
        gain = (weights * options["ase"]).sum(axis=1) + 1e-200
        loss = 2 * ((weights * options["self_eta"]).sum(axis=1) + coupling.caused(weights)) * psd**3 + 1e-200
        factor = np.clip((gain / loss) ** (TUNED.margin_damping / TUNED.margin_norm), *TUNED.margin_step_range)
        tried = np.where(free, np.clip(psd * factor, low, high), psd)
        while (broken := (full := relative_noise(tried)) > 1 + 1e-9).any():
            culprits = (broken.any(axis=1) & (tried != psd)) | ((coupling.caused(broken) > 0) & (tried > psd))
            tried = np.where(culprits, psd, tried)
            if not culprits.any():
                return psd
        psd = tried
    return psd


def _with_identities(problem: Problem, paths: Table, mode_rows: Table) -> list[Lightpath]:
    """A lightpath that keeps its route and frequency keeps its id and direction, and its ports where they serve."""
    network, pinned = problem.network, pinned_lightpaths(problem.job)
    running = {place_of(network, old): old for old in movable_lightpaths(problem.job)}
    with_old_ports, with_own_groups = list(pinned), list(pinned)
    for path, mode_row in zip(paths, mode_rows, strict=True):
        route, mode = problem.routes[path["option"]], problem.candidates.modes[problem.mode_rows["mode"][mode_row]]
        center_thz = network.spectrum.center_thz(int(path["slot"]), mode.width_ghz)
        psd = float(path["psd"])
        new = Lightpath(route=route.nodes, links=route.links, mode=mode.id, center_thz=center_thz, psd_uw_per_ghz=psd)
        old = running.get(place_of(network, new))
        if old is None or old.psd_uw_per_ghz != psd:
            new = new.model_copy(update={"psd_uw_per_ghz": float(f"{psd:.7g}")})
        if old is not None:
            new = old.model_copy(update={"mode": mode.id, "psd_uw_per_ghz": new.psd_uw_per_ghz})
        with_old_ports.append(new)
        with_own_groups.append(_within_groups(problem, new, dict(zip(route.pair, path["group"], strict=True))))
    try:
        return assign_ports(network, with_old_ports)
    except PlanningError:
        return with_own_groups


def _within_groups(problem: Problem, lightpath: Lightpath, groups: dict[str, int]) -> Lightpath:
    """Without the ports that lie outside the groups that the search gave it."""
    if lightpath.ports is None:
        return lightpath
    ports = []
    for node, port in zip((lightpath.route[0], lightpath.route[-1]), lightpath.ports, strict=True):
        described = problem.network.node_by_name[node].ports
        serves = described is None or port in described[groups[node] - problem.first_group[node]].names
        ports.append(port if serves else None)
    return lightpath.model_copy(update={"ports": tuple(ports)})
