"""One SSH connection, to a device or a jump host: its host key, and the login. Everything blocks, except `abort`.

Devices lock an account after a few failed logins. A password is therefore tried once, and after a refusal this process
leaves it alone for `waits.relogin_s`.
"""

import contextlib
import hashlib
import logging
import os
import re
import socket
import time
from collections.abc import Callable, Iterator
from typing import Any

import paramiko

from tightwave.drivers.errors import AccessError, UnreachableError
from tightwave.drivers.settings import DeviceSettings, DriverSettings
from tightwave.drivers.transport.netconf.algorithms import new_transport, takes_rsa_with_sha2, with_sha1
from tightwave.drivers.transport.netconf.hostkeys import HostKey, require_trusted, trusted_keys
from tightwave.drivers.transport.netconf.ncclient_session import NCClientError
from tightwave.planner.model.errors import InputError

# It logs tracebacks for a plain close, and for failures that reach the caller as errors anyway.
logging.getLogger("paramiko").addHandler(logging.NullHandler())

TRANSPORT_ERRORS = (OSError, EOFError, ValueError, SyntaxError, paramiko.SSHException, NCClientError)

_IDLE_WAKE_S = 30
"""Paramiko wakes every 0.1 s to see whether it was closed. `abort` wakes it instead."""
_INTERACTIVE = "keyboard-interactive"
_LEGACY_ADVICE = "add `legacy_ssh: true` to its entry in the inventory"
_MOST_ROUNDS_OF_PROMPTS = 5

_Account = tuple[str, int, str, tuple[HostKey, ...]]
_prompting: set[_Account] = set()
"""Those that were found to take a password only at a prompt."""
_refusals: dict[tuple[_Account, bool, bytes], tuple[float, str]] = {}
"""When and how a password was refused, by its account, the key `keyboard_interactive` and its digest."""


def password_of(device: DeviceSettings) -> str | None:
    if device.password_env is None:
        return None if device.password is None else device.password.get_secret_value()
    if device.password_env not in os.environ:
        raise AccessError(device.name, f"password_env names {device.password_env}, which is not set")
    return os.environ[device.password_env]


class _Prompts:
    """Answers a keyboard-interactive login. It gives the password once: a second prompt for it is a refusal."""

    def __init__(self, username: str, password: str) -> None:
        self._username, self._password = username, password
        self._given, self._rounds = False, 0
        self.unanswered: str | None = None

    def __call__(self, title: str, instructions: str, prompts: list[tuple[str, bool]]) -> list[str]:
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS_OF_PROMPTS:
            raise paramiko.AuthenticationException
        return [self._answer(prompt, shown) for prompt, shown in prompts]

    def _answer(self, prompt: str, shown: bool) -> str:
        names_password = re.search("pass", prompt, re.IGNORECASE)
        if shown and not names_password and re.search("user|login|name", prompt, re.IGNORECASE):
            return self._username
        if not self._given and (names_password or not shown):
            self._given = True
            return self._password
        self.unanswered = prompt.strip()[:80]
        raise paramiko.AuthenticationException


