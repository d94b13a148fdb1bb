"""Locked connections to the devices of one change. Every edit is read back before it is confirmed."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import replace

from tightwave.controller.provisioning.stages import Stage
from tightwave.controller.state.circuit import Circuit
from tightwave.controller.state.device_state import DeviceState, same_power
from tightwave.controller.topology.fleet import Fleet, at_once
from tightwave.drivers.api import Snapshot
from tightwave.drivers.device import Device
from tightwave.drivers.errors import DeviceError, RefusedError
from tightwave.drivers.model import Goal
from tightwave.drivers.transport.netconf.datastore import lapse_advice
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.job import Progress

Pause = Callable[[float], Awaitable[None]]

NOTICEABLE_S = 5.0
_STEPS_DB = 1.0, 0.5, 0.25


class Session:
    """It never reconnects: a new connection would not hold the lock.

    A device that fails leaves the session and is noted in `errors`. A session that `persists` carries on without it.
    """

    def __init__(self, fleet: Fleet, pause: Pause, progress: Progress, *, persists: bool = False) -> None:
        self._fleet, self._pause, self._progress, self._persists = fleet, pause, progress, persists
        self._devices: dict[str, Device] = {}
        self._snapshots: dict[str, Snapshot] = {}
        self._ports: dict[str, set[str]] = {}
        self._names: list[str] = []
        self.errors: dict[str, DeviceError] = {}

    async def lock(self, names: Iterable[str]) -> None:
        async def locked(device: Device) -> Device:
            if self._persists:  # an undo has had no preview, which would have done this
                await device.refresh()
            else:
                device.require_modules()
            await device.lock()
            return device

        self._names = list(names)
        answers = await self._fleet.ask(locked, self._names)
        self._devices, self.errors = answers.values, answers.errors
        if not self._persists:
            answers.complete()
        for name, device in self._devices.items():
            has = device.description
            self._ports[name] = {
                port.name for ports in (has.degrees, has.add_drop_ports, has.line_ports) for port in ports
            }
        await self.read()

    async def read(self) -> None:
        async def read_one(name: str) -> None:
            self._snapshots[name] = await self._devices[name].read()

        await self._on_each(self._devices, read_one)

    @property
    def device_state(self) -> DeviceState:
        return DeviceState(dict(self._snapshots))

    def can_hold(self, circuit: Circuit) -> bool:
        """Whether the devices still have its ports and its mode."""
        ports = (*circuit.line_ports, *circuit.roadm_ports)
        return all(port in self._ports[device] for device, port in ports if device in self._ports) and all(
            end.device_mode in self._devices[end.device].description.modes
            for end in circuit.ends
            if end.device in self._devices
        )

    async def run(self, stages: Iterable[Stage]) -> None:
        for stage in stages:
            await self._run(stage)

    async def unlock(self) -> None:
        """The change stands even if this fails, since a lock ends with its connection."""
        answers = await at_once(self._devices, lambda name: self._devices[name].unlock())
        await self._fleet.disconnect([*answers.errors, *self.errors])

    async def abandon(self) -> None:
        """Hang up. That drops the locks, and makes devices undo what was not confirmed."""
        await self._fleet.disconnect(self._names)

    async def _run(self, stage: Stage) -> None:
        goals = {name: self._possible(name, goal) for name, goal in stage.goals.items() if name in self._devices}
        edits: dict[str, list[str]] = {}

        async def work_out(name: str) -> None:
            edits[name] = await asyncio.to_thread(self._snapshots[name].edits, goals[name])

        await self._on_each(goals, work_out)
        if busy := [name for name in goals if edits.get(name)]:
            self._progress(f"{stage.name}: {counted(len(busy), 'device')}")
            await self._on_each(busy, lambda name: self._reach(name, goals[name], edits[name]))
            if stage.pause_s >= NOTICEABLE_S:
                self._progress(f"waiting {stage.pause_s:g} s for the power to settle")
            if stage.pause_s:
                await self._pause(stage.pause_s)

    def _possible(self, name: str, goal: Goal) -> Goal:
        """There is nothing to remove from a port that is gone, as when its card was pulled."""
        ports = self._ports[name]
        return replace(
            goal,
            absent=tuple(each for each in goal.absent if each.source in ports and each.destination in ports),
            carriers=tuple(each for each in goal.carriers if each.enabled or each.port in ports),
            restore={port: text for port, text in goal.restore.items() if port in ports},
        )

    async def _reach(self, name: str, goal: Goal, edits: list[str]) -> None:
        device = self._devices[name]
        await device.send(edits)
        self._snapshots[name] = snapshot = await device.read()
        if await asyncio.to_thread(snapshot.edits, goal):
            rounded, coarser = _as_rounded(goal, snapshot)
            if await asyncio.to_thread(snapshot.edits, rounded):
                advice = coarser + lapse_advice(device.session)
                raise RefusedError(name, f"it accepted an edit, but does not hold it{advice}")
        await device.confirm()

    async def _on_each(self, names: Iterable[str], work: Callable[[str], Awaitable[None]]) -> None:
        answers = await at_once(names, work)
        self.errors |= answers.errors
        for name in answers.errors:
            del self._devices[name]
            self._snapshots.pop(name, None)
        if not self._persists:
            answers.complete()


def _as_rounded(goal: Goal, snapshot: Snapshot) -> tuple[Goal, str]:
    """The goal with the powers that the device has rounded, and advice if it seems to round more coarsely than that."""
    connections = {connection.key: connection.power_dbm for connection in snapshot.connections}
    carriers = {port: carrier.power_dbm for port, carrier in snapshot.carriers.items()}
    advice = ""

    def rounded(held_dbm: float | None, wanted_dbm: float | None) -> float | None:
        nonlocal advice
        if wanted_dbm is not None and same_power(held_dbm, wanted_dbm, snapshot.power_step_db):
            return held_dbm
        if wanted_dbm is not None and (
            step := next((db for db in _STEPS_DB if same_power(held_dbm, wanted_dbm, db)), 0)
        ):
            advice = (
                f": it has {held_dbm:g} dBm for {wanted_dbm:g}. If it rounds powers, add "
                f"`quirks: {{power_step_db: {step:g}}}` to its inventory entry"
            )
        return wanted_dbm

    return replace(
        goal,
        connections=tuple(
            replace(each, power_dbm=rounded(connections.get(each.key), each.power_dbm)) for each in goal.connections
        ),
        carriers=tuple(
            replace(each, power_dbm=rounded(carriers.get(each.port), each.power_dbm)) for each in goal.carriers
        ),
    ), advice
