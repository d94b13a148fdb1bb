"""The two framings of RFC 6242. They work on bytes, so a character may be split anywhere."""

import re

CHUNK_START = b"\n#"
_END_OF_MESSAGE = b"]]>]]>"
_CHUNK_HEADER = re.compile(rb"\s*\n#(#|[0-9]{1,10})\n")
_LONGEST_HEADER = 64
_CHUNK_BYTES = 1 << 16


def frame(message: bytes, chunked: bool) -> bytes:
    if not chunked:
        return message + _END_OF_MESSAGE
    chunks, start = [], 0
    while start < len(message):
        end = start + _CHUNK_BYTES
        while end < len(message) and message[end] & 0xC0 == 0x80:  # some peers decode each chunk alone
            end += 1
        chunk = message[start:end]
        chunks.append(b"\n#%d\n%s" % (len(chunk), chunk))
        start = end
    return b"".join(chunks) + b"\n##\n"


class Deframer:
    """Cuts a byte stream into messages, in time linear in its length."""

    def __init__(self) -> None:
        self.chunked = False
        self._buffer = bytearray()
        self._searched = 0
        self._chunks: list[bytearray] = []

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def pop(self) -> bytes | None:
        """The next whole message. Raises ValueError if the framing is broken."""
        return self._pop_chunked() if self.chunked else self._pop_delimited()

    def unfinished(self) -> bytes:
        """What has come of the next message."""
        rest = bytes(self._buffer)
        header = _CHUNK_HEADER.match(rest) if self.chunked else None
        return b"".join(self._chunks) + rest[header.end() if header else 0 :]

    def _pop_delimited(self) -> bytes | None:
        end = self._buffer.find(_END_OF_MESSAGE, self._searched)
        if end < 0:
            self._searched = max(0, len(self._buffer) - len(_END_OF_MESSAGE))
            return None
        message = bytes(self._buffer[:end])
        del self._buffer[: end + len(_END_OF_MESSAGE)]
        self._searched = 0
        return message

    def _pop_chunked(self) -> bytes | None:
        while header := _CHUNK_HEADER.match(bytes(self._buffer[:_LONGEST_HEADER])):
            if header[1] == b"#":
                del self._buffer[: header.end()]
                message, self._chunks = b"".join(self._chunks), []
                return message
            end = header.end() + int(header[1])
            if len(self._buffer) < end:
                return None
            self._chunks.append(self._buffer[header.end() : end])
            del self._buffer[:end]
        if len(self._buffer) >= _LONGEST_HEADER:
            raise ValueError("the reply's chunked framing is broken")
        return None
