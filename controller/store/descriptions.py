"""What each revision changed, in words, and its capacity.

A revision is described when it ends, so that listing the history reads no plan. Those that an older Tightwave wrote
are described when the folder is next claimed, and until then by each reader for itself.
"""

import json
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from tightwave.controller.store import contents
from tightwave.planner.model.network import pair_of
from tightwave.planner.model.wording import counted, some_of

_MOST_NAMED = 3
"""If more lightpaths than this were added, changed or removed, one line sums them up."""


@dataclass(frozen=True, slots=True)
class Description:
    capacity_gbps: float | None = None
    changes: tuple[str, ...] = ()
    run_changes: tuple[str, ...] = ()


class _Lit(NamedTuple):
    """What the history tells of a circuit."""

    id: str
    route: tuple[str, ...]
    links: tuple[str, ...]
    ports: tuple[str, ...]
    mode: str
    rate_gbps: float
    center_thz: float
    power_dbm: float
    pinned: bool

    @property
    def place(self) -> object:
        return frozenset(self.links), self.center_thz

    def settings(self) -> dict[str, tuple[object, str]]:
        """By name: the value, which does not depend on the end that the route starts from, and its text."""
        return {
            "name": (self.id, self.id),
            "route": (frozenset(self.links), " - ".join(self.route)),
            "mode": (self.mode, self.mode),
            "frequency": (self.center_thz, f"{self.center_thz:.10g} THz"),
            "power": (round(self.power_dbm, 2), f"{self.power_dbm:.2f} dBm"),
            "ports": (frozenset(self.ports), " and ".join(self.ports)),
            "pin": (self.pinned, "pinned" if self.pinned else "not pinned"),
        }

    def __str__(self) -> str:
        return (
            f"{self.id} ({' - '.join(self.route)}, {self.mode}, {self.center_thz:.10g} THz, {self.power_dbm:.2f} dBm)"
        )


def write_missing(database: sqlite3.Connection) -> None:
    """Describe the revisions that have ended since the last one that is described."""
    ended = "SELECT id FROM revisions WHERE id > (SELECT coalesce(max(revision), 0) FROM descriptions)"
    ids = [id_ for (id_,) in database.execute(f"{ended} AND outcome != 'pending' ORDER BY id").fetchall()]
    for id_, each in _describe(database, ids):
        run_changes = None if each.run_changes == each.changes else json.dumps(each.run_changes)
        row = id_, each.capacity_gbps, json.dumps(each.changes), run_changes
        database.execute("INSERT INTO descriptions VALUES (?, ?, ?, ?)", row)


def read(database: sqlite3.Connection, ids: Sequence[int]) -> dict[int, Description]:
    found = {}
    stored = "SELECT * FROM descriptions WHERE revision BETWEEN ? AND ?"
    for id_, gbps, changes, run_changes in database.execute(stored, (min(ids, default=0), max(ids, default=0))):
        found[id_] = Description(gbps, tuple(json.loads(changes)), tuple(json.loads(run_changes or changes)))
    return found | dict(_describe(database, sorted(set(ids) - found.keys())))


def _describe(database: sqlite3.Connection, ids: Iterable[int]) -> Iterator[tuple[int, Description]]:
    @lru_cache(maxsize=4)
    def lit(revision: int) -> list[_Lit] | None:
        """None if the plan is no longer kept. One that is damaged must not stop the changes after it."""
        try:
            entries = contents.plain_circuits(database, revision) if revision else []
            return None if entries is None else list(map(_lit, entries))
        except (sqlite3.DatabaseError, ValueError, LookupError, TypeError):
            return None

    def since(first: int, after: list[_Lit]) -> tuple[str, ...]:
        query = "SELECT coalesce(max(id), 0) FROM revisions WHERE outcome = 'applied' AND id < ?"
        before = lit(database.execute(query, (first,)).fetchone()[0])
        return () if before is None else tuple(_differences(before, after))

    for id_ in ids:
        if (after := lit(id_)) is None:
            yield id_, Description()
            continue
        (run,) = database.execute("SELECT run FROM revisions WHERE id = ?", (id_,)).fetchone()
        changes, capacity_gbps = since(id_, after), round(2.0 * sum(each.rate_gbps for each in after), 3)
        yield id_, Description(capacity_gbps, changes, changes if run == id_ else since(run, after))


def _lit(circuit: dict[str, Any]) -> _Lit:
    path = circuit["lightpath"]
    return _Lit(
        path["id"],
        tuple(path["route"]),
        tuple(path["links"]),
        tuple(f"{end['device']}/{end['port']}" for end in circuit["ends"]),
        path["mode"],
        circuit["mode"]["rate_gbps"],
        path["center_thz"],
        circuit["power_dbm"],
        path.get("pinned", False),
    )


def _differences(before: Sequence[_Lit], after: Sequence[_Lit]) -> Iterator[str]:
    """A lightpath is the same one if it has the same id, or else the same links and frequency."""
    removed, added, changed = list(before), list(after), []
    keys: tuple[Callable[[_Lit], object], ...] = (lambda each: each.id, lambda each: each.place)
    for key in keys:
        old_by_key = {key(each): each for each in removed}
        matches = [(old_by_key.pop(key(new), None), new) for new in added]
        changed += [(old, new) for old, new in matches if old and old != new and _edits(old, new)]
        removed, added = list(old_by_key.values()), [new for old, new in matches if not old]
    yield from _came_or_went("added", added)
    if len(changed) > _MOST_NAMED:
        yield _changed_in_brief(changed)
    else:
        for old, new in changed:
            edits = (
                f"now {now}" if name == "pin" else f"{name} from {was} to {now}"
                for name, (was, now) in _edits(old, new).items()
            )
            yield f"changed {new.id}: {', '.join(edits)}"
    yield from _came_or_went("removed", removed)


def _edits(old: _Lit, new: _Lit) -> dict[str, tuple[str, str]]:
    was, now = old.settings(), new.settings()
    edits = {name: (was[name][1], now[name][1]) for name in was if was[name][0] != now[name][0]}
    if "route" in edits and was["route"][1] == now["route"][1]:  # it has moved to a parallel fibre
        edits["route"] = " + ".join(old.links), " + ".join(new.links)
    return edits


def _came_or_went(verb: str, lightpaths: Sequence[_Lit]) -> list[str]:
    if len(lightpaths) <= _MOST_NAMED:
        return [f"{verb} {each}" for each in lightpaths]
    pairs = Counter(pair_of(each.route[0], each.route[-1]) for each in lightpaths)
    largest = some_of([f"{count} for {a} - {b}" for (a, b), count in pairs.most_common()], _MOST_NAMED, "pair")
    return [f"{verb} {counted(len(lightpaths), 'lightpath')}: {largest}"]


def _changed_in_brief(changed: Sequence[tuple[_Lit, _Lit]]) -> str:
    counts = Counter(name for old, new in changed for name in _edits(old, new))
    parts = {name: f"{count} in {name}" for name, count in counts.most_common()}
    if steps_db := [db for old, new in changed if (db := round(new.power_dbm - old.power_dbm, 2))]:
        ends = dict.fromkeys(f"{db:+.2f}" for db in (min(steps_db), max(steps_db)))
        parts["power"] = f"{len(steps_db)} in power, by {' to '.join(ends)} dB"
    return f"changed {counted(len(changed), 'lightpath')}: {'; '.join(parts.values())}"
