"""Tries one running lightpath at other powers or frequencies, and puts it back.

A trial is one pending revision that is never committed, so the intent stays what it was. Before each step the journal
gets the circuit that the devices hold and the one that they are to hold. Putting the lightpath back is then the
undoing of an unfinished change, which this process does at the end, and the next command does after a crash.

The devices of the route stay locked throughout. Nobody can take the lightpath's place while it is away, or light a
channel beside it that its settings were not checked against.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from tightwave.controller.provisioning.order import Step
from tightwave.controller.provisioning.session import Session
from tightwave.controller.provisioning.transaction import ChangeError, Transactions
from tightwave.controller.state.circuit import Circuit
from tightwave.controller.state.device_state import DeviceState
from tightwave.planner.model.errors import TightwaveError
from tightwave.planner.rmsa.job import Progress
from tightwave.planner.rmsa.verify import list_faults

ACTION = "scan"
"""What the history calls a trial."""


def refuse_drifted(device_state: DeviceState, circuit: Circuit) -> None:
    """A lightpath that the devices do not hold as it was applied has no state to be put back to."""
    if faults := list(device_state.differences(circuit)):
        raise TightwaveError(
            f"lightpath {circuit.id} is not on the devices as it was applied:{list_faults(faults)}\n"
            "Apply its plan again, and then scan it."
        )


class Trial(Transactions):
    """One lightpath's trial. Enter `of`, and then `light` each circuit in turn."""

    revision: int
    _session: Session
    _lit: Circuit

    @asynccontextmanager
    async def of(self, circuit: Circuit, actor: str, summary: str, tell: Progress) -> AsyncIterator[None]:
        """Raises `ChangeError` if the block fails, or if the lightpath cannot be put back.

        After a cancellation there is no error to say whether it is back, so `tell` is told.
        """
        self._session, self._lit = Session(self._fleet, self._pause, self._progress), circuit
        try:
            await self._open(circuit, actor, summary)
        except BaseException as error:
            await self._session.abandon()
            if isinstance(error, TightwaveError):
                raise ChangeError(f"{error}\nNothing was changed.") from None
            raise
        try:
            yield
        except BaseException as error:
            cause = str(error) or "interrupted"
            left, _ = await self._put_back(f"{cause}; put back", hang_up=True)
            if not isinstance(error, TightwaveError):
                tell(_outcome(circuit, left))
                raise
            raise ChangeError(f"{cause}\n{_outcome(circuit, left)}", unfinished=bool(left)) from None
        left, cancelled = await self._put_back("finished, and put back", hang_up=False)
        if cancelled:
            tell(_outcome(circuit, left))
            raise asyncio.CancelledError
        if left:
            raise ChangeError(_outcome(circuit, left), unfinished=True)

    async def light(self, circuit: Circuit) -> None:
        """Take the lightpath to these settings, which must have its route and its ports."""
        session, before = self._session, self._lit
        if clash := session.device_state.foreign(self._store.known()).clash(circuit):
            raise TightwaveError(f"lightpath {circuit.id}: {clash}")
        self._store.try_out(self.revision, (before, circuit))
        target = [circuit if each.id == circuit.id else each for each in self._store.circuits()]
        if before.footprint != circuit.footprint:
            await self._take(session, Step(False, (before,)), target, {})
        await self._take(session, Step(True, (circuit,)), target, {})
        self._lit = circuit

    async def await_light(self) -> None:
        """Wait up to `waits.light_s` for both receivers to lock. In a trial it is no failure if they do not."""
        _, qualities = await self._dark_receivers([self._lit])
        qualities.complete()

    async def _open(self, circuit: Circuit, actor: str, summary: str) -> None:
        devices, intent = sorted(circuit.devices), self._store.circuits()
        await self._session.lock(devices)
        device_state = self._session.device_state
        refuse_drifted(device_state, circuit)
        self.revision = self._store.begin(
            self._store.plan(),
            intent,
            action=ACTION,
            actor=actor,
            summary=summary,
            devices=devices,
            links=circuit.lightpath.links,
            drifted=[each.id for each in intent if not device_state.intact(each)],
        )

    async def _put_back(self, cause: str, *, hang_up: bool) -> tuple[list[str], bool]:
        """Returns what stands in the way, and whether the caller was cancelled meanwhile, which does not stop this."""

        async def put_back() -> list[str]:
            await (self._session.abandon() if hang_up else self._session.unlock())
            return await self._undo(cause)

        task, cancelled = asyncio.ensure_future(put_back()), False
        while not task.done():
            try:
                await asyncio.wait([task])
            except asyncio.CancelledError:
                cancelled = True
        return task.result(), cancelled


def _outcome(circuit: Circuit, left: list[str]) -> str:
    if not left:
        return f"Lightpath {circuit.id} is back as it was."
    return (
        f"Lightpath {circuit.id} is not back yet:{list_faults(left)}\n"
        "Fix that, then run `tightwave status` to put it back."
    )
