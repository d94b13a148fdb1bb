"""Changing a device's configuration, through the candidate where it has one and else in running."""

import asyncio
import contextlib
import math
import time
from collections.abc import Sequence

from tightwave.drivers.api.xml import leaf, nest, node, operation_in, select
from tightwave.drivers.errors import DeviceError, LockedError, RefusedError
from tightwave.drivers.quirks import Quirks
from tightwave.drivers.settings import Waits
from tightwave.drivers.transport.netconf.session import Session

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.02, 1.0


def _target(datastore: str) -> str:
    return nest("target", select(datastore))


class Datastore:
    def __init__(self, session: Session, waits: Waits, quirks: Quirks) -> None:
        self._session, self._waits, self._quirks = session, waits, quirks
        self._capabilities = session.offer.capabilities
        self._candidate = "candidate" in self._capabilities
        # Where running can change only by a commit, the candidate's lock is enough. One on running would then do
        # harm: netconfd cannot undo an unconfirmed commit under it.
        direct = "writable-running" in self._capabilities or not self._candidate
        self._lockable = ["candidate"] * self._candidate + ["running"] * direct
        self._held: list[str] = []
        self._candidate_dirty = False
        self._reverts_at_s: float | None = None

    async def lock(self) -> None:
        deadline_s, pause_s = time.monotonic() + self._waits.lock_s, _FIRST_RETRY_S
        while True:
            try:
                return await self._take_locks()
            except LockedError:
                await self.unlock()  # holding one of the two while waiting could deadlock with the other client
                if (left_s := deadline_s - time.monotonic()) <= 0:
                    raise
            await asyncio.sleep(min(pause_s, left_s))
            pause_s = min(2 * pause_s, _LONGEST_RETRY_S)

    async def _take_locks(self) -> None:
        for datastore in self._lockable:
            if datastore not in self._held:
                await self._session.call(node("lock", _target(datastore)))
                self._held.append(datastore)

    async def unlock(self) -> None:
        while self._held:
            await self._session.call(node("unlock", _target(self._held.pop())))
            self._candidate_dirty = False

    async def send(self, edits: Sequence[str]) -> None:
        """Send `<config>` and `<rpc>` documents in order. Each takes effect before the next is sent."""
        writable = self._candidate or "writable-running" in self._capabilities
        if not writable and not all(map(operation_in, edits)):
            raise RefusedError(self._session.name, "it offers neither a candidate nor a writable running datastore")
        target = _target("candidate" if self._candidate else "running")
        option = leaf("error-option", "rollback-on-error") if "rollback-on-error" in self._capabilities else ""
        for edit in edits:
            self._require_not_reverted()
            await self._clean_candidate()
            self._candidate_dirty = self._candidate
            if operation := operation_in(edit):
                # It may change running. The candidate then stays marked, as committing it would undo that change.
                await self._session.call(operation)
                continue
            try:
                await self._session.call(node("edit-config", target, option, edit))
                if self._candidate:
                    await self._commit()
            except (RefusedError, LockedError) as error:
                # A silent device is not asked, as that would double the wait: the end of the lock discards too.
                if isinstance(error, LockedError) and not self._held:
                    self._candidate_dirty = False  # what it holds is someone else's
                with contextlib.suppress(DeviceError):
                    await self._clean_candidate()
                raise
            self._candidate_dirty = False

    async def confirm(self) -> None:
        self._require_not_reverted()
        if self._reverts_at_s is not None:
            await self._clean_candidate()
            await self._session.call(select("commit"))
            self._reverts_at_s = None

    async def _commit(self) -> None:
        # No <validate> first: the commit checks as much, and after one netconfd commits nothing.
        if "confirmed-commit" not in self._capabilities:
            await self._session.call(select("commit"))
            return
        timeout_s, before = math.ceil(self._waits.confirm_s), self._reverts_at_s
        self._reverts_at_s = time.monotonic() + timeout_s  # first, since a commit whose reply is lost may have applied
        try:
            await self._session.call(node("commit", select("confirmed"), leaf("confirm-timeout", timeout_s)))
        except (RefusedError, LockedError):
            self._reverts_at_s = before
            raise

    async def _clean_candidate(self) -> None:
        """A later commit must not carry a failed edit along."""
        if self._candidate_dirty:
            await self._session.call(select("discard-changes"))
            self._candidate_dirty = False

    def _require_not_reverted(self) -> None:
        if self._reverts_at_s is not None and time.monotonic() >= self._reverts_at_s:
            self._reverts_at_s = None
            cause = f"it has undone a change that was not confirmed in {self._waits.confirm_s:g} s (waits.confirm_s)"
            raise RefusedError(self._session.name, cause)
