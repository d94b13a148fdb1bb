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
    forfeit: Ramp
    """What being short at all costs, in lightpaths."""
    boost_rise: Ramp
    """How fast those two grow while the pair is short."""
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
    temperature=Ramp(0.045, 0.007),
    toll=Ramp(0.21, 0.25),
    steepness=Ramp(1, 17, 0.14),
    credit=Ramp(1, 0.9, 0.25),
    width=Ramp(0.33, 0.2),
    push=Ramp(0.75, 0.6),
    forfeit=Ramp(0.2, 0.6),
    boost_rise=Ramp(1.2, 5.5),
    price_drift=Ramp(1.5, 6.5),
    least_price=Ramp(0.08, 0.15),
    shortfall=Ramp(0.03, 0.001),
    content=Ramp(0.35, 0.07),
    blend=0.35,
    moves={"insert": 0.8, "relocate": 5.5, "exchange": 4.3, "shift": 0.6, "drop": 0.5, "power": 0},
)
FREE_POWER = replace(
    FIXED_POWER,
    temperature=Ramp(0.018, 0.0045),
    toll=Ramp(0.5, 0.35),
    push=Ramp(0.38, 0.4),
    forfeit=Ramp(0.13, 0.42),
    credit=Ramp(1, 0.84, 0.18),
    width=Ramp(0.24, 0.2),
    price_drift=Ramp(1.5, 9),
    blend=0.9,
    moves={"insert": 1.1, "relocate": 4.2, "exchange": 3.3, "shift": 0.6, "drop": 0.5, "power": 2.9},
)
