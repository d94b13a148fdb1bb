"""The settings outside a logical channel that can keep a carrier dark: on its port, transceiver or interface."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tightwave.drivers.api.xml import Tree, child, identity_leaf, leaf, node
from tightwave.drivers.openconfig import platform
from tightwave.drivers.openconfig.edits import Edits, config_key, differing_leaves, removed_entry, value_of
from tightwave.drivers.openconfig.platform import DISABLED, ENABLED

# Stored baselines hold these paths.
PORT = "port/optical-port/config/admin-state"
TRANSCEIVER = "transceiver/config/enabled"
LASER = f"{platform.LANE}/config/tx-laser"
COHERENT = "transceiver/config/module-functional-type"
INTERFACE = "config/enabled"

_VALUES: dict[str, tuple[str | None, str]] = {
    PORT: (DISABLED, ENABLED),
    TRANSCEIVER: ("false", "true"),
    LASER: ("false", "true"),
    COHERENT: (None, "TYPE_DIGITAL_COHERENT_OPTIC"),
    INTERFACE: ("false", "true"),
}
"""For off and for on. One without a value for off is needed for light, but is not used to end it."""
_KEYS = {"name", "config/name", "config/type", f"{platform.LANE}/index", f"{platform.LANE}/config/index"}
_ETHERNET = identity_leaf("type", "urn:ietf:params:xml:ns:yang:iana-if-type", "ethernetCsmacd")


@dataclass(frozen=True, slots=True)
class Switch:
    owner: str
    """The name of its component, or of its interface."""
    path: str
    lane: str | None = None
    """The index of its physical channel."""

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def container(self, entry: Tree, view: str = "config") -> Tree:
        """The `config` or `state` that holds it, within its owner's entry."""
        if self.lane is not None:
            return child(platform.lanes_of(entry).get(self.lane, {}), view)
        return child(entry, self.path.rpartition("config/")[0] + view)

    def is_off_in(self, entry: Tree, view: str) -> bool:
        off = _VALUES[self.path][False]
        return off is not None and value_of(self.container(entry, view), self.name) == off

    def must_be_written(self, entry: Tree) -> bool:
        """Whether it may be off while it is not configured, by a reply that has both configuration and state.

        One that is configured counts too: its state hides its default, and a change may go on to remove it.
        """
        return self.path == COHERENT or self.name in self.container(entry) or self.is_off_in(entry, "state")


def _leaf_paths(tree: Any, path: str = "") -> Iterator[str]:
    if isinstance(tree, list):
        for entry in tree:
            yield from _leaf_paths(entry, path)
    elif isinstance(tree, dict):
        for name, value in tree.items():
            yield from _leaf_paths(value, f"{path}/{name}" if path else name)
    elif tree:
        yield path


class Switches:
    """The switches of one device, as they are configured. Each port has its own, each with `must_be_written`."""

    def __init__(self, components: dict[str, Tree], interfaces: dict[str, Tree]) -> None:
        self._components, self._interfaces = components, interfaces

    def in_use(self, own: Mapping[Switch, bool]) -> list[Switch]:
        """Those that are configured, or are off unless they are."""
        return [switch for switch, needed in own.items() if needed or self._value(switch)]

    def are_on(self, own: Mapping[Switch, bool]) -> bool:
        return not any(
            self._value(switch) is None or switch.is_off_in(self._entry(switch), "config")
            for switch in self.in_use(own)
        )

    def set(self, switches: Iterable[Switch], on: bool, edits: Edits) -> None:
        wanted = {switch: value for switch in switches if (value := _VALUES[switch.path][on])}
        self._write(wanted, (), edits, edits.interfaces)

    def baseline(self, own: Iterable[Switch]) -> list[list[str | None]]:
        """Of each: its owner, path, value and lane, and the outermost list entry around it that does not exist."""
        rows = []
        for switch in own:
            entry = self._entry(switch)
            no_lane = switch.lane is not None and switch.lane not in platform.lanes_of(entry)
            absent = "owner" if not entry else "lane" if no_lane else None
            rows.append([switch.owner, switch.path, self._value(switch), switch.lane, absent])
        return rows

    def restore(self, rows: Iterable[Sequence[Any]], staying: Iterable[Switch], edits: Edits) -> None:
        """Put back the switches of several baselines. An entry that we made goes, unless it now holds more."""
        old: dict[Switch, str | None] = {}
        absent: dict[Switch, str | None] = {}
        by_owner: dict[tuple[bool, str], list[Switch]] = defaultdict(list)
        for owner, path, value, *rest in rows:
            lane, gone = rest or (None, None)  # the first release stored only three
            switch = Switch(owner, path, lane)
            old[switch], absent[switch] = value, gone
            by_owner[path == INTERFACE, owner].append(switch)
        busy = {(switch.path == INTERFACE, switch.owner) for switch in staying}
        lanes = []
        for (is_interface, owner), switches in by_owner.items():
            entry = self._entry(switches[0])
            made = entry and (is_interface, owner) not in busy and all(absent[each] == "owner" for each in switches)
            if made and self._holds_only(entry, switches):
                if is_interface:
                    edits.restored_interfaces.append(removed_entry("interface", "name", owner))
                else:
                    edits.removed_components.append(owner)
                old = {switch: value for switch, value in old.items() if switch not in switches}
            else:
                lanes += [switch for switch in switches if absent[switch] and self._is_alone_in_lane(switch)]
        self._write(old, lanes, edits, edits.restored_interfaces)

    def _entry(self, switch: Switch) -> Tree:
        return (self._interfaces if switch.path == INTERFACE else self._components).get(switch.owner, {})

    def _value(self, switch: Switch) -> str | None:
        return value_of(switch.container(self._entry(switch)), switch.name)

    @staticmethod
    def _holds_only(entry: Tree, switches: Sequence[Switch]) -> bool:
        paths, lanes = {switch.path for switch in switches}, {switch.lane for switch in switches}
        return set(_leaf_paths(entry)) <= _KEYS | paths and platform.lanes_of(entry).keys() <= lanes

    def _is_alone_in_lane(self, switch: Switch) -> bool:
        lane = platform.lanes_of(self._entry(switch)).get(switch.lane or "")
        return lane is not None and set(_leaf_paths(lane, platform.LANE)) <= {*_KEYS, LASER}

    def _write(
        self, values: Mapping[Switch, str | None], removed_lanes: Sequence[Switch], edits: Edits, interfaces: list[str]
    ) -> None:
        for switch, value in values.items():
            entry = self._entry(switch)
            if switch in removed_lanes:
                edits.components[switch.owner].lanes += removed_entry("channel", "index", switch.lane or "")
            elif not (setting := differing_leaves(switch.container(entry), {switch.name: value})):
                continue
            elif switch.path == INTERFACE:
                key, kind = leaf("name", switch.owner), "" if child(entry, "config") else _ETHERNET  # it is mandatory
                interfaces.append(node("interface", key, node("config", key, kind, setting)))
            elif switch.path == PORT:
                edits.components[switch.owner].port += setting
            elif switch.path == LASER:
                key = config_key(platform.lanes_of(entry).get(switch.lane or "", {}), "index", switch.lane)
                lane = node("channel", leaf("index", switch.lane), node("config", key, setting))
                edits.components[switch.owner].lanes += lane
            else:
                edits.components[switch.owner].transceiver += setting
