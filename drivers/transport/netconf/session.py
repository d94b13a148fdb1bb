"""NETCONF requests as coroutines. Sending, waiting and parsing all happen off the event loop."""

import asyncio
import contextlib
import itertools
import logging
import re
from collections.abc import Callable, Iterable
from queue import Empty, SimpleQueue
from typing import Self, TypeVar

from lxml import etree

from tightwave.drivers.api import Query
from tightwave.drivers.api.xml import (
    NETCONF,
    Element,
    Tree,
    identity,
    leaf,
    local_name,
    nest,
    node,
    select,
    text,
    to_tree,
)
from tightwave.drivers.errors import DeviceError, LockedError, RefusedError, UnreachableError
from tightwave.drivers.settings import DeviceSettings, DriverSettings
from tightwave.drivers.transport.netconf import transcript
from tightwave.drivers.transport.netconf.hello import MODULE_LISTS, MONITORING, add_listed, offer_of
from tightwave.drivers.transport.netconf.hostkeys import HostKey
from tightwave.drivers.transport.netconf.login import TRANSPORT_ERRORS, SshConnection
from tightwave.drivers.transport.netconf.ncclient_session import Listener
from tightwave.drivers.transport.netconf.route import connection_to
from tightwave.drivers.transport.netconf.ssh import FastSession
from tightwave.drivers.transport.threads import in_thread
from tightwave.planner.io.damaged_xml import DamageError, flaw_notes, read_reply, reported_errors

T = TypeVar("T")

UNSUPPORTED = ("operation-not-supported", "unknown-element", "unknown-namespace", "bad-element")
"""The error tags with which servers say that they do not know a request."""

_log = logging.getLogger(__name__)

_GOODBYE_S = 2.0
_NUDGES_AFTER_S = 0.5, 10.0
_LOST = "the connection was lost"
_DEPENDENCY = re.compile(r"""^\s*(?:import|include)\s+["']?([\w.-]+)["']?\s*[{;]""", re.MULTILINE)
_IDENTIFIER = re.compile(r"[A-Za-z_][\w.-]*")


class _Replies(Listener):
    """Hands each reply to the request that waits for it, and the end of the connection to all."""

    def __init__(self, ssh: FastSession) -> None:
        self._ssh = ssh
        self.waiting: dict[str, SimpleQueue[str | None]] = {}
        self.ended: str | None = None

    def callback(self, root: tuple[str, dict[str, str]], raw: str) -> None:
        tag, attributes = root
        if local_name(tag) not in ("hello", "notification"):
            # A garbled reply, or an error about the request's envelope, has no id. It is the oldest request's.
            message_id = attributes.get("message-id") or next(iter(self.waiting.copy()), "")
            if inbox := self.waiting.get(message_id):
                inbox.put(self._ssh.message)

    def errback(self, error: Exception) -> None:
        self.end(str(error) if isinstance(error, ValueError) else _LOST)

    def end(self, cause: str) -> None:
        self.ended = self.ended or cause
        for inbox in self.waiting.copy().values():
            inbox.put(None)


async def _bounded(ssh: FastSession | SshConnection, job: Callable[[], T], device: DeviceSettings, limit_s: float) -> T:
    try:
        async with asyncio.timeout(limit_s):
            return await in_thread(job)
    except BaseException as error:
        ssh.abort()
        if isinstance(error, TimeoutError):
            cause = f"no hello from {device.host}:{device.port} within {limit_s:g} s (waits.connect_s)"
            raise UnreachableError(device.name, cause) from None
        raise


async def fetch_host_key(device: DeviceSettings, shared: DriverSettings, trusted: list[HostKey]) -> HostKey:
    """The key that the device shows, of a trusted type if it has one. The device is sent no credential."""
    connection = connection_to(device, shared)

    def negotiate() -> HostKey:
        with connection.connecting():
            return connection.negotiate(trusted)

    key = await _bounded(connection, negotiate, device, shared.waits.connect_s)
    connection.abort()
    return key


def _operation_name(request: str) -> str:
    return request[1:].partition(">")[0].split()[0].rstrip("/")


def _data_in(reply: Element) -> Element:
    return next(reply.iterchildren("{*}data"), etree.Element("data"))


