"""Intent, history and journal. The intent is the newest applied revision, and the journal the pending ones."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import IO, Any, Literal

from tightwave.controller.state.circuit import Circuit, Port
from tightwave.controller.state.settling import Disturbance
from tightwave.controller.store import contents, descriptions, services
from tightwave.controller.store.database import Database, state_error, try_lock
from tightwave.controller.store.holder import LOCK_FILE, leave_note
from tightwave.controller.store.services import Booking, Service
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.plan import Plan

KEPT_DECISIONS = 20_000
KEPT_DECISION_DETAILS = 200
"""This many of the newest decisions keep their readings and their calibration, which are most of their size."""
_CACHED_REVISIONS = 4
_CLOSED = "devices = '[]', drifted = '[]', tried = '[]'"
"""Only the undoing of a pending revision needs these columns."""


@dataclass(frozen=True, slots=True)
class Revision:
    """One change of the intent, whether or not it succeeded."""

    id: int
    time: float
    action: str
    actor: str
    outcome: Literal["pending", "applied", "undone"]
    summary: str
    throughput_gbps: float
    lightpaths: int
    shortfall_db: float
    """How far the documented network put its worst lightpath below threshold, unless that was forced."""
    run: int
    """The id of the first revision of its group. The steps of one run of `tune` share it; any other has its own."""


@dataclass(frozen=True, slots=True)
class Event:
    id: int
    time: float
    kind: str
    actor: str
    message: str
    details: dict[str, Any]


class UnknownRevisionError(InputError):
    """There is no such revision, or its plan is no longer kept."""


class Store:
    """Anyone may read. The folder is made, and may be written, only after `claim`."""

    def __init__(self, folder: Path, wait_s: float = 30.0) -> None:
        self.folder = folder
        self._path = folder / "state.db"
        self._database = Database(self._path, wait_s)
        self._claim: IO[str] | None = None
        self._doing = "a Python program"
        self._mutex = threading.RLock()
        self._contents: dict[int, tuple[Plan, tuple[Circuit, ...]]] = {}

    def claim(self) -> bool:
        """Become the folder's one writer, unless another controller is."""
        if self._claim is None:
            try:
                self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._claim = try_lock(self.folder / LOCK_FILE)
                if self._claim:
                    leave_note(self._claim, self._doing)
                    with self._mutex:
                        self._database.open_for_writing()
                    with self.sql(write=True) as database:
                        descriptions.write_missing(database)
            except BaseException as error:
                self.release()
                if isinstance(error, OSError | sqlite3.Error):
                    raise state_error(self._path, error) from None
                raise
        return self._claim is not None

    def announce(self, doing: str) -> None:
        """Say what the folder is held for, now or once it is claimed. Whoever finds it taken is told."""
        self._doing = doing
        if self._claim:
            leave_note(self._claim, doing)

    def release(self) -> None:
        if self._claim:
            leave_note(self._claim, None)
            self._claim.close()
            self._claim = None

    def close(self) -> None:
        with self._mutex:
            self._database.close()
        self.release()

    @contextmanager
    def sql(self, *, write: bool = False) -> Iterator[sqlite3.Connection]:
        """One database transaction, whose failures come out as `StateError`."""
        assert self._claim or not write, "claim the store before writing to it"
        with self._mutex:
            try:
                with self._database.connection() as database:
                    yield database
            except InputError:
                raise
            except (OSError, sqlite3.Error, ValueError) as error:
                raise state_error(self._path, error) from None

    def history(self, limit: int | None = None, outcome: str | None = None) -> list[Revision]:
        """The newest first."""
        if outcome is None:
            return self._revisions("1", limit=limit)
        return self._revisions("outcome = ?", outcome, limit=limit)

    def revision(self, id_: int) -> Revision | None:
        return next(iter(self._revisions("id = ?", id_)), None)

    def applied_before(self, id_: int) -> Revision | None:
        """The revision that was the intent when this one began."""
        return next(iter(self._revisions("outcome = 'applied' AND id < ?", id_, limit=1)), None)

    def last_chosen(self) -> int:
        """The newest applied revision that was not forced by a cut; 0 if there is none."""
        return next((each.id for each in self._revisions("outcome = 'applied' AND action != 'restore'", limit=1)), 0)

    def end_of_run(self, run: int) -> int:
        """The last revision that a run applied; 0 if it applied none."""
        return next((each.id for each in self._revisions("run = ? AND outcome = 'applied'", run, limit=1)), 0)

    def allowance_db(self, id_: int) -> float:
        """How far below threshold by the documents a revision's plan has been shown to work.

        A step of tuning has shown nothing unless the loop went on to accept it: it may have been rejected, or killed.
        """
        revision = self.revision(id_)
        if revision is None or revision.shortfall_db <= 0:
            return 0.0
        if revision.action != "tune":
            return revision.shortfall_db
        with self.sql() as database:
            verdict = database.execute(
                "SELECT json_extract(details, '$.accepted') AND json_extract(details, '$.round') > 0 FROM events "
                "WHERE kind = 'decision' AND time >= ?1 "
                "AND time <= coalesce((SELECT time FROM revisions WHERE id > ?2 ORDER BY id LIMIT 1), 1e99) "
                "ORDER BY id",
                (revision.time, id_),
            ).fetchone()
        return revision.shortfall_db if verdict and verdict[0] else 0.0

    def newest(self, outcome: str | None = None) -> int:
        """A revision's id; 0 if there is none."""
        return next((revision.id for revision in self.history(1, outcome)), 0)

    def pending(self) -> list[Revision]:
        return self.history(outcome="pending")

    def unfinished(self) -> list[str]:
        """A sentence for each pending revision."""
        return [f"revision {each.id} ({each.action}) is not finished" for each in self.pending()]

    def plan(self, revision: int | None = None) -> Plan:
        """A revision's plan, or else the intent."""
        return self._content(self.newest("applied") if revision is None else revision)[0]

    def circuits(self, revision: int | None = None) -> tuple[Circuit, ...]:
        """A revision's circuits, or else the intent."""
        return self._content(self.newest("applied") if revision is None else revision)[1]

    def known(self) -> list[Circuit]:
        """Every circuit of which the devices may hold something: the intent, then the journal's."""
        circuits = list(self.circuits())
        with self.sql() as database:
            rows = database.execute("SELECT id, tried FROM revisions WHERE outcome = 'pending' ORDER BY id DESC")
            pending = [(id_, contents.CIRCUITS.validate_json(tried)) for id_, tried in rows]
        for id_, tried in pending:
            circuits += *self._content(id_)[1], *tried
        return circuits

    def disturbances(self, since: float) -> list[Disturbance]:
        """The changes, undone ones too, that are under way or have ended after this time."""
        with self.sql() as database:
            rows = database.execute(
                "SELECT id, links, ended FROM revisions WHERE ended > ? "
                "UNION ALL SELECT id, links, NULL FROM revisions WHERE outcome = 'pending'",
                (since,),
            )
            return [Disturbance(id_, links and frozenset(json.loads(links)), ended) for id_, links, ended in rows]

    def devices_in_doubt(self) -> set[str]:
        """Those that the pending changes lock and edit."""
        with self.sql() as database:
            rows = database.execute("SELECT devices FROM revisions WHERE outcome = 'pending'")
            return {device for (devices,) in rows for device in json.loads(devices)}

    def drifted_before(self) -> set[str]:
        """The ids of the intent's lightpaths that the devices did not hold when the first pending change began."""
        with self.sql() as database:
            row = database.execute("SELECT drifted FROM revisions WHERE outcome = 'pending' ORDER BY id").fetchone()
            return set(json.loads(row[0]) if row else ())

    def baselines(self) -> dict[Port, str]:
        """What each line port held before we first used it."""
        with self.sql() as database:
            return {(device, port): text for device, port, text in database.execute("SELECT * FROM baselines")}

    def begin(
        self,
        plan: Plan,
        circuits: Sequence[Circuit],
        *,
        action: str,
        actor: str,
        summary: str,
        shortfall_db: float = 0.0,
        devices: Sequence[str] = (),
        links: Iterable[str] = (),
        drifted: Sequence[str] = (),
        baselines: Mapping[Port, str] | None = None,
        continues_run: bool = False,
    ) -> int:
        """Enter a change in the journal. It is on disk when this returns.

        `links` are those whose light it may move. With `continues_run` it joins the group of the revision before it.
        """
        row = {
            "time": time.time(),
            "action": action,
            "actor": actor,
            "outcome": "pending",
            "summary": summary,
            "throughput_gbps": plan.throughput_gbps,
            "lightpaths": len(circuits),
            "shortfall_db": shortfall_db,
            "devices": json.dumps(devices),
            "links": json.dumps(sorted(set(links))),
            "drifted": json.dumps(drifted),
            "plan": "",
            "circuits": "",
        }
        with self.sql(write=True) as database:
            statement = f"INSERT INTO revisions ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
            revision = database.execute(statement, tuple(row.values())).lastrowid or 0
            run = "(SELECT run FROM revisions WHERE id < ?1 ORDER BY id DESC LIMIT 1)" if continues_run else "id"
            database.execute(f"UPDATE revisions SET run = {run} WHERE id = ?1", (revision,))
            contents.write(database, revision, plan, circuits)
            entries = [(*port, text) for port, text in (baselines or {}).items()]
            database.executemany("INSERT OR IGNORE INTO baselines VALUES (?, ?, ?)", entries)
        self._cache(revision, plan, tuple(circuits))
        return revision

    def try_out(self, revision: int, circuits: Sequence[Circuit]) -> None:
        """Note which circuits a pending revision may leave on the devices, beyond those of its plan."""
        tried = contents.CIRCUITS.dump_json(tuple(circuits), exclude_none=True).decode()
        with self.sql(write=True) as database:
            database.execute("UPDATE revisions SET tried = ? WHERE id = ?", (tried, revision))

    def commit(self, revision: int) -> None:
        """Make a pending revision the intent. The devices hold nothing else of ours."""
        circuits = self._content(revision)[1]
        with self.sql(write=True) as database:
            statement = f"UPDATE revisions SET outcome = 'applied', ended = ?, {_CLOSED} WHERE id = ?"
            database.execute(statement, (time.time(), revision))
            (action,) = database.execute("SELECT action FROM revisions WHERE id = ?", (revision,)).fetchone()
            services.update_states(database, circuits, lost_to_a_cut=action == "restore")
            self._end_pending(database, f"superseded by revision {revision}", circuits)

    def undone(self, cause: str) -> None:
        """Close the journal: the devices hold the intent again."""
        circuits = self.circuits()
        with self.sql(write=True) as database:
            self._end_pending(database, cause, circuits)

    def fact(self, name: str) -> str | None:
        with self.sql() as database:
            return next(
                (value for (value,) in database.execute("SELECT value FROM facts WHERE name = ?", (name,))), None
            )

    def set_fact(self, name: str, value: str) -> None:
        if value != self.fact(name):
            with self.sql(write=True) as database:
                database.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, value))

    def services(self) -> list[Service]:
        """Those that have been lit and have not ended, the oldest first."""
        with self.sql() as database:  # one hold on the store, so that the states and the intent belong together
            return services.current(database, self.circuits())

    def service_ids(self, revision: int) -> dict[str, str]:
        """By the id of each lightpath of a revision that was made for a service: the id of that service."""
        with self.sql() as database:
            return services.owners(database, self._content(revision)[1])

    def book(self, booking: Booking, lightpath_ids: Iterable[str]) -> None:
        with self.sql(write=True) as database:
            services.book(database, booking, lightpath_ids)

    def end_service_if_down(self, name: str) -> None:
        with self.sql(write=True) as database:
            services.end_if_down(database, name)

    def log(self, kind: str, actor: str, message: str, details: Mapping[str, Any] | None = None) -> None:
        """Store an event. A watch makes decisions without end, so old ones lose their details and then go."""
        row = time.time(), kind, actor, message, json.dumps(details or {}), kind == "decision"
        with self.sql(write=True) as database:
            database.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)
            if kind == "decision":
                nth_newest = "(SELECT id FROM events WHERE expires ORDER BY id DESC LIMIT 1 OFFSET ?)"
                brief = "json_remove(details, '$.readings', '$.calibration')"
                database.execute(
                    f"UPDATE events SET details = {brief} WHERE id = {nth_newest}", (KEPT_DECISION_DETAILS,)
                )
                database.execute(f"DELETE FROM events WHERE expires AND id <= {nth_newest}", (KEPT_DECISIONS,))

    def events(self, limit: int | None = None, kind: str | None = None, after: int = 0) -> list[Event]:
        """The newest first."""
        with self.sql() as database:
            rows = database.execute(
                "SELECT id, time, kind, actor, message, details FROM events "
                "WHERE id > ?3 AND (?1 IS NULL OR kind = ?1) ORDER BY id DESC LIMIT ?2",
                (kind, -1 if limit is None else limit, after),
            )
            return [Event(id_, at, kind, actor, text, json.loads(data)) for id_, at, kind, actor, text, data in rows]

    def _revisions(self, condition: str, *parameters: object, limit: int | None = None) -> list[Revision]:
        columns = ", ".join(field.name for field in fields(Revision))
        with self.sql() as database:
            query = f"SELECT {columns} FROM revisions WHERE {condition} ORDER BY id DESC LIMIT ?"
            return [Revision(*row) for row in database.execute(query, (*parameters, -1 if limit is None else limit))]

    def _end_pending(self, database: sqlite3.Connection, cause: str, intent: Sequence[Circuit]) -> None:
        database.execute(
            f"UPDATE revisions SET outcome = 'undone', summary = summary || '; ' || ?, ended = ?, {_CLOSED} "
            "WHERE outcome = 'pending'",
            (" ".join(cause.split()), time.time()),
        )
        in_use = {port for circuit in intent for port in circuit.line_ports}
        released = [port for port in database.execute("SELECT device, port FROM baselines") if port not in in_use]
        database.executemany("DELETE FROM baselines WHERE device = ? AND port = ?", released)
        descriptions.write_missing(database)
        contents.drop_old_steps(database)

    def _content(self, revision: int) -> tuple[Plan, tuple[Circuit, ...]]:
        if revision == 0:
            return Plan(lightpaths=()), ()
        with self._mutex:
            if revision not in self._contents:
                self._cache(revision, *self._load(revision))
            return self._contents[revision]

    def _load(self, revision: int) -> tuple[Plan, tuple[Circuit, ...]]:
        with self.sql() as database:
            if content := contents.read(database, revision):
                return content
        if (listed := self.revision(revision)) is None:
            raise UnknownRevisionError(
                f"{self.folder}: there is no revision {revision}; `tightwave history` lists them"
            )
        end = self.end_of_run(listed.run)
        raise UnknownRevisionError(
            f"revision {revision} was undone or was a step within a run, and only the newest {contents.KEPT_STEPS} of "
            "those keep their plan" + (f"; revision {end} has the plan that its run ended with" if end else "")
        )

    def _cache(self, revision: int, plan: Plan, circuits: tuple[Circuit, ...]) -> None:
        with self._mutex:
            if len(self._contents) >= _CACHED_REVISIONS:
                del self._contents[next(iter(self._contents))]
            self._contents[revision] = plan, circuits
