"""OpenROADM's rule for how much power may enter a span, and the launch level that it gives each link.

A lightpath has one PSD, and enters each link at that PSD plus the link's `launch_offset_db`. The network's highest PSD
is that of the link which allows the most, and every other link gets the offset that keeps it within its own ceiling.
"""

import math
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import NamedTuple

from tightwave.controller.topology.span_loss import documented_span_loss_db, ruling_loss_db
from tightwave.controller.topology.topology import Topology
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import ForeignChannel, Network
from tightwave.planner.model.node import POWER_TOLERANCE_DB
from tightwave.planner.model.units import dbm_to_psd, to_db, to_linear

MAX_SPAN_LOSS_DB = 28.0
"""From this loss on, the rule gives no power."""
HIGHEST_DBM = 2.0
"""In 50 GHz: the most that the rule gives any span."""
_LEVEL_SLACK_DB = 0.3
_ROUNDING_DB = 2 * POWER_TOLERANCE_DB


class LitLevel(NamedTuple):
    """How our lightpaths run on one link now."""

    offset_db: float
    highest_dbm: float
    """The highest power that enters the link, referred to a slot of 50 GHz."""


LitLevels = Mapping[str, LitLevel]
"""By the id of each link that carries any."""


def target_power_dbm(loss_db: float, slot_ghz: float) -> float:
    per_50_ghz = loss_db - 9 if loss_db < 6 else min(HIGHEST_DBM, -3 + max(0.0, loss_db - 8) / 3)
    return per_50_ghz + to_db(slot_ghz / 50)


def highest_psd(network: Network, loss_db: float) -> float:
    """The highest PSD at which every mode keeps the rule."""
    return _floored(
        min(
            dbm_to_psd(target_power_dbm(loss_db, each.width_ghz), network.signal_width_ghz(each))
            for each in network.modes
        )
    )


def _floored(psd: float) -> float:
    return math.floor(psd * 1e4 + 1e-6) / 1e4


def under_power_ceiling(topology: Topology, lit: LitLevels, notes: list[str]) -> Network:
    """The network with each link's launch level, and with the PSDs that keep every link within its ceiling."""
    network, ceilings = _ceilings(topology, lit, notes)
    if not ceilings:
        return network
    documented = {link.id: to_linear(link.launch_offset_db) for link in network.links}
    most = {link_id: ceiling / documented[link_id] for link_id, ceiling in ceilings.items()}
    top = max(most.values())
    launch = network.launch_psd_uw_per_ghz if "launch_psd_uw_per_ghz" in network.model_fields_set else top
    low, allowed = network.psd_range_uw_per_ghz or (launch, launch)
    if allowed > top:
        link_id = max(most, key=most.__getitem__)
        notes.append(f"the PSD is held to {top:g} µW/GHz by OpenROADM's span-loss rule on link {link_id}")
    top = min(top, allowed)
    levels = {link_id: min(ceiling, top * documented[link_id]) for link_id, ceiling in ceilings.items()}
    # A new offset would change the power of every lightpath on a link, so a lit one limits the PSD instead.
    high = min([top, *(levels[id_] / to_linear(each.offset_db) for id_, each in lit.items() if id_ in levels)])
    high = top if to_db(top / high) <= _ROUNDING_DB else _floored(high)
    offsets_db = {link.id: link.launch_offset_db for link in network.links}
    offsets_db |= {link_id: math.floor(to_db(level / high) * 100 + 0.01) / 100 for link_id, level in levels.items()}
    if kept := [id_ for id_, each in lit.items() if id_ in levels and offsets_db[id_] > each.offset_db + 0.5]:
        notes.append(f"the launch level of {', '.join(kept)} could be higher, but stays as it is until a teardown")
    offsets_db |= {link_id: each.offset_db for link_id, each in lit.items()}
    low = min(low, high)
    levelled = network.with_launch_offsets(offsets_db)
    return levelled.replace(
        launch_psd_uw_per_ghz=min(max(launch, low), high),
        psd_range_uw_per_ghz=(low, high) if low < high else None,
        foreign_channels=[
            _referred(network, levelled, channel, min(launch, high)) for channel in network.foreign_channels
        ],
    )


def _ceilings(topology: Topology, lit: LitLevels, notes: list[str]) -> tuple[Network, dict[str, float]]:
    """The network less the links for which the rule gives no power, and the highest PSD on each of the others."""
    network, blocked = topology.network, []
    for link_id, ends in topology.span_losses.items():
        loss_db = max(ruling_loss_db(transmit) for transmit, _ in ends.values())
        # What is lit shows that light gets through, and must stay manageable.
        if loss_db >= MAX_SPAN_LOSS_DB and link_id not in lit:
            notes.append(f"link {link_id} is blocked: OpenROADM sets no power for a span loss of {loss_db:g} dB")
            blocked.append(link_id)
    losses_db = _ruling_losses_db(topology, blocked)
    by_loss = {loss_db: highest_psd(network, loss_db) for loss_db in set(losses_db.values())}
    return network.with_links_down(blocked), {link_id: by_loss[loss_db] for link_id, loss_db in losses_db.items()}


