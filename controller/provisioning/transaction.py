"""All or nothing across devices.

The journal names every circuit that a change may leave on a device. Undoing, after a failure or a crash, is the same
job as applying: compare the devices with the circuits that are wanted, and remove or make the difference.
"""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import AsyncGenerator, Collection, Container, Sequence
from contextlib import aclosing, suppress
from dataclasses import replace

from tightwave.controller.provisioning.admission import refuse_losing_client_mappings
from tightwave.controller.provisioning.changes import Changes
from tightwave.controller.provisioning.diff import diff
from tightwave.controller.provisioning.first_light import FirstLight
from tightwave.controller.provisioning.order import Step, order_steps
from tightwave.controller.provisioning.session import NOTICEABLE_S, Pause, Session
from tightwave.controller.provisioning.stages import (
    SpanLosses,
    drop_stages,
    holding_stage,
    light_stages,
    monitoring_stage,
    relevelling_stage,
    stray_stage,
)
from tightwave.controller.state.circuit import Circuit, End, Port
from tightwave.controller.state.readings import Qualities, by_port, read_receivers
from tightwave.controller.store.database import StateError
from tightwave.controller.store.store import Store
from tightwave.controller.topology.fleet import Fleet
from tightwave.drivers.device import Device
from tightwave.drivers.errors import LockedError
from tightwave.drivers.quality import DARK_DBM, Quality
from tightwave.drivers.settings import Waits
from tightwave.planner.model.errors import TightwaveError
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.job import Progress
from tightwave.planner.rmsa.verify import list_faults

UNDO_ATTEMPTS = 3
_SHORTEST_POLL_S = 0.02


class ChangeError(TightwaveError):
    """A change failed. Unless it is `unfinished`, every device is as it was."""

    def __init__(self, message: str, *, unfinished: bool = False) -> None:
        super().__init__(message)
        self.unfinished = unfinished


