"""Keeps a long wait from being silent."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from tightwave.planner.rmsa.job import Progress

INTERVAL_S = 4.0


@asynccontextmanager
async def repeating(progress: Progress, line: Callable[[], str]) -> AsyncIterator[None]:
    """Report `line()` every few seconds, for as long as the block runs."""

    async def repeat() -> None:
        while True:
            await asyncio.sleep(INTERVAL_S)
            progress(line())

    task = asyncio.create_task(repeat())
    try:
        yield
    finally:
        task.cancel()