def _ruling_losses_db(topology: Topology, blocked: Container[str] = ()) -> dict[str, float]:
    """By link id: the span loss that sets its ceiling.

    A link whose ROADMs know no such rule follows it too, since its level must suit its loss as the others' do. But it
    gets at least what the weakest of them gets.
    """
    network = topology.network
    losses_db = {
        link_id: min(ruling_loss_db(transmit) for transmit, _ in ends.values())
        for link_id, ends in topology.span_losses.items()
        if link_id not in blocked
    }
    if losses_db:
        least_db = min(losses_db.values())
        for link in (link for link in network.links if link.id not in topology.span_losses):
            loss_db = min(documented_span_loss_db(network, link, end)[0] for end in (link.a, link.b))
            losses_db[link.id] = max(least_db, loss_db)
    return losses_db


class Ceilings:
    """The most power that the rule lets a lightpath have, whatever range of PSDs the planner is given."""

    def __init__(self, topology: Topology) -> None:
        losses_db = _ruling_losses_db(topology) if topology.ruled else {}
        self._in_50_ghz_dbm = {
            link.id: target_power_dbm(losses_db[link.id], 50) - link.launch_offset_db
            for link in topology.network.links
            if link.id in losses_db
        }

    def highest_dbm(self, links: Iterable[str], mode: Mode) -> tuple[float, str]:
        """The highest power on these links, and the link that sets it. It is infinite if none has a ceiling."""
        power_dbm, link_id = min((self._in_50_ghz_dbm.get(link_id, math.inf), link_id) for link_id in links)
        return round(power_dbm + to_db(mode.width_ghz / 50), 2), link_id


def level_slack_db(topology: Topology) -> float:
    """How far a launch level that follows a fresh measurement may have moved since a plan was made."""
    transmit = (both[0] for ends in topology.span_losses.values() for both in ends.values())
    measured = any(loss.measured_db is not None and ruling_loss_db(loss) != loss.held_db for loss in transmit)
    return _LEVEL_SLACK_DB * measured


def planned_psds(topology: Topology) -> tuple[float, float]:
    """The range of PSDs that a planner may have chosen. Any other power is one that a person has asked for.

    It reaches down to the PSD of the weakest link, by which release 0f7f225 chose all.
    """
    network, slack = topology.network, to_linear(level_slack_db(topology) + POWER_TOLERANCE_DB)
    low, high = network.psd_limits()
    return low * to_linear(min(0.0, *(link.launch_offset_db for link in network.links))) / slack, high * slack


def above_ceiling(topology: Topology, lit: LitLevels) -> Iterator[str]:
    """A sentence for each link that our lightpaths enter with more power than its span loss allows by now."""
    for link_id, loss_db in _ruling_losses_db(topology).items():
        if link_id in lit and (over_db := lit[link_id].highest_dbm - target_power_dbm(loss_db, 50)) > 0.1:
            yield (
                f"link {link_id} is lit {over_db:.1f} dB above what its span loss allows; "
                "`tune` or a new plan lowers it, or `lightpath set` if it is pinned"
            )


def _referred(documented: Network, levelled: Network, channel: ForeignChannel, usual_psd: float) -> ForeignChannel:
    """A foreign channel keeps its power whatever our launch levels are, but the model applies them to it too.

    So it gets the PSD that is right on the link with the lowest level. That is too high on the others, which
    overstates its NLI and understates its ASE, and its threshold is raised to make up for the latter.
    """
    links = documented.route(channel.route, channel.links).links
    shifts_db = [
        levelled.link_by_id[id_].launch_offset_db - documented.link_by_id[id_].launch_offset_db for id_ in links
    ]
    if not any(shifts_db):
        return channel
    required_db = channel.required_snr_db
    return channel.replace(
        psd_uw_per_ghz=round((channel.psd_uw_per_ghz or usual_psd) / to_linear(min(shifts_db)), 4),
        required_snr_db=None if required_db is None else round(required_db + max(shifts_db) - min(shifts_db), 2),
    )


def within_add_gain(network: Network, notes: list[str]) -> Network:
    """The network with each port's power range referred to the lightpath's PSD, and with PSDs that weak ports reach."""
    nodes, weakest = [], math.inf
    for node in network.nodes:
        offset_db = max(link.launch_offset_db for link in network.links if node.name in (link.a, link.b))
        groups = []
        for group in node.ports or ():
            if group.power_range_dbm:
                low_dbm, high_dbm = group.power_range_dbm
                group = group.replace(power_range_dbm=(low_dbm, max(low_dbm, round(high_dbm - offset_db, 2))))
                widest_ghz = max(network.signal_width_ghz(mode) for mode in network.modes if group.offers(mode))
                weakest = min(weakest, _floored(dbm_to_psd(high_dbm - offset_db, widest_ghz)))
            groups.append(group)
        nodes.append(node.replace(ports=groups) if groups != list(node.ports or ()) else node)
    low, high = network.psd_limits()
    if math.isinf(weakest):
        return network
    if weakest < high:
        notes.append(f"some transmitters are too weak for their add ports to reach more than {weakest:g} µW/GHz")
    lowest = max(min(low, weakest), 1e-4)
    return network.replace(
        nodes=nodes,
        launch_psd_uw_per_ghz=max(lowest, min(network.launch_psd_uw_per_ghz, weakest)),
        psd_range_uw_per_ghz=(lowest, high) if lowest < high else None,
    )
