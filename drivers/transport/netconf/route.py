"""The way to a device's port: straight there, or through a jump host. Everything here blocks.

All devices behind one jump host share one login to it, since an SSH server drops logins that come many at once.
"""

import contextlib
import socket
import threading
from collections.abc import Callable, Hashable
from typing import Any

import paramiko

from tightwave.drivers.errors import DeviceError, UnreachableError
from tightwave.drivers.settings import DeviceSettings, DriverSettings, JumpHost
from tightwave.drivers.transport.netconf.login import TRANSPORT_ERRORS, SshConnection

_WAYS_IN = ("password_env", "key_file", "password")
_READ_BYTES = 1 << 16


def connection_to(peer: DeviceSettings, shared: DriverSettings) -> SshConnection:
    """It connects when it is first used."""
    return SshConnection(peer, shared, lambda: open_socket(peer, peer.port, shared))


def jump_host_of(device: DeviceSettings) -> DeviceSettings | None:
    """The last host before the device, as an entry like a device's, with what it takes over from the device."""
    if (jump := device.proxy_jump) is None:
        return None
    owner = device if _borrows_login(device) else jump
    keys = dict(jump) | {way: getattr(owner, way) for way in _WAYS_IN}
    keys |= {"name": f"jump host {jump.host}:{jump.port}"[:200], "username": jump.username or device.username}
    return DeviceSettings(**keys)


def open_socket(device: DeviceSettings, port: int, shared: DriverSettings) -> socket.socket:
    """A stream to this port of the device. Behind a jump host, it is the jump host that resolves the device's name."""
    if (jump := jump_host_of(device)) is None:
        return _straight(device.host, port, shared.waits.connect_s)
    return _through(_Hop.join(jump, shared, agent_first=_borrows_login(device)), device, port)


def open_beside_netconf(device: DeviceSettings, port: int, limit_s: float) -> socket.socket:
    """A stream to another port of a device that has a NETCONF session, by the way that the session takes."""
    if (jump := jump_host_of(device)) is None:
        return _straight(device.host, port, limit_s)
    with _hops_lock:
        if (hop := next((hop for key, hop in _hops.items() if key[0] == _identity(jump)), None)) is None:
            raise UnreachableError(device.name, f"{jump.name}: the login has ended")
        hop.users += 1
    return _through(hop, device, port)


def _straight(host: str, port: int, limit_s: float) -> socket.socket:
    connection = socket.create_connection((host, port), limit_s)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    return connection


def _identity(jump: DeviceSettings) -> Hashable:
    return tuple(getattr(jump, key) for key in JumpHost.model_fields)


def _through(hop: "_Hop", device: DeviceSettings, port: int) -> socket.socket:
    try:
        channel = hop.open_channel(device.host, port)
    except BaseException as error:
        hop.leave()
        if isinstance(error, DeviceError):
            raise type(error)(device.name, f"{hop.name}: {error.cause}") from None
        raise
    near, far = socket.socketpair()
    threading.Thread(target=_relay, args=(far, channel, hop.leave), daemon=True, name="tightwave-tunnel").start()
    return near


def _borrows_login(device: DeviceSettings) -> bool:
    return all(getattr(device.proxy_jump, way) is None for way in _WAYS_IN)


class _Hop:
    """A login to a jump host, which lasts as long as anyone uses it."""

    def __init__(
        self, key: tuple[Hashable, ...], jump: DeviceSettings, shared: DriverSettings, agent_first: bool
    ) -> None:
        self._key, self.name, self._agent_first = key, jump.name, agent_first
        self._connection, self._limit_s = connection_to(jump, shared), shared.waits.connect_s
        self.users = 0
        self._logging_in = threading.Lock()
        self._logged_in = False
        self._failure: DeviceError | None = None

    @classmethod
    def join(cls, jump: DeviceSettings, shared: DriverSettings, *, agent_first: bool) -> "_Hop":
        key = _identity(jump), shared.known_hosts_file, agent_first
        with _hops_lock:
            hop = _hops.get(key)
            if hop is None or hop._failure or (hop._logged_in and not hop._connection.transport.is_active()):
                hop = _hops[key] = cls(key, jump, shared, agent_first)
            hop.users += 1
        return hop

    def leave(self) -> None:
        with _hops_lock:
            self.users -= 1
            if not self.users:
                self._connection.abort()
                if _hops.get(self._key) is self:
                    del _hops[self._key]

    def open_channel(self, host: str, port: int) -> Any:
        self._log_in()
        transport = self._connection.transport
        try:
            return transport.open_channel("direct-tcpip", (host, port), ("127.0.0.1", 0), timeout=self._limit_s)
        except TRANSPORT_ERRORS as error:
            cause = error.text if isinstance(error, paramiko.ChannelException) else str(error) or "the login has ended"
            failure = UnreachableError(self.name, f"it cannot connect to {host}:{port}, or may not: {cause}")
            if "Timeout" in cause:  # the login may have died unseen, so those who come later get a new one
                self._failure = failure
            raise failure from None

    def _log_in(self) -> None:
        """Those who wait for one attempt share its outcome."""
        with self._logging_in:
            if not (self._logged_in or self._failure):
                try:
                    with self._connection.connecting():
                        self._connection.log_in(agent_first=self._agent_first)
                    self._logged_in = True
                except DeviceError as error:
                    self._failure = error
            if self._failure and not self._logged_in:
                raise self._failure


_hops: dict[tuple[Hashable, ...], _Hop] = {}
_hops_lock = threading.Lock()


def _relay(connection: socket.socket, channel: Any, done: Callable[[], None]) -> None:
    """Copy both ways until either side ends."""

    def copy(source: Any, sink: Any) -> None:
        with contextlib.suppress(*TRANSPORT_ERRORS):
            while data := source.recv(_READ_BYTES):
                sink.sendall(data)
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)
        with contextlib.suppress(*TRANSPORT_ERRORS):
            channel.close()

    inward = threading.Thread(target=copy, args=(channel, connection), daemon=True, name="tightwave-tunnel")
    inward.start()
    copy(connection, channel)
    inward.join()
    connection.close()
    done()
