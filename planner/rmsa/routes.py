"""The K shortest routes between nodes."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from tightwave.planner.model.errors import InputError
from tightwave.planner.model.network import Network, Pair, Route


class _Hop(NamedTuple):
    node: str
    link: str
    metres: int
    """Whole, so that routes of equal length tie exactly."""


class _Path(NamedTuple):
    """The start of a route. Paths order by the least length that they can reach the target in."""

    least_metres: int
    hops: int
    nodes: tuple[str, ...]
    links: tuple[str, ...]


def shortest_routes(network: Network, pairs: Iterable[Pair], count: int) -> dict[Pair, list[Route]]:
    """For each pair, up to `count` loop-free routes from its first node to its second, the shortest first."""
    routes = routes_if_any(network, pairs, count)
    for (a, b), found in routes.items():
        if not found:
            raise InputError(f"{network.name}: no chain of links joins {a!r} and {b!r}")
    return routes


def routes_if_any(network: Network, pairs: Iterable[Pair], count: int) -> dict[Pair, list[Route]]:
    """As `shortest_routes`, but a pair that no chain of links joins gets an empty list."""
    import networkx as nx  # slow to import, and `--help` does not need it

    graph: nx.MultiGraph[str] = nx.MultiGraph()
    graph.add_nodes_from(network.node_by_name)
    for link in (link for link in network.links if not network.is_down(link)):
        graph.add_edge(link.a, link.b, link.id, metres=max(1, round(link.km * 1e3)))
    hops = {
        node: [_Hop(to, str(link), data["metres"]) for _, to, link, data in graph.edges(node, keys=True, data=True)]
        for node in graph
    }
    finders: dict[str, _RoutesTo] = {}
    routes = {}
    for a, b in pairs:
        if b not in finders:
            finders[b] = _RoutesTo(b, hops, nx.single_source_dijkstra_path_length(graph, b, weight="metres"))
        routes[a, b] = list(islice(finders[b].routes_from(a), count))
    return routes


class _RoutesTo:
    """Yen's algorithm, lazily: a deviation is completed only once its lower bound comes up.

    The one in networkx takes no parallel fibres, and is several times slower.
    """

    def __init__(self, target: str, hops: dict[str, list[_Hop]], metres_left: dict[str, float]) -> None:
        self._target, self._hops = target, hops
        self._left = {node: int(metres) for node, metres in metres_left.items()}

    def routes_from(self, source: str) -> Iterator[Route]:
        if source not in self._left:
            return
        start = _Path(self._left[source], 0, (source,), ())
        queue = [(start, start)]  # the best that is known of a deviation, and the deviation
        while queue:
            best, deviation = heapq.heappop(queue)
            if best.nodes[-1] != self._target:
                if completed := self._complete(deviation):
                    heapq.heappush(queue, (completed, deviation))
                continue
            yield Route(best.nodes, best.links)
            for link in best.links[deviation.hops :]:
                branches = {branch.links[-1]: branch for branch in self._branches(deviation)}
                deviation = branches.pop(link)
                for branch in branches.values():
                    heapq.heappush(queue, (branch, branch))

    def _branches(self, path: _Path) -> Iterator[_Path]:
        so_far = path.least_metres - self._left[path.nodes[-1]]
        for node, link, metres in self._hops[path.nodes[-1]]:
            if node not in path.nodes:
                yield _Path(so_far + metres + self._left[node], path.hops + 1, (*path.nodes, node), (*path.links, link))

    def _complete(self, start: _Path) -> _Path | None:
        """The shortest route that begins with `start`, by A*."""
        queue, settled = [start], set()
        while queue:
            path = heapq.heappop(queue)
            if path.nodes[-1] == self._target:
                return path
            if path.nodes[-1] not in settled:
                settled.add(path.nodes[-1])
                for branch in self._branches(path):
                    heapq.heappush(queue, branch)
        return None


def route_through(network: Network, stops: Sequence[str]) -> Route:
    """The shortest way from each stop to the next."""
    legs = shortest_routes(network, pairwise(stops), 1)
    routes = [legs[ends][0] for ends in pairwise(stops)]
    nodes = [stops[0], *(node for route in routes for node in route.nodes[1:])]
    if twice := next((node for node in nodes if nodes.count(node) > 1), None):
        raise InputError(f"--via: the shortest way, {' > '.join(nodes)}, passes {twice!r} twice; name more nodes")
    return network.route(nodes, [link for route in routes for link in route.links])
