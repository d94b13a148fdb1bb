"""The annealer's settings, found by stochastic search on the bundled networks.

A unit is what a typical lightpath is worth. Rates of change are per whole run, so that runs of any length are alike.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple


class Ramp(NamedTuple):
    """A value that moves geometrically, from `begins` until the run's progress reaches 1."""

    first: float
    last: float
    begins: float = 0.0

    def at(self, progress: float) -> float:
        share = min(max((progress - self.begins) / (1 - self.begins), 0.0), 1.0)
        return float(self.first * (self.last / self.first) ** share)


@dataclass(frozen=True, slots=True)
class Schedule:
    temperature: Ramp
    """In units."""
    toll: Ramp
    """The share of the prices of spectrum and ports that is charged."""
    steepness: Ramp
    """A path earns credit towards its next rung within one part in so many of the way there."""
    credit: Ramp
    """The share of the next rung's gain that it earns just short of it."""
    width: Ramp
    """Of the parabola in a pair's cost, in lightpaths."""
    push: Ramp
    """What each Gb/s below the goal costs on top, relative to the pair's price."""
    boost_rise: Ramp
    """How fast that grows while the pair is short."""
    price_drift: Ramp
    least_price: Ramp
    shortfall: Ramp
    """The level aimed at falls while the pairs lack more than this share of it."""
    content: Ramp
    """The part of the parabola that lies below the goal, and so does not reward a surplus."""
    blend: float
    """How far credit counts towards the goal."""
    moves: dict[str, float]
    """Relative shares."""


FIXED_POWER = Schedule(
    temperature=Ramp(0.028, 0.0024),
    toll=Ramp(0.25, 0.32),
    steepness=Ramp(1, 12, 0.12),
    credit=Ramp(1, 0.9, 0.25),
    width=Ramp(0.3, 0.22),
    push=Ramp(0.24, 0.4),
    boost_rise=Ramp(1.2, 3.5),
    price_drift=Ramp(1.4, 6),
    least_price=Ramp(0.065, 0.15),
    shortfall=Ramp(0.03, 0.002),
    content=Ramp(0.35, 0.08),
    blend=0.5,
    moves={"insert": 1.2, "relocate": 5, "exchange": 4.5, "shift": 0.6, "drop": 0.5, "power": 0},
)
FREE_POWER = replace(
    FIXED_POWER,
    temperature=Ramp(0.02, 0.0023),
    steepness=Ramp(1, 8, 0.15),
    credit=Ramp(1, 0.84, 0.15),
    boost_rise=Ramp(1, 5.5),
    price_drift=Ramp(2.2, 10),
    blend=0.75,
    moves={"insert": 1.7, "relocate": 3.7, "exchange": 3.5, "shift": 0.6, "drop": 0.5, "power": 3.2},
)
