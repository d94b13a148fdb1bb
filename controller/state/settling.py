"""Which readings were taken before the light had settled from a change.

A change moves the noise of every lightpath that shares a link with one that it touches. That holds for a change that
was undone too. The light has settled `waits.settle_s` after the change's end.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from tightwave.planner.model.plan import Lightpath


@dataclass(frozen=True, slots=True)
class Disturbance:
    """A change, as far as it matters to the readings."""

    revision: int
    links: frozenset[str] | None
    """Those on which it may have moved the light; None if that is not known."""
    ended: float | None
    """In seconds since the epoch; None while it is under way."""

    def reaches(self, path: Lightpath) -> bool:
        return self.links is None or not self.links.isdisjoint(path.links)


def is_settling(path: Lightpath) -> bool:
    return any(reading.settling for reading in path.readings)


def remaining_s(changes: Iterable[Disturbance], now: float, settle_s: float) -> float:
    """The time until the light has settled from those of these changes that have ended."""
    ends = [change.ended for change in changes if change.ended is not None]
    return min(max(max(ends) + settle_s - now, 0.0), settle_s) if ends else 0.0


def marked(path: Lightpath, changes: Sequence[Disturbance], asked: float, settle_s: float) -> Lightpath:
    """The lightpath with `settling` set in each reading that was taken too early.

    The receivers were `asked` at that time, and a value that they gave with an age was measured that much before.
    """
    ends = [change.ended for change in changes if change.reaches(path)]
    if not ends:
        return path

    def too_early(age_s: float | None) -> bool:
        taken = asked - age_s if age_s and settle_s else asked
        return any(end is None or taken < end + settle_s for end in ends)

    readings = (each.model_copy(update={"settling": True}) if too_early(each.age_s) else each for each in path.readings)
    return path.model_copy(update={"readings": tuple(readings)})
