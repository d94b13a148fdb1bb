"""OpenConfig components, and the namespaces around them."""

from collections.abc import Iterator, Sequence

from tightwave.drivers.api.xml import Tree, child, each, identity, leaf, nest, node, text, texts

BASE = "http://openconfig.net/yang/"
PLATFORM, TERMINAL, ROUTER = BASE + "platform", BASE + "terminal-device", BASE + "wavelength-router"
LINE_COMMON, TRANSCEIVER = BASE + "transport-line-common", BASE + "platform/transceiver"
INTERFACES, TRANSPORT_TYPES = BASE + "interfaces", BASE + "transport-types"
ENABLED, DISABLED = "ENABLED", "DISABLED"
ASSIGNMENT = "logical-channel-assignments/assignment"
LANE = "transceiver/physical-channels/channel"


def in_components(*entries: str) -> str:
    return nest("components", *entries, xmlns=PLATFORM)


def in_logical_channels(*entries: str) -> str:
    return nest("terminal-device/logical-channels", *entries, xmlns=TERMINAL)


def in_interfaces(*entries: str) -> str:
    return nest("interfaces", *entries, xmlns=INTERFACES)


def in_optical_port(*children: str) -> str:
    return nest("port", nest("optical-port", *children, xmlns=LINE_COMMON))


def named_component(name: str, *children: str) -> str:
    return node("component", leaf("name", name), *children)


def entries_by(data: Tree, path: str, key: str) -> dict[str, Tree]:
    """The entries of a list by their key, which a device may give only under `config` or `state`."""
    places = key, f"config/{key}", f"state/{key}"
    return {name: entry for entry in each(data, path) if (name := text(entry, *places))}


def components_of(data: Tree) -> dict[str, Tree]:
    return entries_by(data, "components/component", "name")


def channels_of(data: Tree) -> dict[str, Tree]:
    return entries_by(data, "terminal-device/logical-channels/channel", "index")


def interfaces_of(data: Tree) -> dict[str, Tree]:
    return entries_by(data, "interfaces/interface", "name")


def lanes_of(component: Tree) -> dict[str, Tree]:
    """A transceiver's physical channels."""
    return entries_by(component, LANE, "index")


def carrier_of_lane(lane: Tree) -> str | None:
    return text(lane, "state/associated-optical-channel", "config/associated-optical-channel")


def assigned_carriers(channel: Tree, *views: str) -> list[str]:
    """The carriers that a logical channel maps to, according to `config`, `state` or both."""
    return [carrier for view in views for carrier in texts(channel, f"{ASSIGNMENT}/{view}/optical-channel")]


def flag(tree: Tree, path: str) -> bool | None:
    """A boolean, which gNMI's values spell with a capital."""
    return {"true": True, "false": False}.get((text(tree, path) or "").lower())


def port_role(component: Tree) -> str | None:
    return identity(component, "port/optical-port/state/optical-port-type")


class Hierarchy:
    """What holds what. A device may say so by `parent`, by `subcomponents` or by a physical channel."""

    def __init__(self, components: dict[str, Tree]) -> None:
        self._components = components
        self._parents: dict[str, str] = {}
        self._transceivers: dict[str, str] = {}
        for name, component in components.items():
            if "subcomponents" in component:
                self._parents |= dict.fromkeys(entries_by(component, "subcomponents/subcomponent", "name"), name)
            if "transceiver" in component:
                self._transceivers |= dict.fromkeys(filter(None, map(carrier_of_lane, each(component, LANE))), name)

    def holders(self, name: str) -> Iterator[str]:
        """What a carrier sits in, nearest first: its line port, then its ancestors, then its transceiver's."""
        seen = {name}
        line_port = text(child(self._components[name], "optical-channel"), "state/line-port", "config/line-port")
        for holder in (line_port, self._parent(name), self._transceivers.get(name)):
            while holder is not None and holder in self._components and holder not in seen:
                seen.add(holder)
                yield holder
                holder = self._parent(holder)

    def _parent(self, name: str) -> str | None:
        return text(child(self._components[name], "state"), "parent") or self._parents.get(name)


def make_and_model(components: dict[str, Tree]) -> tuple[str | None, str | None]:
    chassis = next((each for each in components.values() if identity(each, "state/type") == "CHASSIS"), {})
    return text(chassis, "state/mfg-name"), text(chassis, "state/model-name", "state/part-no")


def some(names: Sequence[str]) -> str:
    """The first few of a list, for a message."""
    return ", ".join(names[:4]) + ", ..." * bool(names[4:])
