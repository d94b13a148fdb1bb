"""Debian's netconfd on the official modules, behind an SSH server on loopback."""

import asyncio
import contextlib
import re
import shutil
import tempfile
import warnings
from pathlib import Path

from support import yuma
from support.outside import shared
from tightwave.drivers.settings import DeviceSettings

warnings.filterwarnings("ignore", message="DSA is deprecated")
import asyncssh  # noqa: E402

_USER, _PASSWORD = "lab", "lab-password"
_OPENROADM = (
    "device interfaces optical-transport-interfaces media-channel-interfaces network-media-channel-interfaces "
    "optical-channel-interfaces otn-otu-interfaces otn-odu-interfaces"
)
_MODULES = {
    "openconfig": ["openconfig-terminal-device", "openconfig-wavelength-router"],
    "openroadm-2.2.1": [f"org-openroadm-{name}" for name in _OPENROADM.split()],
    "openroadm-7.1": [
        f"org-openroadm-{name}"
        for name in (*_OPENROADM.split(), "optical-tributary-signal-interfaces", "otsi-group-interfaces")
    ],
}
# What netconfd cannot load as it stands. None of it changes a node that the drivers write.
_PATCHES = {
    "openconfig-platform-common.yang": [(r'type leafref \{\s*path "\.\./config/name";\s*\}', "type string;")],
    "openconfig-interfaces.yang": [(r"(typedef base-interface-ref \{\s*)type leafref \{[^}]*\}", r"\1type string;")],
    "org-openroadm-otn-odu-interfaces.yang": [
        (r'(refine "opu/[\w-]+" \{[^}]*\}\s*)+', ""),
        (r"uses org-openroadm-maint-testsignal:maint-testsignal;", ""),
        (r"import org-openroadm-maintenance-testsignal \{[^}]*\}", ""),
    ],
    "org-openroadm-optical-tributary-signal-interfaces.yang": [  # its prefix overflows a buffer
        (
            r"(?<=prefix )org-openroadm-optical-tributary-signal-interfaces|org-openroadm-optical-tributary[\w-]*(?=:)",
            "otsi",
        )
    ],
    "org-openroadm-device.yang": [
        (r"(grouping port-name \{.*?)uses circuit-pack-name;", r"\1leaf circuit-pack-name { type string; }"),
        (r"(container org-openroadm-device \{)", r'\1 presence "for netconfd";'),
    ],
}


def _patched_modules(family, folder):
    folder.mkdir()
    for source in shared(f"standards/yang/{family}").glob("*.yang"):
        content = source.read_text()
        for pattern, replacement in _PATCHES.get(source.name, ()):
            content, count = re.subn(pattern, replacement, content, flags=re.DOTALL)
            assert count, f"{source.name} has changed"
        if source.name != "ietf-netconf.yang":
            (folder / source.name).write_text(content)
    return folder


class _Login(asyncssh.SSHServer):
    def password_auth_supported(self):
        return True

    def validate_password(self, username, password):
        return (username, password) == (_USER, _PASSWORD)


async def _pump(reader, writer, late=False):
    with contextlib.suppress(OSError, asyncssh.Error):
        if late:
            writer.write(await reader.readuntil(b"\n##\n"))
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()


async def _end(process):
    with contextlib.suppress(ProcessLookupError):
        process.kill()
    await process.wait()


@contextlib.asynccontextmanager
async def netconfd(family, target="candidate", *, late=False):
    """Yields the `DeviceSettings` of a server with no data. A `late` one reads a hello with the request after it."""
    yuma.root()
    async with contextlib.AsyncExitStack() as cleanup:
        home = Path(tempfile.mkdtemp())  # short, since the path of a Unix socket has a limit
        cleanup.callback(shutil.rmtree, home)
        environment, socket_path = yuma.environment(home), home / "socket"

        async def serve(channel):
            subsystem = await asyncio.create_subprocess_exec(
                yuma.executable("netconf-subsystem"),
                f"--ncxserver-sockname={port}@{socket_path}",
                env=environment | {"USER": _USER, "SSH_CONNECTION": f"127.0.0.1 1 127.0.0.1 {port}"},
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
            )
            cleanup.push_async_callback(_end, subsystem)
            pumps = _pump(channel.stdin, subsystem.stdin, late), _pump(subsystem.stdout, channel.stdout)
            _, running = await asyncio.wait(map(asyncio.create_task, pumps), return_when=asyncio.FIRST_COMPLETED)
            for pump in running:
                pump.cancel()
            await _end(subsystem)
            channel.close()

        key = asyncssh.generate_private_key("ssh-ed25519")
        options = {"server_factory": _Login, "server_host_keys": [key], "process_factory": serve, "encoding": None}
        server = await asyncssh.listen("127.0.0.1", 0, **options)
        cleanup.callback(server.close)
        port = server.get_port()
        arguments = [f"--modpath={_patched_modules(family, home / 'modules')}:{yuma.modules()}"]
        arguments += [f"--module={module}" for module in _MODULES[family]]
        arguments += ["--no-startup", f"--target={target}", f"--superuser={_USER}", "--with-url=false"]
        arguments += [f"--port={port}", f"--ncxserver-sockname={socket_path}"]
        log = cleanup.enter_context((home / "log").open("w"))
        command = yuma.command("netconfd", *arguments)
        daemon = await asyncio.create_subprocess_exec(*command, env=environment, cwd=home, stdout=log, stderr=log)
        cleanup.push_async_callback(_end, daemon)
        async with asyncio.timeout(60):
            while not socket_path.exists():
                assert daemon.returncode is None, (home / "log").read_text()[-3000:]
                await asyncio.sleep(0.02)
        host_key = key.export_public_key().decode()
        yield DeviceSettings(
            name="netconfd", host="127.0.0.1", port=port, username=_USER, password=_PASSWORD, host_key=host_key
        )
