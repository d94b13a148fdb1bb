"""Builds the topology from what the devices say of themselves and what the inventory adds."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from tightwave.controller.topology.catalog_noise import with_catalog_noise
from tightwave.controller.topology.fleet import Fleet, look
from tightwave.controller.topology.inventory import Cabling, Inventory
from tightwave.controller.topology.links import find_links, seen_fibres
from tightwave.controller.topology.power_rule import LitLevels, above_ceiling, under_power_ceiling, within_add_gain
from tightwave.controller.topology.span_loss import span_loss_notes
from tightwave.controller.topology.terminals import find_terminals, granted
from tightwave.controller.topology.topology import SpanLoss, Topology
from tightwave.drivers.catalog import load_catalog
from tightwave.drivers.model import Capability, Description
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.link import Fiber, Link
from tightwave.planner.model.network import Network
from tightwave.planner.model.spectrum import Grid
from tightwave.planner.model.units import ghz_to_mhz


def discover(
    inventory: Inventory, descriptions: Mapping[str, Description], remembered: Topology | None = None
) -> Topology:
    """The topology without its launch levels, which `with_launch_levels` adds. `descriptions` is by device."""
    notes = [f"device {name}: {text}" for name, found in descriptions.items() for text in found.missing + found.notes]

    def absent(text: str) -> None:
        """A pulled card must not stop a running controller from seeing the rest of the network."""
        if not (remembered and remembered.inventory_matched):
            raise InputError(f"inventory: {text}")
        notes.append(f"{text}; it was there before, and is left out until it is back")

    roadms = roadms_by_node(inventory, descriptions)
    by_node = {node: descriptions[name] for node, name in roadms.items()}
    links = find_links(inventory, by_node, remembered.degrees if remembered else {}, absent)
    assert inventory.network is not None
    notes += links.notes
    settings = {device.name: device for device in inventory.devices}
    degrees = {}
    for link_id, ends in links.degrees.items():
        if unable := next(filter(None, (_inability(roadms[node], by_node[node]) for node in ends)), None):
            notes.append(f"link {link_id} is left out: {unable}")
        elif all(granted(settings[roadms[node]], degree) for node, degree in ends.items()):
            degrees[link_id] = ends
        else:
            notes.append(f"link {link_id} is left out: the inventory does not grant its degrees")
    if not degrees:
        if unable := next(filter(None, (_inability(roadms[node], by_node[node]) for node in roadms)), None):
            raise InputError(f"inventory: no link can be used: {unable}")
        raise InputError("inventory: granted_ports: no link has both of its degrees granted")
    found = find_terminals(inventory, descriptions, {name: node for node, name in roadms.items()}, absent)
    linked = {node for ends in degrees.values() for node in ends}
    terminals = {name: terminal for name, terminal in found.terminals.items() if terminal.node in linked}
    nodes = []
    for node in (node for node in inventory.network.node_by_name.values() if node.name in linked):
        description = descriptions[roadms[node.name]]
        in_use = {ends.get(node.name) for ends in degrees.values()}
        in_use |= {terminals[name].add_drop_port for group in found.groups[node.name] for name in group.names}
        grids = {degree.grid for degree in description.degrees if degree.name in in_use}
        grids |= {port.grid for port in description.add_drop_ports if port.name in in_use}
        grid = _common_grid(node.name, grids | {node.grid, settings[roadms[node.name]].grid})
        nodes.append(node.replace(ports=tuple(found.groups[node.name]), grid=grid))
    network = _documented_part(inventory.network, degrees, linked, notes, nodes=nodes, modes=list(found.modes.values()))
    openroadm = [node for node in linked if Capability.SPAN_LOSS in by_node[node].capabilities]
    if openroadm and inventory.catalog_file and (standard := load_catalog(inventory.catalog_file).roadm):
        network = with_catalog_noise(network, standard, openroadm)
    return Topology(
        network=network,
        roadms=roadms,
        degrees=degrees,
        terminals=terminals,
        mode_sets=tuple(found.mode_sets),
        banks={
            name: {port.name: port.bank for port in descriptions[name].add_drop_ports if port.bank}
            for name in roadms.values()
        },
        notes=tuple(notes + found.notes),
        inventory_matched=True,
    )


def with_launch_levels(
    inventory: Inventory,
    discovered: Topology,
    span_losses: Mapping[str, Mapping[str, tuple[SpanLoss, SpanLoss]]],
    lit: LitLevels,
) -> Topology:
    """The topology with its span losses, and with the powers that they and the transmitters allow."""
    topology = discovered.model_copy(update={"span_losses": span_losses})
    notes = [*topology.notes, *span_loss_notes(topology)]
    ruled = inventory.power_ceiling == "span-loss"
    network = within_add_gain(under_power_ceiling(topology, lit, notes) if ruled else topology.network, notes)
    over = tuple(above_ceiling(topology, lit)) if ruled else ()
    found = {"network": network, "ruled": ruled, "notes": (*notes, *over), "above_ceiling": over}
    return topology.model_copy(update=found)


def _inability(device: str, roadm: Description) -> str | None:
    """Why no lightpath can be put through a ROADM. A plan holds only at its launch powers, so it must level too."""
    lacking = [each for each in (Capability.SWITCH, Capability.LEVEL) if each not in roadm.capabilities]
    return f"the driver {roadm.dialect!r} of device {device} cannot {' or '.join(lacking)}" if lacking else None


def roadms_by_node(inventory: Inventory, descriptions: Mapping[str, Description]) -> dict[str, str]:
    roadms: dict[str, str] = {}
    for device in (device for device in inventory.devices if descriptions[device.name].degrees):
        node = device.node or descriptions[device.name].node_id or device.name
        if roadms.setdefault(node, device.name) != device.name:
            raise InputError(f"inventory: devices {roadms[node]} and {device.name} are both the ROADM of node {node}")
    return roadms


def _documented_part(
    documented: Network, link_ids: Iterable[str], linked: set[str], notes: list[str], **found: Any
) -> Network:
    """The documented network, cut down to the links that exist, with what was found on the devices."""
    links = set(link_ids)
    traffic = [entry for entry in documented.traffic if {entry.a, entry.b} <= linked]
    demands = [entry for entry in documented.demands if {entry.a, entry.b} <= linked]
    wanted = {node for entry in documented.traffic for node in (entry.a, entry.b)}
    wanted |= {node for demand in documented.demands for node in (demand.a, demand.b)}
    if (documented.traffic or documented.demands) and not (traffic or demands):
        raise InputError(f"inventory: network: no traffic is left, as no link reaches {', '.join(wanted - linked)}")
    notes += [f"node {node}: its traffic is left out, as no link reaches it" for node in sorted(wanted - linked)]
    changes = {
        "links": [link for link in documented.links if link.id in links],
        "traffic": traffic,
        "demands": demands,
        "foreign_channels": [
            channel
            for channel in documented.foreign_channels
            if links.issuperset(documented.route(channel.route, channel.links).links)
        ],
    }
    return documented.replace(**{key: value for key, value in (changes | found).items() if value or key in changes})


def _common_grid(node: str, grids: Iterable[Grid | None]) -> Grid | None:
    """The slots that all of these grids allow."""
    known = [grid for grid in grids if grid]
    if len(known) < 2:
        return known[0] if known else None
    ranges = [grid.range_thz for grid in known if grid.range_thz]
    range_thz = (max(low for low, _ in ranges), min(high for _, high in ranges)) if ranges else None
    if range_thz and range_thz[0] >= range_thz[1]:
        raise InputError(f"node {node}: its degrees and add/drop ports have no spectrum in common")
    return Grid(
        center_step_ghz=math.lcm(*(ghz_to_mhz(grid.center_step_ghz) for grid in known)) / 1e3,
        width_step_ghz=math.lcm(*(ghz_to_mhz(grid.width_step_ghz) for grid in known)) / 1e3,
        min_width_ghz=max((grid.min_width_ghz for grid in known if grid.min_width_ghz), default=None),
        max_width_ghz=min((grid.max_width_ghz for grid in known if grid.max_width_ghz), default=None),
        range_thz=range_thz,
    )


async def with_drafted_network(inventory: Inventory, fleet: Fleet) -> Inventory:
    """A first guess at the fibres of a testbed whose inventory documents none.

    Each fibre that LLDP shows becomes one span, as long as the loss that its ends hold suggests.
    """
    seen = (await fleet.ask(look)).complete()
    roadms = roadms_by_node(inventory, {name: description for name, (description, _) in seen.items()})
    fibres = seen_fibres({node: seen[name][0] for node, name in roadms.items()}, [])
    if not fibres:
        return inventory
    usual, links = Fiber(), []
    for ends in fibres:
        loss_db = max(seen[roadms[node]][1].span_loss_db.get(degree) or 0.0 for node, degree in ends)
        km = min(500.0, round(loss_db / usual.loss_db_per_km, 1)) if loss_db >= 1 else usual.max_span_km
        links.append(Link(a=ends[0][0], b=ends[1][0], km=km, max_span_km=km if km > usual.max_span_km else None))
    network = Network(description="A draft: the link lengths are guesses.", links=tuple(links))
    cabling = [
        Cabling(link=link.id, a_degree=a_degree, b_degree=b_degree)
        for link, ((_, a_degree), (_, b_degree)) in zip(network.links, fibres, strict=True)
    ]
    return inventory.replace(network=network, cabling=cabling)
