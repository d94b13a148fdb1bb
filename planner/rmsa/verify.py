"""Judges lightpaths with the full physical model. No plan is shown or pushed before it has passed here."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import count, islice

from tightwave.planner.model.errors import InputError, PlanningError
from tightwave.planner.model.network import ForeignChannel, Network, Route, slot_refusal, suggestion
from tightwave.planner.model.node import POWER_TOLERANCE_DB
from tightwave.planner.model.plan import Lightpath, Plan, with_powers
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.units import psd_to_dbm, to_db
from tightwave.planner.qot.budget import foreign_noise_limits, least_psd, noise_budget
from tightwave.planner.rmsa.ports import assign_ports
from tightwave.planner.rmsa.slots import clashing_starts, slots_under
from tightwave.planner.rmsa.throughput import throughput_gbps

MARGIN_TOLERANCE_DB = 1e-3
_FAULTS_SHOWN = 8
_MODES_SHOWN = 40
_CENTERS_TRIED = 50


def lightpath_faults(
    network: Network,
    lightpaths: Sequence[Lightpath],
    *,
    guard_db: float | None = 0.0,
    load: float = 1.0,
    fixed_power: bool = False,
    any_power: Container[int] = (),
    advise: bool = False,
) -> list[str]:
    """Everything that is wrong with these lightpaths. Without a guard, their own SNR is not judged.

    Nor is the power of those with an index in `any_power`, which is for lightpaths that run at it already.
    The network's range of PSDs binds only the planner, and so no lightpath that is pinned or gives its power alone.
    With `advise`, a slot that cannot be used comes with the nearest one that can.
    """
    if faults := list(_unknown_names(network, lightpaths)):
        return faults
    asked_for = {i for i, path in enumerate(lightpaths) if (path.pinned or not path.psd_uw_per_ghz) and not fixed_power}
    try:
        lightpaths = with_powers(network, lightpaths)
    except InputError as error:
        return [str(error)]
    faults += _spectrum_faults(network, lightpaths, load, advise)
    faults += _power_faults(network, lightpaths, fixed_power, any_power, asked_for)
    try:
        assign_ports(network, lightpaths)
    except PlanningError as error:
        faults.append(str(error))
    return faults + list(_noise_faults(network, lightpaths, guard_db))


def plan_faults(
    network: Network, plan: Plan, *, guard_db: float = 0.0, load: float = 1.0, fixed_power: bool = False
) -> list[str]:
    """The faults of a plan's lightpaths, and of the throughput that it claims."""
    faults = lightpath_faults(
        network, plan.lightpaths, guard_db=guard_db, load=load, fixed_power=fixed_power, advise=True
    )
    if not faults and plan.throughput_gbps:
        carried_gbps = throughput_gbps(network, plan.lightpaths)
        if not math.isclose(plan.throughput_gbps, carried_gbps, rel_tol=1e-4):
            faults.append(f"throughput_gbps: claims {plan.throughput_gbps:g}, the lightpaths carry {carried_gbps:g}")
    return faults


def list_faults(faults: Sequence[str]) -> str:
    """The first few faults, one to an indented line, to follow a heading."""
    rest = [f"and {len(faults) - _FAULTS_SHOWN} more"] if len(faults) > _FAULTS_SHOWN else []
    return "".join(f"\n  {fault}" for fault in [*faults[:_FAULTS_SHOWN], *rest])


def _named(lightpaths: Sequence[Lightpath]) -> Iterator[tuple[str, Lightpath]]:
    return ((f"lightpath {path.id}" if path.id else f"lightpaths[{i}]", path) for i, path in enumerate(lightpaths))


def unknown_mode(network: Network, name: str) -> str:
    """The message for a mode that the network lacks, with those that it has."""
    known, hint = list(network.mode_by_id), suggestion(name, network.mode_by_id)
    more = f" and {len(known) - _MODES_SHOWN} more" if len(known) > _MODES_SHOWN else ""
    return f"unknown mode {name!r}{hint or '.'} The modes are {', '.join(known[:_MODES_SHOWN])}{more}"


def _unknown_names(network: Network, lightpaths: Sequence[Lightpath]) -> Iterator[str]:
    for name, lightpath in _named(lightpaths):
        if lightpath.mode not in network.mode_by_id:
            yield f"{name}: {unknown_mode(network, lightpath.mode)}"
        try:
            network.route(lightpath.route, lightpath.links)
        except InputError as error:
            yield f"{name}: {error}"


def _spectrum_faults(network: Network, lightpaths: Sequence[Lightpath], load: float, advise: bool) -> Iterator[str]:
    on_link: dict[str, list[tuple[Slot, str, bool]]] = defaultdict(list)
    for index, channel in enumerate(network.foreign_channels):
        for link_id in network.route(channel.route, channel.links).links:
            on_link[link_id].append((channel.slot, f"foreign channel {channel.id or index}", False))
    by_name, advised = dict(_named(lightpaths)), count()

    def advice(name: str) -> str:
        if not advise or next(advised) >= _FAULTS_SHOWN:
            return ""
        center_thz = _nearest_center_thz(network, by_name[name], lightpaths)
        if center_thz is None:
            return f"; no free slot on its route suits {name}"
        return f"; the nearest centre that is valid and free for {name} is {center_thz:.10g} THz"

    for name, lightpath in _named(lightpaths):
        route = network.route(lightpath.route, lightpath.links)
        slot = Slot.around(lightpath.center_thz, network.mode_by_id[lightpath.mode].width_ghz)
        if refusal := slot_refusal(network, route, slot):
            yield f"{name}: {slot} {refusal}{advice(name)}"
        for link_id in route.links:
            on_link[link_id].append((slot, name, True))
    for link_id, channels in on_link.items():
        open_below: list[tuple[Slot, str, bool]] = []
        for slot, name, ours in sorted(channels):
            open_below = [below for below in open_below if below[0].overlaps(slot)]
            for other in (other for _, other, own in open_below if ours or own):
                yield f"link {link_id}: {other} and {name} overlap{advice(name if ours else other)}"
            open_below.append((slot, name, ours))
        lit_mhz = sum(slot.width_mhz for slot, _, _ in channels)
        if load < 1 and any(ours for _, _, ours in channels) and lit_mhz > load * network.spectrum.band.width_mhz + 1:
            yield f"link {link_id}: more than {load:.0%} of the slots are lit"


