"""SSH servers on loopback with logins of a test's choice, and a jump host."""

import asyncio
import contextlib

from support.scripted import PASSWORD, Script, _converse, asyncssh


def public(key):
    return key.export_public_key().decode().strip()


@contextlib.asynccontextmanager
async def serving(server, **options):
    """An SSH server of the test's own. Yields the keys that reach it."""

    async def serve(channel):
        with contextlib.suppress(asyncio.IncompleteReadError, OSError, asyncssh.Error):
            await _converse(Script(), channel)

    key = asyncssh.generate_private_key("ssh-ed25519")
    listener = await asyncssh.listen(
        "127.0.0.1", 0, server_factory=server, server_host_keys=[key], process_factory=serve, encoding=None, **options
    )
    try:
        yield {"host": "127.0.0.1", "port": listener.get_port(), "username": "lab", "host_key": public(key)}
    finally:
        listener.close()


class ByPassword(asyncssh.SSHServer):
    def password_auth_supported(self):
        return True

    def validate_password(self, username, password):
        return password == PASSWORD


@contextlib.asynccontextmanager
async def jump_host(password="jump-secret"):
    """Yields its entry, the logins that it has seen, and the ports that it has connected to. It calls us `inside`."""
    logins, ports = [], []

    class Server(ByPassword):
        def connection_made(self, connection):
            self.connection = connection

        def validate_password(self, username, given):
            logins.append(username)
            return given == password

        def connection_requested(self, host, port, *origin):
            ports.append(port)
            return host in ("inside", "127.0.0.1") and self.connection.forward_connection("127.0.0.1", port)

    async with serving(Server) as keys:
        yield keys | {"username": "guest", "password": password}, logins, ports
