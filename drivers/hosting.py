"""Running a driver's code for one device, live or from a saved reply.

Every call into a driver passes through here. A fault in a driver so becomes an error of that one device, and a change
is still undone on all the others.
"""

import contextlib
import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from lxml import etree

from tightwave.drivers.api import (
    AddDropPort,
    Capability,
    Carrier,
    Connection,
    Context,
    Degree,
    Description,
    Goal,
    LinePort,
    LinePower,
    Mode,
    Offer,
    Query,
    Readings,
    Snapshot,
)
from tightwave.drivers.api.xml import Element, Tree, is_document, texts, to_tree
from tightwave.drivers.errors import DeviceError, DriverError
from tightwave.drivers.registry import ChoiceError, installed, other_model, own_settings
from tightwave.drivers.settings import DeviceSettings, DriverSettings
from tightwave.drivers.transport.netconf.hello import add_listed, offer_of
from tightwave.planner.io.saved_reply import load_saved
from tightwave.planner.model.errors import InputError, fault_text
from tightwave.planner.model.problems import is_for_the_user

T = TypeVar("T")


def _expect(kind: type[T], value: object) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"it gave {type(value).__name__} where {kind.__name__} is due")
    return value


def _well_formed(description: Description) -> Description:
    """A slip that got past here would fail far from its cause, and for all devices at once."""
    _expect(Description, description)
    names = [_expect(Degree, degree).name for degree in description.degrees]
    names += [_expect(AddDropPort, port).name for port in description.add_drop_ports]
    names += [_expect(LinePort, port).name for port in description.line_ports]
    for name in (*names, *description.modes, *description.neighbours, *description.missing, *description.notes):
        _expect(str, name)
    for name, identity in description.port_identities.items():
        _expect(str, name), _expect(str, identity)
    for mode in description.modes.values():
        _expect(Mode, mode)
    return description