def _nearest_center_thz(network: Network, lightpath: Lightpath, lightpaths: Sequence[Lightpath]) -> float | None:
    """The nearest centre at which its route has room for the lightpath, and its ends have ports that tune to it."""
    route, mode = network.route(lightpath.route, lightpath.links), network.mode_by_id[lightpath.mode]
    others = [other for other in lightpaths if other is not lightpath]
    free = sorted(
        free_centers_thz(network, route, mode.width_ghz, others), key=lambda thz: abs(thz - lightpath.center_thz)
    )

    def has_ports(paths: Sequence[Lightpath]) -> bool:
        try:
            assign_ports(network, paths)
        except PlanningError:
            return False
        return True

    # Other lightpaths' own trouble with ports must not hide every centre.
    sharing = [other for other in others if {other.route[0], other.route[-1]}.intersection(route.pair)]
    sharing = sharing if has_ports(sharing) else []
    moved = (lightpath.model_copy(update={"center_thz": thz}) for thz in free)
    tunable = islice((path for path in moved if has_ports([path])), _CENTERS_TRIED)
    return next((path.center_thz for path in tunable if has_ports([*sharing, path])), None)


def free_centers_thz(network: Network, route: Route, width_ghz: float, lit: Iterable[Lightpath]) -> list[float]:
    """In rising order, every centre at which the route can carry a slot of this width beside what is lit."""
    spectrum, links, taken = network.spectrum, set(route.links), 0
    channels: list[tuple[Lightpath | ForeignChannel, Slot]] = [(each, each.slot) for each in network.foreign_channels]
    channels += [(path, Slot.around(path.center_thz, network.mode_by_id[path.mode].width_ghz)) for path in lit]
    for channel, slot in channels:
        if not links.isdisjoint(network.route(channel.route, channel.links).links):
            taken |= slots_under(spectrum, slot)
    clashing = clashing_starts(taken, spectrum.slots_for(width_ghz))
    centers = (spectrum.center_thz(first, width_ghz) for first in range(spectrum.slots) if not clashing >> first & 1)
    return [thz for thz in centers if not slot_refusal(network, route, Slot.around(thz, width_ghz))]


def _power_faults(
    network: Network,
    lightpaths: Sequence[Lightpath],
    fixed_power: bool,
    any_power: Container[int],
    asked_for: Container[int],
) -> Iterator[str]:
    low, high = network.psd_limits(fixed_power)
    for index, (name, lightpath) in enumerate(_named(lightpaths)):
        if index in any_power:
            continue
        psd, width_ghz = lightpath.psd_uw_per_ghz, network.signal_width_ghz(network.mode_by_id[lightpath.mode])
        if index not in asked_for and max(to_db(low / psd), to_db(psd / high)) > POWER_TOLERANCE_DB:
            allowed = " to ".join(f"{psd_to_dbm(each, width_ghz):.2f}" for each in sorted({low, high}))
            way_out = "" if fixed_power else "; for a power of your own, pin it or give power_dbm alone"
            given = f"a PSD of {psd:g} µW/GHz is {lightpath.power_dbm:.2f} dBm"
            yield f"{name}: {given}, but the network lets a planner choose only {allowed} dBm{way_out}"
        if fault := sensitivity_fault(network, lightpath):
            yield f"{name}: {fault}"


def sensitivity_fault(network: Network, lightpath: Lightpath) -> str | None:
    """How a receiver would get less than the least input power of its mode, if one would."""
    mode = network.mode_by_id[lightpath.mode]
    least = least_psd(network, network.route(lightpath.route, lightpath.links), mode)
    if least and (short_db := to_db(least / lightpath.psd_uw_per_ghz)) > POWER_TOLERANCE_DB:
        least_dbm = psd_to_dbm(least, network.signal_width_ghz(mode))
        return (
            f"a receiver would get {short_db:.2f} dB less than its {mode.min_rx_power_dbm:g} dBm, "
            f"which takes a launch power of {least_dbm:.2f} dBm"
        )
    return None


def _noise_faults(network: Network, lightpaths: Sequence[Lightpath], guard_db: float | None) -> Iterator[str]:
    budget = noise_budget(network, lightpaths)
    for (name, lightpath), margin_db in zip(_named(lightpaths), budget.margin_db, strict=True):
        if math.isinf(margin_db):
            yield f"{name}: the route has more dispersion than mode {lightpath.mode} tolerates"
        elif guard_db is not None and not margin_db >= guard_db - MARGIN_TOLERANCE_DB:
            yield f"{name}: its margin is {margin_db:.2f} dB, below the guard of {guard_db:g} dB"
    limits = foreign_noise_limits(network, guard_db or 0.0)
    for index, (channel, noise, limit) in enumerate(zip(network.foreign_channels, budget.foreign, limits, strict=True)):
        if noise > limit and to_db(noise / limit) > MARGIN_TOLERANCE_DB:
            yield f"foreign channel {channel.id or index}: it would miss its margin by {to_db(noise / limit):.2f} dB"
