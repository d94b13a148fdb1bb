"""Changing a device's configuration, through the candidate where it has one and else in running."""

import asyncio
import contextlib
import math
import time
from collections.abc import Sequence

from tightwave.drivers.api.xml import leaf, nest, node, operation_in, select, to_tree
from tightwave.drivers.errors import DeviceError, LockedError, RefusedError
from tightwave.drivers.quirks import Quirks, advice_for, quirk_advice
from tightwave.drivers.settings import Waits
from tightwave.drivers.transport.netconf.edits import has_removal, objects_of, removals_apart, stand_ins, with_delete
from tightwave.drivers.transport.netconf.session import UNSUPPORTED, Session
from tightwave.drivers.transport.threads import compute

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.02, 1.0
_MAY_BE_TOO_MUCH = ("operation-failed", "operation-not-supported", "resource-denied", "too-big", "data-missing")
_BAD_OPERATION = ("bad-attribute", "unknown-attribute")

_left_dirty: set[tuple[str, str, int]] = set()
"""The names and addresses of lockless devices whose candidate may hold an edit of ours, since a connection was lost."""


def _target(datastore: str) -> str:
    return nest("target", select(datastore))


def _uses_candidate(capabilities: set[str], quirks: Quirks) -> bool:
    """Without a lock the candidate is shared with everyone, so running is the safer of the two."""
    return "candidate" in capabilities and (quirks.lock or "writable-running" not in capabilities)


def _confirms(capabilities: set[str], quirks: Quirks) -> bool:
    return _uses_candidate(capabilities, quirks) and "confirmed-commit" in capabilities and quirks.confirmed_commit


def lapse_advice(session: Session) -> str:
    """The end of the message for an edit that the device accepted, and that is not there when it is read back."""
    if not _confirms(session.offer.capabilities, session.device.quirks):
        return ""
    return f"; if it undoes a confirmed commit at once, {quirk_advice('confirmed_commit: false')}"


