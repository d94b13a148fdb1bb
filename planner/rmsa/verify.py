"""Judges lightpaths with the full physical model. No plan is shown or pushed before it has passed here."""

import math
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence

from tightwave.planner.model.errors import InputError, PlanningError
from tightwave.planner.model.network import Network, slot_refusal, suggestion
from tightwave.planner.model.node import POWER_TOLERANCE_DB
from tightwave.planner.model.plan import Lightpath, Plan, with_powers
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.units import to_db
from tightwave.planner.qot.budget import foreign_noise_limits, least_psd, noise_budget
from tightwave.planner.rmsa.ports import assign_ports
from tightwave.planner.rmsa.throughput import throughput_gbps

MARGIN_TOLERANCE_DB = 1e-3
_FAULTS_SHOWN = 8


def lightpath_faults(
    network: Network,
    lightpaths: Sequence[Lightpath],
    *,
    guard_db: float | None = 0.0,
    load: float = 1.0,
    fixed_power: bool = False,
    any_power: Container[int] = (),
) -> list[str]:
    """Everything that is wrong with these lightpaths. Without a guard, their own SNR is not judged.

    Nor is the power of those with an index in `any_power`, which is for lightpaths that run at it already.
    """
    if faults := list(_unknown_names(network, lightpaths)):
        return faults
    try:
        lightpaths = with_powers(network, lightpaths)
    except InputError as error:
        return [str(error)]
    faults += _spectrum_faults(network, lightpaths, load)
    faults += _power_faults(network, lightpaths, fixed_power, any_power)
    try:
        assign_ports(network, lightpaths)
    except PlanningError as error:
        faults.append(str(error))
    return faults + list(_noise_faults(network, lightpaths, guard_db))


def plan_faults(
    network: Network, plan: Plan, *, guard_db: float = 0.0, load: float = 1.0, fixed_power: bool = False
) -> list[str]:
    """The faults of a plan's lightpaths, and of the throughput that it claims."""
    faults = lightpath_faults(network, plan.lightpaths, guard_db=guard_db, load=load, fixed_power=fixed_power)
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


def _unknown_names(network: Network, lightpaths: Sequence[Lightpath]) -> Iterator[str]:
    for name, lightpath in _named(lightpaths):
        if lightpath.mode not in network.mode_by_id:
            yield f"{name}: unknown mode {lightpath.mode!r}{suggestion(lightpath.mode, network.mode_by_id)}"
        try:
            network.route(lightpath.route, lightpath.links)
        except InputError as error:
            yield f"{name}: {error}"


def _spectrum_faults(network: Network, lightpaths: Sequence[Lightpath], load: float) -> Iterator[str]:
    on_link: dict[str, list[tuple[Slot, str, bool]]] = defaultdict(list)
    for index, channel in enumerate(network.foreign_channels):
        for link_id in network.route(channel.route, channel.links).links:
            on_link[link_id].append((channel.slot, f"foreign channel {channel.id or index}", False))
    for name, lightpath in _named(lightpaths):
        route = network.route(lightpath.route, lightpath.links)
        slot = Slot.around(lightpath.center_thz, network.mode_by_id[lightpath.mode].width_ghz)
        if refusal := slot_refusal(network, route, slot):
            yield f"{name}: {slot} {refusal}"
        for link_id in route.links:
            on_link[link_id].append((slot, name, True))
    for link_id, channels in on_link.items():
        open_below: list[tuple[Slot, str, bool]] = []
        for slot, name, ours in sorted(channels):
            open_below = [below for below in open_below if below[0].overlaps(slot)]
            yield from (f"link {link_id}: {other} and {name} overlap" for _, other, own in open_below if ours or own)
            open_below.append((slot, name, ours))
        lit_mhz = sum(slot.width_mhz for slot, _, _ in channels)
        if load < 1 and any(ours for _, _, ours in channels) and lit_mhz > load * network.spectrum.band.width_mhz + 1:
            yield f"link {link_id}: more than {load:.0%} of the slots are lit"


def _power_faults(
    network: Network, lightpaths: Sequence[Lightpath], fixed_power: bool, any_power: Container[int]
) -> Iterator[str]:
    low, high = network.psd_limits(fixed_power)
    for index, (name, lightpath) in enumerate(_named(lightpaths)):
        if index in any_power:
            continue
        psd = lightpath.psd_uw_per_ghz
        if max(to_db(low / psd), to_db(psd / high)) > POWER_TOLERANCE_DB:
            allowed = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            yield f"{name}: a PSD of {psd:g} µW/GHz is not allowed, only {allowed}"
        mode = network.mode_by_id[lightpath.mode]
        least = least_psd(network, network.route(lightpath.route, lightpath.links), mode)
        if least and (short_db := to_db(least / psd)) > POWER_TOLERANCE_DB:
            yield f"{name}: a receiver would get {short_db:.2f} dB less than its {mode.min_rx_power_dbm:g} dBm"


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