class Transactions:
    def __init__(self, fleet: Fleet, store: Store, waits: Waits, pause: Pause, progress: Progress) -> None:
        self._fleet, self._store, self._waits, self._pause, self._progress = fleet, store, waits, pause, progress

    async def make(self, changes: Changes, action: str, actor: str, *, continues_run: bool = False) -> FirstLight:
        """Returns what the ports of the lightpaths that it lit or changed reported last."""
        session = Session(self._fleet, self._pause, self._progress)
        seen: dict[Port, Quality] = {}
        try:
            revision = await self._begin(session, changes, action, actor, continues_run)
        except BaseException as error:
            await session.abandon()
            if isinstance(error, TightwaveError):
                raise ChangeError(f"{error}\nNothing was changed.") from None
            raise
        try:
            for step in changes.steps:
                await self._take(session, step, changes.circuits, changes.span_losses)
                if step.lights:
                    seen |= await self._await_light(step.circuits, changes.lockless)
            await self._verify(session, changes)
            await self._await_lasers_off(session, changes)
            self._store.commit(revision)
        except BaseException as error:
            cause = str(error) or "interrupted"
            undoing = asyncio.ensure_future(self._abandon_and_undo(session, cause))
            while not undoing.done():  # cancelling the change must not cancel its undoing
                with suppress(asyncio.CancelledError):
                    await asyncio.wait([undoing])
            left = undoing.result()
            if not isinstance(error, TightwaveError):
                self._progress(_outcome(left))
                raise
            raise ChangeError(f"{cause}\n{_outcome(left)}", unfinished=bool(left)) from None
        await session.unlock()
        return seen

    async def monitor(self, degrees: Collection[Port]) -> None:
        """Prepare degrees so that their span loss can be measured. That lights nothing and stays, so it has no undo."""
        session = Session(self._fleet, self._pause, self._progress)
        try:
            await session.lock(sorted({device for device, _ in degrees}))
            await session.run([monitoring_stage(degrees, self._waits)])
        except BaseException as error:
            await session.abandon()
            if isinstance(error, TightwaveError):
                raise ChangeError(f"{error}\nNo lightpath was changed.") from None
            raise
        await session.unlock()

    async def recover(self) -> None:
        """Undo the changes that the journal shows as under way."""
        if self._store.pending():
            self._progress("undoing a change that was not finished")
            if left := await self._undo("undone by the next command"):
                raise ChangeError(f"an earlier change was not finished.\n{_outcome(left)}", unfinished=True)

    async def _begin(self, session: Session, changes: Changes, action: str, actor: str, continues_run: bool) -> int:
        devices = sorted({device for circuit in changes.diff.touched for device in circuit.devices})
        await session.lock(devices)
        device_state = session.device_state
        # Until the locks were ours, someone else could still take a port or a slot.
        foreign = device_state.foreign(self._store.known())
        for circuit in (circuit for step in changes.steps if step.lights for circuit in step.circuits):
            if clash := foreign.clash(circuit):
                raise TightwaveError(f"lightpath {circuit.id}: {clash}")
        refuse_losing_client_mappings(device_state, self._store.known(), changes.diff, self._store.baselines())
        in_use = {port for circuit in self._store.known() for port in circuit.line_ports}
        baselines = {
            (device, port): device_state.snapshots[device].baseline(port)
            for circuit in changes.diff.added
            for device, port in circuit.line_ports
            if (device, port) not in in_use
        }
        return self._store.begin(
            changes.plan,
            changes.circuits,
            action=action,
            actor=actor,
            summary=changes.summary,
            shortfall_db=changes.shortfall_db,
            devices=devices,
            links=[link for circuit in changes.diff.touched for link in circuit.lightpath.links],
            drifted=[each.id for each in self._store.circuits() if not device_state.intact(each)],
            baselines=baselines,
            continues_run=continues_run,
        )

    async def _take(
        self, session: Session, step: Step, target: Sequence[Circuit], span_losses: SpanLosses, *, hold: bool = True
    ) -> None:
        known = self._store.known()
        await session.run([stray_stage(session.device_state, known, step.circuits)])
        device_state = session.device_state
        if step.lights:
            stages = light_stages(device_state, step.circuits, span_losses, self._waits, hold=hold)
        else:
            foreign, baselines = device_state.foreign(known), self._store.baselines()
            stages = drop_stages(device_state, step.circuits, target, foreign, baselines, self._waits)
        await session.run(stages)

    async def _await_light(self, circuits: Sequence[Circuit], lockless: Container[str] = ()) -> FirstLight:
        dark, qualities = await self._dark_receivers(circuits, lockless)
        qualities.complete()
        if dark:
            places, unframed = [], 0
            for circuit, end in dark:
                seen = qualities.values[end.device].get(end.port)
                faults = seen.faults if seen and (seen.input_power_dbm or 0.0) > DARK_DBM else ()
                unframed += bool(faults)
                why = f" has light, but {'; '.join(faults)}" if faults else ""
                places.append(f"lightpath {circuit.id}: device {end.device}, port {end.port}{why}")
            lack = "no frame" if unframed == len(dark) else "no light"
            raise TightwaveError(f"{lack} after {self._waits.light_s:g} s (waits.light_s):{list_faults(places)}")
        return by_port(qualities)

    async def _polls(self, awaited: str) -> AsyncGenerator[None]:
        """Yield at once, and then after each pause between readings until `waits.light_s` is up."""
        deadline = time.monotonic() + self._waits.light_s
        waited_s, poll_s = 0.0, max(self._waits.sample_s, _SHORTEST_POLL_S)
        yield
        if poll_s >= NOTICEABLE_S:
            self._progress(f"waiting up to {self._waits.light_s:g} s for {awaited} (waits.light_s)")
        while waited_s < self._waits.light_s and time.monotonic() < deadline:
            await self._pause(poll_s)
            waited_s += poll_s
            yield

    async def _dark_receivers(
        self, circuits: Sequence[Circuit], lockless: Container[str] = ()
    ) -> tuple[list[tuple[Circuit, End]], Qualities]:
        """Wait for light. Returns the receivers without it when time is up or a device fails, and the last answers."""
        answers: dict[str, dict[str, Quality]] = {}
        async with aclosing(self._polls("light at the receivers")) as polls:
            async for _ in polls:
                qualities = await read_receivers(self._fleet, circuits)
                answers |= {device: answers.get(device, {}) | ports for device, ports in qualities.values.items()}
                dark = [
                    (each, end)
                    for each in circuits
                    for end in each.ends
                    if not self._is_lit(qualities, end, each.id not in lockless)
                ]
                if not dark or qualities.errors:
                    break
                circuits = list({circuit.id: circuit for circuit, _ in dark}.values())
        return dark, replace(qualities, values=answers)

    async def _await_lasers_off(self, session: Session, changes: Changes) -> None:
        """A port that is configured as off may still send, so its state must say so too."""
        snapshots, shining = session.device_state.snapshots, defaultdict(list)
        for device, port in (port for circuit in changes.diff.removed for port in circuit.line_ports):
            # One that is on serves another lightpath now, or was on before it became ours.
            if device in snapshots and not ((carrier := snapshots[device].carriers.get(port)) and carrier.enabled):
                shining[device].append(port)
        async with aclosing(self._polls("the lasers to go off")) as polls:
            async for _ in polls:
                answers = await self._fleet.ask(lambda device: _lasers_on(device, shining[device.name]), shining)
                shining.clear()
                shining.update((device, ports) for device, ports in answers.complete().items() if ports)
                if not shining:
                    return
        places = [f"device {device}, port {port}" for device, ports in shining.items() for port in ports]
        raise TightwaveError(
            f"a laser is still on {self._waits.light_s:g} s after it was switched off (waits.light_s):"
            f"{list_faults(places)}\nIf the device only misreports that, add `quirks: {{laser_state: false}}` to its "
            "inventory entry."
        )

    def _is_lit(self, qualities: Qualities, end: End, must_lock: bool = True) -> bool:
        seen = qualities.values.get(end.device, {}).get(end.port)
        if seen is None or seen.age_s > self._waits.stale_s:
            return False
        return seen.lit or (not must_lock and seen.input_power_dbm is not None and seen.input_power_dbm > DARK_DBM)

    async def _verify(self, session: Session, changes: Changes) -> None:
        """A device may have restarted, and lost its part, after its last stage."""
        await session.read()
        device_state = session.device_state
        faults = [
            f"lightpath {each.id}: {text}" for each in changes.diff.target for text in device_state.differences(each)
        ]
        if faults:
            raise TightwaveError(f"the devices do not hold the plan:{list_faults(faults)}")

    async def _abandon_and_undo(self, session: Session, cause: str) -> list[str]:
        await session.abandon()
        self._progress("undoing the change")
        return await self._undo(cause)

    async def _undo(self, cause: str) -> list[str]:
        """Bring the devices back to the intent. Returns what stands in the way, if anything does."""
        left: list[str] = []
        for attempt in range(UNDO_ATTEMPTS):
            if attempt:
                await self._pause(self._waits.sample_s)
            session = Session(self._fleet, self._pause, self._progress, persists=True)
            try:
                await self._return_to_intent(session)
            except BaseException:
                await session.abandon()
                raise
            await session.unlock()
            left = [str(error) for error in session.errors.values()]
            if not left:
                try:
                    self._store.undone(cause)
                except StateError as error:
                    return [str(error)]
            if all(isinstance(error, LockedError) for error in session.errors.values()):
                break
        return left

    async def _return_to_intent(self, session: Session) -> None:
        intent, known = self._store.circuits(), self._store.known()
        await session.lock(self._store.devices_in_doubt())
        device_state = session.device_state
        foreign = device_state.foreign(known)
        # What had drifted before the change stays as it is: someone may have switched it off on purpose.
        drifted = self._store.drifted_before()
        left = {circuit.footprint for circuit in intent if circuit.id in drifted}
        # A circuit whose port is gone, or whose place someone has taken, cannot come back; status shows it as drift.
        target = [
            circuit
            for circuit in intent
            if circuit.footprint not in left
            and session.can_hold(circuit)
            and (device_state.standing(circuit) or not foreign.clash(circuit))
        ]
        difference = diff(device_state, [circuit for circuit in known if circuit.footprint not in left], target)
        for step in order_steps(difference, None):
            await self._take(session, step, intent, {}, hold=False)
        # A device that took back an unconfirmed edit has its old target again, but the gain that it found for the new.
        powers = {(each.footprint, each.tx_power_dbm, *each.launch_dbm) for each in known}
        variants, held = Counter(footprint for footprint, *_ in powers), session.device_state
        if unsure := [
            each for each in target if variants[each.footprint] > 1 and held.intact(each) and held.holding(each)
        ]:
            await session.run([relevelling_stage(unsure, self._waits)])
        await self._finish_levelling(session, intent, drifted)

    async def _finish_levelling(self, session: Session, intent: Sequence[Circuit], drifted: Collection[str]) -> None:
        """End an undo. A connection that holds a gain found in the dark would stay dark once the fibre is mended.

        This concerns what the undo, or one before it, left levelling, and what had drifted and the change repaired.
        """
        device_state = session.device_state
        unsure = [
            circuit
            for circuit in intent
            if circuit.devices.isdisjoint(session.errors)
            and device_state.intact(circuit)
            and (circuit.id in drifted or device_state.levelling(circuit))
        ]
        if (dark := await self._still_dark(session, unsure)) is None:
            return
        # A device that took back an unconfirmed edit may hold a wrong gain. Levelling then brings the light back.
        if holding := [circuit for circuit in dark if device_state.holding(circuit)]:
            await session.run([relevelling_stage(holding, self._waits)])
            if (left := await self._still_dark(session, holding)) is None:
                return
            dark = [circuit for circuit in dark if circuit in left or circuit not in holding]
        if dark:
            self._progress(f"no light on {counted(len(dark), 'lightpath')}; the ROADMs will level it when it comes")
        await session.run([holding_stage([circuit for circuit in unsure if circuit not in dark])])

    async def _still_dark(self, session: Session, circuits: Sequence[Circuit]) -> list[Circuit] | None:
        """Those that stay without light. None if a device of the session fails to answer: the undo is tried again."""
        below_threshold = {circuit.id for circuit in circuits if (circuit.lightpath.margin_db or 0.0) < 0}
        receivers, qualities = await self._dark_receivers(circuits, below_threshold)
        locked = session.device_state.snapshots
        if failed := {name: error for name, error in qualities.errors.items() if name in locked}:
            session.errors |= failed
            return None
        return list({circuit.id: circuit for circuit, _ in receivers}.values())


async def _lasers_on(device: Device, ports: Sequence[str]) -> list[str]:
    present = {port.name for port in device.description.line_ports}.intersection(ports)
    if not present or not device.driver.quirks.laser_state:
        return []
    found = await device.receivers(present)
    return [port for port in ports if port in found and found[port].laser_on]


def _outcome(left: Sequence[str]) -> str:
    if not left:
        return "The change was undone: every device is as it was."
    return f"The undo is incomplete:{list_faults(left)}\nFix that, then run `tightwave status` to finish it."
