"""One device's gNMI service. It reads the same tree as NETCONF, and suffers the same outages."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from typing import Any

import grpc
from gnmi_pb import gnmi_pb2 as pb

from tightwave.emulator.gnmi.updates import Steps, leaves, matches, path_of, state_only, steps_of, updates
from tightwave.emulator.habits import Habit
from tightwave.emulator.netconf.agent import Agent

_VERSION = "0.10.0"
_ENCODINGS = (pb.JSON, pb.JSON_IETF, pb.PROTO)
_FASTEST_S = 0.01
_DEFAULT_INTERVAL_S = 0.1
_WATCH_S = 0.1
"""How soon a waiting stream notices that its device has gone down or come back."""
_UPDATES_PER_NOTIFICATION = 1_000


@dataclass(slots=True)
class _Watch:
    """One path of a subscription."""

    steps: Steps
    interval_s: float
    only_changes: bool
    due_s: float = 0.0
    sent: dict[Steps, Any] = field(default_factory=dict)


class GnmiService:
    def __init__(self, agent: Agent, admits: Callable[[str, str], bool]) -> None:
        self._agent, self._admits = agent, admits
        self._device = agent.operations.device
        self._last_changes: dict[Steps, tuple[Any, int]] = {}
        """By leaf: its value, and since when it has been seen to have it, in ns."""

    async def _admit(self, context: Any, encoding: int = pb.JSON) -> None:
        metadata = dict(tuple(context.invocation_metadata()))
        if not self._admits(metadata.get("username", ""), metadata.get("password", "")):
            await context.abort(grpc.StatusCode.UNAUTHENTICATED, "wrong username or password")
        if encoding not in _ENCODINGS:
            await context.abort(grpc.StatusCode.UNIMPLEMENTED, "the encodings are JSON, JSON_IETF and PROTO")
        await self._until_able(context, self._agent.disconnections)

    async def _until_able(self, context: Any, disconnections: int) -> None:
        while self._agent.suffers("silent") and self._agent.disconnections == disconnections:
            await asyncio.sleep(_WATCH_S)
        if not self._agent.reachable or self._agent.disconnections != disconnections:
            await context.abort(grpc.StatusCode.UNAVAILABLE, "the device is down")

    async def Capabilities(self, request: pb.CapabilityRequest, context: Any) -> pb.CapabilityResponse:
        await self._admit(context)
        models = [pb.ModelData(name=module.name, version=date) for module, date in self._device.revisions.items()]
        return pb.CapabilityResponse(supported_models=models, supported_encodings=_ENCODINGS, gNMI_version=_VERSION)

    async def Set(self, request: pb.SetRequest, context: Any) -> Any:
        await context.abort(grpc.StatusCode.UNIMPLEMENTED, "this device is configured by NETCONF")

    async def Get(self, request: pb.GetRequest, context: Any) -> pb.GetResponse:
        await self._admit(context, request.encoding)
        tree = self._device.running if request.type == pb.GetRequest.CONFIG else self._device.view()
        if request.type in (pb.GetRequest.STATE, pb.GetRequest.OPERATIONAL):
            tree = state_only(tree)
        response = pb.GetResponse()
        for path in request.path or [pb.Path()]:
            steps = steps_of(request.prefix, path)
            if not (found := list(matches(tree, steps))):
                await context.abort(grpc.StatusCode.NOT_FOUND, f"no data at /{'/'.join(name for name, _ in steps)}")
            response.notification.append(_notification(request.prefix, updates(found, request.encoding)))
        return response

    async def Subscribe(self, requests: AsyncIterator[pb.SubscribeRequest], context: Any) -> None:
        first = await anext(requests, pb.SubscribeRequest())
        wanted = first.subscribe
        await self._admit(context, wanted.encoding)
        disconnections = self._agent.disconnections
        if Habit.GNMI_PROTO_ONLY in self._agent.habits and wanted.encoding != pb.PROTO:
            await context.abort(grpc.StatusCode.UNIMPLEMENTED, "a subscription supports only the encoding PROTO")
        if not wanted.subscription:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "the first request must list the subscriptions")
        watches = [_watch(wanted, each) for each in wanted.subscription]
        if any(watch.interval_s < _FASTEST_S for watch in watches):
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, f"the shortest sample_interval is {_FASTEST_S} s")
        await self._send(context, wanted, watches, quietly=wanted.updates_only)
        await context.write(pb.SubscribeResponse(sync_response=True))
        if wanted.mode == pb.SubscriptionList.POLL:
            async for _ in requests:
                await self._until_able(context, disconnections)
                await self._send(context, wanted, watches)
                await context.write(pb.SubscribeResponse(sync_response=True))
        while wanted.mode == pb.SubscriptionList.STREAM:
            await asyncio.sleep(min(_WATCH_S, min(watch.due_s for watch in watches) - time.monotonic()))
            await self._until_able(context, disconnections)
            now_s = time.monotonic()
            await self._send(context, wanted, [watch for watch in watches if watch.due_s <= now_s])

    async def _send(self, context: Any, wanted: pb.SubscriptionList, due: list[_Watch], quietly: bool = False) -> None:
        """Subscriptions are answered leaf by leaf."""
        tree, changed, gone = self._device.view(), [], []
        for watch in due:
            now = dict(leaf for steps, value in matches(tree, watch.steps) for leaf in leaves(value, steps))
            changed += [item for item in now.items() if not watch.only_changes or watch.sent.get(item[0]) != item[1]]
            gone += [steps for steps in watch.sent if steps not in now]
            watch.sent = now
        batches = {} if quietly else self._by_stamp(changed)
        stamped = [(stamp_ns, updates(part, wanted.encoding)) for stamp_ns, part in batches.items()]
        for watch in due:  # counted from here, so that a large subscription cannot starve NETCONF
            watch.due_s = time.monotonic() + watch.interval_s
        if gone:
            await context.write(pb.SubscribeResponse(update=_notification(wanted.prefix, [], gone)))
        for stamp_ns, batch in stamped:
            for start in range(0, len(batch), _UPDATES_PER_NOTIFICATION):
                notification = _notification(wanted.prefix, batch[start : start + _UPDATES_PER_NOTIFICATION])
                notification.timestamp = stamp_ns or notification.timestamp
                await context.write(pb.SubscribeResponse(update=notification))

    def _by_stamp(self, found: list[tuple[Steps, Any]]) -> dict[int | None, list[tuple[Steps, Any]]]:
        """Leaves under the time of their last change, if the device has that habit, and else under None."""
        if Habit.GNMI_CHANGE_STAMPS not in self._agent.habits:
            return {None: found}
        now_ns, batches = time.time_ns(), defaultdict(list)
        for steps, value in found:
            if steps not in self._last_changes or self._last_changes[steps][0] != value:
                self._last_changes[steps] = value, now_ns
            batches[self._last_changes[steps][1]].append((steps, value))
        return dict(batches.items())


def _watch(wanted: pb.SubscriptionList, subscription: pb.Subscription) -> _Watch:
    sampled = subscription.mode == pb.SAMPLE
    interval_s = subscription.sample_interval / 1e9 or (_FASTEST_S if sampled else _DEFAULT_INTERVAL_S)
    only_changes = subscription.mode == pb.ON_CHANGE or subscription.suppress_redundant
    streamed = wanted.mode == pb.SubscriptionList.STREAM
    steps = steps_of(wanted.prefix, subscription.path)
    return _Watch(steps, interval_s if streamed else _DEFAULT_INTERVAL_S, only_changes and streamed)


def _notification(prefix: pb.Path, changed: list[pb.Update], gone: list[Steps] | None = None) -> pb.Notification:
    return pb.Notification(
        timestamp=time.time_ns(),
        prefix=pb.Path(target=prefix.target) if prefix.target else None,
        update=changed,
        delete=map(path_of, gone or ()),
    )
