"""Runs jobs: changes to the network one at a time, and beside them plans and measurements, each one at a time."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from tightwave.controller.app.context import Context
from tightwave.controller.app.results import PlanResult, Result
from tightwave.controller.controller import Controller
from tightwave.controller.daemon.broadcast import Broadcast, Message
from tightwave.controller.daemon.logs import log
from tightwave.controller.store import jobs as stored
from tightwave.controller.store.database import StateError
from tightwave.controller.store.jobs import WARNING, Job, JobKind
from tightwave.controller.store.plans import add_plan
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.rmsa.job import Progress, quiet

MOST_UNFINISHED = 100
_PROGRESS_LINES = 50
_KEPT_PARTIAL_RESULTS = 10
_SHUTDOWN = "the service's shutdown"
_INTERRUPTED = {"state": "interrupted", "error": "the service stopped before this job ended"}

_report: ContextVar[Progress] = ContextVar("report", default=quiet)


Work = Callable[[Context], Awaitable[Result]]


class BusyError(TightwaveError):
    """No job can be taken now."""


class KeyReusedError(TightwaveError):
    """An idempotency key came with another request before."""


def report_progress(message: str) -> None:
    """Add a line to the job on whose behalf this code runs, in whichever task or thread."""
    _report.get()(message)


@dataclass
class _Active:
    job: Job
    task: "asyncio.Task[None]"
    stoppable: bool = True
    cancelled_by: str | None = None


class Jobs:
    def __init__(self, controller: Controller, broadcast: Broadcast) -> None:
        self._controller, self._store, self._broadcast = controller, controller.store, broadcast
        self._active: dict[int, _Active] = {}
        self._changing = asyncio.Lock()
        self._beside_changes: dict[JobKind, asyncio.Lock] = {"plan": asyncio.Lock(), "measure": asyncio.Lock()}
        self._unstored: dict[int, Job] = {}
        """Jobs whose end the store could not take. Whoever follows one must still learn of it."""
        self._partial: dict[int, Result] = {}
        self._closed = False
        self.after_change: Callable[[], Awaitable[None]] = lambda: asyncio.sleep(0)
        """Awaited before a change counts as ended, so that whoever then reads sees its result."""
        self.ended: Counter[tuple[str, str]] = Counter()
        """By kind and state."""
        for job in stored.unfinished_jobs(self._store):
            self._record_end(job, **_INTERRUPTED)

    @property
    def changing(self) -> bool:
        return self._changing.locked()

    @asynccontextmanager
    async def turn(self, actor: str) -> AsyncIterator[None]:
        """The sole right to change the network, in the order in which it was asked for."""
        async with self._changing:
            self._controller.actor = actor
            yield

    async def stand_aside(self, seconds: float) -> None:
        """For the job whose turn it is: let others have theirs while it waits."""
        actor = self._controller.actor
        self._changing.release()
        try:
            await asyncio.sleep(seconds)
        finally:
            regaining = asyncio.ensure_future(self._changing.acquire())
            try:
                await asyncio.shield(regaining)
            finally:  # a job that is cancelled needs its turn too, to clean up
                await regaining
                self._controller.actor = actor

    @property
    def watching(self) -> Job | None:
        jobs = (active.job for active in self._active.values() if not active.cancelled_by)
        return next((job for job in jobs if job.request.get("watch")), None)

    def repeated(self, key: str | None, kind: JobKind, request: dict[str, Any]) -> Job | None:
        """The job that this very request started before."""
        job = stored.job_with_key(self._store, key) if key else None
        if job and (job.kind, job.request) != (kind, request):
            raise KeyReusedError(f"this Idempotency-Key was used for another request, which started job {job.id}")
        return job and self.find(job.id)

    def submit(self, kind: JobKind, actor: str, request: dict[str, Any], work: Work, key: str | None = None) -> Job:
        if job := self.repeated(key, kind, request):
            return job
        if self._closed or len(self._active) >= MOST_UNFINISHED:
            raise BusyError("the service is stopping" if self._closed else f"{MOST_UNFINISHED} jobs are waiting")
        job = Job(id=0, kind=kind, state="queued", actor=actor, request=request, created_at=time.time())
        job = stored.add_job(self._store, job, key)
        self._broadcast.note("audit", actor, f"asked for job {job.id}: {kind}", {"job": job.id, "request": request})
        active = self._active[job.id] = _Active(job, asyncio.create_task(self._run(job.id, work)))
        active.task.add_done_callback(lambda _: self._end(active))
        self._update(active)
        return job

    def find(self, id_: int) -> Job | None:
        return self._in_memory(id_) or stored.find_job(self._store, id_)

    def newest(self, limit: int) -> list[Job]:
        return [self._in_memory(job.id) or job for job in stored.newest_jobs(self._store, limit)]

    def _in_memory(self, id_: int) -> Job | None:
        active = self._active.get(id_)
        return active.job if active else self._unstored.get(id_)

    def keep_partial(self, result: Result) -> None:
        """For the job that is running this code: what it has to show so far, even if it never reaches its end."""
        active = next(each for each in self._active.values() if each.task is asyncio.current_task())
        self._partial[active.job.id] = result
        if len(self._partial) > _KEPT_PARTIAL_RESULTS:
            del self._partial[min(self._partial)]
        self._update(active, partial_results=active.job.partial_results + 1)

    def partial(self, id_: int) -> Result | None:
        return self._partial.get(id_)

    async def wait(self, id_: int, limit_s: float) -> None:
        if limit_s and id_ in self._active:
            await asyncio.wait([self._active[id_].task], timeout=limit_s)

    def cancel(self, id_: int, actor: str) -> None:
        """A change under way is undone before its job ends."""
        active = self._active.get(id_)
        if active and active.stoppable and not active.cancelled_by:
            active.cancelled_by = actor
            active.task.cancel()

    async def close(self, grace_s: float) -> None:
        """Give the change under way this long to finish, then undo it. Other jobs end at once."""
        self._closed = True
        for limit_s in (grace_s, None):
            for active in list(self._active.values()):
                job = active.job
                if limit_s is None or job.kind in self._beside_changes or job.state == "queued" or job is self.watching:
                    self.cancel(job.id, _SHUTDOWN)
            if self._active:
                await asyncio.wait([active.task for active in self._active.values()], timeout=limit_s)

    async def _run(self, id_: int, work: Work) -> None:
        active, loop = self._active[id_], asyncio.get_running_loop()

        def report(message: str) -> None:
            loop.call_soon_threadsafe(self._add_progress, active, message)

        _report.set(report)
        changes = active.job.kind not in self._beside_changes
        async with self.turn(active.job.actor) if changes else self._beside_changes[active.job.kind]:
            self._update(active, state="running", started_at=time.time())
            stored.save_job(self._store, active.job)
            before = self._store.newest("applied")
            try:
                result = await work(self._context(active.job))
                active.stoppable = False
                await self._keep(active, result)
            finally:
                active.stoppable = False
                if changes:
                    if (after := self._store.newest("applied")) != before:
                        active.job = active.job.replace(revision=after)
                    if not self._closed:
                        await self.after_change()

    def _context(self, job: Job) -> Context:
        context = Context(self._controller, lambda text: report_progress(WARNING + text), idle=self.stand_aside)
        if job.kind == "plan":  # a change has its turn from start to end
            context.turn = lambda: self.turn(job.actor)
        context.recovers = job.kind != "measure"  # it never has a turn
        return context

    async def _keep(self, active: _Active, result: Result) -> None:
        """Work that is done stays done, even if the disk has no room for its result."""
        plan = None
        if isinstance(result, PlanResult):
            plan = (await asyncio.to_thread(add_plan, self._store, result.plan, active.job.actor)).id
        active.job = active.job.replace(summary=result.summary, plan=plan, error=result.failure)
        try:
            await asyncio.to_thread(lambda: stored.save_result(self._store, active.job.id, result.model_dump_json()))
        except StateError as error:
            log(f"job {active.job.id}: its result could not be stored: {error}", logging.ERROR)

    def _add_progress(self, active: _Active, message: str) -> None:
        if active.job.id in self._active:
            lines = (*active.job.progress, message)[-_PROGRESS_LINES:]
            self._update(active, progress=lines, progress_lines=active.job.progress_lines + 1)
            with suppress(TightwaveError):
                self._broadcast.relay_events()

    def _update(self, active: _Active, **changes: Any) -> None:
        active.job = active.job.model_copy(update=changes)
        self._broadcast.send(Message("job", active.job.model_dump_json().encode()))

    def _end(self, active: _Active) -> None:
        job = active.job
        if active.task.cancelled() and active.cancelled_by == _SHUTDOWN:
            ending = _INTERRUPTED
        elif active.task.cancelled():
            ending = {"state": "cancelled", "error": f"cancelled by {active.cancelled_by}"}
        elif (error := active.task.exception()) is None:
            ending = {"state": "failed", "error_kind": "fell-short"} if job.error else {"state": "done"}
        elif isinstance(error, TightwaveError):
            kind = "bad-input" if isinstance(error, InputError) else "failed"
            ending = {"state": "failed", "error": str(error), "error_kind": kind}
        else:
            log("a job failed unexpectedly", logging.ERROR, error=error, job=job.id)
            message = f"internal error ({type(error).__name__}); the service's log has more"
            ending = {"state": "failed", "error": message, "error_kind": "failed"}
        del self._active[job.id]
        self._record_end(job, **ending)

    def _record_end(self, job: Job, **ending: str) -> None:
        job = job.replace(finished_at=time.time(), **ending)
        self.ended[job.kind, job.state] += 1
        self._broadcast.send(Message("job", job.model_dump_json().encode()))
        message = f"job {job.id}: {job.kind} {job.state}: {job.error or job.summary}"
        details = {"job": job.id, "state": job.state, "revision": job.revision}
        try:
            stored.save_job(self._store, job)
            self._broadcast.note("audit", job.actor, message, details)
        except StateError as error:
            log(f"{message}; this could not be stored: {error}", logging.ERROR)
            self._unstored[job.id] = job
