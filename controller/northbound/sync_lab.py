"""`Lab` without `await`, for scripts and notebooks. What is here is promised to every later release."""

import asyncio
import functools
import queue
import sys
import threading
import time
import weakref
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from tightwave.controller.northbound.lab import Lab, warn_the_caller
from tightwave.planner.model.errors import TightwaveError
from tightwave.planner.rmsa.job import Progress, quiet

P = ParamSpec("P")
T = TypeVar("T")

_SILENCE_S = 4.3
"""Just over the interval at which some waits report for themselves."""
_POLL_S = 0.1
"""A wait without a limit would miss a signal that another thread receives."""


def _to_stderr(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


class _Worker:
    """An event loop in a thread of its own, since a notebook's thread is running one already.

    Progress and warnings are passed back to the caller's thread, so that they appear in the right cell and at the right
    line.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._inbox: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._last_line, self._last_s = "", 0.0
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._serve, name="tightwave", daemon=True).start()

    def _serve(self) -> None:
        self._loop.run_forever()
        self._loop.close()

    def stop_after(self, last: Callable[[], Coroutine[Any, Any, None]]) -> None:
        ending = asyncio.run_coroutine_threadsafe(last(), self._loop)
        ending.add_done_callback(lambda _: self._loop.call_soon_threadsafe(self._loop.stop))

    def progress(self, line: str) -> None:
        def show() -> None:
            self._last_line, self._last_s = line, time.monotonic()
            self._progress(line)

        self._inbox.put(show)

    def warn(self, text: str) -> None:
        """It waits for the caller, whose filters may make the warning an error that must stop the change."""
        outcome: Future[None] = Future()

        def warn() -> None:
            try:
                warn_the_caller(text)
            except Warning as error:
                outcome.set_exception(error)
            finally:
                if not outcome.done():
                    outcome.set_result(None)

        self._inbox.put(warn)
        with suppress(TimeoutError):  # a second Ctrl-C has taken the caller away
            outcome.result(_SILENCE_S)

    def run(self, name: str, work: Coroutine[Any, Any, T]) -> T:
        """Ctrl-C cancels the work, and is raised once the change under way has been undone."""
        started: Future[asyncio.Task[T]] = Future()
        self._loop.call_soon_threadsafe(lambda: started.set_result(self._loop.create_task(work)))
        self._last_line, self._last_s = name, time.monotonic()
        try:
            self._attend(started.result())
        except BaseException:
            self._loop.call_soon_threadsafe(started.result().cancel)
            self._attend(started.result())
            raise
        return started.result().result()

    def _attend(self, task: "asyncio.Task[Any]") -> None:
        self._loop.call_soon_threadsafe(task.add_done_callback, lambda _: self._inbox.put(lambda: None))
        shown_s = 0.0
        while not (task.done() and self._inbox.empty()):
            with suppress(queue.Empty):
                self._inbox.get(timeout=_POLL_S)()
            now_s, idle = time.monotonic(), self._last_line == "watching"
            if now_s - max(self._last_s, shown_s) > _SILENCE_S and not idle:
                self._progress(f"still working, {now_s - self._last_s:.0f} s after: {self._last_line}")
                shown_s = now_s


def _blocking(
    method: Callable[Concatenate[Lab, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["SyncLab", P], T]:
    @functools.wraps(method)
    def call(self: "SyncLab", /, *arguments: P.args, **keywords: P.kwargs) -> T:
        return self._run(method.__name__, lambda lab: method(lab, *arguments, **keywords))

    return call


class SyncLab:
    """A testbed with the methods of `Lab`, which return when they are done. Use it in `with`, or as it is.

    `progress` takes each line about work under way; None keeps it quiet. The state folder is held only during a call,
    so an open notebook stands in nobody's way.
    """

    def __init__(
        self,
        inventory: str | Path | Mapping[str, Any],
        state: str | Path | None = None,
        *,
        progress: Progress | None = _to_stderr,
    ) -> None:
        self._lab = Lab(inventory, state)
        self._worker = _Worker(progress or quiet)
        self._lab._controller.progress, self._lab._on_warning = self._worker.progress, self._worker.warn
        self._one_at_a_time = threading.Lock()
        self._ending = weakref.finalize(self, self._worker.stop_after, self._lab.__aexit__)
        self._ending.atexit = False  # the threads that would close the sessions have ended by then

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the sessions with the devices. What is lit stays lit."""
        if self._ending.alive:
            self._run("close", Lab.__aexit__)
            self._ending()

    def _run(self, name: str, work: Callable[[Lab], Coroutine[Any, Any, T]]) -> T:
        async def then_let_go() -> T:
            try:
                return await work(self._lab)
            finally:
                self._lab._controller.store.release()

        with self._one_at_a_time:
            if not self._ending.alive:
                raise TightwaveError("this SyncLab is closed; make a new one")
            return self._worker.run(name, then_let_go())

    inspect = _blocking(Lab.inspect)
    discover = _blocking(Lab.discover)
    plan = _blocking(Lab.plan)
    preview = _blocking(Lab.preview)
    apply = _blocking(Lab.apply)
    status = _blocking(Lab.status)
    spectrum = _blocking(Lab.spectrum)
    measure = _blocking(Lab.measure)
    add_lightpath = _blocking(Lab.add_lightpath)
    set_lightpath = _blocking(Lab.set_lightpath)
    remove_lightpath = _blocking(Lab.remove_lightpath)
    scan = _blocking(Lab.scan)
    tune = _blocking(Lab.tune)
    watch = _blocking(Lab.watch)
    restore = _blocking(Lab.restore)
    rollback = _blocking(Lab.rollback)
    adopt = _blocking(Lab.adopt)
    teardown = _blocking(Lab.teardown)
    add_service = _blocking(Lab.add_service)
    release_service = _blocking(Lab.release_service)
    services = _blocking(Lab.services)
    history = _blocking(Lab.history)
    revision = _blocking(Lab.revision)
