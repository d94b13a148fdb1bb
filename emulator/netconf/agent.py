"""One device's NETCONF agent: its sessions, and the faults that strike them."""

import asyncio
import itertools
import logging
import re
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Protocol
from xml.sax.saxutils import escape, quoteattr

from lxml import etree

from tightwave.emulator.datastore.edit import NETCONF
from tightwave.emulator.datastore.errors import RpcError
from tightwave.emulator.faults import Fault
from tightwave.emulator.habits import Habit
from tightwave.emulator.netconf.datastores import OUTSIDER
from tightwave.emulator.netconf.framing import Framing, FramingError
from tightwave.emulator.netconf.operations import BASE_1_0, BASE_1_1, OK, Operations, Request

_PARSER = etree.XMLParser(resolve_entities=False, remove_comments=True, remove_pis=True, huge_tree=True)
_SLOW_S = 1.0
_BANNER = "Authorised use only. Questions & faults: <noc@example.net>\r\n"
_NOTES = {
    Habit.MALFORMED_TEXT: '<description xmlns="urn:tightwave:vendor">R&D rack 3\b4</description>',
    Habit.BAD_NAMESPACE: '<build xmlns="Vendor extensions {v2}">7</build>',
}
"""What a habit adds to the first top-level node of every reply that has data."""
_FIRST_NODE = re.compile(r"<data><[^>/][^>]*(?<!/)>")
_log = logging.getLogger(__name__)


class Channel(Protocol):
    async def read(self) -> bytes:
        """Empty at the end of the stream."""

    def write(self, data: bytes) -> None: ...

    def abort(self) -> None:
        """Drop the whole connection, without a word."""


class Agent:
    def __init__(self, operations: Operations, due_faults: Callable[[str], list[Fault]]) -> None:
        """`due_faults` is told each request's operation, and returns the faults that strike that one request."""
        self.operations, self.habits = operations, operations.habits
        self.rpc_counts: Counter[str] = Counter()
        self.lasting: list[Fault] = []
        """The faults that hold now."""
        self.disconnections = 0
        """How often a fault has dropped all connections."""
        self._due_faults = due_faults
        self._session_ids = itertools.count(1)
        self._sessions: dict[int, Channel] = {}

    def suffers(self, *kinds: str) -> bool:
        return any(fault.kind in kinds for fault in self.lasting)

    @property
    def reachable(self) -> bool:
        return not self.suffers("down", "reboot", "reset")

    def begin(self, fault: Fault) -> None:
        """Start a fault that is not about one request."""
        stores = self.operations.stores
        if fault.kind in ("drop", "down", "reboot", "reset"):
            self.disconnections += 1
            self._kill(*self._sessions)
        if fault.kind in ("reboot", "reset"):
            stores.restart()
        if fault.kind == "reset":
            stores.write("running", self.operations.device.factory)
        if fault.kind == "lock":
            self._kill(*stores.locks.values())  # as an operator does who needs the lock
            stores.locks.update(running=OUTSIDER, candidate=OUTSIDER)
        if fault.lasts:
            self.lasting.append(fault)

    def end(self, fault: Fault) -> None:
        self.lasting = [other for other in self.lasting if other is not fault]
        if fault.kind == "lock" and not self.suffers("lock"):
            self.operations.stores.end_session(OUTSIDER)

    def _kill(self, *sessions: int) -> None:
        for session in sessions:
            if channel := self._sessions.get(session):
                self._end_session(session)
                channel.abort()

    def _end_session(self, session: int) -> None:
        self._sessions.pop(session, None)
        self.operations.stores.end_session(session)

    async def serve(self, channel: Channel) -> None:
        """Run one session to its end."""
        session, framing = next(self._session_ids), Framing()
        self._sessions[session] = channel
        try:
            if not self.suffers("silent"):
                channel.write(framing.frame(_BANNER * (Habit.BANNER in self.habits) + self._hello(session)))
            with suppress(FramingError):
                framing.chunked = _wants_chunks(await _receive(channel, framing), self.operations.capabilities)
                while session in self._sessions and (message := await _receive(channel, framing)) is not None:
                    if (reply := await self._answer(session, message, framing.chunked)) is not None:
                        channel.write(framing.frame(reply))
        finally:
            self._end_session(session)

    def _hello(self, session: int) -> str:
        capabilities = "".join(f"<capability>{escape(uri)}</capability>" for uri in self.operations.capabilities)
        return (
            f'<?xml version="1.0" encoding="UTF-8"?><hello xmlns="{NETCONF}">'
            f"<capabilities>{capabilities}</capabilities><session-id>{session}</session-id></hello>"
        )

    async def _answer(self, session: int, message: bytes, base_1_1: bool) -> str | None:
        attributes = ""
        try:
            rpc = _parse_rpc(message, base_1_1)
            attributes = _echoed_attributes(rpc)
            content = await self._run(session, _operation_of(rpc))
        except RpcError as error:
            content = error.to_xml()
        if content is None:
            return None
        content = self._with_habits(content)
        return f'<?xml version="1.0" encoding="UTF-8"?><rpc-reply xmlns="{NETCONF}"{attributes}>{content}</rpc-reply>'

    def _with_habits(self, content: str) -> str:
        if Habit.NESTED_ERRORS in self.habits and content.startswith("<rpc-error>"):
            return f"<results>{content}</results>"
        notes = "".join(xml for habit, xml in _NOTES.items() if habit in self.habits)
        if notes and (first := _FIRST_NODE.match(content)):
            return first[0] + notes + content[first.end() :]
        return content

    async def _run(self, session: int, operation: etree._Element) -> str | None:
        name = etree.QName(operation).localname
        self.rpc_counts[name] += 1
        kinds = {fault.kind for fault in self._due_faults(self.operations.counts_as(operation))}
        for fault in [fault for fault in self.lasting if fault.kind == "slow"]:
            await asyncio.sleep(_SLOW_S if fault.delay_s is None else fault.delay_s)
        if session not in self._sessions or self.suffers("silent"):
            return None
        if "refuse" in kinds:
            raise RpcError("operation-failed", "the device refuses this request (an injected fault)")
        try:
            content = OK if "ignore" in kinds else self._perform(Request(session, operation, "half-apply" in kinds))
        except RpcError as error:
            content = error.to_xml()
        except Exception as error:  # a mistake in a plug-in must not look like a lost connection
            failure = f"the emulated device {self.operations.device.name} failed on {name}"
            _log.exception("%s", failure)
            raise RpcError("operation-failed", f"{failure}: {type(error).__name__}: {error}") from None
        if "half-apply" in kinds:
            raise RpcError("operation-failed", "the device failed part of the way through (an injected fault)")
        return None if "lose-reply" in kinds else content

    def _perform(self, request: Request) -> str:
        if request.operation.tag == f"{{{NETCONF}}}close-session":
            self._end_session(request.session)
        elif request.operation.tag == f"{{{NETCONF}}}kill-session":
            victim = request.number("session-id")
            if victim == request.session or victim not in self._sessions:
                raise RpcError("invalid-value", f"{victim} is not the id of another session", layer="protocol")
            self._kill(victim)
        else:
            return self.operations.perform(request)
        return OK


