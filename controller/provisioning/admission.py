"""Judges a plan against the live network, and gives its lightpaths their ports."""

import math
from collections.abc import Collection, Container, Mapping, Sequence
from dataclasses import dataclass

from tightwave.controller.provisioning.diff import Diff
from tightwave.controller.state.circuit import Circuit, Port, label_for, realise
from tightwave.controller.state.device_state import DeviceState
from tightwave.controller.topology.power_rule import Ceilings, level_slack_db, planned_psds
from tightwave.controller.topology.topology import Topology
from tightwave.planner.model.errors import InputError, PlanningError, TightwaveError
from tightwave.planner.model.network import Network
from tightwave.planner.model.node import POWER_TOLERANCE_DB, without_ports
from tightwave.planner.model.plan import Lightpath, with_powers
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.units import psd_to_dbm, to_db
from tightwave.planner.qot.budget import FOREIGN_ALLOWANCE_DB, foreign_noise_limits, noise_budget
from tightwave.planner.qot.gn import Floats
from tightwave.planner.rmsa.job import name_lightpaths
from tightwave.planner.rmsa.ports import assign_ports
from tightwave.planner.rmsa.verify import MARGIN_TOLERANCE_DB, lightpath_faults, list_faults, sensitivity_fault

_Place = tuple[frozenset[str], Slot]
UNKNOWN_ALLOWANCE_DB = 0.1
"""What power above the planner's highest may cost a foreign channel whose threshold is not known."""


class MisfitError(TightwaveError):
    """A sound plan that the network, as it is now, cannot carry."""


@dataclass(frozen=True)
class SnrRule:
    """How the SNR of a plan is judged."""

    model: Network | None = None
    """The plant as it is believed to be. Where there is one, it alone judges our own lightpaths."""
    allowance_db: float = 0.0
    """How much better than the model the plant has measured. Infinite if the caller judges the SNR itself."""
    force: bool = False
    """One of our own lightpaths below its threshold is then only a warning. A foreign channel never is."""
    running_allowance_db: float = 0.0
    """The allowance that the running plan has earned. It passes nothing, but the new plan inherits it."""


def admit(
    topology: Topology,
    network: Network,
    running: Sequence[Circuit],
    lightpaths: Sequence[Lightpath],
    *,
    owner: str,
    rule: SnrRule,
) -> tuple[list[Circuit], list[str]]:
    """The circuits of these lightpaths, and the faults that `rule.force` has overridden.

    `network` is the documented one, and holds what others have on the devices. A lightpath that is running keeps its
    ports, unless the plan names others.
    """
    paths = [_completed(topology, network, index, path) for index, path in enumerate(with_powers(network, lightpaths))]
    lit = {_place(network, each.lightpath): each for each in running if fits(network, each.lightpath)}
    paths = _inherit(network, paths, lit)
    # A running lightpath may keep its power, whatever the limits have become since it was lit.
    unchanged = {index for index, path in enumerate(paths) if _has_its_power(lit.get(_place(network, path)), path)}
    faults = _under_ceilings(topology, paths, unchanged)
    paths = _pinning_own_powers(topology, paths, lit, unchanged)
    lit_paths = [circuit.lightpath for circuit in lit.values()]
    faults += lightpath_faults(network, paths, guard_db=None, any_power=range(len(paths)), advise=True)
    faults = faults or _unknown_foreign_faults(network, paths, lit_paths)
    if not faults and rule.model and math.isfinite(rule.allowance_db):
        faults = _foreign_faults(rule.model, paths, lit_paths)
    if faults:
        raise MisfitError(
            f"the plan does not fit the network, so nothing was changed:{list_faults(faults)}\n"
            "`tightwave discover` gives the network as the devices have it, with their limits; plan on that."
        )
    below_threshold = _snr_faults(rule.model or network, paths, lit_paths, rule.allowance_db)
    below_threshold += [
        f"lightpath {path.id}: {fault}"
        for index, path in enumerate(paths)
        if index not in unchanged and (fault := sensitivity_fault(network, path))
    ]
    if below_threshold and not rule.force:
        judge = "network as it was calibrated" if rule.model and rule.model is not network else "network"
        raise MisfitError(
            f"the plan does not fit the {judge}, so nothing was changed:{list_faults(below_threshold)}\n"
            "Plan again for this network. `apply` and `rollback` can also be forced."
        )
    circuits = []
    for path in _with_ports(network, paths, {port for each in running for port in each.lightpath.ports or ()}):
        before = lit.get(_place(network, path))
        circuits.append(realise(topology, path, before.label if before else label_for(path.id, owner), before))
    return circuits, below_threshold


