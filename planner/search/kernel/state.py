"""The arrays that the kernel works on. Noise means noise-to-signal ratio, and PSDs are in µW/GHz.

Where a field has two entries, they are the way along the route and back, or the route's first and last node.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Table = NDArray[Any]

FREE, LIT, FIXED, LIFTED, LAID = range(5)
"""A path's status. `FIXED` is pinned or foreign; the last two occur only while a move is being judged."""

MOST_LAID, MOST_LIFTED = 12, 24
"""Paths in one move."""

POWER_CHANGE, SLOWER_MODE, FREQUENCY_CHANGE, NEW_LIGHTPATH = 0.05, 0.35, 0.8, 1.0
"""The overhead of a lightpath. One that runs already, and stays as it is, has none."""


def _record(*, whole: str = "", real: str = "", whole_pairs: str = "", real_pairs: str = "") -> np.dtype[np.void]:
    kinds = ((real_pairs, "f8", (2,)), (real, "f8", ()), (whole_pairs, "i4", (2,)), (whole, "i4", ()))
    return np.dtype([(name, kind, shape) for names, kind, shape in kinds for name in names.split()], align=True)


OPTION = _record(
    whole="pair kind shape slots first_hop end_hop first_rung starts",
    whole_pairs="first_group group_count",
    real="low_psd high_psd overhead psd guess toll harm worth",
    real_pairs="ase roadm self_eta",
)
"""One way to light a pair: a route, and a kind of signal whose modes form a ladder.

The last five reals are estimates: the best `psd`, the rate at it, what its spectrum and ports are charged, what its
NLI costs others, and what evicting it loses.
"""

HOP = _record(whole="link backwards", whole_pairs="table", real_pairs="scale")
"""One link of a route. Its η is `scale` times an entry of `State.eta[table]`."""

RUNG = _record(whole="mode", real="room next_room rate gain per_noise")
"""A mode that holds while the noise is within `room`. The next rung adds `gain`; the first is dark, with no rate."""

PATH = _record(
    whole="status pair rung new_rung option slot",
    whole_pairs="group",
    real="soft new_soft psd overhead home_rate seen",
    real_pairs="noise",
)
"""A lightpath. Its `soft` rate includes credit for being near the next rung.

`home_rate` is that of the running lightpath which it continues, if any.
"""

PAIR = _record(
    real="soft rate soft_change rate_change cost target width price goal blend push forfeit step demand urgency weight"
)
"""A pair's capacity, and the terms of `pair_cost`."""

LINK = _record(whole="members used budget", real="seen")
MEMBER = _record(whole="path key backwards")
"""A path on a link. `key` places its shape and slot within a row of the η table."""

EMISSION = _record(whole="link hop shape slot", real="square")
"""A change of the PSD squared at one place on a link."""

GROUP = _record(whole="left bank")
"""A port group. `bank` is a row of `State.owner`, or -1."""

OFFER = _record(whole="starts", real="low_psd high_psd")
"""What a port group allows one kind of signal; `starts` is -1 if nothing."""

START = _record(whole="option slot", whole_pairs="group", real="psd rate")
"""A lightpath, reduced to what it takes to light it. A `group` of -1 is any; a `slot` of ~n is the first free from n.

Only the running ones have a `rate`.
"""
NO_STARTS = np.zeros(0, START)

CONTROL = _record(
    whole="ways reach grain mixed top spare lifted laid touched emitted kept",
    real=(
        "temperature credit steepness cap slack fuss loose snap focus balance ceiling "
        "insert return_home relocate exchange shift drop "
        "overhead slowed best_carried best_level best_overhead stamp"
    ),
)
"""Counters, and the knobs that the annealer turns: see `Schedule`, and these.

- `insert` to `drop`: running sums of the moves' shares; the rest change a power.
- The share of moves that look at every slot, not only those that pack (`loose`); that set a power to just enough
  (`snap`); that work on a pair which is short (`focus`); and that retune a pair's other paths (`balance`).
- `slack`: how far a move's estimated cost may be too high for its noise still to be worked out.
- `fuss`: the cost of overhead. `ceiling`: the level above which plans rank by overhead alone.
"""


class State(NamedTuple):
    control: Table
    random: Table
    options: Table
    hops: Table
    rungs: Table
    eta: Table
    """By table, a path's shape, and another's key less the path's slot: η from the path to the other, and back."""
    allowed: Table
    """By an option's `starts`, and slot: whether it may start there."""
    starts: Table
    """Twice for each `starts`: a count and the slots that pack without gaps; then a count and all slots."""
    start_bits: Table
    """The rows of `starts`, as bits."""
    offers: Table
    groups: Table
    links: Table
    members: Table
    owner: Table
    """By link or add/drop bank, and slot: the path there, or -1."""
    busy: Table
    """By link: the slots that have an owner, as bits, and one word more."""
    paths: Table
    pairs: Table
    """The last one collects the paths that serve no traffic."""
    menu: Table
    """Options to draw from: a row for each pair, then one for each link."""
    homes: Table
    """The running lightpaths that may change."""
    home_at: Table
    kept: Table
    """The best plan so far."""
    emissions: Table
    lists: Table
    """Rows of path numbers, named below."""
    light: Table
    """Three rows by path: the change in its noise each way under the move being judged, and its PSD squared."""


SPARE, LIFTED_LIST, LAID_LIST, TOUCHED, MARKS = range(5)
SQUARE = 2


def as_bits(flags: NDArray[np.bool_]) -> Table:
    """Each row's flags in words of 64 bits."""
    padded = np.pad(flags, ((0, 0), (0, -flags.shape[1] % 64)))
    return np.packbits(padded, axis=1, bitorder="little").view("<u8").astype(np.uint64)
