"""Connections to all devices of an inventory, used at once."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from tightwave.controller.topology.inventory import Inventory
from tightwave.drivers.api import Snapshot
from tightwave.drivers.device import Device, connect
from tightwave.drivers.errors import DeviceError, UnreachableError
from tightwave.drivers.model import Description
from tightwave.planner.model.errors import TightwaveError
from tightwave.planner.rmsa.verify import list_faults

T = TypeVar("T")
PortIdentities = Mapping[str, Mapping[str, str]]
"""By device, then by the name of a port: what that port physically is."""


@dataclass(frozen=True)
class Answers(Generic[T]):
    """By device name: what each gave, or why it did not."""

    values: dict[str, T]
    errors: dict[str, DeviceError]

    def complete(self) -> dict[str, T]:
        """Every device's value, or an error that names each device that failed."""
        if self.errors:
            raise combined(self.errors)
        return self.values


def combined(errors: Mapping[str, DeviceError]) -> TightwaveError:
    if len(errors) == 1:
        return next(iter(errors.values()))
    return TightwaveError(failure_text([str(error) for error in errors.values()]))


def failure_text(causes: Sequence[str]) -> str:
    """One message for the failures of one or more devices."""
    return causes[0] if len(causes) == 1 else f"{len(causes)} devices failed:{list_faults(causes)}"


async def at_once(names: Iterable[str], work: Callable[[str], Awaitable[T]]) -> Answers[T]:
    """Do the work for each device, and let all of it end even if some fails."""
    names = list(names)
    answers: Answers[T] = Answers({}, {})
    for name, result in zip(names, await asyncio.gather(*map(work, names), return_exceptions=True), strict=True):
        if isinstance(result, DeviceError):
            answers.errors[name] = result
        elif isinstance(result, BaseException):
            raise result
        else:
            answers.values[name] = result
    return answers


async def look(device: Device) -> tuple[Description, Snapshot]:
    """What the device is and what it holds, both as of now."""
    snapshot = await device.read()
    return device.description, snapshot


class Fleet:
    """Connects to a device when it is first needed, and again after the connection was lost."""

    def __init__(self, inventory: Inventory, stored_ports: Callable[[], PortIdentities] = dict) -> None:
        self._inventory, self._stored_ports = inventory, stored_ports
        self._known_ports: dict[str, Mapping[str, str]] | None = None
        self._settings = {device.name: device for device in inventory.devices}
        self._connected: dict[str, Device] = {}
        self._connecting: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self.problems: dict[str, str] = {}
        """Why the last request to a device failed, for each device where it did."""

    @property
    def names(self) -> list[str]:
        return list(self._settings)

    def known_ports(self) -> dict[str, Mapping[str, str]]:
        """What each port name has stood for, in the state folder or since. A name keeps its port for good."""
        if self._known_ports is None:
            self._known_ports = dict(self._stored_ports())
        return self._known_ports

    async def ask(self, request: Callable[[Device], Awaitable[T]], names: Iterable[str] | None = None) -> Answers[T]:
        """Put a request that is safe to repeat to these devices, or to all."""
        wanted = self._settings if names is None else set(names)
        asked = [name for name in self._settings if name in wanted]
        answers = await at_once(asked, lambda name: self._ask_one(name, request))
        for name in answers.values:
            self.problems.pop(name, None)
        self.problems |= {name: str(error) for name, error in answers.errors.items()}
        return answers

    async def disconnect(self, names: Iterable[str] | None = None) -> None:
        devices = [self._connected.pop(name, None) for name in (self.names if names is None else names)]
        await asyncio.gather(*(device.close() for device in devices if device))

    async def _ask_one(self, name: str, request: Callable[[Device], Awaitable[T]]) -> T:
        reused = name in self._connected
        async with self._connecting[name]:
            if name not in self._connected:
                known = self.known_ports().get(name)
                self._connected[name] = await connect(self._settings[name], self._inventory, known_ports=known)
            device = self._connected[name]
        try:
            device.just_connected = not reused
            return await request(device)
        except UnreachableError:
            if self._connected.get(name) is device:
                await self.disconnect([name])
            if not reused:
                raise
        finally:
            device.just_connected = False
            if identities := device.description.port_identities:
                self.known_ports()[name] = {**self.known_ports().get(name, {}), **identities}
        # A connection that died while idle says nothing about the device.
        return await self._ask_one(name, request)
