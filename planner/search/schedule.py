"""The annealer's settings, found by stochastic search on the bundled networks.

A unit is what a typical lightpath is worth. Rates of change are per whole run, so that runs of any length are alike.
"""

from dataclasses import dataclass, field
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
    boost_fall: float
    cap: float
    blend: float
    """How far credit counts towards the goal."""
    lead: float
    """How far the target allows for the credit that a pair usually has."""
    content: float
    """How far a surplus goes unrewarded."""
    focus: float
    """The share of moves that are spent on pairs that are short."""
    moves: dict[str, float] = field(default_factory=dict)
    """Relative shares."""


FIXED_POWER = Schedule(
    temperature=Ramp(0.03, 0.003),
    toll=Ramp(0.55, 0.3),
    steepness=Ramp(1, 12, 0.2),
    credit=Ramp(1, 0.7, 0.4),
    width=Ramp(0.35, 0.13),
    push=Ramp(0.2, 0.35),
    boost_rise=Ramp(1.2, 4.5),
    price_drift=Ramp(1.8, 6),
    least_price=Ramp(0.07, 0.12),
    shortfall=Ramp(0.05, 0.002),
    boost_fall=6,
    cap=4,
    blend=0.8,
    lead=0.7,
    content=0.2,
    focus=0.08,
    moves={"insert": 2, "relocate": 4.5, "exchange": 1.5, "shift": 0.6, "drop": 0.7, "power": 3},
)
FREE_POWER = FIXED_POWER
