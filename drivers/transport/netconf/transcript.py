"""A record of what one device says on a NETCONF session, word for word."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar


class Transcript:
    def __init__(self) -> None:
        self.operation = "hello"
        """What was asked last. Requests must be made one at a time for the record to be right."""
        self.unfinished: Callable[[], str] = str
        """Gives the start of a message whose end has not come."""
        self._messages: list[tuple[str, str]] = []

    def add(self, message: str) -> None:
        self._messages.append((self.operation, message))

    def messages(self) -> list[tuple[str, str]]:
        """Each with the operation that it answers."""
        rest = self.unfinished()
        return self._messages + [(self.operation, rest)] * bool(rest.strip())


current: ContextVar[Transcript | None] = ContextVar("transcript", default=None)


@contextlib.contextmanager
def recording() -> Iterator[Transcript]:
    """Record the session that this task opens within the block, even one that fails before anyone gets hold of it."""
    token = current.set(transcript := Transcript())
    try:
        yield transcript
    finally:
        current.reset(token)
