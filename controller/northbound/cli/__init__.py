"""The command line. Command modules import heavy code inside their functions, so that `--help` stays quick."""

from contextvars import ContextVar

command_line: ContextVar[str] = ContextVar("command_line", default="tightwave")
"""The command that is running, as it was typed."""
