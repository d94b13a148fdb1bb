"""A gNMI subscription to receivers that reconnects by itself, and says when it has nothing fresh."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import grpc
from gnmi_pb import gnmi_pb2, gnmi_pb2_grpc

from tightwave.drivers.api.xml import Tree
from tightwave.drivers.quality import Readings
from tightwave.drivers.settings import DeviceSettings, Gnmi, Waits
from tightwave.drivers.transport.gnmi.channel import Channels
from tightwave.drivers.transport.gnmi.samples import Samples

_log = logging.getLogger(__name__)

_SHORTEST_INTERVAL_S = 0.1
_QUIET_INTERVALS = 3
_GRACE_S = 1.0
_POLL_S = 0.02
_LONGEST_RETRY_S = 30.0
_ENCODINGS = (gnmi_pb2.JSON_IETF, gnmi_pb2.PROTO, gnmi_pb2.JSON)
_NOT_THE_REQUEST = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.UNAUTHENTICATED,
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.DEADLINE_EXCEEDED,
)
"""Failures that another encoding or interval would not mend."""
_LANES = "transceiver/physical-channels"
_CHANNEL_PARTS = ("state/link-state", "otn/state", "logical-channel-assignments")


def _path(before: str, name: str, key: dict[str, str], after: str) -> Any:
    """Built from elements, since a key may hold a slash."""
    head, tail = ([gnmi_pb2.PathElem(name=part) for part in parts.split("/")] for parts in (before, after))
    return gnmi_pb2.Path(elem=[*head, gnmi_pb2.PathElem(name=name, key=key), *tail])


def _tell_enough(found: dict[str, Readings], ports: Collection[str]) -> bool:
    """Whether each port has a figure, or says that it is down."""
    readings = (found.get(port, Readings()) for port in ports)
    return all(each.figures or each.corrected_bits or each.link_up is False for each in readings)


class Stream:
    def __init__(self, device: DeviceSettings, gnmi: Gnmi, password: str | None, waits: Waits) -> None:
        self._device, self._waits = device, waits
        self._metadata = (("username", device.username), *((("password", password),) if password else ()))
        self._channels = Channels(device, gnmi, waits.connect_s)
        self._interval_s = max(waits.sample_s, _SHORTEST_INTERVAL_S)
        self._quiet_s = _QUIET_INTERVALS * self._interval_s + _GRACE_S
        self._ways: list[tuple[int, int]] = []
        """Each an encoding and an interval in ns, in the order of trying. With 0 the device picks the interval."""
        self._ports: frozenset[str] = frozenset()
        self._transceivers: tuple[str, ...] = ()
        self._task: asyncio.Task[None] | None = None
        self._samples: Samples | None = None
        """None until the device has sent every value once."""
        self._failure: str | None = None
        self._asked_s = 0.0

    async def next_readings(
        self,
        ports: Collection[str],
        read_receivers: Callable[[Tree], dict[str, Readings]],
        transceivers: Collection[str] = (),
    ) -> dict[str, Readings] | None:
        """Readings that were all sampled after this call began, or None if the stream cannot give those.

        Older ones will not do: they may be from before a change on some other device. `transceivers` are the
        components whose physical channels may hold the ports' input power.
        """
        self._asked_s = asked_s = time.monotonic()
        if self._task is None or self._task.done() or not self._ports.issuperset(ports):
            await self.stop()
            self._ports, self._transceivers = frozenset(ports), tuple(transceivers)
            self._task = asyncio.create_task(self._keep_subscribed())

        def read(tree: Tree) -> dict[str, Readings]:
            return {port: found for port, found in read_receivers(tree).items() if port in ports}

        deadline_s, worth_waiting = asked_s + self._quiet_s + self._waits.connect_s, False
        while self._failure is None and self._task is not None and (now_s := time.monotonic()) < deadline_s:
            if (samples := self._samples) is not None:
                deadline_s = min(deadline_s, now_s + self._quiet_s)
                if not (worth_waiting := worth_waiting or self._promises(samples, ports, read)):
                    break
                samples.forget_before(recent_s := min(asked_s, now_s - 2 * self._interval_s))
                if samples.all_resent(asked_s, recent_s):
                    # Leaving out a figure for its age must not make a lesser one stand in for it.
                    found = read(samples.tree(asked_s))
                    if _tell_enough(found, ports) and found == read(samples.tree()):
                        age_s = now_s - samples.oldest_s(asked_s)
                        return {port: replace(found[port], age_s=age_s, via="gnmi") for port in ports}
                    worth_waiting = False
            await asyncio.sleep(_POLL_S)
        return None

    @staticmethod
    def _promises(samples: Samples, ports: Collection[str], read: Callable[[Tree], dict[str, Readings]]) -> bool:
        """Whether the next round can be expected to give fresh figures. If not, NETCONF is asked without delay."""
        held = read(samples.tree())
        return _tell_enough(held, ports) and held == read(samples.tree_without_repeats())

    async def stop(self) -> None:
        task, self._task, self._samples = self._task, None, None
        if task is not None:
            task.cancel()
            await asyncio.wait([task], timeout=_GRACE_S)

    async def _keep_subscribed(self) -> None:
        """Ends when nobody has asked for a while, so that an idle controller puts no load on the device."""
        retry_s = _SHORTEST_INTERVAL_S
        while self._is_wanted():
            try:
                async with self._channels.open() as channel:
                    await self._subscribe(gnmi_pb2_grpc.gNMIStub(channel))
                if not self._is_wanted():
                    break
                failure = "the device streams no value" if self._samples is None else "the device ended the stream"
            except TimeoutError:
                failure = "the stream went quiet"
            except OSError as error:
                failure = f"no local socket for the stream: {error.strerror or error}"
            except grpc.aio.AioRpcError as error:
                details, unavailable = error.details() or "", error.code() == grpc.StatusCode.UNAVAILABLE
                failure = f"{error.code().name}: {self._channels.explain(details) if unavailable else details}"
            except (ValueError, grpc.aio.BaseError):
                failure = "the user name or password cannot be sent as gRPC metadata"
            if self._failure is None:
                _log.warning("device %s: gNMI: %s; polling by NETCONF until it is back", self._device.name, failure)
            retry_s = _SHORTEST_INTERVAL_S if self._samples else min(2 * retry_s, _LONGEST_RETRY_S)
            self._samples, self._failure = None, failure
            await asyncio.sleep(retry_s)
        self._samples = None

    def _is_wanted(self) -> bool:
        return time.monotonic() - self._asked_s < self._waits.stale_s + self._quiet_s

    async def _subscribe(self, stub: Any) -> None:
        """Follow the stream to its end, in the first way that gives values. Devices advertise more than they stream."""
        self._ways = self._ways or await self._ways_to_ask(stub)
        refusals = []
        for way in list(self._ways):
            try:
                await self._follow(stub, *way)
            except grpc.aio.AioRpcError as error:
                if self._samples is not None or error.code() in _NOT_THE_REQUEST:
                    raise
                refusals.append(error)
            except TimeoutError:
                if self._samples is None:  # silence is slow to find, so the next attempt starts with another encoding
                    self._ways.sort(key=lambda other: other[0] == way[0])
                raise
            if self._samples is not None or not self._is_wanted():
                return
        if refusals:
            raise refusals[0]

    async def _ways_to_ask(self, stub: Any) -> list[tuple[int, int]]:
        request, limit_s = gnmi_pb2.CapabilityRequest(), self._waits.connect_s
        try:
            offered = (await stub.Capabilities(request, metadata=self._metadata, timeout=limit_s)).supported_encodings
        except grpc.aio.AioRpcError as error:
            if error.code() in _NOT_THE_REQUEST:
                raise
            offered = ()
        encodings = sorted(_ENCODINGS, key=lambda encoding: encoding not in offered)
        return [(encoding, interval_ns) for encoding in encodings for interval_ns in (round(self._interval_s * 1e9), 0)]

    async def _follow(self, stub: Any, encoding: int, interval_ns: int) -> None:
        call = stub.Subscribe(iter([self._request(encoding, interval_ns)]), metadata=self._metadata)
        samples = Samples()
        try:
            while self._is_wanted():
                limit_s = max(self._quiet_s, self._waits.connect_s) if self._samples is None else self._quiet_s
                async with asyncio.timeout(limit_s):  # the watchdog
                    response = await call.read()
                if response is grpc.aio.EOF:
                    return
                if not response.sync_response:
                    samples.add(response.update, time.monotonic())
                elif self._samples is None:
                    if not samples:
                        return
                    self._samples, self._failure = samples, None
                    self._ways.sort(key=lambda way: way != (encoding, interval_ns))
        finally:
            call.cancel()

    def _request(self, encoding: Any, interval_ns: int) -> Any:
        paths = [_path("components", "component", {"name": port}, "optical-channel/state") for port in self._ports]
        paths += [_path("components", "component", {"name": name}, _LANES) for name in self._transceivers]
        paths += [_path("terminal-device/logical-channels", "channel", {"index": "*"}, part) for part in _CHANNEL_PARTS]
        subscriptions = [
            gnmi_pb2.Subscription(path=path, mode=gnmi_pb2.SAMPLE, sample_interval=interval_ns) for path in paths
        ]
        mode = gnmi_pb2.SubscriptionList.STREAM
        return gnmi_pb2.SubscribeRequest(
            subscribe=gnmi_pb2.SubscriptionList(subscription=subscriptions, mode=mode, encoding=encoding)
        )