def refuse_losing_client_mappings(
    device_state: DeviceState, known: Sequence[Circuit], changes: Diff, baselines: Mapping[Port, str]
) -> None:
    """Refuse a change that would delete what someone else has mapped onto one of our lightpaths."""
    retuned = [*changes.repaired, *(after for _, after in changes.adjusted)]
    lost = [text for circuit in retuned for text in device_state.client_mappings(circuit, baselines, removing=False)]
    foreign = device_state.foreign(known) if changes.removed else None
    for circuit in changes.removed:
        if foreign and not foreign.taken_over(circuit):
            lost += device_state.client_mappings(circuit, baselines, removing=True)
    if lost:
        advice = "remove that first, or keep these lightpaths as they are"
        raise MisfitError(
            f"this would delete what someone else has mapped onto our lightpaths; {advice}:{list_faults(lost)}"
        )


def fits(network: Network, lightpath: Lightpath) -> bool:
    """Whether the network still has the lightpath's mode and links."""
    try:
        network.route(lightpath.route, lightpath.links)
    except InputError:
        return False
    return lightpath.mode in network.mode_by_id


def _place(network: Network, path: Lightpath) -> _Place:
    return frozenset(path.links), Slot.around(path.center_thz, network.mode_by_id[path.mode].width_ghz)


def _completed(topology: Topology, network: Network, index: int, path: Lightpath) -> Lightpath:
    if not fits(network, path):
        fault = lightpath_faults(network, [path.model_copy(update={"id": path.id or str(index)})])[0]
        raise InputError(f"the plan does not fit the network, so nothing was changed: {fault}")
    ports = None
    if path.ports:
        ends = zip((path.route[0], path.route[-1]), path.ports, strict=True)
        ports = tuple(full_port_name(topology, node, port) for node, port in ends)
    links = network.route(path.route, path.links).links
    return path.model_copy(update={"links": links, "ports": ports, "readings": ()})


def _has_its_power(running: Circuit | None, path: Lightpath) -> bool:
    return running is not None and (running.power_dbm, running.mode.id) == (path.power_dbm, path.mode)


def _under_ceilings(topology: Topology, paths: list[Lightpath], unchanged: Container[int]) -> list[str]:
    """Lower in place each power that is above its ceiling by no more than the levels' slack, and name the others."""
    network, ceilings, faults = topology.network, Ceilings(topology), []
    slack_db = level_slack_db(topology)
    for index, path in enumerate(paths):
        mode = network.mode_by_id[path.mode]
        width_ghz, (highest_dbm, link) = network.signal_width_ghz(mode), ceilings.highest_dbm(path.links, mode)
        over_db = psd_to_dbm(path.psd_uw_per_ghz, width_ghz) - highest_dbm
        if index in unchanged or over_db <= POWER_TOLERANCE_DB:
            continue
        if over_db <= slack_db:
            paths[index] = path.replace(power_dbm=highest_dbm).with_power(width_ghz)
        else:
            faults.append(f"lightpath {path.id}: {above_its_ceiling(path, highest_dbm, link)}")
    return faults


def above_its_ceiling(path: Lightpath, highest_dbm: float, link: str) -> str:
    return (
        f"{path.power_dbm:.2f} dBm is above the ceiling that the span loss of link {link} sets; "
        f"the highest power in mode {path.mode} is {highest_dbm:.2f} dBm"
    )


def _pinning_own_powers(
    topology: Topology, paths: list[Lightpath], lit: Mapping[_Place, Circuit], unchanged: Container[int]
) -> list[Lightpath]:
    """Pin what is asked for at a power that no planner would give it, unless the plan says whether it is pinned."""
    low, high = planned_psds(topology)
    return [
        path.model_copy(update={"pinned": True})
        if "pinned" not in path.model_fields_set
        and not low <= path.psd_uw_per_ghz <= high
        and (index not in unchanged or lit[_place(topology.network, path)].lightpath.pinned)
        else path
        for index, path in enumerate(paths)
    ]


def full_port_name(topology: Topology, node: str, port: str | None) -> str | None:
    """A plan may leave out the device where that leaves no doubt."""
    if port is None or port in topology.terminals:
        return port
    names = [name for name, end in topology.terminals.items() if (end.node, end.port) == (node, port)]
    return names[0] if len(names) == 1 else port


def _inherit(network: Network, paths: list[Lightpath], lit: dict[_Place, Circuit]) -> list[Lightpath]:
    """Give each lightpath the id and ports of the running one in its place, where the plan leaves those open."""
    ids, ports = {path.id for path in paths}, {port for path in paths for port in path.ports or ()}
    group_of = {name: group for node in network.nodes for group in node.ports or () for name in group.names}
    result = []
    for path in paths:
        if before := lit.get(_place(network, path)):
            mode = network.mode_by_id[path.mode]
            power_dbm = psd_to_dbm(path.psd_uw_per_ghz, network.signal_width_ghz(mode))
            held = (before.lightpath.ports or ())[:: 1 if before.lightpath.route == path.route else -1]
            able = [
                port
                if port in group_of
                and port not in ports
                and group_of[port].offers(mode)
                and group_of[port].launches(power_dbm)
                else None
                for port in held
            ]
            kept = tuple(named or port for named, port in zip(path.ports or (None, None), able, strict=True))
            path = path.model_copy(update={"ports": kept, "id": path.id or (None if before.id in ids else before.id)})
        result.append(path)
    return name_lightpaths(result)


