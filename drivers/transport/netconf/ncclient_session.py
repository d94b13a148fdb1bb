"""All that Tightwave takes from ncclient: the hello, and the dispatch of messages to listeners.

ncclient has no public way to run these over a channel that someone else reads and writes. This module therefore uses
three of its private names: `_post_connect`, `_dispatch_message` and `_dispatch_error`. They are the reason for the
pin in pyproject.toml. No other module imports ncclient or uses such a name, and a test holds us to that.
"""

import logging
import re

from ncclient import NCClientError, manager
from ncclient.transport import SessionListener, SSHSession

__all__ = ["Listener", "NCClientError", "NcclientSession"]

# It logs errors for a plain close, and for failures that reach the caller as errors anyway.
logging.getLogger("ncclient").addHandler(logging.NullHandler())

_HEAD_LENGTH = 2_000
_REPLY = re.compile(r"(?:<\?xml[^>]*>\s*)?<(?:[\w.-]+:)?rpc-reply\b[^>]{0,1000}>")


def _envelope(message: str) -> str:
    """What ncclient dispatches by in place of a message that it cannot parse, or need not."""
    if (start := re.search(r"<(?:[\w.-]+:)?(rpc-reply|notification)\b([^>]*)", message)) is None:
        return "<unknown/>"
    message_id = re.search(r"""\smessage-id\s*=\s*["']([0-9]+)["']""", start[2])
    return f'<{start[1]} message-id="{message_id[1] if message_id else ""}"/>'


class Listener(SessionListener):  # type: ignore[misc]
    """A subclass gets each message in `callback`, and the end of the session in `errback`."""


class NcclientSession(SSHSession):  # type: ignore[misc]
    """A subclass supplies `send`, and `run` for the thread that reads."""

    def __init__(self) -> None:
        handler = manager.make_device_handler(None)
        handler.handle_raw_dispatch = _envelope
        super().__init__(handler)
        self.message = ""
        """The whole of the message that is being dispatched. Of a long reply, listeners get only the envelope."""

    def exchange_hellos(self, limit_s: float) -> None:
        """Send our hello, start the reading thread, and wait for the server's hello."""
        self._post_connect(limit_s)

    def deliver(self, message: str) -> None:
        # To find the root, ncclient parses the first 32 kB. That takes a millisecond, for nothing.
        is_long_reply = len(message) > _HEAD_LENGTH and _REPLY.match(message)
        self.message = message
        self._dispatch_message(_envelope(message[:_HEAD_LENGTH]) if is_long_reply else message)
        self.message = ""

    def deliver_end(self, cause: Exception) -> None:
        self._dispatch_error(cause)
