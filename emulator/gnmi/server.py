"""The gRPC servers, with a fresh self-signed certificate."""

import asyncio
import ipaddress
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

import grpc
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from gnmi_pb import gnmi_pb2_grpc

from tightwave.emulator.gnmi.service import GnmiService
from tightwave.emulator.netconf.agent import Agent
from tightwave.emulator.netconf.ssh import LOOPBACK


def _key_and_certificate() -> tuple[bytes, bytes]:
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "localhost")])
    names = x509.SubjectAlternativeName([x509.DNSName("localhost"), x509.IPAddress(ipaddress.ip_address(LOOPBACK))])
    valid = now - timedelta(days=1), now + timedelta(days=365)
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *valid)
    certificate = builder.add_extension(names, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    key_pem = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return key_pem, certificate.public_bytes(pem)


class GnmiServers:
    def __init__(self, admits: Callable[[str, str], bool], *, tls: bool) -> None:
        self._admits = admits
        self._identity = _key_and_certificate() if tls else None
        self._servers: list[Any] = []

    async def listen(self, agent: Agent) -> dict[str, Any]:
        """Serve a device on a free port, and return its `gnmi` entry for the inventory."""
        server = grpc.aio.server(options=[("grpc.so_reuseport", 0)])
        gnmi_pb2_grpc.add_gNMIServicer_to_server(GnmiService(agent, self._admits), server)
        if self._identity:
            port = server.add_secure_port(f"{LOOPBACK}:0", grpc.ssl_server_credentials([self._identity]))
            entry = {"port": port, "ca_pem": self._identity[1].decode()}
        else:
            entry = {"port": server.add_insecure_port(f"{LOOPBACK}:0"), "tls": False}
        await server.start()
        self._servers.append(server)
        return entry

    async def close(self) -> None:
        await asyncio.gather(*(server.stop(None) for server in self._servers))
