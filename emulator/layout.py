"""The equipment that a network calls for: each site's ROADM and shelves, and how they are joined."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, pairwise

from tightwave.emulator.api import Roadm, Transponder
from tightwave.emulator.optics.equipment import Bank, Degree, ForeignConnection, ForeignEnd, Shelf, Site
from tightwave.emulator.options import EmulatorOptions
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network
from tightwave.planner.model.node import Node, PortGroup
from tightwave.planner.model.spectrum import GRID_ANCHOR_MHZ, Grid, Slot
from tightwave.planner.model.units import ghz_to_mhz, psd_to_dbm
from tightwave.planner.qot.budget import foreign_signal

STANDARD_TX_RANGE_DBM = -5.0, 0.0
"""That of every mode of the OpenROADM specification."""


def lay_out(
    network: Network,
    plant: Network,
    options: EmulatorOptions,
    roadms: Mapping[str, type[Roadm]],
    transponders: Mapping[str, type[Transponder]],
) -> list[Site]:
    """Equipment follows the documented network; only the foreign light is the plant's."""
    # If one kind of transponder has modes of its own, all run on those, so that every pair of nodes shares one.
    imposed = {mode.id: mode for kind in transponders.values() for mode in kind.imposed_modes(network)}
    modes = tuple(imposed.values()) or network.modes
    sites: dict[str, Site] = {}
    node_ids = _node_ids(list(network.node_by_name))
    for node, dialect in zip(network.node_by_name.values(), cycle(options.roadms)):
        grid = node.grid or network.spectrum.grid or _open_grid(network, modes)
        band = Slot.between(grid.range_thz) if grid.range_thz else network.spectrum.band
        sites[node.name] = Site(node.name, f"ROADM-{next(node_ids)}", dialect, grid, band, roadms[dialect].speaks_lldp)
        sites[node.name].add_gain_db = options.add_gain_db
    for link in network.links:
        a, b = (Degree(sites[end], len(sites[end].degrees) + 1, link) for end in (link.a, link.b))
        a.far, b.far = b, a
        a.site.degrees.append(a)
        b.site.degrees.append(b)
    for node, dialect in zip(network.node_by_name.values(), cycle(options.transponders)):
        _add_shelves(network, node, sites[node.name], dialect, transponders[dialect], modes, options.realistic)
    _add_foreign(plant, sites)
    return list(sites.values())


def _node_ids(names: Sequence[str]) -> Iterator[str]:
    """The letters and digits of each name, with its number where those do not tell it apart."""
    stems = [re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", name))[:40] for name in names]
    for number, stem in enumerate(stems, 1):
        yield stem if stem and stems.count(stem) == 1 else f"{stem or 'node'}-{number}"


def _open_grid(network: Network, modes: Sequence[Mode]) -> Grid:
    """The flexible grid of G.694.1, made finer where the network's slots need that."""
    widths_mhz = [ghz_to_mhz(width) for width in (network.spectrum.slot_ghz, *(mode.width_ghz for mode in modes))]
    offset_mhz = network.spectrum.band.low_mhz - GRID_ANCHOR_MHZ
    center_step_mhz = math.gcd(6_250, offset_mhz, *widths_mhz, *(width // 2 for width in widths_mhz))
    return Grid(center_step_ghz=center_step_mhz / 1e3, width_step_ghz=math.gcd(12_500, *widths_mhz) / 1e3)


def _add_shelves(
    network: Network,
    node: Node,
    site: Site,
    dialect: str,
    kind: type[Transponder],
    modes: tuple[Mode, ...],
    realistic: bool,
) -> None:
    on_own_modes = modes is network.modes
    if not (modes := kind.usable_modes(dialect, modes)):
        raise InputError(f"node {node.name}: a transponder of the kind {dialect} has none of the network's modes")
    per_degree = network.spectrum.slots // min(network.spectrum.slots_for(mode.width_ghz) for mode in modes)
    groups = (PortGroup(count=max(1, per_degree) * len(site.degrees)),) if node.ports is None else node.ports
    banks: dict[str | None, Bank] = {}
    for group in (group for group in groups if group.size):
        offered = tuple(mode for mode in modes if group.offers(mode))
        if not offered and on_own_modes:
            continue
        usual_dbm = kind.tx_power_range_dbm or (STANDARD_TX_RANGE_DBM if realistic else None)
        if sends_dbm := group.tx_power_range_dbm or group.power_range_dbm or usual_dbm:
            group = group.replace(power_range_dbm=sends_dbm)
        if group.size > 60_000:
            raise InputError(f"node {node.name}: {group.size} ports are more than a device can number")
        if group.bank not in banks:
            banks[group.bank] = site.new_bank(exclusive=group.bank is not None)
        number = len(site.shelves) + 1 if site.shelves else ""
        patches = {port: banks[group.bank].new_port() for port in kind.port_names(group)}
        node_id = site.node_id.replace("ROADM", f"XPONDER{number}", 1)
        site.shelves.append(Shelf(f"xpdr{number}-{node.name}", node_id, dialect, offered or modes, group, patches))


def _add_foreign(plant: Network, sites: dict[str, Site]) -> None:
    banks: dict[str, Bank] = {}
    for number, channel in enumerate(plant.foreign_channels, 1):
        signal = foreign_signal(plant, channel)
        power_dbm = round(psd_to_dbm(signal.psd_uw_per_ghz, signal.width_ghz), 2)
        for name, (back, ahead) in zip(channel.route, pairwise((None, *signal.route.links, None)), strict=True):
            site = sites[name]
            ends = [site.degree_on(link_id).name for link_id in (back, ahead) if link_id]
            if len(ends) == 1:
                banks[name] = banks.get(name) or site.new_bank(exclusive=False)
                ends.append(banks[name].new_port())
                site.foreign_ends.append(ForeignEnd(channel.id or f"foreign-{number}", ends[1], channel, power_dbm))
            for source, destination in (ends, ends[::-1]):
                target_dbm = power_dbm if destination.startswith("DEG") else None
                site.foreign_connections.append(ForeignConnection(source, destination, channel.slot, target_dbm))