class Session:
    """One NETCONF session. Each request is bounded by `waits.rpc_s`."""

    def __init__(self, device: DeviceSettings, ssh: FastSession, replies: _Replies, limit_s: float) -> None:
        self.name, self.device = device.name, device
        self.speaks_base_1_1 = ssh.speaks_base_1_1
        self.offer = offer_of(ssh.server_capabilities)
        self._ssh, self._replies, self._limit_s = ssh, replies, limit_s
        self._ids = itertools.count(1)
        self._responsive = True
        self.notes: list[str] = []
        """What was wrong with the device's messages, and was read past."""
        self.warn(*flaw_notes("hello", ssh.hello_flaws))

    @classmethod
    async def open(cls, device: DeviceSettings, shared: DriverSettings) -> Self:
        ssh = FastSession(device, shared, transcript.current.get())
        ssh.add_listener(replies := _Replies(ssh))
        await _bounded(ssh, ssh.open, device, shared.waits.connect_s)
        return cls(device, ssh, replies, shared.waits.rpc_s)

    def warn(self, *notes: str) -> None:
        """Each note is logged once in a session, however often the same reply is read."""
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                _log.warning("device %s: %s", self.name, note)

    async def call(self, request: str) -> Element:
        """Send one request and return its `<rpc-reply>`, or raise the error that the reply holds."""
        operation = _operation_name(request)
        message_id = str(next(self._ids))
        inbox = self._replies.waiting[message_id] = SimpleQueue()
        if self._ssh.transcript:
            self._ssh.transcript.operation = operation

        def exchange() -> Element:
            raw = None
            if not self._replies.ended:
                with contextlib.suppress(*TRANSPORT_ERRORS):
                    self._ssh.send(f'<rpc xmlns="{NETCONF}" message-id="{message_id}">{request}</rpc>')
                    raw = self._first_reply(inbox) if message_id == "1" else inbox.get()
            if raw is None:
                raise UnreachableError(self.name, f"{operation}: {self._replies.ended or _LOST}")
            self._responsive = True
            return self._checked(raw, operation)

        self._responsive = False
        try:
            async with asyncio.timeout(self._limit_s):
                return await in_thread(exchange)
        except TimeoutError:
            cause = f"no reply to {operation} within {self._limit_s:g} s (waits.rpc_s)"
            raise UnreachableError(self.name, cause) from None
        finally:
            del self._replies.waiting[message_id]
            inbox.put(None)

    async def fetch(self, query: Query) -> Element:
        """The replies to a query, joined into one `<data>`."""
        data = await self._get_available(query)
        for request in query.rpcs:
            etree.SubElement(data, _operation_name(request).rpartition(":")[2]).extend(await self.call(request))
        return data

    async def list_modules(self) -> None:
        """Add to `offer` the modules that the device lists outside its hello."""
        add_listed(self.offer, to_tree(await self.fetch(MODULE_LISTS)))

    async def fetch_modules(self, names: Iterable[str]) -> dict[str, str]:
        """The text of these YANG modules, of the device's deviations, and of all that those import, by name.

        Empty if the device does not hand out its modules.
        """
        await self.list_modules()
        waiting = [name for name in names if name in self.offer.modules] + sorted(self.offer.deviations)
        seen, modules = set(), {}
        while waiting:
            if (name := waiting.pop()) in seen or not _IDENTIFIER.fullmatch(name):  # it becomes a file's name
                continue
            seen.add(name)
            version = leaf("version", self.offer.modules.get(name) or None)
            request = node("get-schema", leaf("identifier", name), version, xmlns=MONITORING)
            with contextlib.suppress(RefusedError):
                if source := _data_in(await self.call(request)).text:
                    modules[name] = source
                    waiting += _DEPENDENCY.findall(source)
        return modules

    async def close(self) -> None:
        try:
            if self._responsive:
                with contextlib.suppress(DeviceError, TimeoutError):
                    await asyncio.wait_for(self.call(select("close-session")), _GOODBYE_S)
        finally:
            self._replies.end("the connection is closed")
            self._ssh.abort()

    async def _get_available(self, query: Query) -> Element:
        """In one request, unless the server is one that refuses a filter that names a node which it lacks."""
        optional = "".join(query.optional)
        for subtrees in [query.narrow] * bool(query.narrow) + [query.subtrees] * bool(optional):
            with contextlib.suppress(RefusedError):
                return await self._get(subtrees + optional, query.config_only)
        data = await self._get(query.subtrees, query.config_only) if query.subtrees else etree.Element("data")
        for subtree in query.optional:
            with contextlib.suppress(RefusedError):
                data.extend(await self._get(subtree, query.config_only))
        return data

    async def _get(self, subtrees: str, config_only: bool) -> Element:
        selection = f'<filter type="subtree">{subtrees}</filter>'
        source = nest("source", select("running"))
        return _data_in(
            await self.call(node("get-config", source, selection) if config_only else node("get", selection))
        )

    def _first_reply(self, inbox: SimpleQueue[str | None]) -> str | None:
        """A request that netconfd reads together with our hello lies unseen until more input comes."""
        for wait_s in _NUDGES_AFTER_S:
            with contextlib.suppress(Empty):
                return inbox.get(timeout=wait_s)
            self._ssh.nudge()
        return inbox.get()

    def _checked(self, raw: str, operation: str) -> Element:
        try:
            reply, flaws = read_reply(raw, operation)
        except DamageError as error:
            raise UnreachableError(self.name, f"the reply to {operation} is {error}") from None
        self.warn(*flaw_notes("reply", flaws))
        if errors := reported_errors(reply):
            raise self._refusal(operation, [to_tree(error) for error in errors])
        return reply

    def _refusal(self, operation: str, errors: list[Tree]) -> DeviceError:
        first = errors[0]
        tag, holder = identity(first, "error-tag"), text(first, "error-info/session-id")
        parts = [tag, text(first, "error-message"), text(first, "error-path", "error-info/bad-element")]
        cause = f"refused {operation}: " + ": ".join(" ".join(part.split()) for part in parts if part)
        cause += f" (session {holder})" if holder not in (None, "0") else ""
        cause += f" (and {len(errors) - 1} more)" if errors[1:] else ""
        # Servers differ in what they say when asked to lock a candidate that holds changes.
        busy = tag == "lock-denied" or (operation == "lock" and tag not in UNSUPPORTED)
        locked = tag != "access-denied" and (busy or tag == "in-use")
        refusal = (LockedError if locked else RefusedError)(self.name, cause)
        refusal.tag, refusal.app_tag = tag or "", text(first, "error-app-tag")
        return refusal