class SshConnection:
    transport: Any
    """Paramiko's, from the last attempt to connect."""

    def __init__(self, peer: DeviceSettings, shared: DriverSettings, dial: Callable[[], socket.socket]) -> None:
        self._peer, self._shared, self._dial = peer, shared, dial
        self._socket: socket.socket | None = None
        self._aborted = False

    def abort(self) -> None:
        """End the connection at once, which wakes every thread that waits on it."""
        self._aborted = True
        self._hang_up()

    @contextlib.contextmanager
    def connecting(self) -> Iterator[None]:
        """Turns the libraries' errors into ours."""
        try:
            yield
        except InputError:  # which is a ValueError too
            raise
        except TRANSPORT_ERRORS as error:
            cause = getattr(error, "strerror", None) or str(error) or "it closed the connection"
            if re.search("no acceptable (kex|host key)", cause) and not self._peer.legacy_ssh:
                cause += f"; if it has only the old algorithms with SHA-1, {_LEGACY_ADVICE}"
            address = f"{self._peer.host}:{self._peer.port}"
            raise UnreachableError(self._peer.name, f"cannot connect to {address}: {cause}") from None

    def negotiate(self, trusted: list[HostKey]) -> HostKey:
        """Connect anew, and return the key that the peer shows: of a trusted type, if it has one."""
        self._hang_up()
        limit_s = self._shared.waits.connect_s
        self._socket = self._dial()
        if self._aborted:
            self._socket.close()
            raise EOFError
        self.transport = transport = new_transport(self._socket, legacy=self._peer.legacy_ssh)
        transport.banner_timeout = transport.handshake_timeout = transport.auth_timeout = limit_s
        options = transport.get_security_options()
        kinds = {key.kind for key in trusted}
        if "ssh-rsa" in kinds:
            kinds |= {"rsa-sha2-256", "rsa-sha2-512"}
        options.key_types = sorted(options.key_types, key=lambda kind: kind not in kinds)
        options.ciphers = sorted(options.ciphers, key=lambda cipher: "gcm" not in cipher)  # no MAC to check in Python
        transport.start_client(timeout=limit_s)
        return HostKey(transport.get_remote_server_key().asbytes())

    def log_in(self, *, agent_first: bool = False) -> None:
        """Check the host key and log in. With `agent_first`, the agent's keys go before the entry's own way in."""
        peer, password = self._peer, password_of(self._peer)
        self._trusted = trusted_keys(peer, self._shared)
        has_own_way = password is not None or peer.key_file is not None
        if not ((agent_first or not has_own_way) and self._by_agent(last_resort=not has_own_way)):
            if password is not None:
                self._by_password(password)
            elif not self._by_key(key := self._private_key()):
                raise self._key_refusal("key", [key])
        self.transport.sock.settimeout(_IDLE_WAKE_S)

    def _hang_up(self) -> None:
        if self._socket is not None:
            with contextlib.suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)

    def _attempt(self, method: Callable[[Any], list[str]]) -> list[str] | None:
        """None if it logs in. Otherwise the methods that the peer wants instead or as well, if it names any.

        Each attempt gets a connection of its own: some servers end one on paramiko's second attempt.
        """
        require_trusted(self.negotiate(self._trusted), self._trusted, self._peer, self._shared)
        try:
            wanted = method(self.transport)
        except paramiko.AuthenticationException as error:
            if self._aborted or "timeout" in str(error) or "shut down" in str(error):
                raise
            wanted = getattr(error, "allowed_types", [])
        return None if self.transport.is_authenticated() else wanted

    def _by_password(self, password: str) -> None:
        peer = self._peer
        account = peer.host, peer.port, peer.username, tuple(self._trusted)
        secret = account, peer.keyboard_interactive, hashlib.sha256(password.encode(errors="replace")).digest()
        if earlier := _refusals.get(secret):
            wait_s = self._shared.waits.relogin_s
            if time.monotonic() < earlier[0] + wait_s:
                cause = f"{earlier[1]}; it is not tried again for {wait_s:g} s (waits.relogin_s)"
                raise AccessError(peer.name, f"{cause}, so that the account is not locked")
        if refusal := self._offer_password(account, password):
            _refusals[secret] = time.monotonic(), refusal
            raise AccessError(peer.name, refusal)

    def _offer_password(self, account: _Account, password: str) -> str | None:
        """Returns why it failed, if it did."""
        user = self._peer.username
        refused = f"it refused the password for user {user!r}"
        if not (self._peer.keyboard_interactive or account in _prompting):
            wanted = self._attempt(lambda transport: transport.auth_password(user, password, fallback=False))
            if wanted is None:
                return None
            if not wanted:
                return refused + self._prompt_advice()
            if _INTERACTIVE not in wanted:
                return f"{refused}, and asks for a login by {' or '.join(wanted)}"
        prompts = _Prompts(user, password)
        if self._attempt(lambda transport: transport.auth_interactive(user, prompts)) is None:
            _prompting.add(account)
            return None
        _prompting.discard(account)
        return refused + (f", or wants more: it asked {prompts.unanswered!r}" if prompts.unanswered else "")

    def _prompt_advice(self) -> str:
        """Asking for the peer's methods is no failed login, whereas trying the other method would be one more."""
        with contextlib.suppress(*TRANSPORT_ERRORS):
            if _INTERACTIVE in (self._attempt(lambda transport: transport.auth_none(self._peer.username)) or ()):
                return "; if the password is right, add `keyboard_interactive: true` to its entry in the inventory"
        return ""

    def _by_agent(self, *, last_resort: bool) -> bool:
        with contextlib.closing(paramiko.Agent()) as agent:
            keys = list(agent.get_keys())
            if any(map(self._by_key, keys)):
                return True
        if not last_resort:
            return False
        if keys:
            raise self._key_refusal("SSH agent's keys", keys)
        cause = "the inventory gives no password_env, key_file or password, and no SSH agent offers a key"
        raise AccessError(self._peer.name, cause)

    def _by_key(self, key: Any) -> bool:
        signer = with_sha1(key) if self._peer.legacy_ssh else key
        return self._attempt(lambda transport: transport.auth_publickey(self._peer.username, signer)) is None

    def _key_refusal(self, way: str, keys: list[Any]) -> AccessError:
        cause = f"it refused the {way} for user {self._peer.username!r}"
        has_rsa = any(key.get_name() == "ssh-rsa" for key in keys)
        if has_rsa and not (self._peer.legacy_ssh or takes_rsa_with_sha2(self.transport)):
            cause += f"; it seems to take only ssh-rsa signatures from an RSA key, so {_LEGACY_ADVICE}"
        return AccessError(self._peer.name, cause)

    def _private_key(self) -> Any:
        try:
            return paramiko.PKey.from_path(self._peer.key_file)
        except OSError as error:
            cause = error.strerror
        except (TypeError, ValueError, paramiko.SSHException, paramiko.UnknownKeyType):
            cause = "not a private key, or one with a passphrase, which belongs in the SSH agent"
        raise AccessError(self._peer.name, f"key_file {self._peer.key_file}: {cause}")
