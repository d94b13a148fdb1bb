"""The two framings of RFC 6242."""

import re

_END_OF_MESSAGE = b"]]>]]>"
_END_OF_CHUNKS = b"\n##\n"
_CHUNK_HEADER = re.compile(rb"\n#(#|[1-9][0-9]{0,9})\n")
_UNFINISHED_HEADER = re.compile(rb"(\n(#(#|[1-9][0-9]{0,9})?)?)?")
_CHUNK_BYTES = 16_000  # ncclient is ten times slower on one large chunk
_MAX_MESSAGE_BYTES = 128 * 2**20


class FramingError(Exception):
    """The stream cannot be followed any further."""


class Framing:
    """One connection's state. The hellos use the end marker; `chunked` is set after them."""

    def __init__(self) -> None:
        self.chunked = False
        self._buffer = bytearray()
        self._chunks = bytearray()
        self._searched = 0

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next_message(self) -> bytes | None:
        if len(self._buffer) + len(self._chunks) > _MAX_MESSAGE_BYTES:
            raise FramingError("the message is too long")
        return self._next_chunked() if self.chunked else self._next_delimited()

    def _next_delimited(self) -> bytes | None:
        end = self._buffer.find(_END_OF_MESSAGE, self._searched)
        if end < 0:
            self._searched = max(0, len(self._buffer) - len(_END_OF_MESSAGE))
            return None
        message, self._searched = bytes(self._buffer[:end]), 0
        del self._buffer[: end + len(_END_OF_MESSAGE)]
        return message

    def _next_chunked(self) -> bytes | None:
        while not self._chunks and self._buffer[:2] == b"\n\n":  # some clients end their hello with a line break
            del self._buffer[0]
        while header := _CHUNK_HEADER.match(bytes(self._buffer[:14])):
            if header[1] == b"#":
                message, self._chunks = bytes(self._chunks), bytearray()
                del self._buffer[: header.end()]
                return message
            end = header.end() + int(header[1])
            if len(self._buffer) < end:
                return None
            self._chunks += self._buffer[header.end() : end]
            del self._buffer[:end]
        if not _UNFINISHED_HEADER.fullmatch(bytes(self._buffer[:14])):
            raise FramingError("bad chunk header")
        return None

    def frame(self, message: str) -> bytes:
        if not self.chunked:
            return message.encode() + _END_OF_MESSAGE
        # Cut by characters: ncclient decodes each chunk on its own.
        chunks = (message[start : start + _CHUNK_BYTES].encode() for start in range(0, len(message), _CHUNK_BYTES))
        return b"".join(b"\n#%d\n%b" % (len(chunk), chunk) for chunk in chunks) + _END_OF_CHUNKS
