"""SSH with and without the algorithms that rest on SHA-1.

Paramiko 5 has dropped them. They come back here in subclasses, so nothing changes for any other connection of the
process. Paramiko has no public way to add an algorithm, so `_LegacyTransport` extends its private tables.
"""

import hashlib
import socket
from typing import Any

import paramiko
from cryptography.hazmat.primitives import hashes
from paramiko.kex_gex import KexGexSHA256
from paramiko.kex_group14 import KexGroup14SHA256


class _Group14(KexGroup14SHA256):  # type: ignore[misc]
    name, hash_algo = "diffie-hellman-group14-sha1", hashlib.sha1


class _GroupExchange(KexGexSHA256):  # type: ignore[misc]
    name, hash_algo, min_bits = "diffie-hellman-group-exchange-sha1", hashlib.sha1, 1024


class _Group1(_Group14):
    name = "diffie-hellman-group1-sha1"
    P = int(  # RFC 2409, section 6.2
        "ffffffffffffffffc90fdaa22168c234c4c6628b80dc1cd129024e088a67cc74020bbea63b139b22514a08798e3404dd"
        "ef9519b3cd3a431b302b0a6df25f14374fe1356d6d51c245e485b576625e7ec6f44c42e9a637ed6b0bff5cb6f406b7ed"
        "ee386bfb5a899fa5ae9f24117c4b1fe649286651ece65381ffffffffffffffff",
        16,
    )


class _RsaKey(paramiko.RSAKey):  # type: ignore[misc]
    HASHES = paramiko.RSAKey.HASHES | {"ssh-rsa": hashes.SHA1}


_EXCHANGES = {exchange.name: exchange for exchange in (_Group14, _GroupExchange, _Group1)}


class _LegacyTransport(paramiko.Transport):  # type: ignore[misc]
    """The old algorithms come last, so a device that has better ones uses those."""

    _kex_info = paramiko.Transport._kex_info | _EXCHANGES
    _key_info = paramiko.Transport._key_info | {"ssh-rsa": _RsaKey}
    _preferred_kex = tuple(dict.fromkeys((*paramiko.Transport._preferred_kex, *_EXCHANGES)))
    _preferred_keys = tuple(dict.fromkeys((*paramiko.Transport._preferred_keys, "ssh-rsa")))

    @property
    def preferred_pubkeys(self) -> tuple[str, ...]:
        usual = super().preferred_pubkeys
        return (*usual, "ssh-rsa") if takes_rsa_with_sha2(self) else ("ssh-rsa", *usual)


def new_transport(connection: socket.socket, *, legacy: bool) -> Any:
    if legacy:
        return _LegacyTransport(connection)
    # Releases of paramiko before 5 would allow them.
    return paramiko.Transport(connection, disabled_algorithms={"kex": [*_EXCHANGES], "keys": ["ssh-rsa"]})


def takes_rsa_with_sha2(transport: Any) -> bool:
    """Whether the server says so (RFC 8308). One that says nothing is older than those signatures."""
    return b"rsa-sha2" in transport.server_extensions.get("server-sig-algs", b"")


def with_sha1(key: Any) -> Any:
    """A private key that can also make `ssh-rsa` signatures, if it is an RSA key."""
    return _RsaKey(key=key.key) if isinstance(key, paramiko.RSAKey) else key
