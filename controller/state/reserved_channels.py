"""Lightpaths of ours that a plan must go around, but that count for none of its traffic."""

from collections.abc import Sequence

from tightwave.planner.model.network import ForeignChannel, Network
from tightwave.planner.model.node import Node, without_ports
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.units import to_db, to_linear
from tightwave.planner.qot.budget import noise_budget, transmitter_noise

UNREAD_DOUBT_DB = 3.0
"""How much worse than the model a lightpath may be when it has no reading."""


def with_reserved_channels(
    network: Network, aside: Sequence[Lightpath], lit: Sequence[Lightpath], guard_db: float, doubts_db: Sequence[float]
) -> Network:
    """The network with a foreign channel in the place of each lightpath that is set aside.

    It keeps its slot, its ports, and the guard plus its doubt, or what it has beside the lit ones if that is less.
    """
    if not aside:
        return network
    slots = [Slot.around(path.center_thz, network.mode_by_id[path.mode].width_ghz) for path in aside]
    # A survey that was not told of them has found them on the devices, with no threshold.
    theirs = [
        channel
        for channel in network.foreign_channels
        if not any(_is_part_of(channel, path, slot) for path, slot in zip(aside, slots, strict=True))
    ]
    budget, channels = noise_budget(network.replace(foreign_channels=theirs), [*aside, *lit]), []
    for index, (path, doubt_db) in enumerate(zip(aside, doubts_db, strict=True)):
        mode = network.mode_by_id[path.mode]
        wanted_db = budget.threshold_db[index] + guard_db + doubt_db
        line_noise = to_linear(-min(wanted_db, budget.snr_db[index])) - budget.transceiver[index]
        line_noise -= transmitter_noise(mode)
        channels.append(
            ForeignChannel(
                id=path.id,
                route=path.route,
                links=path.links,
                center_thz=path.center_thz,
                width_ghz=mode.width_ghz,
                baud_gbd=mode.baud_gbd,
                psd_uw_per_ghz=path.psd_uw_per_ghz,
                required_snr_db=-to_db(line_noise) - guard_db,
            )
        )
    slot_at = {port: slot for path, slot in zip(aside, slots, strict=True) for port in path.ports or () if port}
    nodes = [_reserving(node, slot_at) for node in network.nodes]
    return network.replace(nodes=nodes, foreign_channels=(*theirs, *channels))


def _is_part_of(channel: ForeignChannel, path: Lightpath, slot: Slot) -> bool:
    return bool(channel.links) and set(channel.links) <= set(path.links) and slot.contains(channel.slot)


def _reserving(node: Node, slot_at: dict[str, Slot]) -> Node:
    """The node less these ports, and less their slots in the add/drop banks that they are in."""
    if not node.ports:
        return node
    held = [
        (group.bank, slot_at[name]) for group in node.ports if group.bank for name in group.names if name in slot_at
    ]
    groups = [
        group.replace(blocked_thz=(*group.blocked_thz, *(slot.range_thz for bank, slot in held if bank == group.bank)))
        for group in node.ports
    ]
    return without_ports(node.replace(ports=groups), slot_at)
