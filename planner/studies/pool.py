"""Planning runs on all cores."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Hashable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import NamedTuple, TypeVar

from tightwave.planner.methods import plan_network
from tightwave.planner.model.errors import PlanningError, TightwaveError
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Plan
from tightwave.planner.rmsa.job import usable_cores
from tightwave.planner.rmsa.options import PlanOptions

Key = TypeVar("Key", bound=Hashable)

_GRACE_S = 0.5
_stop = threading.Event()


class Outcome(NamedTuple):
    result: Plan | TightwaveError
    seconds: float


class PlanningPool:
    """Its workers end when it is closed, and also when this process is killed."""

    def __init__(self, jobs: int | None = None) -> None:
        context = multiprocessing.get_context("spawn")
        self._watched, self._lifeline = context.Pipe(duplex=False)
        self._jobs = jobs or usable_cores()
        self._executor = ProcessPoolExecutor(self._jobs, context, _start_worker, (self._watched,))

    def plan(self, runs: Mapping[Key, tuple[Network, PlanOptions]]) -> Iterator[tuple[Key, Outcome]]:
        """The outcomes, in the order in which they finish."""
        try:
            keys = {self._executor.submit(_plan, *run): key for key, run in runs.items()}
            for future in as_completed(keys):
                yield keys.pop(future), future.result()
        except BrokenProcessPool:
            advice = "if memory ran out, lower --jobs" if self._jobs > 1 else "it may have run out of memory"
            raise PlanningError(f"a worker process was killed; {advice}") from None

    def close(self) -> None:
        self._lifeline.close()
        self._executor.shutdown()
        self._watched.close()


def _start_worker(lifeline: Connection) -> None:
    def watch() -> None:
        with suppress(EOFError):
            lifeline.recv()
        _stop.set()
        time.sleep(_GRACE_S)  # lets a method end its solver's process
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _plan(network: Network, options: PlanOptions) -> Outcome:
    started = time.monotonic()
    result: Plan | TightwaveError
    try:
        result = plan_network(network, options, stop=_stop)
    except TightwaveError as error:
        result = error
    return Outcome(result, time.monotonic() - started)
