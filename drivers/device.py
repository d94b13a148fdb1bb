"""A connection to a device, through which the controller works with any driver."""

import asyncio
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from tightwave.drivers.api import Capability, Description, LinePower, Mode, Query, Readings, Snapshot
from tightwave.drivers.api.xml import Element, node, parse_xml, to_tree
from tightwave.drivers.errors import DriverError, RefusedError
from tightwave.drivers.hosting import HostedDriver
from tightwave.drivers.quality import Quality, measure
from tightwave.drivers.registry import ChoiceError, installed, other_model
from tightwave.drivers.schema.validate import module_files, validate_edits
from tightwave.drivers.settings import DeviceSettings, DriverSettings
from tightwave.drivers.transport.netconf.datastore import Datastore
from tightwave.drivers.transport.netconf.login import password_of
from tightwave.drivers.transport.netconf.session import Session
from tightwave.drivers.transport.threads import compute, in_thread

if TYPE_CHECKING:
    from tightwave.drivers.transport.gnmi.stream import Stream

T = TypeVar("T")

_MODULE_LISTS = ("ietf-yang-library", "ietf-netconf-monitoring")


async def connect(
    settings: DeviceSettings,
    shared: DriverSettings,
    *,
    thorough: bool = False,
    known_ports: Mapping[str, str] | None = None,
) -> "Device":
    """Log in, choose the driver, and read what the device is. The caller closes it.

    Only a `thorough` look reads idle receivers, and so finds all of `Description.snr_sources`.
    """
    try:
        if settings.dialect is not None:
            installed().named(settings.dialect)  # before logging in
        session = await Session.open(settings, shared)
        try:
            device = await _described(session, settings, shared, known_ports, thorough=thorough)
        except BaseException:
            await session.close()
            raise
    except ChoiceError as error:
        raise DriverError(settings.name, str(error)) from None
    return device


async def _described(
    session: Session,
    settings: DeviceSettings,
    shared: DriverSettings,
    known_ports: Mapping[str, str] | None,
    *,
    thorough: bool,
) -> "Device":
    """The device under the first driver that recognises it and finds ports; if none finds any, under the first."""
    outcomes: dict[str, Device | RefusedError] = {}
    for listed in (False, True):
        if listed:  # many devices have only some of their modules in the hello
            await session.list_modules()
        dialects = _dialects(session, settings.dialect, final=listed)
        for dialect in (each for each in dialects if each not in outcomes):
            driver = HostedDriver(dialect, session.offer, settings, shared, known_ports)
            device = outcomes[dialect] = Device(session, driver, settings, shared)
            try:
                await device.describe(thorough=thorough)
            except RefusedError as error:
                outcomes[dialect] = error
            else:
                if driver.has_ports:
                    driver.note_rivals(dialects)
                    return device
        if outcomes and (settings.dialect or not installed().ours.issuperset(outcomes) or not _lists_more(session)):
            break
    first = next(iter(outcomes.values()))
    if isinstance(first, RefusedError):
        raise first
    first.driver.note_rivals(dialects)
    return first


def _lists_more(session: Session) -> bool:
    """Whether the hello announces a list in which there may be further modules."""
    offer = session.offer
    return "yang-library" in offer.capabilities or any(name.endswith(_MODULE_LISTS) for name in offer.namespaces)


def _dialects(session: Session, named: str | None, *, final: bool) -> Sequence[str]:
    """The one that the inventory names, whatever the device advertises; else those that recognise the device.

    There may be none, unless the offer is `final`.
    """
    registry, offer = installed(), session.offer
    if named is not None:
        registry = replace(registry, drivers={named: registry.named(named)})
    choice = registry.choose(lambda driver: driver.recognises(offer))
    if final and named:
        return (named,)
    if final:
        unknown = (
            f"none of the installed drivers ({', '.join(registry.drivers)}) recognises the modules that it advertises; "
            "install its driver, or name one as its dialect in the inventory"
        )
        choice.required("; ".join(filter(None, (other_model((*offer.namespaces, *offer.modules)), unknown))))
    return choice.dialects


def _transceivers_in(query: Query) -> list[str]:
    """The OpenConfig components whose physical channels a query asks for."""
    asked = parse_xml(node("filter", query.subtrees).encode())
    holders = asked.iterfind("{*}components/{*}component/{*}transceiver/{*}physical-channels/../..")
    return [name for holder in holders if (name := holder.findtext("{*}name"))]


