"""Keeping what devices answered, one file for each, and reading such a file as the device was read."""

import contextlib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tightwave.controller.app.redaction import without_secrets
from tightwave.controller.topology.inventory import Inventory
from tightwave.drivers.api import Capability
from tightwave.drivers.device import Device
from tightwave.drivers.errors import AccessError, DeviceError, UnreachableError
from tightwave.drivers.settings import DeviceSettings, DriverSettings, JumpHost
from tightwave.drivers.transport.netconf.login import password_of
from tightwave.drivers.transport.netconf.route import jump_host_of
from tightwave.drivers.transport.netconf.transcript import Transcript
from tightwave.planner.io.reply_record import SavedReply, record_text
from tightwave.planner.io.storage import write_atomically
from tightwave.planner.model.errors import InputError

_PRIVATE_KEYS = {*JumpHost.model_fields, "name", "gnmi", "settings"}
"""The keys of a device's entry that say how to reach it, or may hold secrets."""
_NOT_KEPT = ("get-schema", "close-session")
_LONGEST_STEM = 100


def file_names(devices: Iterable[str]) -> dict[str, str]:
    """By device. No name leaves its folder, and no two are the same, even on a file system that ignores case."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    stems = {device: re.sub(r"[^A-Za-z0-9_.-]", "_", device)[:_LONGEST_STEM].lstrip(".-") for device in devices}
    for device in sorted(stems, key=lambda device: stems[device] != device):  # a safe name keeps its own file
        stem, number = stems[device] or "device", 1
        while (name := f"{stem}{f'-{number}' * (number > 1)}.xml").lower() in taken:
            number += 1
        names[device] = name
        taken.add(name.lower())
    return names


async def ask_the_rest(device: Device) -> None:
    """Make the requests of a change and a measurement that an inspection leaves out. A refusal stops no other."""
    requests = [lambda: device.session.fetch(device.driver.snapshot_query()), device.line_power]
    ports = [port.name for port in device.description.line_ports]
    if ports and Capability.TRANSMIT in device.driver.capabilities:  # by NETCONF, even where the device streams
        requests.append(lambda: device.session.fetch(device.driver.receiver_query(ports)))
    failures = []
    for request in requests:
        try:
            await request()
        except UnreachableError:
            raise
        except DeviceError as error:
            failures.append(error)
    if failures:
        raise failures[0]


def save_replies(path: Path, transcript: Transcript, device: DeviceSettings, inventory: Inventory) -> None:
    """Nothing is written for a device that never spoke."""
    passwords = _passwords(device)
    messages = [
        (operation, without_secrets(text, device.username, passwords))
        for operation, text in transcript.messages()
        if operation not in _NOT_KEPT
    ]
    if messages:
        entry = device.model_dump(mode="json", exclude=_PRIVATE_KEYS, exclude_unset=True)
        said = "".join(text for _, text in messages).casefold()
        tables = [table for table in inventory.mode_tables if table.vendor.casefold() in said]
        dumped = [table.model_dump(mode="json", exclude_defaults=True) for table in tables]
        write_atomically(path, record_text(messages, entry, dumped), private=True)


def _passwords(device: DeviceSettings | None) -> list[str]:
    """Of the device and its jump hosts."""
    if device is None:
        return []
    passwords = _passwords(jump_host_of(device))
    with contextlib.suppress(AccessError):
        passwords += filter(None, [password_of(device)])
    return passwords


def settings_for(path: Path, saved: SavedReply, shared: DriverSettings) -> DriverSettings:
    """The user's inventory, with what a record remembers of its own wherever that says nothing of the device."""
    if not saved.is_record:
        return shared
    given: dict[str, Any] = dict(shared)
    try:
        entry = DeviceSettings(**saved.entry | {"name": path.stem, "host": "saved", "username": "saved"})
        tables = DriverSettings(mode_tables=saved.mode_tables).mode_tables
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{path}: inventory: {'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
    given["devices"] = (*given.get("devices", ()), entry)
    given["mode_tables"] = shared.mode_tables or tables
    return Inventory.model_construct(**given)  # its patches name devices that may not be there
