"""A NETCONF server on loopback that says what a test tells it to, however badly."""

import asyncio
import contextlib
import re
import warnings
from dataclasses import dataclass, field

from tightwave.drivers.settings import DeviceSettings

warnings.filterwarnings("ignore", message="DSA is deprecated")
import asyncssh  # noqa: E402

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
BASE_10, BASE_11 = "urn:ietf:params:netconf:base:1.0", "urn:ietf:params:netconf:base:1.1"
TERMINAL = "http://openconfig.net/yang/terminal-device?module=openconfig-terminal-device&amp;revision=2021-07-29"
PASSWORD = "scripted-secret"
OK = "<ok/>"


def capability(name):
    return f"urn:ietf:params:netconf:capability:{name}:1.0"


def rpc_error(tag, severity="error"):
    return f"<rpc-error><error-tag>{tag}</error-tag><error-severity>{severity}</error-severity></rpc-error>"


@dataclass
class Script:
    capabilities: tuple = (BASE_11, TERMINAL, capability("writable-running"))
    answer: object = None
    """From a request's text to the reply's content. None stands for `<ok/>`, and an empty string for silence."""
    says_hello: bool = True
    prolog: str = ""
    piece_bytes: int = 1 << 30
    host_key: object = field(default_factory=lambda: asyncssh.generate_private_key("ssh-ed25519"))
    client_key: object = None
    requests: list = field(default_factory=list)
    logins: int = 0

    @property
    def operations(self):
        return [re.match(r"<([\w-]+)", request)[1] for request in self.requests]


class _Login(asyncssh.SSHServer):
    def __init__(self, script):
        self._script = script

    def password_auth_supported(self):
        return True

    def public_key_auth_supported(self):
        return True

    def validate_password(self, username, password):
        self._script.logins += 1
        return password == PASSWORD

    def validate_public_key(self, username, key):
        return self._script.client_key is not None and key.public_data == self._script.client_key.public_data


async def _converse(script, channel):
    chunked = BASE_11 in script.capabilities
    if script.says_hello:
        listed = "".join(f"<capability>{uri}</capability>" for uri in script.capabilities)
        hello = f'<hello xmlns="{NETCONF}"><capabilities>{listed}</capabilities><session-id>1</session-id></hello>'
        channel.stdout.write(hello.encode() + b"]]>]]>")
    await channel.stdin.readuntil(b"]]>]]>")
    while True:
        message = await channel.stdin.readuntil(b"\n##\n" if chunked else b"]]>]]>")
        message_id, request = re.search(r'message-id="(\d+)">(.*)</rpc>', message.decode(), re.DOTALL).groups()
        script.requests.append(request)
        if (content := script.answer and script.answer(request)) == "":
            continue
        envelope = f'<rpc-reply xmlns="{NETCONF}" message-id="{message_id}">{content or OK}</rpc-reply>'
        reply = (script.prolog + envelope).encode()
        for start in range(0, len(reply), script.piece_bytes):
            piece = reply[start : start + script.piece_bytes]
            channel.stdout.write(b"\n#%d\n%s" % (len(piece), piece) if chunked else piece)
        channel.stdout.write(b"\n##\n" if chunked else b"]]>]]>")


@contextlib.asynccontextmanager
async def scripted(script):
    """Yields the server's `DeviceSettings`."""

    async def serve(channel):
        with contextlib.suppress(asyncio.IncompleteReadError, OSError, asyncssh.Error):
            await _converse(script, channel)

    server = await asyncssh.listen(
        "127.0.0.1",
        0,
        server_factory=lambda: _Login(script),
        server_host_keys=[script.host_key],
        process_factory=serve,
        encoding=None,
    )
    try:
        yield DeviceSettings(
            name="box",
            host="127.0.0.1",
            port=server.get_port(),
            username="lab",
            password=PASSWORD,
            host_key=script.host_key.export_public_key().decode(),
        )
    finally:
        server.close()
