"""The parts of one edit of a transponder, in an order that also works when each is committed alone."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from tightwave.drivers.api.xml import (
    Tree,
    child,
    identity,
    identity_leaf,
    leaf,
    nest,
    node,
    removed_leaf,
    text,
)
from tightwave.drivers.openconfig import platform

Leaves = Mapping[str, str | None]
"""The values of a container's leaves, with None for one that is absent. An identity has no prefix."""

_IDENTITIES = ("logical-channel-type", "rate-class", "trib-protocol", "module-functional-type")


def value_of(container: Tree, name: str) -> str | None:
    return identity(container, name) if name in _IDENTITIES else text(container, name)


def differing_leaves(present: Tree, wanted: Leaves) -> str:
    """The leaves that must be written, or removed where no value is wanted."""
    parts = []
    for name, value in wanted.items():
        if _same(held := value_of(present, name), value):
            continue
        if name not in _IDENTITIES:
            parts.append(leaf(name, value) or removed_leaf(name, held or ""))
        else:
            written = identity_leaf(name, platform.TRANSPORT_TYPES, value or held or "")
            parts.append(written if value else written.replace(">", ' nc:operation="remove">', 1))
    return "".join(parts)


def _same(one: str | None, other: str | None) -> bool:
    try:
        return one == other or float(one or "nan") == float(other or "nan")
    except ValueError:
        return False


def config_key(entry: Tree, name: str, value: str | None) -> str:
    """A list entry's key as its `config` repeats it. Nothing where the entry exists without that, or it would stay."""
    return "" if entry and name not in child(entry, "config") else leaf(name, value)


def removed_entry(name: str, key: str, value: str) -> str:
    return node(name, leaf(key, value), operation="remove")


@dataclass
class ComponentEdit:
    """The leaves to write in each `config` of a component, and the entries of its physical channels."""

    carrier: str = ""
    port: str = ""
    transceiver: str = ""
    lanes: str = ""

    def entry(self, name: str, present: Tree) -> str:
        module = nest("config", self.transceiver), nest("physical-channels", self.lanes)
        content = nest("optical-channel/config", self.carrier, xmlns=platform.TERMINAL)
        content += platform.in_optical_port(nest("config", self.port))
        content += nest("transceiver", *module, xmlns=platform.TRANSCEIVER)
        return content and platform.named_component(name, nest("config", config_key(present, "name", name)), content)


class Edits:
    """Interfaces are shut first and enabled last. Channels go from the client down, and come from the carrier up."""

    def __init__(self, components: Mapping[str, Tree]) -> None:
        self._present = components
        self.restored_interfaces: list[str] = []
        self.removed_channels: list[str] = []
        self.removed_components: list[str] = []
        self.components: dict[str, ComponentEdit] = defaultdict(ComponentEdit)
        self.channels: list[str] = []
        self.interfaces: list[str] = []

    def channel(self, index: str, leaves: str, *children: str, present: Tree | None = None) -> None:
        if leaves or any(children):
            config = nest("config", config_key(present or {}, "index", index), leaves)
            self.channels.append(node("channel", leaf("index", index), config, *children))

    def contents(self) -> list[str]:
        """One document's content, or two where a top-level node would otherwise appear twice."""
        changed = (edit.entry(name, self._present.get(name, {})) for name, edit in self.components.items())
        removals = (removed_entry("component", "name", name) for name in self.removed_components)
        channels = (removed_entry("channel", "index", index) for index in dict.fromkeys(self.removed_channels))
        undoing = platform.in_interfaces(*self.restored_interfaces) + platform.in_logical_channels(*channels)
        doing = platform.in_components(*removals, *changed) + platform.in_logical_channels(*self.channels)
        doing += platform.in_interfaces(*self.interfaces)
        twice = (self.removed_channels and self.channels) or (self.restored_interfaces and self.interfaces)
        return [undoing, doing] if twice else [undoing + doing]
