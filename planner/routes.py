"""The K shortest routes between nodes."""

from collections.abc import Iterable
from itertools import islice

import networkx as nx

from tightwave.planner.errors import InputError
from tightwave.planner.model.network import Network, Pair, Route


def shortest_routes(network: Network, pairs: Iterable[Pair], count: int) -> dict[Pair, list[Route]]:
    """For each pair, up to `count` loop-free routes from its first node to its second, the shortest first."""
    graph = _graph(network)
    routes = {}
    for a, b in pairs:
        if not nx.has_path(graph, a, b):
            raise InputError(f"{network.name}: no chain of links joins {a!r} and {b!r}")
        routes[a, b] = [_route(graph, path) for path in islice(nx.shortest_simple_paths(graph, a, b, "km"), count)]
    return routes


def _graph(network: Network) -> "nx.Graph[object]":
    graph: nx.Graph[object] = nx.Graph()
    for link in network.links:
        if graph.has_edge(link.a, link.b):
            # Yen's algorithm takes no multigraph, so a parallel fibre gets a waypoint of its own.
            graph.add_edge(link.a, (link.id,), km=link.km / 2, link=link.id)
            graph.add_edge((link.id,), link.b, km=link.km / 2, link=link.id)
        else:
            graph.add_edge(link.a, link.b, km=link.km, link=link.id)
    return graph


def _route(graph: "nx.Graph[object]", path: list[object]) -> Route:
    links = dict.fromkeys(graph.edges[hop]["link"] for hop in nx.utils.pairwise(path))
    return Route(tuple(node for node in path if isinstance(node, str)), tuple(links))
