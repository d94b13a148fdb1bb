"""Which host keys a device may show: the inventory's, or else those in known_hosts."""

import base64
import contextlib
import functools
import hashlib
import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from tightwave.drivers.errors import AccessError
from tightwave.drivers.settings import DeviceSettings, DriverSettings
from tightwave.planner.model.errors import InputError


@dataclass(frozen=True)
class HostKey:
    blob: bytes
    """In SSH's wire format, which starts with the key's type."""

    @classmethod
    def parse(cls, line: str) -> Self | None:
        """From `ssh-ed25519 AAAA...`, a whole known_hosts line, or the base64 part alone."""
        for word in line.split():
            try:
                key = cls(base64.b64decode(word, validate=True))
            except ValueError:
                continue
            if key.kind.startswith(("ssh-", "ecdsa-")):
                return key
        return None

    @property
    def kind(self) -> str:
        return self.blob[4 : 4 + int.from_bytes(self.blob[:4])].decode(errors="replace")

    @property
    def fingerprint(self) -> str:
        return "SHA256:" + base64.b64encode(hashlib.sha256(self.blob).digest()).decode().rstrip("=")

    def __str__(self) -> str:
        return f"{self.kind} {base64.b64encode(self.blob).decode()}"


def known_hosts_path(shared: DriverSettings) -> Path:
    return shared.known_hosts_file or Path("~/.ssh/known_hosts").expanduser()


def trusted_keys(device: DeviceSettings, shared: DriverSettings) -> list[HostKey]:
    if device.host_key is not None:
        if (pinned := HostKey.parse(device.host_key)) is None:
            raise InputError(f"device {device.name}: host_key must be a public key such as 'ssh-ed25519 AAAA...'")
        return [pinned]
    path = known_hosts_path(shared)
    try:
        content = path.read_text(errors="replace")
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    keys, _, revoked, *_ = _known_hosts(content).match(device.host, "", None if device.port == 22 else device.port)
    return [HostKey(key.public_data) for key in keys if key not in revoked]


@functools.lru_cache(maxsize=1)
def _known_hosts(content: str) -> Any:
    # Paramiko's reader knows neither patterns nor @revoked. This one is slow to import, so pinned keys do without.
    warnings.filterwarnings("ignore", message="DSA is deprecated")
    import asyncssh

    known = asyncssh.SSHKnownHosts()
    for line in content.splitlines():
        with contextlib.suppress(ValueError):  # a damaged line, which ssh skips too
            known.load(line)
    return known


def require_trusted(shown: HostKey, trusted: list[HostKey], device: DeviceSettings, shared: DriverSettings) -> None:
    if shown in trusted:
        return
    if not trusted:
        advice = "check it, then run `tightwave trust -i INVENTORY` or set its host_key"
        raise AccessError(device.name, f"its host key {shown.fingerprint} is unknown: {advice}")
    place = "the inventory's host_key" if device.host_key else f"the one in {known_hosts_path(shared)}"
    advice = "if the device was replaced, remove the old key first"
    raise AccessError(device.name, f"its host key {shown.fingerprint} is not {place}; {advice}")


def record(keys: list[tuple[DeviceSettings, HostKey]], path: Path) -> None:
    """Append to a known_hosts file, in the form that ssh itself uses."""
    hosts = [(device.host if device.port == 22 else f"[{device.host}]:{device.port}", key) for device, key in keys]
    lines = "".join(dict.fromkeys(f"{host} {key}\n" for host, key in hosts))
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.seek(0)
            unfinished = file.read()[-1:] not in (b"", b"\n")
            file.write(b"\n" * unfinished + lines.encode())
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None
