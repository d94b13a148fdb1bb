"""Puts what others hold on the devices into the network, so that plans go around it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from tightwave.controller.state.circuit import SIGNAL_WIDTH_PER_BAUD
from tightwave.controller.state.device_state import Foreign
from tightwave.controller.topology.topology import Topology
from tightwave.drivers.model import Connection
from tightwave.planner.model.network import ForeignChannel, Network
from tightwave.planner.model.node import Node
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.units import dbm_to_psd

_PSD_LIMITS = (1e-3, 1e4)


def around_foreign(topology: Topology, foreign: Foreign) -> Network:
    """The network with the foreign channels, and without the spectrum and ports that others hold."""
    network = topology.network
    if not (foreign.slots or foreign.line_ports):
        return network
    link_at = topology.link_at()
    blocked: dict[str, set[Slot]] = defaultdict(set)
    for port, slot in foreign.reserved:
        if port in link_at and slot.overlaps(network.spectrum.band):
            blocked[link_at[port]].add(slot)
    return network.replace(
        links=[
            link.replace(blocked_thz=link.blocked_thz + _ranges(blocked[link.id])) if link.id in blocked else link
            for link in network.links
        ],
        nodes=[_with_free_ports(topology, foreign, node) for node in network.nodes],
        foreign_channels=[*network.foreign_channels, *_undocumented_channels(topology, foreign)],
    )


def _ranges(slots: set[Slot]) -> tuple[tuple[float, float], ...]:
    return tuple(slot.range_thz for slot in sorted(slots))


def _with_free_ports(topology: Topology, foreign: Foreign, node: Node) -> Node:
    roadm = topology.roadms[node.name]
    in_bank: dict[str | None, set[Slot]] = defaultdict(set)
    for port, bank in topology.banks[roadm].items():
        in_bank[bank].update(foreign.slots.get((roadm, port), ()))

    def free(name: str) -> bool:
        end = topology.terminals[name]
        return (roadm, end.add_drop_port) not in foreign.slots and (end.device, end.port) not in foreign.line_ports

    return node.replace(
        ports=[
            group.replace(names=names, blocked_thz=_ranges(in_bank[group.bank]))
            for group in node.ports or ()
            if (names := tuple(filter(free, group.names)))
        ]
    )


def _undocumented_channels(topology: Topology, foreign: Foreign) -> Iterator[ForeignChannel]:
    network = topology.network
    documented = [
        (link, channel.slot)
        for channel in network.foreign_channels
        for link in network.route(channel.route, channel.links).links
    ]
    link_at, node_of = topology.link_at(), {device: node for node, device in topology.roadms.items()}
    users: dict[Slot, dict[str, list[Connection]]] = defaultdict(lambda: defaultdict(list))
    onward: dict[tuple[Slot, str, str], str] = {}
    for device, connection in foreign.connections:
        slot = connection.slot
        links = [
            link
            for port in (connection.source, connection.destination)
            if (link := link_at.get((device, port)))
            and slot.overlaps(network.spectrum.band)
            and not any(link == other and known.contains(slot) for other, known in documented)
        ]
        if connection.power_dbm is not None and (onto := link_at.get((device, connection.destination))):
            # The model adds the link's launch level to every channel's PSD.
            connection = replace(connection, power_dbm=connection.power_dbm - network.link_by_id[onto].launch_offset_db)
        for link in links:
            users[slot][link].append(connection)
        if len(links) == 2:
            onward[slot, node_of[device], links[0]], onward[slot, node_of[device], links[1]] = links[1], links[0]
    for slot, on_link in sorted(users.items()):
        while on_link:
            first = network.link_by_id[next(iter(on_link))]
            nodes, links, connections = [first.a, first.b], [first.id], on_link.pop(first.id)
            for _ in range(2):  # grow one end, turn round, grow the other
                while (link := onward.get((slot, nodes[-1], links[-1]), "")) in on_link:
                    if (far := network.link_by_id[link].other_end(nodes[-1])) in nodes:
                        break
                    nodes.append(far)
                    links.append(link)
                    connections += on_link.pop(link)
                nodes.reverse()
                links.reverse()
            yield _channel(network, nodes, links, slot, connections)


def _channel(
    network: Network, nodes: list[str], links: list[str], slot: Slot, connections: list[Connection]
) -> ForeignChannel:
    width_ghz = max(1.0, slot.width_mhz / 1e3)
    signal_mhz = max(connection.signal_width_mhz or 0 for connection in connections)
    baud_gbd = max(1.0, round(signal_mhz / 1e3 / SIGNAL_WIDTH_PER_BAUD, 3)) if signal_mhz else None
    powers_dbm = [connection.power_dbm for connection in connections if connection.power_dbm is not None]
    psd = None
    if powers_dbm:
        signal_ghz = baud_gbd if baud_gbd and network.physics.signal_width == "baud" else width_ghz
        psd = round(min(max(dbm_to_psd(max(powers_dbm), signal_ghz), _PSD_LIMITS[0]), _PSD_LIMITS[1]), 4)
    label = next((connection.label for connection in connections if connection.label), "")
    return ForeignChannel(
        id="".join(filter(str.isprintable, label)).strip()[:200] or None,
        route=tuple(nodes),
        links=tuple(links),
        center_thz=slot.center_mhz / 1e6,
        width_ghz=width_ghz,
        baud_gbd=baud_gbd,
        psd_uw_per_ghz=psd,
    )
