"""The gRPC servers, with a fresh self-signed certificate."""

import asyncio
import ipaddress
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any

import grpc
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from gnmi_pb import gnmi_pb2_grpc

from tightwave.emulator.gnmi.service import GnmiService
from tightwave.emulator.habits import Habit
from tightwave.emulator.netconf.agent import Agent
from tightwave.emulator.netconf.ssh import LOOPBACK


def _key_and_certificate(host: str | None) -> tuple[bytes, bytes]:
    """Without a host, the certificate names only its maker, as one from the factory may."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    kind = x509.NameOID.COMMON_NAME if host else x509.NameOID.ORGANIZATION_NAME
    name = x509.Name([x509.NameAttribute(kind, host or "Tightwave")])
    valid = now - timedelta(days=1), now + timedelta(days=365)
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *valid)
    if host:
        names = x509.SubjectAlternativeName([x509.DNSName(host), x509.IPAddress(ipaddress.ip_address(LOOPBACK))])
        builder = builder.add_extension(names, critical=False)
    certificate = builder.sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    key_pem = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return key_pem, certificate.public_bytes(pem)


class GnmiServers:
    def __init__(self, admits: Callable[[str, str], bool], *, tls: bool) -> None:
        self._admits = admits
        self._tls, self._identity = tls, cache(_key_and_certificate)
        self._servers: list[Any] = []

    async def listen(self, agent: Agent) -> dict[str, Any]:
        """Serve a device on a free port, and return its `gnmi` entry for the inventory."""
        server = grpc.aio.server(options=[("grpc.so_reuseport", 0)])
        gnmi_pb2_grpc.add_gNMIServicer_to_server(GnmiService(agent, self._admits), server)
        if self._tls:
            own = self._identity(None if Habit.GNMI_NAMELESS_CERTIFICATE in agent.habits else "localhost")
            client = self._identity("client") if Habit.GNMI_CLIENT_CERTIFICATE in agent.habits else None
            credentials = grpc.ssl_server_credentials([own], client and client[1], client is not None)
            entry = {"port": server.add_secure_port(f"{LOOPBACK}:0", credentials), "ca_pem": own[1].decode()}
            if client:  # a credential, like the password, which no user could come by otherwise
                entry |= {"cert_pem": client[1].decode(), "key_pem": client[0].decode()}
        else:
            entry = {"port": server.add_insecure_port(f"{LOOPBACK}:0"), "tls": False}
        await server.start()
        self._servers.append(server)
        return entry

    async def close(self) -> None:
        await asyncio.gather(*(server.stop(None) for server in self._servers))