class Datastore:
    def __init__(self, session: Session, waits: Waits, quirks: Quirks) -> None:
        self._session, self._waits, self._quirks = session, waits, quirks
        self._capabilities = session.offer.capabilities
        self._candidate = _uses_candidate(self._capabilities, quirks)
        # Where running can change only by a commit, the candidate's lock is enough. One on running would then do
        # harm: netconfd cannot undo an unconfirmed commit under it.
        direct = "writable-running" in self._capabilities or not self._candidate
        self._lockable = ["candidate"] * self._candidate + ["running"] * direct
        self._held: list[str] = []
        self._candidate_dirty = False
        self._reverts_at_s: float | None = None
        self._has_remove = session.speaks_base_1_1
        self._address = session.name, session.device.host, session.device.port

    def require_writable(self) -> None:
        if not (self._candidate or "writable-running" in self._capabilities):
            raise RefusedError(self._session.name, "it offers neither a candidate nor a writable running datastore")

    async def lock(self) -> None:
        deadline_s, pause_s = time.monotonic() + self._waits.lock_s, _FIRST_RETRY_S
        while True:
            try:
                return await (self._take_locks() if self._quirks.lock else self._require_clean_candidate())
            except LockedError:
                await self.unlock()  # holding one of the two while waiting could deadlock with the other client
                if (left_s := deadline_s - time.monotonic()) <= 0:
                    raise
            await asyncio.sleep(min(pause_s, left_s))
            pause_s = min(2 * pause_s, _LONGEST_RETRY_S)

    async def _take_locks(self) -> None:
        for datastore in [each for each in self._lockable if each not in self._held]:
            try:
                await self._session.call(node("lock", _target(datastore)))
            except (RefusedError, LockedError) as error:
                if error.tag in UNSUPPORTED and self._held:  # the candidate's lock is the only one that it has
                    self._lockable.remove(datastore)
                    return
                if error.tag in ("lock-denied", "in-use", "access-denied"):
                    raise
                raise error.advising(f"if it cannot lock at all, {quirk_advice('lock: false')}") from None
            self._held.append(datastore)

    async def _require_clean_candidate(self) -> None:
        """What a lock would ensure: our commit must not carry someone else's edits along, nor our discard drop them."""
        if not self._candidate:
            return
        self._candidate_dirty = self._address in _left_dirty
        await self._clean_candidate()
        with contextlib.suppress(RefusedError):  # it cannot tell, and the inventory has accepted that risk
            candidate, running = [
                await self._session.call(node("get-config", nest("source", select(datastore))))
                for datastore in ("candidate", "running")
            ]
            if await compute(lambda: to_tree(candidate) != to_tree(running)):
                cause = "its candidate holds changes that are not committed; commit or discard them on the device"
                raise LockedError(self._session.name, cause)

    async def unlock(self) -> None:
        while self._held:
            await self._session.call(node("unlock", _target(self._held.pop())))
            self._candidate_dirty = False

    async def send(self, edits: Sequence[str]) -> None:
        """Send `<config>` and `<rpc>` documents in order. Each takes effect before the next is sent."""
        if not all(map(operation_in, edits)):
            self.require_writable()
        for edit in edits:
            self._check_mended_text(edit)
        for edit in edits:
            if operation := operation_in(edit):
                await self._begin()
                # It may change running. The candidate then stays marked, as committing it would undo that change.
                await self._session.call(operation)
                await self._rest()
                continue
            try:
                await (self._write_each_object if self._quirks.one_object_per_commit else self._write_whole)(edit)
            except RefusedError as error:
                if advice := advice_for(edit, error.cause, self._quirks):
                    raise error.advising(advice) from None
                raise

    async def confirm(self) -> None:
        self._require_not_reverted()
        if self._reverts_at_s is not None:
            await self._clean_candidate()
            await self._session.call(select("commit"))
            self._reverts_at_s = None

    def _check_mended_text(self, edit: str) -> None:
        for path, is_name in stand_ins(edit):
            problem = f"{path} had a character that XML cannot carry"
            if is_name:
                cause = f"the edit was not sent: {problem}, so no edit can name it; rename it on the device"
                raise RefusedError(self._session.name, cause)
            self._session.warn(f"{problem}; it is written back with U+FFFD and the character's code in its place")

    async def _write_whole(self, edit: str) -> None:
        try:
            await self._write(edit)
        except RefusedError as error:
            if error.tag in _MAY_BE_TOO_MUCH and "quirks" not in error.cause and len(objects_of(edit)) > 1:
                advice = f"if it takes only one object at a time, {quirk_advice('one_object_per_commit: true')}"
                raise error.advising(advice) from None
            raise

    async def _write_each_object(self, edit: str) -> None:
        """A removal does not show what uses its object. One that is refused is therefore tried again after the rest."""
        waiting = await compute(lambda: objects_of(edit))
        while waiting:
            refused = []
            for part in waiting:
                try:
                    await self._write(part.document)
                except RefusedError as error:
                    if not part.removes or error.tag is None:
                        raise
                    refused.append((part, error))
                else:
                    await self._rest()
            if len(refused) == len(waiting):
                raise refused[0][1]
            waiting = [part for part, _ in refused]

    async def _rest(self) -> None:
        if self._quirks.one_object_per_commit:
            await asyncio.sleep(self._waits.object_s)

    async def _begin(self) -> None:
        self._require_not_reverted()
        await self._clean_candidate()
        self._candidate_dirty = self._candidate
        if self._candidate and not self._quirks.lock:
            _left_dirty.add(self._address)

    async def _write(self, edit: str) -> None:
        await self._begin()
        try:
            await self._edit(edit)
            if self._candidate:
                await self._commit()
        except (RefusedError, LockedError) as error:
            # A silent device is not asked, as that would double the wait: the end of the lock discards too.
            if isinstance(error, LockedError) and not self._held:
                self._mark_clean()  # what it holds is someone else's
            with contextlib.suppress(DeviceError):
                await self._clean_candidate()
            raise
        self._mark_clean()

    async def _edit(self, edit: str) -> None:
        """Where the device has no `remove`, `delete` takes its place, and a node that is absent is no error."""
        if self._has_remove or not has_removal(edit):
            try:
                await self._edit_config(edit)
                return
            except RefusedError as error:
                if error.tag not in _BAD_OPERATION or not has_removal(edit):
                    raise
                self._has_remove = False
        if not await self._deletes(edit):
            for each in objects_of(edit):
                for part in removals_apart(each.document):
                    await (self._deletes(part.document) if part.removes else self._edit_config(part.document))

    async def _deletes(self, edit: str) -> bool:
        """False if something that it removes is absent."""
        try:
            await self._edit_config(with_delete(edit))
        except RefusedError as error:
            if error.tag != "data-missing" or error.app_tag == "instance-required":  # the latter is still in use
                raise
            return False
        return True

    async def _edit_config(self, edit: str) -> None:
        target = _target("candidate" if self._candidate else "running")
        option = leaf("error-option", "rollback-on-error") if "rollback-on-error" in self._capabilities else ""
        await self._session.call(node("edit-config", target, option, edit))

    async def _commit(self) -> None:
        # No <validate> first: the commit checks as much, and after one netconfd commits nothing.
        if not _confirms(self._capabilities, self._quirks):
            await self._session.call(select("commit"))
            return
        timeout_s, before = math.ceil(self._waits.confirm_s), self._reverts_at_s
        self._reverts_at_s = time.monotonic() + timeout_s  # first, since a commit whose reply is lost may have applied
        try:
            await self._session.call(node("commit", select("confirmed"), leaf("confirm-timeout", timeout_s)))
        except (RefusedError, LockedError) as error:
            self._reverts_at_s = before
            if isinstance(error, RefusedError) and (error.tag in UNSUPPORTED or "confirm" in error.cause.lower()):
                raise error.advising(
                    f"if it has no confirmed commit, {quirk_advice('confirmed_commit: false')}"
                ) from None
            raise

    async def _clean_candidate(self) -> None:
        """A later commit must not carry a failed edit along."""
        if self._candidate_dirty:
            await self._session.call(select("discard-changes"))
            self._mark_clean()

    def _mark_clean(self) -> None:
        self._candidate_dirty = False
        _left_dirty.discard(self._address)

    def _require_not_reverted(self) -> None:
        if self._reverts_at_s is not None and time.monotonic() >= self._reverts_at_s:
            self._reverts_at_s = None
            cause = f"it has undone a change that was not confirmed in {self._waits.confirm_s:g} s (waits.confirm_s)"
            raise RefusedError(self._session.name, cause)
