"""The noise that the OpenROADM catalogue allows a ROADM, put into the terms of our network."""

from collections.abc import Collection

from tightwave.controller.topology.power_rule import target_power_dbm
from tightwave.controller.topology.span_loss import documented_span_loss_db
from tightwave.drivers.catalog import RoadmLimits
from tightwave.planner.model.link import Link, Span
from tightwave.planner.model.network import Network
from tightwave.planner.model.node import RoadmNoise
from tightwave.planner.model.units import OSNR_BANDWIDTH_GHZ, to_db, to_linear
from tightwave.planner.qot.budget import roadm_figure_db
from tightwave.planner.qot.gn import PLANCK_J_S, span_loss_db

_HIGHEST_NOISE_FIGURE_DB = 60.0


def with_catalog_noise(network: Network, roadm: RoadmLimits, openroadm_nodes: Collection[str]) -> Network:
    """Give these nodes the catalogue's noise, on each way through them for which the inventory documents none.

    The add path has a fixed OSNR. That of the express and drop paths follows the input power and includes the
    preamplifier, so it becomes the noise figure of the amplifier after each link's last span.
    """

    def undocumented(node: str, *keys: str) -> bool:
        return node in openroadm_nodes and all(roadm_figure_db(network, node, key) is None for key in keys)

    def spans_into(link: Link, node: str) -> tuple[Span, ...]:
        spans = link.spans_from(link.other_end(node), network.fiber)
        if not undocumented(node, "express_osnr_db", "drop_osnr_db"):
            return spans
        return (*spans[:-1], _with_preamplifier(network, roadm, link, node, spans[-1]))

    nodes = [
        node.replace(roadm=(node.roadm or RoadmNoise()).replace(add_osnr_db=roadm.add_osnr_db))
        if undocumented(node.name, "add_osnr_db")
        else node
        for node in network.nodes
    ]
    links = []
    for link in network.links:
        both = spans_into(link, link.b), spans_into(link, link.a)
        unchanged = both == tuple(link.spans_from(end, network.fiber) for end in (link.a, link.b))
        links.append(link if unchanged else link.replace(spans=both[0], reverse_spans=both[1]))
    return network.replace(nodes=nodes, links=links)


def _with_preamplifier(network: Network, roadm: RoadmLimits, link: Link, node: str, span: Span) -> Span:
    """The last span before a node, with the noise figure that gives the catalogue's OSNR at the rule's launch power."""
    loss_db = span_loss_db(network, link, span)
    if loss_db <= 0 or not span.amplified:
        return span
    launch_dbm = target_power_dbm(documented_span_loss_db(network, link, link.other_end(node))[0], 50)
    noise_mw = to_linear(launch_dbm - roadm.through_osnr_db(launch_dbm - loss_db))
    quantum_mw = PLANCK_J_S * network.physics.reference_thz * 1e12 * OSNR_BANDWIDTH_GHZ * 1e9 * 1e3
    figure_db = min(round(to_db(noise_mw / ((to_linear(loss_db) - 1) * quantum_mw)), 2), _HIGHEST_NOISE_FIGURE_DB)
    levels = span.noise_figure_db, link.noise_figure_db, network.amplifier.noise_figure_db
    documented_db = next(each for each in levels if each is not None)
    return span.replace(noise_figure_db=figure_db) if figure_db > documented_db else span
