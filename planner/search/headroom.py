"""The noise that pinned lightpaths and foreign channels can still take, as resources of the route-count LP.

Without a price on it, the first new lightpaths are loud and use it all up, however much spectrum is free.
"""

import numpy as np

from tightwave.planner.physics.gn import Floats
from tightwave.planner.route_counts import Indices, Uses
from tightwave.planner.search.problem import Problem


class Headroom:
    """One resource for each fixed light that has the least to spare on some link."""

    def __init__(self, problem: Problem, coupling: Floats) -> None:
        """`coupling` is by link: the noise that a channel gets from a unit of intensity, spread over the band."""
        self._option, hops = problem.crossings
        self._link = hops["link"]
        spare = np.array([light.room - light.noise.max() for light in problem.fixed])
        limited = np.flatnonzero(np.isfinite(spare))
        crossed = np.zeros((len(limited), len(coupling)))
        for row, option in zip(crossed, problem.options[problem.movable + limited], strict=True):
            row[problem.hops["link"][option["first_hop"] : option["end_hop"]]] = 1
        lights = crossed.sum(axis=0)
        coupling = coupling * lights / (lights + 1)  # new light can keep away from a few channels, but not from many
        exposure = np.maximum(crossed @ coupling, 1e-30)
        bearable = spare[limited] / exposure
        tightest = sorted({np.where(crossed[:, link], bearable, np.inf).argmin() for link in np.flatnonzero(coupling)})
        self._weights = crossed[tightest] * coupling / exposure[tightest, None]
        self.capacity: Floats = bearable[tightest]
        """The intensity that may be added, as a weighted mean over the light's links."""

    def uses(self, chosen: Indices, intensity: Floats, first_resource: int) -> Uses:
        """What these options use, which are in rising order and each add so much intensity to their links."""
        kept = np.isin(self._option, chosen, kind="table")
        shares = np.zeros((len(chosen), len(self.capacity)))
        np.add.at(shares, np.searchsorted(chosen, self._option[kept]), self._weights.T[self._link[kept]])
        column, resource = np.nonzero(shares)
        return Uses(column, first_resource + resource, shares[column, resource] * intensity[column])

    def link_price(self, resource_price: Floats) -> Floats:
        """What a unit of intensity costs on each link."""
        return np.asarray(resource_price @ self._weights)