class HostedDriver:
    """A driver bound to one device. The methods are those of `Driver`, and fail only with a `TightwaveError`."""

    description: Description
    """From the last call of `describe`."""

    def __init__(
        self,
        dialect: str,
        offer: Offer,
        device: DeviceSettings,
        shared: DriverSettings,
        known_ports: Mapping[str, str] | None = None,
    ) -> None:
        self.name, self.dialect, self.quirks = device.name, dialect, device.quirks
        driver = installed().named(dialect)
        self.capabilities = frozenset(map(Capability, driver.capabilities))
        self.yang_modules, self._module = driver.yang_modules, driver.__module__
        self._described_from: bytes | None = None
        self._notes: tuple[str, ...] = ()
        try:
            settings = own_settings(driver, device.settings)
        except ValueError as error:
            advice = f"its inventory entry needs `dialect: {dialect}` and that driver's settings"
            raise DriverError(self.name, f"{error}; {advice}") from None
        with self.guard("__init__"):
            self._driver = driver(Context(device.name, dialect, offer, settings, device, shared, known_ports or {}))

    @contextlib.contextmanager
    def guard(self, method: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            if is_for_the_user(error):
                raise
            cause = f"its driver {self.dialect!r} failed in {method}: {fault_text(error, self._module)}"
            raise DriverError(self.name, cause) from error

    def description_query(self) -> Query:
        with self.guard("description_query"):
            return _expect(Query, self._driver.description_query())

    def describe(self, data: Element) -> None:
        """Most replies are the same as the last, and comparing them is far quicker than understanding them."""
        if (digest := hashlib.sha256(etree.tostring(data)).digest()) == self._described_from:
            return
        self._described_from = None
        with self.guard("describe"):
            found = _well_formed(self._driver.describe(to_tree(data)))
            self.description = replace(
                found, dialect=self.dialect, capabilities=self.capabilities, notes=(*found.notes, *self._notes)
            )
        self._described_from = digest

    @property
    def has_ports(self) -> bool:
        found = self.description
        return bool(found.degrees or found.add_drop_ports or found.line_ports)

    def note_rivals(self, dialects: Collection[str]) -> None:
        """Say in this description, and in all later ones, that other drivers recognise the device too."""
        self._notes = tuple(
            f"it also offers {dialect}; to drive it so, add `dialect: {dialect}` to its inventory entry"
            for dialect in dialects
            if dialect != self.dialect
        )
        self.description = replace(self.description, notes=(*self.description.notes, *self._notes))

    def snapshot_query(self) -> Query:
        with self.guard("snapshot_query"):
            return _expect(Query, self._driver.snapshot_query())

    def snapshot(self, data: Element) -> Snapshot:
        with self.guard("snapshot"):
            return _HostedSnapshot(self, self._driver.snapshot(data))

    def receiver_query(self, ports: Collection[str]) -> Query:
        with self.guard("receiver_query"):
            return _expect(Query, self._driver.receiver_query(ports))

    def receivers(self, data: Tree) -> dict[str, Readings]:
        with self.guard("receivers"):
            return {port: _expect(Readings, found) for port, found in self._driver.receivers(data).items()}

    def line_power_query(self) -> Query:
        with self.guard("line_power_query"):
            return _expect(Query, self._driver.line_power_query())

    def line_power(self, data: Tree) -> dict[str, LinePower]:
        with self.guard("line_power"):
            return {degree: _expect(LinePower, found) for degree, found in self._driver.line_power(data).items()}

    def needed_nodes(self) -> Mapping[str, Sequence[str]]:
        with self.guard("needed_nodes"):
            return dict(self._driver.needed_nodes(self.description))


class _HostedSnapshot(Snapshot):
    """A driver's snapshot, which is asked only for what the driver says that it can do."""

    def __init__(self, host: HostedDriver, own: Snapshot) -> None:
        self._host, self._own = host, own
        self.connections = [_expect(Connection, connection) for connection in own.connections]
        self.reserved = list(own.reserved)
        self.carriers = {port: _expect(Carrier, carrier) for port, carrier in own.carriers.items()}
        self.span_loss_db = dict(own.span_loss_db) if Capability.SPAN_LOSS in host.capabilities else {}
        self.receive_loss_db = dict(own.receive_loss_db)
        self.power_step_db = max(own.power_step_db, host.quirks.power_step_db)

    def edits(self, goal: Goal) -> list[str]:
        host = self._host
        if Capability.SPAN_LOSS not in host.capabilities:
            goal = replace(goal, span_loss_db={}, corrected_span_loss_db={}, monitored=())
        if lacking := goal.needs - host.capabilities:
            raise DriverError(host.name, f"its driver {host.dialect!r} cannot {' or '.join(sorted(lacking))}")
        with host.guard("edits"):
            edits = list(self._own.edits(goal))
            if not all(map(is_document, edits)):
                raise TypeError("each edit must come from xml.configs or xml.rpcs")
        return edits

    def baseline(self, port: str) -> str:
        with self._host.guard("baseline"):
            return _expect(str, self._own.baseline(port))

    def client_mappings(self, port: str, baseline: str | None, mode: str | None) -> dict[str, str | None]:
        with self._host.guard("client_mappings"):
            return dict(self._own.client_mappings(port, baseline, mode))


def host_saved(path: Path, shared: DriverSettings) -> HostedDriver:
    """The driver of a saved `<get>` reply, having described it.

    If `shared` is an inventory with a device that is named like the file, that entry counts, and so does its `dialect`.
    Otherwise the modules that the reply lists decide, or else its nodes. Of two families, it is the one with ports.
    """
    saved = load_saved(path)
    data = to_tree(saved)
    offer = offer_of(texts(data, "netconf-state/capabilities/capability"))
    add_listed(offer, data)
    entries: Sequence[DeviceSettings] = getattr(shared, "devices", ())
    blank = DeviceSettings.model_construct(name=path.stem, host="", username="")
    entry = next((each for each in entries if each.name == path.stem), blank).model_copy(update={"name": str(path)})
    tops = [str(element.tag) for element in saved]
    try:
        dialects = [entry.dialect] if entry.dialect else _dialects_of_saved(saved, offer, tops)
        hosts = []
        for dialect in dialects:
            hosts.append(host := _describe_saved(dialect, saved, offer, entry, shared))
            if host.has_ports:
                break
        else:
            host = hosts[0]
            if not entry.dialect and host.dialect in installed().ours and (refusal := _only_other_model(tops)):
                raise ChoiceError(refusal)
    except ChoiceError as error:
        raise InputError(f"{path}: {error}") from None
    except DeviceError as error:
        raise InputError(str(error).removeprefix("device ")) from None
    host.note_rivals(dialects)
    return host


def _only_other_model(tops: Sequence[str]) -> str | None:
    """Routers serve their own models beside OpenConfig, so one standard node is enough for the file to be read."""
    standard = any("openconfig.net" in tag or tag.endswith("org-openroadm-device") for tag in tops)
    return None if standard else other_model(tops)


def _dialects_of_saved(saved: Element, offer: Offer, tops: Sequence[str]) -> Sequence[str]:
    registry = installed()
    choice = registry.choose(lambda driver: driver.recognises(offer))
    if choice.dialect is None and not choice.refusals:
        choice = registry.choose(lambda driver: driver.recognises_saved(saved))
    unknown = f"neither its modules nor its nodes are known to an installed driver ({', '.join(registry.drivers)})"
    unknown += f"; it starts with {tops[0]}" if tops else "; it holds no data"
    choice.required("; ".join(filter(None, (other_model(tops), unknown))))
    return choice.dialects


def _describe_saved(
    dialect: str, saved: Element, offer: Offer, entry: DeviceSettings, shared: DriverSettings
) -> HostedDriver:
    try:
        own_settings(installed().named(dialect), entry.settings)
    except ValueError as error:
        raise ChoiceError(
            f"its driver {dialect!r} cannot read a saved reply, which has no inventory entry ({error}); "
            "inspect the device itself, with -i and no file"
        ) from None
    host = HostedDriver(dialect, offer, entry, shared)
    host.describe(saved)
    return host
