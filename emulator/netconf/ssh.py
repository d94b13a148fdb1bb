"""The SSH server in front of each agent. It offers the `netconf` subsystem and nothing else."""

import asyncio
import logging
import secrets
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from tightwave.emulator.habits import Habit
from tightwave.emulator.netconf.agent import Agent
from tightwave.planner.model.errors import InputError

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", message=".*deprecated")
    import asyncssh

LOOPBACK = "127.0.0.1"
USERNAME = "lab"
_log = logging.getLogger(__name__)


class _Session(asyncssh.SSHServerSession[bytes]):
    def __init__(self, agent: Agent, connection: asyncssh.SSHServerConnection, tasks: set[asyncio.Task[None]]) -> None:
        self._agent, self._connection, self._tasks = agent, connection, tasks
        self._received: asyncio.Queue[bytes] = asyncio.Queue()
        self._task: asyncio.Task[None] | None = None

    def connection_made(self, chan: asyncssh.SSHServerChannel[bytes]) -> None:
        self._channel = chan

    def subsystem_requested(self, subsystem: str) -> bool:
        return subsystem == "netconf"

    def session_started(self) -> None:
        self._task = asyncio.create_task(self._serve())
        self._tasks.add(self._task)
        self._task.add_done_callback(self._tasks.discard)

    async def _serve(self) -> None:
        try:
            await self._agent.serve(self)
        except Exception:
            _log.exception("a NETCONF session failed")
        finally:
            self._channel.close()

    def data_received(self, data: bytes, datatype: int | None) -> None:
        self._received.put_nowait(data)

    def eof_received(self) -> bool:
        self._received.put_nowait(b"")
        return True  # requests that came before it still get their replies

    def connection_lost(self, exc: Exception | None) -> None:
        if self._task:
            self._task.cancel()

    async def read(self) -> bytes:
        return await self._received.get()

    def write(self, data: bytes) -> None:
        with suppress(BrokenPipeError):
            self._channel.write(data)

    def abort(self) -> None:
        self._connection.abort()


class _Connection(asyncssh.SSHServer):
    def __init__(self, servers: "SshServers", agent: Agent) -> None:
        self._servers, self._agent = servers, agent

    def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
        self._connection = conn
        self._servers.connections.add(conn)
        if not self._agent.reachable:
            asyncio.get_running_loop().call_soon(conn.abort)

    def connection_lost(self, exc: Exception | None) -> None:
        self._servers.connections.discard(self._connection)

    def password_auth_supported(self) -> bool:
        return Habit.KEYBOARD_INTERACTIVE not in self._agent.habits

    def kbdint_auth_supported(self) -> bool:
        return True

    def get_kbdint_challenge(self, username: str, lang: str, submethods: str) -> Any:
        return "", "", "", [("Password: ", False)]

    def validate_kbdint_response(self, username: str, responses: Sequence[str]) -> bool:
        return len(responses) == 1 and self._servers.admits(username, responses[0])

    def validate_password(self, username: str, password: str) -> bool:
        return self._servers.admits(username, password)

    def public_key_auth_supported(self) -> bool:
        return bool(self._servers.client_keys)

    def validate_public_key(self, username: str, key: asyncssh.SSHKey) -> bool:
        return username == USERNAME and key.public_data in self._servers.client_keys

    def session_requested(self) -> _Session:
        return _Session(self._agent, self._connection, self._servers.sessions)


class SshServers:
    """All devices share one fresh host key of each type, and one fresh password."""

    def __init__(self, authorized_keys: Sequence[str]) -> None:
        self.password = secrets.token_hex(16)
        self._new_key = cache(asyncssh.generate_private_key)
        try:
            self.client_keys = {asyncssh.import_public_key(key).public_data for key in authorized_keys}
        except asyncssh.KeyImportError as error:
            raise InputError(f"authorized_keys: {error}") from None
        self.connections: set[asyncssh.SSHServerConnection] = set()
        self.sessions: set[asyncio.Task[None]] = set()
        self._listeners: list[asyncssh.SSHAcceptor] = []

    def admits(self, username: str, password: str) -> bool:
        return secrets.compare_digest(password.encode(), self.password.encode()) and username == USERNAME

    def public_key(self, agent: Agent) -> str:
        return self._host_key(agent).export_public_key().decode().strip()

    def _host_key(self, agent: Agent) -> asyncssh.SSHKey:
        return self._new_key("ssh-rsa" if Habit.SSH_RSA_ONLY in agent.habits else "ssh-ed25519")

    async def listen(self, agent: Agent) -> int:
        """Serve an agent on a free port, and return that."""
        (host_key,) = asyncssh.load_keypairs([self._host_key(agent)])
        limits: dict[str, Any] = {}
        if Habit.SSH_RSA_ONLY in agent.habits:
            host_key.host_key_algorithms = [b"ssh-rsa"]
            limits["signature_algs"] = ["ssh-rsa"]
        if Habit.SHA1_KEX_ONLY in agent.habits:
            limits["kex_algs"] = ["diffie-hellman-group14-sha1"]
        listener = await asyncssh.listen(
            LOOPBACK,
            0,
            server_factory=lambda: _Connection(self, agent),
            server_host_keys=[host_key],
            config=None,
            encoding=None,
            compression_algs=["none"],
            gss_host=None,
            allow_pty=False,
            agent_forwarding=False,
            **limits,
        )
        self._listeners.append(listener)
        return listener.get_port()

    async def close(self) -> None:
        for listener in self._listeners:
            listener.close()
        for connection in list(self.connections):
            connection.abort()
        for task in self.sessions:
            task.cancel()
        await asyncio.gather(*self.sessions, return_exceptions=True)
        await asyncio.sleep(0)  # lets the transports close their sockets
