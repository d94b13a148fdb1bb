"""The jobs of `serve`, with their results and the keys that tell a repeated request."""

from typing import Any, Literal

from tightwave.controller.store.contents import pack, unpack
from tightwave.controller.store.store import Store
from tightwave.planner.model.base import Record

KEPT_JOBS = 1000
KEPT_RESULTS = 100
WARNING = "warning: "
"""The start of a line of progress that is a warning."""

JobKind = Literal[
    "plan",
    "apply",
    "tune",
    "rollback",
    "restore",
    "teardown",
    "add-service",
    "release-service",
    "adopt",
    "add-lightpath",
    "set-lightpath",
    "remove-lightpath",
    "measure",
    "scan",
]
JobState = Literal["queued", "running", "done", "failed", "cancelled", "interrupted"]
ErrorKind = Literal["bad-input", "failed", "fell-short"]


class Job(Record):
    """Work that goes on after its request is answered. It has ended once it has `finished_at`.

    `progress` holds its latest lines, of `progress_lines` in all. `partial_results` counts how often its partial result
    has changed. `plan` is the plan that it made, and `revision` the last that it applied.
    The `error_kind` of a failed job is `bad-input` if the request was wrong, `failed` if the work could not be done,
    and `fell-short` if it ran to its end without reaching its aim; only then does a failed job have a result.
    """

    id: int
    kind: JobKind
    state: JobState
    actor: str
    request: dict[str, Any]
    created_at: float
    started_at: float | None = None
    finished_at: float | None = None
    progress: tuple[str, ...] = ()
    progress_lines: int = 0
    partial_results: int = 0
    summary: str | None = None
    error: str | None = None
    error_kind: ErrorKind | None = None
    plan: int | None = None
    revision: int | None = None


def add_job(store: Store, job: Job, key: str | None) -> Job:
    """It gets its id here."""
    with store.sql(write=True) as database:
        id_ = database.execute("INSERT INTO jobs (key, job) VALUES (?, ?)", (key, job.model_dump_json())).lastrowid or 0
        database.execute("DELETE FROM jobs WHERE id <= ? AND ended", (id_ - KEPT_JOBS,))
    return job.replace(id=id_)


def save_job(store: Store, job: Job) -> None:
    with store.sql(write=True) as database:
        row = job.model_dump_json(), job.finished_at is not None, job.id
        database.execute("UPDATE jobs SET job = ?, ended = ? WHERE id = ?", row)


def save_result(store: Store, id_: int, result_json: str) -> None:
    with store.sql(write=True) as database:
        database.execute("INSERT INTO job_results VALUES (?, ?)", (id_, pack(result_json)))
        older = "SELECT job FROM job_results ORDER BY job DESC LIMIT -1 OFFSET ?"
        database.execute(f"DELETE FROM job_results WHERE job IN ({older})", (KEPT_RESULTS,))


def find_result(store: Store, id_: int) -> bytes | None:
    """As JSON."""
    with store.sql() as database:
        row = database.execute("SELECT data FROM job_results WHERE job = ?", (id_,)).fetchone()
        return unpack(row[0]) if row else None


def find_job(store: Store, id_: int) -> Job | None:
    return next(iter(_select(store, "WHERE id = ?", id_)), None)


def job_with_key(store: Store, key: str) -> Job | None:
    return next(iter(_select(store, "WHERE key = ?", key)), None)


def newest_jobs(store: Store, limit: int) -> list[Job]:
    return _select(store, "ORDER BY id DESC LIMIT ?", limit)


def unfinished_jobs(store: Store) -> list[Job]:
    return _select(store, "WHERE NOT ended")


def newest_watch(store: Store) -> Job | None:
    return next(iter(_select(store, "WHERE json_extract(job, '$.request.watch') ORDER BY id DESC LIMIT 1")), None)


def _select(store: Store, clause: str, *parameters: object) -> list[Job]:
    with store.sql() as database:
        rows = database.execute(f"SELECT id, job FROM jobs {clause}", parameters)
        return [Job.model_validate_json(text).model_copy(update={"id": id_}) for id_, text in rows]
