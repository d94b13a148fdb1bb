"""A gRPC channel to a device.

gRPC can neither go through a jump host nor trust a certificate without checking its name. For those two it speaks in
the clear to a socket in a private folder, from which a relay carries the stream on, with Python's own TLS.
"""

import asyncio
import contextlib
import ssl
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

import grpc

from tightwave.drivers.errors import DeviceError
from tightwave.drivers.settings import DeviceSettings, Gnmi
from tightwave.drivers.transport.netconf.route import open_beside_netconf
from tightwave.drivers.transport.threads import in_thread
from tightwave.planner.model.errors import InputError

# Straight to the device, as NETCONF goes, and with no back-off shared with an earlier channel.
_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.max_receive_message_length", -1),
)
_READ_BYTES = 1 << 16
_NAME_ADVICE = "give the name as `server_name`, or add `verify_name: false` under `gnmi` if the certificate has none"
_CLIENT_ADVICE = "if the device wants a client certificate, add `cert_file` and `key_file` under `gnmi`"


class Channels:
    """Opens one channel at a time. Files are read and checked at once."""

    def __init__(self, device: DeviceSettings, gnmi: Gnmi, limit_s: float) -> None:
        self._device, self._gnmi, self._limit_s = device, gnmi, limit_s
        self._trusted = self._pem("ca_file", gnmi.ca_pem)
        self._certificate = self._pem("cert_file", gnmi.cert_pem)
        self._key = self._pem("key_file", gnmi.key_pem.get_secret_value() if gnmi.key_pem else None)
        self._relayed = device.proxy_jump is not None or (gnmi.tls and not gnmi.verify_name)
        # Also where gRPC does the TLS, since it would not say what is wrong with a key.
        self._tls = self._tls_context() if gnmi.tls and (self._relayed or self._certificate) else None
        self._relay_failure: str | None = None
        host = f"[{device.host}]" if ":" in device.host else device.host
        self._address = f"{host}:{gnmi.port}"

    @contextlib.asynccontextmanager
    async def open(self) -> AsyncIterator[Any]:
        self._relay_failure = None
        async with contextlib.AsyncExitStack() as stack:
            if self._relayed:
                path = await stack.enter_async_context(self._relay())
                options = (*_OPTIONS, ("grpc.default_authority", self._address))
                channel = grpc.aio.insecure_channel(f"unix:{path}", options)
            else:
                channel = self._direct()
            yield await stack.enter_async_context(channel)

    def explain(self, details: str) -> str:
        """Why a device is unavailable, from gRPC's words, with the key that may help."""
        cause = self._relay_failure or details
        lowered = cause.lower()
        if not self._gnmi.tls or "refused" in lowered or "jump host" in lowered:
            return cause
        if any(words in lowered for words in ("hostname", "peer name", "address mismatch")):
            return f"{cause}; {_NAME_ADVICE}"
        if "verify" in lowered:
            return f"{cause}; give the device's certificate, or its issuer's, as `ca_file` under `gnmi`"
        return cause if self._certificate else f"{cause}; {_CLIENT_ADVICE}"

    def _pem(self, key: str, text: str | None) -> bytes | None:
        if (path := getattr(self._gnmi, key)) is None:
            return text.encode() if text else None
        try:
            return Path(path).read_bytes()
        except OSError as error:
            raise InputError(f"device {self._device.name}: gnmi.{key} {path}: {error.strerror}") from None

    def _tls_context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.set_alpn_protocols(["h2"])
        context.check_hostname = self._gnmi.verify_name
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # so that the device's own certificate can be pinned
        try:
            problem = "the certificate to trust is not in PEM form"
            if self._trusted:
                context.load_verify_locations(cadata=self._trusted.decode("ascii", errors="ignore"))
            else:
                context.load_default_certs()
            problem = "the client certificate and its key must be in PEM form, match, and have no passphrase"
            if self._certificate:
                with tempfile.NamedTemporaryFile() as file:  # ssl reads a key only from a file
                    file.write(self._certificate + b"\n" + (self._key or b""))
                    file.flush()
                    context.load_cert_chain(file.name, password="")
        except (ssl.SSLError, ValueError):
            raise InputError(f"device {self._device.name}: gnmi: {problem}") from None
        return context

    def _direct(self) -> Any:
        if not self._gnmi.tls:
            return grpc.aio.insecure_channel(self._address, _OPTIONS)
        named = [("grpc.ssl_target_name_override", self._gnmi.server_name)] * bool(self._gnmi.server_name)
        credentials = grpc.ssl_channel_credentials(self._trusted, self._key or self._certificate, self._certificate)
        return grpc.aio.secure_channel(self._address, credentials, (*_OPTIONS, *named))

    @contextlib.asynccontextmanager
    async def _relay(self) -> AsyncIterator[Path]:
        carrying: set[asyncio.Task[None]] = set()

        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            carrying.add(asyncio.create_task(self._carry(reader, writer)))

        with tempfile.TemporaryDirectory(prefix="tightwave-") as folder:
            server = await asyncio.start_unix_server(accept, path := Path(folder, "gnmi"))
            try:
                yield path
            finally:
                server.close()
                for task in carrying:
                    task.cancel()
                await asyncio.gather(*carrying, return_exceptions=True)

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async def copy(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
            try:
                while data := await source.read(_READ_BYTES):
                    sink.write(data)
                    await sink.drain()
            finally:
                sink.transport.abort()

        name = (self._gnmi.server_name or self._device.host) if self._tls else None
        try:
            async with asyncio.timeout(self._limit_s):
                stream = await in_thread(lambda: open_beside_netconf(self._device, self._gnmi.port, self._limit_s))
                far_reader, far_writer = await asyncio.open_connection(sock=stream, ssl=self._tls, server_hostname=name)
            await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))
        except DeviceError as error:
            self._relay_failure = error.cause
        except OSError as error:
            self._relay_failure = f"{self._address}: {error.strerror or 'the connection ended or timed out'}"
        finally:
            writer.transport.abort()
