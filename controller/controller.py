"""One testbed under control. The use cases and the closed loop reach the devices and the store through this."""

import asyncio
import json
import logging
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from tightwave.controller.estimation.calibration import Calibration
from tightwave.controller.provisioning.admission import SnrRule
from tightwave.controller.provisioning.changes import Changes
from tightwave.controller.provisioning.first_light import FirstLight, first_light_warnings
from tightwave.controller.provisioning.heartbeat import repeating
from tightwave.controller.provisioning.preparation import at_measured_levels, prepare, prepare_teardown
from tightwave.controller.provisioning.session import Pause
from tightwave.controller.provisioning.stages import on_routes
from tightwave.controller.provisioning.transaction import Transactions
from tightwave.controller.provisioning.trial import Trial
from tightwave.controller.state.circuit import Circuit, Port, lit_levels, owner_of
from tightwave.controller.state.cuts import failed_links
from tightwave.controller.state.device_state import DeviceState
from tightwave.controller.state.readings import ReceiverPoller, measured
from tightwave.controller.state.settling import Disturbance, marked, remaining_s
from tightwave.controller.state.survey import Survey
from tightwave.controller.store.database import StateError
from tightwave.controller.store.holder import busy_text, user_name
from tightwave.controller.store.store import Store
from tightwave.controller.topology.discovery import discover, with_launch_levels
from tightwave.controller.topology.fleet import Fleet, look
from tightwave.controller.topology.inventory import Inventory
from tightwave.controller.topology.span_loss import Written, devices_to_measure, find_span_losses, span_loss_notes
from tightwave.controller.topology.topology import Topology
from tightwave.drivers.api import LinePower, Snapshot
from tightwave.drivers.device import Device
from tightwave.drivers.errors import DriverError, RefusedError
from tightwave.drivers.settings import DeviceSettings
from tightwave.planner.methods import plan_network
from tightwave.planner.model.errors import InputError, PlanningError, TightwaveError
from tightwave.planner.model.network import Network, Route
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.rmsa.job import Progress, quiet
from tightwave.planner.rmsa.options import PlanOptions

_log = logging.getLogger(__name__)
_NOTICEABLE_S = 0.5
_SHORTEST_POLL_S = 0.1


def _address(device: DeviceSettings) -> str:
    return f"{device.host}:{device.port}"


async def _line_power(device: Device) -> dict[str, LinePower]:
    """A device that cannot tell its power is still of use, with the documented losses."""
    with suppress(RefusedError, DriverError):
        return await device.line_power()
    return {}