class Device:
    """Every call is bounded by the inventory's waits and fails with a `DeviceError`."""

    def __init__(
        self, session: Session, driver: HostedDriver, settings: DeviceSettings, shared: DriverSettings
    ) -> None:
        self.name, self.session, self.driver = settings.name, session, driver
        self._settings, self._shared = settings, shared
        self._datastore = Datastore(session, shared.waits, settings.quirks)
        self._stream: Stream | None = None
        self._looking = asyncio.Lock()
        self._locked = False
        self.just_connected = False
        """While this is set, the description that the login read counts as current."""

    @property
    def description(self) -> Description:
        """As of the last `read` outside a change, or else of the login."""
        return self.driver.description

    async def describe(self, *, thorough: bool = False) -> None:
        query = self.driver.description_query()
        await self._fetch(replace(query, narrow="") if thorough else query, self.driver.describe)

    async def refresh(self) -> None:
        """Bring the description up to date, since cards and neighbours come and go.

        Not under our lock: the names of ports must keep their meaning throughout a change.
        """
        if not (self._locked or self.just_connected):
            await self.describe()

    async def read(self) -> Snapshot:
        """The configuration as it is now, understood by a refreshed description."""
        async with self._looking:
            await self.refresh()
            return await self._fetch(self.driver.snapshot_query(), self.driver.snapshot)

    def require_modules(self) -> None:
        """Fail now, and not in the middle of a change, if `yang_dir` lacks the modules that `send` checks edits by."""
        if (yang_dir := self._shared.yang_dir) is not None:
            module_files(yang_dir / self.description.dialect)

    async def lock(self) -> None:
        """Lock the datastores that `send` writes, trying for `waits.lock_s`."""
        if self.driver.dialect in installed().ours:  # another driver may write by its device's own requests alone
            self._datastore.require_writable()
        await self._datastore.lock()
        async with self._looking:
            self._locked = True

    async def unlock(self) -> None:
        self._locked = False
        await self._datastore.unlock()

    async def send(self, edits: Sequence[str]) -> None:
        """Make the edits take effect in order, as confirmed commits where the device offers those."""
        if edits and (yang_dir := self._shared.yang_dir) is not None:
            await in_thread(lambda: validate_edits(self.name, yang_dir / self.description.dialect, edits))
        if edits and self._stream is not None:
            await self._stream.stop()  # what it holds may describe channels that are about to go
        await self._datastore.send(edits)

    async def confirm(self) -> None:
        """Keep what `send` committed. It costs no RPC where there is nothing to confirm."""
        await self._datastore.confirm()

    async def measure(self, modes: Mapping[str, Mode]) -> dict[str, Quality]:
        """The receivers of these line ports, given the mode that each runs. Prefers what its threshold refers to."""
        if not modes or Capability.TRANSMIT not in self.driver.capabilities:
            return {}
        return await measure(self.receivers, modes, self._shared.waits)

    async def line_power(self) -> dict[str, LinePower]:
        """By degree. Empty if the driver cannot monitor."""
        if not self.description.degrees or Capability.MONITOR not in self.driver.capabilities:
            return {}
        return await self._fetch(self.driver.line_power_query(), lambda data: self.driver.line_power(to_tree(data)))

    async def close(self) -> None:
        """End the connection, and with it any lock and any commit that is not confirmed. Never fails."""
        try:
            if self._stream is not None:
                await self._stream.stop()
        finally:
            await self.session.close()

    async def _fetch(self, query: Query, read: Callable[[Element], T]) -> T:
        data = await self.session.fetch(query)
        return await compute(lambda: read(data))

    async def receivers(self, ports: Collection[str]) -> dict[str, Readings]:
        """The raw values of these line ports, and perhaps of others."""
        gnmi = self._settings.gnmi
        if gnmi is not None and Capability.STREAM in self.driver.capabilities:
            if self._stream is None:
                from tightwave.drivers.transport.gnmi.stream import Stream  # gRPC is slow to import

                self._stream = Stream(self._settings, gnmi, password_of(self._settings), self._shared.waits)
            transceivers = _transceivers_in(self.driver.receiver_query(ports))
            if (streamed := await self._stream.next_readings(ports, self.driver.receivers, transceivers)) is not None:
                return streamed
        return await self._fetch(self.driver.receiver_query(ports), lambda data: self.driver.receivers(to_tree(data)))
