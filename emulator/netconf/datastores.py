"""Running and candidate, their locks, and confirmed commit (RFC 6241, sections 7 and 8)."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from tightwave.emulator.datastore.device import Device
from tightwave.emulator.datastore.edit import count_changed_entries, halfway_trees
from tightwave.emulator.datastore.errors import RpcError
from tightwave.emulator.datastore.tree import Node

OUTSIDER = 0
"""The session id that a lock shows when its holder is not a NETCONF session."""


@dataclass(slots=True)
class _Unconfirmed:
    before: Node
    session: int
    persist: str | None
    timer: asyncio.TimerHandle


class Datastores:
    def __init__(self, device: Device, *, one_object: bool = False) -> None:
        self._device, self._one_object = device, one_object
        self._changed_candidate: Node | None = None
        self._unconfirmed: _Unconfirmed | None = None
        self.locks: dict[str, int] = {}
        self.on_release: Callable[[], None] = lambda: None
        """Called when the last lock is given up, which is the only sign that a client's change has ended."""

    def read(self, store: str) -> Node:
        changed = self._changed_candidate
        return changed if store == "candidate" and changed is not None else self._device.running

    def write(self, store: str, tree: Node, *, halfway: bool = False) -> None:
        """The candidate takes anything that its schema allows; running only what the device can do."""
        if halfway:
            trees = halfway_trees(self.read(store), tree)
            tree = next((tree for tree in trees if store == "candidate" or self._is_valid(tree)), self.read(store))
        if store == "candidate":
            self._changed_candidate = tree
        else:
            self._device.run(tree)

    def require_small_change(self, tree: Node) -> None:
        if self._one_object and (count := count_changed_entries(self._device.running, tree)) > 1:
            raise RpcError("operation-failed", f"a transaction may change one object, and this one changes {count}")

    def _is_valid(self, tree: Node) -> bool:
        try:
            self._device.check(tree)
        except RpcError:
            return False
        return True

    def require_access(self, store: str, session: int) -> None:
        if (holder := self.locks.get(store, session)) != session:
            raise RpcError("in-use", f"{store} is locked by session {holder}", layer="protocol")

    def lock(self, store: str, session: int) -> None:
        holder, cause = self.locks.get(store), "is locked"
        if holder is None and store == "candidate" and self._changed_candidate is not None:
            holder, cause = OUTSIDER, "has changes that are not committed"
        if holder is None and store == "running" and self._unconfirmed and self._unconfirmed.session != session:
            holder, cause = self._unconfirmed.session, "has a commit that is not confirmed"
        if holder is not None:
            raise RpcError("lock-denied", f"{store} {cause}", layer="protocol", session_id=holder)
        self.locks[store] = session

    def unlock(self, store: str, session: int) -> None:
        if self.locks.get(store) != session:
            raise RpcError("operation-failed", f"this session does not hold the lock on {store}", layer="protocol")
        del self.locks[store]
        if store == "candidate":
            self.discard()
        if not self.locks:
            self.on_release()

    def discard(self) -> None:
        self._changed_candidate = None

    def commit(self, session: int, timeout_s: float | None, persist: str | None, persist_id: str | None) -> None:
        """With a time-out it is a confirmed commit. Without, it also confirms those before it."""
        self.require_commit_rights(session, persist_id)
        self.require_small_change(self.read("candidate"))
        earlier = self._unconfirmed
        before = earlier.before if earlier else self._device.running
        self._device.run(self.read("candidate"))
        self.discard()
        self._end_unconfirmed()
        if timeout_s is not None:
            timer = asyncio.get_running_loop().call_later(timeout_s, self.roll_back)
            self._unconfirmed = _Unconfirmed(before, session, persist or persist_id, timer)

    def require_commit_rights(self, session: int, persist_id: str | None) -> None:
        for store in ("candidate", "running"):
            self.require_access(store, session)
        pending = self._unconfirmed
        if persist_id is not None and (pending is None or pending.persist != persist_id):
            raise RpcError("invalid-value", "no confirmed commit has this persist-id", layer="protocol")
        if pending and persist_id is None and (pending.persist is not None or pending.session != session):
            raise RpcError("in-use", f"session {pending.session} has a commit that is not confirmed", layer="protocol")

    def cancel_commit(self, session: int, persist_id: str | None) -> None:
        if self._unconfirmed is None:
            raise RpcError("operation-failed", "there is no commit to cancel", layer="protocol")
        self.require_commit_rights(session, persist_id)
        self.roll_back()

    def _end_unconfirmed(self) -> None:
        if self._unconfirmed:
            self._unconfirmed.timer.cancel()
            self._unconfirmed = None

    def roll_back(self) -> None:
        if self._unconfirmed:
            self._device.run(self._unconfirmed.before)
            self._end_unconfirmed()

    def end_session(self, session: int) -> None:
        if self._unconfirmed and self._unconfirmed.session == session and self._unconfirmed.persist is None:
            self.roll_back()
        for store in [store for store, holder in self.locks.items() if holder == session]:
            self.unlock(store, session)

    def restart(self) -> None:
        self.roll_back()
        self.discard()
        self.locks.clear()
