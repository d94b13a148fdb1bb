"""Errors, divided by what the user must do about them."""

import difflib
import traceback
from collections.abc import Iterable


class TightwaveError(Exception):
    """The job failed. The message is complete and meant for the user."""


class InputError(TightwaveError, ValueError):
    """A file or an option is wrong. The message names the place and the cause."""


class PlanningError(TightwaveError):
    """The input is sound, but no valid plan was found."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of an error message about a name that is not known."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""


def fault_text(error: BaseException, module: str) -> str:
    """A fault in a plug-in, with the last line that ran in the package of `module`: the place that its author needs."""
    package, place = module.partition(".")[0], ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__", "").partition(".")[0] == package:
            place = f" ({frame.f_code.co_filename}, line {line})"
    return f"{type(error).__name__}: {error}{place}"
