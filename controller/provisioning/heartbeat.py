"""Keeps a long wait from being silent."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from tightwave.planner.rmsa.job import Progress

INTERVAL_S = 4.0


@asynccontextmanager
async def repeating(progress: Progress, line: Callable[[], str]) -> AsyncIterator[Progress]:
    """Report `line()` whenever the block has said nothing for a few seconds. It speaks through what this yields."""
    due = time.monotonic() + INTERVAL_S

    def say(message: str) -> None:
        nonlocal due
        due = time.monotonic() + INTERVAL_S
        progress(message)

    async def repeat() -> None:
        while True:
            await asyncio.sleep(due - time.monotonic())
            if time.monotonic() >= due:
                say(line())

    task = asyncio.create_task(repeat())
    try:
        yield say
    finally:
        task.cancel()