def _with_ports(network: Network, paths: list[Lightpath], busy: Collection[str | None]) -> list[Lightpath]:
    """Prefer ports that are idle now, so that a replacement can be lit before the old lightpath is dropped."""
    leaving = set(busy).difference(port for path in paths for port in path.ports or ())
    for node in network.nodes:
        groups = node.ports or ()
        here = [
            (index, side)
            for index, path in enumerate(paths)
            for side, end in enumerate((path.route[0], path.route[-1]))
            if end == node.name
        ]
        if not here or not any(leaving.intersection(group.names) for group in groups):
            continue
        # A bank that holds a frequency until the old lightpath is gone is left to the ordering of the change.
        alone = network.replace(nodes=[without_ports(node, leaving)])
        try:
            tried = assign_ports(alone, [paths[index] for index, _ in here])
        except PlanningError:
            continue
        for (index, _), path in zip(here, tried, strict=True):
            paths[index] = path
    idle_first = [
        node.replace(
            ports=[group.replace(names=sorted(group.names, key=leaving.__contains__)) for group in node.ports or ()]
        )
        for node in network.nodes
    ]
    return assign_ports(network.replace(nodes=idle_first) if leaving else network, paths)


def _snr_faults(
    model: Network, paths: Sequence[Lightpath], running: Sequence[Lightpath], allowance_db: float
) -> list[str]:
    """A lightpath that is in service already, whatever the model thinks of it, only must not get noticeably worse."""
    margins_db = noise_budget(model, paths).margin_db
    if all(margins_db >= -allowance_db - MARGIN_TOLERANCE_DB):
        return []
    before_db = {
        (_place(model, path), path.mode): margin_db - FOREIGN_ALLOWANCE_DB * (margin_db < 0)
        for path, margin_db in zip(running, noise_budget(model, running).margin_db, strict=True)
    }
    return [
        f"lightpath {path.id}: its SNR would be {-margin_db:.2f} dB below the threshold of {path.mode}"
        for path, margin_db in zip(paths, margins_db, strict=True)
        if margin_db < min(-allowance_db, before_db.get((_place(model, path), path.mode), 0.0)) - MARGIN_TOLERANCE_DB
    ]


def _foreign_faults(model: Network, paths: Sequence[Lightpath], running: Sequence[Lightpath]) -> list[str]:
    """A foreign channel that the model puts below its threshold already only must not get worse."""
    if not model.foreign_channels:
        return []
    limits = foreign_noise_limits(model, 0.0).clip(min=noise_budget(model, running).foreign)
    noises = noise_budget(model, paths).foreign
    return [
        f"foreign channel {channel.id or index}: by the calibration it would miss its margin by {miss_db:.2f} dB"
        for index, (channel, noise, limit) in enumerate(zip(model.foreign_channels, noises, limits, strict=True))
        if noise > limit and (miss_db := to_db(noise / limit)) > MARGIN_TOLERANCE_DB
    ]


def _unknown_foreign_faults(network: Network, paths: Sequence[Lightpath], running: Sequence[Lightpath]) -> list[str]:
    """A foreign channel of unknown threshold may meet the planner's highest PSD, but must hardly notice more."""
    high = network.psd_limits()[1]
    if not network.foreign_channels or all(path.psd_uw_per_ghz <= high for path in paths):
        return []

    def noise_and_excess(lightpaths: Sequence[Lightpath]) -> tuple[Floats, Floats]:
        usual = [path.model_copy(update={"psd_uw_per_ghz": min(path.psd_uw_per_ghz, high)}) for path in lightpaths]
        noise = noise_budget(network, usual).foreign
        return noise, noise_budget(network, lightpaths).foreign - noise

    (noises, excesses), (_, before) = noise_and_excess(paths), noise_and_excess(running)
    return [
        f"{unknown_threshold(channel.id or str(index), cost_db)}; lower the power, or document its required_snr_db"
        for index, channel in enumerate(network.foreign_channels)
        if channel.required_snr_db is None
        and to_db(1 + (excesses[index] - before[index]) / noises[index]) > MARGIN_TOLERANCE_DB
        and (cost_db := to_db(1 + excesses[index] / noises[index])) > UNKNOWN_ALLOWANCE_DB + MARGIN_TOLERANCE_DB
    ]


def unknown_threshold(name: str, cost_db: float) -> str:
    return (
        f"the power above the network's highest would cost foreign channel {name} {cost_db:.2f} dB of an unknown margin"
    )