async def _receive(channel: Channel, framing: Framing) -> bytes | None:
    while (message := framing.next_message()) is None:
        if not (data := await channel.read()):
            return None
        framing.feed(data)
    return message


def _wants_chunks(hello: bytes | None, own: Collection[str]) -> bool:
    try:
        root = etree.fromstring((hello or b"").strip(), _PARSER)
    except etree.XMLSyntaxError:
        raise FramingError("the hello is not XML") from None
    offered = {(element.text or "").strip() for element in root.iterfind("{*}capabilities/{*}capability")}
    if root.tag != f"{{{NETCONF}}}hello" or root.find("{*}session-id") is not None:
        raise FramingError("this is not a client's hello")
    if root.getroottree().docinfo.doctype:
        raise FramingError("a document type declaration is not allowed")
    if not (common := offered.intersection(own, (BASE_1_0, BASE_1_1))):
        raise FramingError("there is no common version")
    return BASE_1_1 in common


def _parse_rpc(message: bytes, base_1_1: bool) -> etree._Element:
    malformed = "malformed-message" if base_1_1 else "operation-failed"  # the first is new in 1.1
    try:
        rpc = etree.fromstring(message.strip(), _PARSER)
    except etree.XMLSyntaxError as error:
        raise RpcError(malformed, f"not well-formed XML, at line {error.lineno}", layer="rpc") from None
    if rpc.getroottree().docinfo.doctype:
        raise RpcError(malformed, "a document type declaration is not allowed", layer="rpc")
    if rpc.tag != f"{{{NETCONF}}}rpc":
        raise RpcError("unknown-element", "expected an rpc", layer="rpc", bad_element=etree.QName(rpc).localname)
    return rpc


def _operation_of(rpc: etree._Element) -> etree._Element:
    if rpc.get("message-id") is None:
        raise RpcError("missing-attribute", "no message-id", layer="rpc", bad_attribute="message-id", bad_element="rpc")
    if len(rpc) != 1:
        raise RpcError("bad-element", "an rpc must hold exactly one operation", layer="rpc", bad_element="rpc")
    return rpc[0]


def _echoed_attributes(rpc: etree._Element) -> str:
    """A reply repeats every attribute of its request."""
    parts = []
    for index, (key, value) in enumerate(rpc.items()):
        name = etree.QName(key)
        if name.namespace == "http://www.w3.org/XML/1998/namespace":
            parts.append(f" xml:{name.localname}={quoteattr(value)}")
        elif name.namespace:
            parts.append(f" xmlns:a{index}={quoteattr(name.namespace)} a{index}:{name.localname}={quoteattr(value)}")
        else:
            parts.append(f" {name.localname}={quoteattr(value)}")
    return "".join(parts)
