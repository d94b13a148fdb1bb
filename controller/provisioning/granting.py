"""Grants a wish for one lightpath, or refuses it with the cause and the nearest wishes that would be granted."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from tightwave.controller.provisioning.admission import MisfitError
from tightwave.controller.provisioning.placement import Placer, Wish
from tightwave.controller.provisioning.surroundings import Surroundings
from tightwave.planner.model.network import Route
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.rmsa.verify import free_centers_thz, list_faults

_PORTS_NAMED = 6


def grant(around: Surroundings, wish: Wish, other_routes: Sequence[Route] = ()) -> Lightpath:
    """The lightpath, checked with the full model and with its SNR, or else a `MisfitError`.

    `other_routes` are those that could be suggested in place of the wish's own.
    """
    placer = Placer(around)
    if path := _checked(placer, wish):
        return path
    cautious = around.cautious()
    ways_out = list(_ways_out(placer if cautious is around else Placer(cautious), wish, other_routes))
    causes = _causes(placer, wish, next((path for _, path in ways_out), None))
    text = f"lightpath {wish.name}: {causes[0]}" if len(causes) == 1 else f"lightpath {wish.name}:{list_faults(causes)}"
    lines = [f"{flags}  ({_outline(path)})" for flags, path in ways_out]
    advice = f" The nearest that would work:{list_faults(lines)}" if lines else ""
    raise MisfitError(f"{text}\nNothing was changed.{advice}")


def _checked(placer: Placer, wish: Wish, *, near_thz: float | None = None, guarded: bool = False) -> Lightpath | None:
    around = placer.around
    path = placer.place(wish, near_thz=near_thz, guarded=guarded)
    if path is None or around.faults(path):
        return None
    path = around.judged(path)
    return path if wish.force or not around.shortfall(path) else None


def _outline(path: Lightpath) -> str:
    return (
        f"{' > '.join(path.route)}, {path.mode} at {path.center_thz:.10g} THz and {path.power_dbm:.2f} dBm, "
        f"margin {path.margin_db:.2f} dB"
    )


def _ways_out(placer: Placer, wish: Wish, other_routes: Sequence[Route]) -> Iterator[tuple[str, Lightpath]]:
    """The flags to change, and what they would give: every single flag that is enough, or else the fewest together."""
    given = {"thz": wish.thz is not None, "dbm": wish.dbm is not None, "mode": wish.mode is not None}
    given |= {"ports": any(wish.ports) and not placer.around.present, "routes": bool(other_routes)}
    keys = [key for key, is_given in given.items() if is_given]
    found: list[tuple[str, Lightpath]] = []
    for count in range(1, len(keys) + 1):
        for freed in combinations(keys, count):
            if path := _nearest(placer, wish, freed, other_routes):
                found.append((_flags(path, freed), path))
                if count > 1:
                    break
        if found:
            break
    yield from found
    if not (wish.force or wish.owed_gbps) and (path := _checked(placer, replace(wish, force=True))):
        yield "--force", path


def _nearest(placer: Placer, wish: Wish, freed: Sequence[str], other_routes: Sequence[Route]) -> Lightpath | None:
    """What comes closest to the wish if these parts of it may differ."""
    looser = Wish(
        wish.name,
        other_routes if "routes" in freed else wish.routes,
        (None, None) if "ports" in freed else wish.ports,
        None if "mode" in freed else wish.mode,
        None if "thz" in freed else wish.thz,
        None if "dbm" in freed else wish.dbm,
        wish.force,
        wish.owed_gbps,
    )
    path = _checked(placer, looser, near_thz=wish.thz if "thz" in freed else None)
    if path is None or wish.dbm is None or "dbm" not in freed:
        return path
    # Move from the power that works towards the one that was asked for, in steps of 0.01 dB.
    pinned_down = replace(looser, thz=path.center_thz if "thz" in freed else wish.thz)
    pinned_down = replace(pinned_down, mode=path.mode if "mode" in freed else wish.mode)
    guarded = not wish.force and placer.place(pinned_down, guarded=True) is not None
    good, bad = round((path.power_dbm or 0.0) * 100), round(wish.dbm * 100)
    while abs(bad - good) > 1:
        middle = (good + bad) // 2
        works = placer.place(replace(pinned_down, dbm=middle / 100), guarded=guarded)
        good, bad = (middle, bad) if works else (good, middle)
    return _checked(placer, replace(pinned_down, dbm=good / 100))


def _flags(path: Lightpath, freed: Sequence[str]) -> str:
    flags = {
        "thz": f"--thz {path.center_thz:.10g}",
        "dbm": f"--dbm {path.power_dbm:g}",
        "mode": f"--mode {path.mode}",
        "ports": " ".join(f"--port {port}" for port in path.ports or ()),
        "routes": " ".join(f"--via {node}" for node in path.route[1:-1]) or "no --via",
    }
    return " ".join(flags[key] for key in freed)


def _causes(placer: Placer, wish: Wish, near: Lightpath | None) -> list[str]:
    """Why the wish cannot be granted. `near` is a lightpath that works, and stands in for what was left open."""
    around, model = placer.around, placer.around.model
    ends = wish.routes[0].nodes[0], wish.routes[0].nodes[-1]
    causes = [cause for node, port in zip(ends, wish.ports, strict=True) if (cause := _no_port(placer, node, port))]
    if causes:
        return causes
    route = model.route(near.route, near.links) if near else wish.routes[0]
    route = route if route in wish.routes else wish.routes[0]
    modes = [model.mode_by_id[wish.mode]] if wish.mode else sorted(model.modes, key=lambda mode: mode.required_snr_db)
    choices = [[port] if port else placer.free_ports(node) for node, port in zip(ends, wish.ports, strict=True)]
    offered = [mode for mode in modes if all(any(around.group_of[p].offers(mode) for p in ports) for ports in choices)]
    if not (offered or wish.mode):
        return [f"the free ports at {ends[0]} and {ends[1]} have no mode in common"]
    # Of the modes that are left open, one whose slot is valid at the centre shows the true cause.
    centers = {mode.width_ghz: free_centers_thz(model, route, mode.width_ghz, around.lit) for mode in offered or modes}
    mode = min(
        offered or modes, key=lambda mode: (wish.thz not in centers[mode.width_ghz], not centers[mode.width_ghz])
    )
    if wish.thz is None and not centers[mode.width_ghz]:
        others = ", and the other routes are no better" if len(wish.routes) > 1 else ""
        return [f"{' > '.join(route.nodes)} has no free slot of {mode.width_ghz:g} GHz{others}"]
    ports = [next((port for port in each if around.group_of[port].offers(mode)), each[0]) for each in choices]
    width_ghz = model.signal_width_ghz(mode)
    # The free centre that is furthest from all other light has the best case.
    lit_thz = [path.center_thz for path in around.lit if not set(route.links).isdisjoint(path.links)]
    center_thz = wish.thz or max(
        centers[mode.width_ghz], key=lambda thz: min((abs(thz - f) for f in lit_thz), default=0)
    )
    attempt = Lightpath(
        id=wish.name,
        route=route.nodes,
        links=route.links,
        ports=(ports[0], ports[1]),
        mode=mode.id,
        center_thz=center_thz,
        psd_uw_per_ghz=model.launch_psd_uw_per_ghz,
    )
    if wish.dbm is not None:
        attempt = attempt.replace(power_dbm=wish.dbm)
    elif forced := placer.place(replace(wish, force=True)):
        return [f"{around.shortfall(around.judged(forced))}, and no other power that is allowed does better"]
    attempt = attempt.with_power(width_ghz)
    if faults := around.faults(attempt):
        return faults
    return [around.shortfall(around.judged(attempt)) or "no free centre suits the ports at both ends"]


def _no_port(placer: Placer, node: str, given: str | None) -> str | None:
    around = placer.around
    if given:
        return around.port_refusal(given)
    if placer.free_ports(node):
        return None
    ports = [name for name, end in around.survey.topology.terminals.items() if end.node == node]
    if not ports:
        return f"node {node} has no transponder port; the inventory's `patches` say which are plugged in"
    more = f", and {len(ports) - _PORTS_NAMED} more are busy" if len(ports) > _PORTS_NAMED else ""
    busy = ", ".join(str(around.port_refusal(port)) for port in ports[:_PORTS_NAMED])
    return f"node {node} has no free port: {busy}{more}; `tightwave lightpath remove NAME` frees one"