class Controller:
    """Use it in `async with`. It connects to devices as it needs them, and takes the state folder when it first writes.

    `pause` takes the place of `asyncio.sleep` for the waits that let equipment settle.
    """

    def __init__(
        self, inventory: Inventory, state: str | Path, *, progress: Progress = quiet, pause: Pause = asyncio.sleep
    ) -> None:
        self.inventory, self.progress, self.pause = inventory, progress, pause
        self.actor = user_name()
        """Who the history says made a change."""
        self.store = Store(Path(state), inventory.waits.lock_s)
        self.fleet = Fleet(inventory, lambda: json.loads(self.store.fact("ports") or "{}"))
        self._receivers = ReceiverPoller(self.fleet, inventory.waits)
        self._transactions = Transactions(
            self.fleet, self.store, inventory.waits, pause, lambda message: self.progress(message)
        )
        self._changing = asyncio.Lock()
        self._discovered: tuple[object, Topology] | None = None
        """The topology without launch levels, after what it was found from."""
        self._levelled_from: object = None
        self._topology: Topology | None = None
        self._line_power_faults: set[str] = set()
        self._first_light: FirstLight = {}
        self._waited_out: set[int] = set()
        """Revisions whose settling we have waited for, although the clock says that it is not over."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.fleet.disconnect()
        self.store.close()

    def claim(self) -> None:
        """Become the one controller that may write to the state folder."""
        if not self.store.claim():
            raise StateError(busy_text(self.store.folder))

    async def recover(self) -> None:
        """Undo a change that a crash or an unreachable device left unfinished, unless its controller is still at it."""
        if self.store.pending() and not self._changing.locked() and self.store.claim():
            async with self._changing:
                self._unlisted()
                await self._transactions.recover()

    async def survey(self, *, partial: bool = False) -> Survey:
        """Read every device. With `partial`, some may be down if the topology is known from before."""
        unlisted = self._unlisted()
        answers = await self.fleet.ask(look)
        known = self.store.known()
        remembered = self._topology or self.stored_topology()
        snapshots = {name: snapshot for name, (_, snapshot) in answers.values.items()}
        if not (answers.errors and partial and remembered):
            descriptions = {name: description for name, (description, _) in answers.complete().items()}
            if self._discovered is None or self._discovered[0] != descriptions:
                found = await asyncio.to_thread(discover, self.inventory, descriptions, remembered)
                self._discovered, self._levelled_from = (descriptions, found), None
            remembered = await self._levelled(self._discovered[1], snapshots, remembered)
        assert remembered is not None
        self._topology = remembered
        unreachable = {name: str(error) for name, error in answers.errors.items()}
        return Survey(remembered, DeviceState(snapshots), known, unreachable, unlisted, owner_of(self.store.folder))

    async def _levelled(
        self, discovered: Topology, snapshots: Mapping[str, Snapshot], remembered: Topology | None
    ) -> Topology:
        """Measure the span losses, unless a change is moving the powers, and give each link its launch level."""
        powers, edition = None, self.store.newest()
        if not (self._changing.locked() or self.store.pending()):
            powers = (await self.fleet.ask(_line_power, devices_to_measure(discovered, snapshots))).values
        if self.store.newest() != edition:
            powers = None
        span_losses = find_span_losses(discovered, snapshots, powers, self._written(), remembered)
        lit = lit_levels(self.store.circuits())
        if remembered is None or (span_losses, lit) != self._levelled_from:
            remembered = await asyncio.to_thread(with_launch_levels, self.inventory, discovered, span_losses, lit)
            self._levelled_from = span_losses, lit
        return remembered

    def _written(self) -> Written:
        text = self.store.fact("span losses")
        return Written.load(text, None if text else self.stored_topology())

    async def monitor(self, degrees: Collection[Port]) -> None:
        """Make on these degrees what it takes to measure their span loss. It stays there for good."""
        self.claim()
        async with self._changing:
            await self._transactions.monitor(degrees)

    async def with_measured_spans(self, changes: Changes) -> Changes:
        """The same change, worked out again once the span losses on its way have been measured for the first time."""
        if not changes.unmonitored:
            return changes
        await self.monitor(changes.unmonitored)
        survey = await self.survey()
        plan, allowance_db = at_measured_levels(changes, survey.topology)
        rule = replace(changes.rule, allowance_db=changes.rule.allowance_db + allowance_db)
        if rule.model:
            rule = replace(rule, model=self.best_model(survey))
        again = await asyncio.to_thread(prepare, survey, plan, changes.base, self.store.baselines(), rule, False)
        return replace(again, warnings=(*span_loss_notes(survey.topology), *again.warnings))

    def calibration(self) -> Calibration | None:
        """What the closed loop last fitted. Its `caveats` say what of that no longer holds for a network."""
        return Calibration.load(self.store)

    def calibrated(self, network: Network, warn: Progress | None = None) -> Network | None:
        """A survey's network with what still holds of the last calibration, or None if nothing does.

        `warn` is told what the calibration no longer covers.
        """
        if (calibration := self.calibration()) is None:
            return None
        if warn:
            for caveat in calibration.caveats(network):
                warn(caveat)
        return calibration.applied_to(network)

    def best_model(self, survey: Survey, warn: Progress | None = None) -> Network:
        """The survey's network, calibrated if it can be."""
        return self.calibrated(survey.network, warn) or survey.network

    def keep_calibration(
        self, documented: Network, calibrated: Network, unmeasured_links: Collection[str] = ()
    ) -> None:
        self.claim()
        calibration = Calibration.of(documented, calibrated, unmeasured_links)
        listed = self.inventory.network.link_by_id if self.inventory.network else {}
        if (absent := listed.keys() - documented.link_by_id.keys()) and (earlier := self.calibration()):
            calibration = calibration.with_links_of(earlier, absent)
        calibration.save(self.store)

    async def plan(
        self,
        network: Network,
        options: PlanOptions,
        *,
        running: Plan | None = None,
        route_margin_db: Callable[[Route], float] | None = None,
    ) -> Plan:
        """Plan off the event loop. New lightpaths get their ports only in `preview`, which knows which are idle."""
        stop, loop = threading.Event(), asyncio.get_running_loop()

        def progress(message: str) -> None:
            if stop.is_set():  # compiling does not look at `stop`, and would hold up the program's end
                raise PlanningError("planning was cancelled")
            loop.call_soon_threadsafe(self.progress, message)

        try:
            plan = await asyncio.to_thread(
                plan_network,
                network,
                options,
                running=running,
                route_margin_db=route_margin_db,
                progress=progress,
                stop=stop,
            )
        finally:
            stop.set()
        return without_new_ports(plan)

    async def preview(
        self,
        plan: Plan,
        *,
        survey: Survey | None = None,
        model: Network | None = None,
        allowance_db: float = 0.0,
        force: bool = False,
        drop_first: bool = False,
    ) -> Changes:
        """What it takes to make the devices match a plan. A plan that does not fit is refused.

        The SNR is judged by `model`, or else by the last calibration, or else by the documents. `allowance_db` is how
        much better than `model` or the documents the plant has measured; a calibration has that in it already.
        """
        base = self.store.newest()
        survey = survey or await self.survey()
        caveats: list[str] = []
        if model is None and (model := self.calibrated(survey.network, caveats.append)):
            allowance_db = 0.0
        rule = SnrRule(model, allowance_db, force, self.store.allowance_db(self.store.newest("applied")))
        changes = await asyncio.to_thread(prepare, survey, plan, base, self.store.baselines(), rule, drop_first)
        return replace(changes, warnings=(*caveats, *changes.warnings))

    async def preview_teardown(self) -> Changes:
        """It needs no topology, and only the devices that hold something of ours."""
        base, known, unlisted = self.store.newest(), self.store.known(), self._unlisted()
        devices = {device for circuit in known for device in circuit.devices}
        snapshots = (await self.fleet.ask(lambda device: device.read(), devices)).complete()
        return prepare_teardown(DeviceState(snapshots), known, base, self.store.baselines(), unlisted)

    async def execute(
        self, changes: Changes, action: str = "apply", *, continues_run: bool = False, always_record: bool = False
    ) -> None:
        """Make the changes, all or none. Cancelling this undoes them.

        With `continues_run`, the history shows them as a further step of the revision before. Changes that leave
        the intent as it is make no revision, unless `always_record`.
        """
        self.claim()
        async with self._changing:
            if changes.base != self.store.newest():
                raise TightwaveError("the network was changed after these changes were worked out; nothing was done")
            addresses = self._addresses() | {device.name: _address(device) for device in self.inventory.devices}
            self.store.set_fact("addresses", json.dumps(addresses))
            self.store.set_fact("ports", json.dumps(self.fleet.known_ports(), sort_keys=True))
            lit = (circuit for step in changes.steps if step.lights for circuit in step.circuits)
            self.store.set_fact("span losses", self._written().with_degrees(on_routes(changes.span_losses, lit)))
            if self._topology:
                self.store.set_fact("topology", self._topology.model_dump_json(exclude_unset=True))
            differs = not changes.empty or _intent(changes.plan) != _intent(self.store.plan())
            self._first_light = {}
            if differs or always_record or self.store.pending():
                self._first_light = await self._transactions.make(
                    changes, action, self.actor, continues_run=continues_run
                )

    @asynccontextmanager
    async def trial(self, circuit: Circuit, base: int, summary: str, on_stage: Progress) -> AsyncIterator[Trial]:
        """Try other settings on a running circuit, as one revision. It is put back however the block ends.

        `base` is the newest revision when the settings were checked. `on_stage` hears of each stage of the edits.
        """
        self.claim()
        async with self._changing:
            if base != self.store.newest():
                raise TightwaveError("the network was changed after the scan was worked out; nothing was done")
            trial = Trial(self.fleet, self.store, self.inventory.waits, self.pause, on_stage)
            async with trial.of(circuit, self.actor, summary, self.progress):
                yield trial

    async def first_light_warnings(self) -> list[str]:
        """What looks wrong on the ports that the last change lit. If anything does, this waits for them to settle."""
        circuits, settle_s = self.store.circuits(), self.inventory.waits.settle_s
        return await first_light_warnings(self.fleet, circuits, self._first_light, self.pause, settle_s)

    async def measure(self) -> Plan:
        """The intent with fresh readings. It reads the receivers only, so it is cheap enough to poll."""
        revision = self.store.newest("applied")
        plan, circuits = self.store.plan(revision), self.store.circuits(revision)
        return plan.model_copy(update={"lightpaths": await self.read(circuits, self._receivers)})

    async def read(
        self, circuits: Sequence[Circuit], poller: ReceiverPoller, changes: Sequence[Disturbance] | None = None
    ) -> tuple[Lightpath, ...]:
        """These circuits' lightpaths with fresh readings, of which those are marked that were taken while settling.

        That is judged by `changes`, or else by the state folder, which knows those of every process.
        """
        network = (self._topology or (await self.survey(partial=True)).topology).network
        waits, asked = self.inventory.waits, time.time()
        qualities = await poller.read(circuits)
        if changes is None:  # looked up afterwards, since one may have begun during the reading
            changes = self._disturbances(asked - waits.stale_s)
        paths = (measured(network, circuit, qualities, waits.stale_s) for circuit in circuits)
        lightpaths = tuple(marked(path, changes, asked, waits.settle_s) for path in paths)
        if any(reading.settling for path in lightpaths for reading in path.readings):
            poller.count_afresh()  # or the next BER would include errors from the settling
        return lightpaths

    async def settle(self, lightpaths: Sequence[Lightpath], *, at_least_s: float = 0.0) -> None:
        """Wait for the rest of the time that these lightpaths need after the changes that have ended."""
        settle_s = self.inventory.waits.settle_s
        ended = [
            change
            for change in self._disturbances(time.time())
            if change.ended is not None and any(map(change.reaches, lightpaths))
        ]
        if wait_s := max(remaining_s(ended, time.time(), settle_s), at_least_s):
            await self.wait(wait_s, "for the light to settle after the last change (waits.settle_s)")
        if remaining_s(ended, time.time(), settle_s):  # a clock that was set back must not make us wait again
            self._waited_out.update(change.revision for change in ended)

    async def first_settled(self, read: Callable[[], Awaitable[Plan]]) -> Plan:
        """The first result of `read` that has no value from before the light had settled, waiting up to `stale_s`.

        A device may report what it measured a while ago, so it is not enough to have waited for the settling.
        """
        waits, plan = self.inventory.waits, await read()
        poll_s = max(waits.sample_s, _SHORTEST_POLL_S)
        for _ in range(round(waits.stale_s / poll_s)):
            early_s = (each.age_s or 0 for path in plan.lightpaths for each in path.readings if each.settling)
            changing_elsewhere = self.store.pending() and not self._changing.locked()
            if changing_elsewhere or not any(0 < age_s <= waits.stale_s for age_s in early_s):
                break
            await self.wait(poll_s, "for values that the receivers measured after the light had settled")
            plan = await read()
        return plan

    async def wait(self, seconds: float, reason: str) -> None:
        """Pause, and keep saying for how much longer and why."""
        until = time.monotonic() + seconds

        def line() -> str:
            return f"waiting {round(max(until - time.monotonic(), 0.1), 1):g} s {reason}"

        if seconds >= _NOTICEABLE_S:
            self.progress(line())
        async with repeating(self.progress, line):
            await self.pause(seconds)

    def _disturbances(self, at: float) -> list[Disturbance]:
        """The changes from which the light may not have settled at this time."""
        changes = self.store.disturbances(at - self.inventory.waits.settle_s)
        return [change for change in changes if change.revision not in self._waited_out]

    async def status(self, survey: Survey | None = None) -> Plan:
        """What the devices carry, with readings, drift and foreign channels."""
        survey = survey or await self.survey(partial=True)
        plan = await self.measure()
        drift = self.store.unfinished()
        return plan.replace(
            network=survey.network.name,
            drift=drift + survey.drift(self.store.circuits()),
            foreign_channels=survey.network.foreign_channels,
        )

    async def failed_links(self, survey: Survey, measured_plan: Plan) -> list[str]:
        """The links that are cut, by the dark receivers and the power at each end."""
        powers = await self.fleet.ask(lambda device: device.line_power(), survey.topology.roadms.values())
        faults = {str(error) for name, error in powers.errors.items() if name not in survey.unreachable}
        for fault in sorted(faults - self._line_power_faults):
            _log.warning("%s; without its line power, cuts there are found from dark receivers alone", fault)
        self._line_power_faults = faults
        intact = {circuit.id for circuit in self.store.circuits() if survey.device_state.intact(circuit)}
        # One that was forced below its threshold may read as dark on a sound fibre.
        forced = {path.id for path in self.store.plan().lightpaths if path.pinned and (path.margin_db or 0.0) < 0}
        lightpaths = [path for path in measured_plan.lightpaths if path.id in intact and path.id not in forced]
        return failed_links(survey.topology, lightpaths, powers.values)

    def _addresses(self) -> dict[str, str]:
        """By device, as of the last change."""
        return dict(json.loads(self.store.fact("addresses") or "{}"))

    def _unlisted(self) -> list[str]:
        """Tell of devices that hold something of ours but have left the inventory. One that was renamed is refused."""
        names = sorted({device for circuit in self.store.known() for device in circuit.devices} - set(self.fleet.names))
        addresses = self._addresses() if names else {}
        for name in names:
            for device in (each for each in self.inventory.devices if _address(each) == addresses.get(name)):
                raise InputError(
                    f"inventory: device {device.name} carries lightpaths under its earlier name {name}; "
                    "give it that name again, and rename it after a teardown"
                )
        return [f"device {name} is no longer in the inventory, and keeps what it holds" for name in names]

    def stored_topology(self) -> Topology | None:
        with suppress(ValidationError):  # only a memory: the devices can tell it again
            if stored := self.store.fact("topology"):
                return Topology.model_validate_json(stored)
        return None


def without_new_ports(plan: Plan) -> Plan:
    lightpaths = (path if path.pinned else path.model_copy(update={"ports": None}) for path in plan.lightpaths)
    return plan.model_copy(update={"lightpaths": tuple(lightpaths)})


def _intent(plan: Plan) -> set[object]:
    """What a plan says beyond the devices' settings."""
    return {(plan.guard_db if plan.lightpaths else None, path.id, path.pinned, path.ports) for path in plan.lightpaths}
