"""Arguments and output that commands share."""

import functools
import inspect
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer
from pydantic import BaseModel, ValidationError

from tightwave.controller.northbound.cli import heartbeat
from tightwave.planner.io.storage import require_writable as require_writable
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.rmsa.options import PlanOptions

NetworkArgument = Annotated[str, typer.Argument(metavar="NETWORK", help="A file, or the name of a bundled example.")]
InventoryOption = Annotated[Path, typer.Option("--inventory", "-i", help="The inventory file.")]
StateOption = Annotated[
    Path | None,
    typer.Option("--state", envvar="TIGHTWAVE_STATE", help="The state folder. [default: INVENTORY.state]"),
]
YangDirOption = Annotated[
    Path | None, typer.Option("--yang-dir", envvar="TIGHTWAVE_YANG_DIR", help="A folder of official YANG modules.")
]
YesOption = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
JobsOption = Annotated[int | None, typer.Option("--jobs", "-j", min=1, max=1024, help="Runs at once. [default: cores]")]
PlanOutputOption = Annotated[Path | None, typer.Option("--output", "-o", help="Write the plan to this file.")]
ReportOption = Annotated[Path | None, typer.Option("--report", metavar="FILE.html", help="Write a report page.")]

_SIGNAL_POLL_S = 0.1
_ODD_FLAGS = {"baud_gbd": "--baud", "time_limit_s": "--time-limit"}


def progress(message: str) -> None:
    with heartbeat.unless_unread():
        print(message, file=sys.stderr, flush=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> None:
    """Print a table whose first columns are text and whose others are numbers."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for index, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if index < text_columns else "right")
    for row in rows:
        table.add_row(*map(Text, row))  # Text, so that a name is never read as markup
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def ask(question: str, yes: bool) -> None:
    """Return only if the user agrees."""
    if yes:
        return
    # An event loop's handlers could not run while this waits, so the signals must end the wait themselves.
    stops = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, signal.default_int_handler) for number in stops}
    try:
        print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
        with heartbeat.paused():
            answer = _read_answer()
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if not (answer and sys.stdin.isatty()):
        progress("")  # no terminal has echoed the end of the line
    if answer.strip().lower() not in ("y", "yes"):
        raise TightwaveError("not confirmed, so nothing was changed" + ("" if answer else "; pass --yes to go ahead"))


def _read_answer() -> str:
    """A blocking read would miss a signal that comes just before it, or that another thread receives."""
    if sys.stdin is None:
        return ""
    with suppress(OSError, ValueError):  # not every input can be polled
        while not select.select([sys.stdin], [], [], _SIGNAL_POLL_S)[0]:
            pass
    return sys.stdin.readline()


def _flag(name: str) -> str:
    return _ODD_FLAGS.get(name, "--" + name.replace("_", "-"))


Command = Callable[..., None]


def with_flags_of(model: type[BaseModel], parameter: str, command: Command) -> Command:
    """Replace one of a command's parameters by a flag for each field of its model.

    Only flags that differ from their default count as set in `model_fields_set`.
    """
    hints, fields = get_type_hints(model), model.model_fields
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=field.default,
            annotation=Annotated[hints[name], typer.Option(_flag(name), help=field.description)],
        )
        for name, field in fields.items()
    ]

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in fields}
        try:
            arguments[parameter] = model(**{k: v for k, v in given.items() if v != fields[k].default})
        except ValidationError as error:
            problem = error.errors()[0]
            place = f"{_flag(str(problem['loc'][0]))}: " if problem["loc"] else ""
            cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
            raise InputError(place + cause) from None
        command(**arguments)

    own = [each for name, each in inspect.signature(command).parameters.items() if name != parameter]
    with_flags.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {each.name: each.annotation for each in [*own, *flags]}
    return with_flags


def with_plan_options(command: Command) -> Command:
    return with_flags_of(PlanOptions, "options", command)
