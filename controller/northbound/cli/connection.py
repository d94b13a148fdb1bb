"""How commands call a use case on a testbed."""

import asyncio
import signal
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from tightwave.controller.northbound.cli import command_line
from tightwave.controller.northbound.cli.common import ask, progress
from tightwave.planner.model.errors import TightwaveError

if TYPE_CHECKING:
    from tightwave.controller.app.context import Context
    from tightwave.controller.app.results import Result

T = TypeVar("T")
_LINES_BEFORE_ASKING = 40


def run_interruptibly(work: Coroutine[Any, Any, T]) -> T:
    """Run on a new event loop. SIGTERM acts as Ctrl-C does: it cancels the work, which undoes a change under way."""

    results: list[T] = []  # not the task's result, whose repr asyncio's Ctrl-C handling would work out

    async def guarded() -> None:
        task = asyncio.current_task()
        assert task is not None
        with suppress(NotImplementedError, RuntimeError):  # on Windows, or off the main thread
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        results.append(await work)

    try:
        asyncio.run(guarded())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    return results[0]


def call(
    inventory: Path,
    state: Path | None,
    use_case: Callable[["Context"], Awaitable[T]],
    *,
    yes: bool = False,
    yang_dir: Path | None = None,
) -> T:
    """Run a use case on a testbed, with its progress, warnings and questions on the terminal."""
    from tightwave.controller.app.context import Context
    from tightwave.controller.controller import Controller
    from tightwave.controller.topology.inventory import load_inventory, state_folder

    loaded = load_inventory(inventory)
    if yang_dir:
        loaded = loaded.replace(yang_dir=yang_dir)

    async def session() -> T:
        async with Controller(loaded, state_folder(inventory, state), progress=progress) as controller:
            controller.store.announce(f"`{command_line.get()}`")
            return await use_case(Context(controller, _warn, None if yes else _confirm))

    return run_interruptibly(session())


def exit_on_failure(result: "Result") -> None:
    """Work that fell short is shown first, and then ends the command as a failure."""
    if result.failure:
        raise TightwaveError(result.failure)


def _warn(warning: str) -> None:
    progress(f"warning: {warning}")


def _confirm(question: str, lines: Sequence[str]) -> None:
    for line in lines[:_LINES_BEFORE_ASKING]:
        progress(line)
    if len(lines) > _LINES_BEFORE_ASKING:
        progress(f"and {len(lines) - _LINES_BEFORE_ASKING} more; --dry-run shows all")
    ask(question, yes=False)
