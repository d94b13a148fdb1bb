"""An ncclient session that is quick, and bounded in every wait. Everything here blocks, except `abort`."""

import re
import threading
from typing import Any

from tightwave.drivers.settings import DeviceSettings, DriverSettings
from tightwave.drivers.transport.netconf.framing import CHUNK_START, Deframer, frame
from tightwave.drivers.transport.netconf.ncclient_session import NcclientSession
from tightwave.drivers.transport.netconf.route import connection_to
from tightwave.drivers.transport.netconf.transcript import Transcript
from tightwave.planner.io.damaged_xml import DamageError, Flaw, read_hello, text_of

_READ_BYTES, _PACKET_BYTES = 1 << 20, 1 << 15
_DOCTYPE = re.compile(rb"(?>[^<]+|<\?.*?\?>|<!--.*?-->)*+<!DOCTYPE", re.DOTALL)


class FastSession(NcclientSession):
    """Replaces three parts of ncclient's session.

    Its thread polls a send queue every 0.1 s. Its reader takes quadratic time and fails on a split UTF-8 character.
    Its `connect` has fixed time limits, and cannot pin an RSA key now that SHA-1 signatures are gone.
    """

    def __init__(self, device: DeviceSettings, shared: DriverSettings, transcript: Transcript | None = None) -> None:
        super().__init__()
        self._connection, self._limit_s = connection_to(device, shared), shared.waits.connect_s
        self._deframer = Deframer()
        self._write_lock = threading.Lock()
        self._bytes_ahead = 0
        self._netconf_channel: Any = None
        self.hello_flaws: list[Flaw] = []
        self.transcript = transcript
        if transcript:
            transcript.unfinished = lambda: text_of(self._deframer.unfinished())

    @property
    def speaks_base_1_1(self) -> bool:
        return self._deframer.chunked

    def open(self) -> None:
        """Connect, check the host key, log in and exchange hellos."""
        with self._connection.connecting():
            self._connection.log_in()
            self._netconf_channel = self._connection.transport.open_session(timeout=self._limit_s)
            self._netconf_channel.invoke_subsystem("netconf")
            self.exchange_hellos(self._limit_s)

    def abort(self) -> None:
        """End the connection at once, which wakes every thread that waits on it."""
        self._connection.abort()

    def send(self, message: str) -> None:
        data = frame(message.encode(), self._deframer.chunked)
        with self._write_lock:
            view, self._bytes_ahead = memoryview(data)[self._bytes_ahead :], 0
            while view:  # sendall would copy the whole remainder for each packet
                if (sent := self._netconf_channel.send(bytes(view[:_PACKET_BYTES]))) <= 0:
                    raise EOFError
                view = view[sent:]

    def nudge(self) -> None:
        """Send one byte of the next message early, which gives the server input but no request."""
        with self._write_lock:
            if self._deframer.chunked and (byte := CHUNK_START[self._bytes_ahead :][:1]):
                self._bytes_ahead += self._netconf_channel.send(byte)

    def run(self) -> None:
        """The session's own thread."""
        failure: Exception = EOFError()
        try:
            while data := self._netconf_channel.recv(_READ_BYTES):
                self._receive(data)
            if rest := self._deframer.unfinished().strip():
                failure = ValueError(f"the connection was lost after {len(rest):,} bytes of the reply")
        except Exception as error:
            failure = error
        self.deliver_end(failure)
        self.abort()
        self._connection.transport.close()

    def _receive(self, data: bytes) -> None:
        self._deframer.feed(data)
        while (message := self._deframer.pop()) is not None:
            text = text_of(message).strip()
            if self.transcript:
                self.transcript.add(text)
            if _DOCTYPE.match(message):  # before ncclient parses it, since that expands entities
                raise ValueError("it sent a document type declaration, which NETCONF does not allow")
            if self.id is None:
                self._receive_hello(text)
            else:
                self.deliver(text)

    def _receive_hello(self, text: str) -> None:
        try:
            hello, flaws = read_hello(text)
        except DamageError as error:
            raise ValueError(f"its hello is {error}") from None
        self.hello_flaws += flaws
        if hello is not None:
            # Before the hello is passed on, since that releases the first request.
            self._deframer.chunked = ":netconf:base:1.1" in hello
            self.deliver(hello)
