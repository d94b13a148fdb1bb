"""An OpenConfig transponder shelf: a terminal-device whose line ports are OPTICAL_CHANNEL components."""

from functools import partial
from importlib.resources import files
from typing import ClassVar

from tightwave.emulator.api import (
    Carrier,
    Environment,
    Habit,
    Mode,
    Node,
    Shelf,
    Transponder,
    dangling,
    decimal,
    entries_at,
    invalid,
    keyed,
)
from tightwave.emulator.datastore.tree import Entries, Fixed, Key, at
from tightwave.emulator.devices.openconfig import modules as m
from tightwave.emulator.devices.openconfig.cages import CARRIER_TYPE, Cage, grey_port
from tightwave.emulator.devices.openconfig.components import (
    CARRIER,
    CHASSIS,
    COMPONENTS,
    INTERFACES,
    OPTICAL_PORT,
    TERMINAL,
    TERMINAL_SCHEMA,
    TRANSCEIVER,
    chassis_state,
    check_keys,
    checked_components,
    component,
    component_state,
    mirrored,
)
from tightwave.emulator.devices.openconfig.figures import Figures
from tightwave.emulator.devices.openconfig.modes import descriptors, mode_list, numbered_modes
from tightwave.planner.model.errors import InputError

_OTN = m.TRANSPORT_TYPES.identity("PROT_OTN")
_GREY = "grey-1"
_IDLE_DBM = -3.0
"""The target that a transmitter which counts in tenths has from the factory, if it has no range."""


class OpenConfigTransponder(Transponder):
    """A laser is on when it has a frequency and a mode, an enabled logical channel, and no switch that is off.

    The prebuilt kind comes with those channels, shows what they are assigned to only as state, reports its quality
    on them, and is switched by its line ports.
    """

    family = "openconfig"
    schema = TERMINAL_SCHEMA
    serves_gnmi = True
    own_habits: ClassVar[frozenset[Habit]] = frozenset()
    """Those that the make has, whatever the options say."""

    def __init__(self, shelf: Shelf, environment: Environment) -> None:
        super().__init__(shelf, environment)
        self.habits |= self.own_habits
        self.figures = Figures(self.habits, environment.options.realistic)
        self.modes = self._numbered_modes()
        self.revisions = dict(m.TERMINAL_REVISIONS)
        self._static: Node = {}
        if self._describes_modes():
            augmented = shelf.dialect != "openconfig-plain"
            self.revisions |= m.PROPERTIES_REVISIONS | (m.OWN_REVISIONS if augmented else {})
            self._static = descriptors(shelf, self.modes, environment.network, augmented)
        self._mode_list = mode_list(self.modes)
        self._power_scale = 10 if Habit.POWER_IN_TENTHS in self.habits else 1
        self._built_chains = self._chains()
        self.cages = {port: cage for number, port in enumerate(shelf.patches, 1) if (cage := self._cage(number, port))}
        self._cage_parts = {
            name: cage for cage in self.cages.values() for name in (cage.port, cage.transceiver) if name
        }
        self._parts = dict.fromkeys(shelf.patches, CARRIER) | {
            name: "port" if name == cage.port else TRANSCEIVER for name, cage in self._cage_parts.items()
        }
        self._grey = {_GREY: grey_port(_GREY)} if Habit.GREY_PORTS in self.habits else {}
        self._other_views = {name: Fixed(view) for name, (_, view) in self._grey.items()} | self._client_views()
        if taken := shelf.patches.keys() & {CHASSIS, *self._cage_parts, *self._other_views}:
            raise InputError(f"{shelf.name}: the port name {min(taken)!r} is that of another part of the device")
        self._unconfigured = {(name,): {"name": name} for name in (*self._cage_parts, *self._other_views)}
        self._idle_views: dict[str, tuple[Node, Node]] = {}
        self.factory = self._factory_config()

    def own_yang(self) -> dict[str, str]:
        name = m.OWN_MODES.name
        return (
            {name: (files("tightwave.yang") / f"{name}.yang").read_text("utf-8")}
            if m.OWN_MODES in self.revisions
            else {}
        )

    def mode_table(self) -> dict[str, Mode]:
        return {} if self._describes_modes() else {str(number): mode for number, mode in self.modes.items()}

    # What a make may do differently

    def _numbered_modes(self) -> dict[int, Mode]:
        return numbered_modes(self.shelf, self.environment.network)

    def _describes_modes(self) -> bool:
        return self.shelf.dialect != "openconfig-table"

    def _chains(self) -> dict[Key, str]:
        """The carrier of each logical channel that the device has built itself."""
        prebuilt = self.shelf.patches if self.shelf.dialect == "openconfig-prebuilt" else ()
        return {(str(index),): port for index, port in enumerate(prebuilt, 1)}

    def _cage(self, number: int, port: str) -> Cage | None:
        if Habit.OFF_BY_DEFAULT in self.habits:
            return Cage(port, f"{port}-port", f"{port}-transceiver", on_by_default=False)
        return Cage(port, f"{port}-port", None, on_by_default=True) if self._built_chains else None

    def _client_views(self) -> dict[str, Fixed]:
        """Components that have state alone, and that never change."""
        return {}

    def _built_channel(self, index: int) -> Node:
        settings = {"index": index, "admin-state": "ENABLED", "logical-channel-type": _OTN}
        if Habit.NO_CHANNEL_ADMIN_STATE in self.habits:
            del settings["admin-state"]
        assignments = {"assignment": keyed("index", [{"index": 1, "config": {"index": 1}}])}
        return Fixed({"index": index, "config": settings, "logical-channel-assignments": assignments})

    def _check_interfaces(self, config: Node) -> None:
        for (name,) in entries_at(config, INTERFACES, "interface"):
            raise invalid(f"interface {name}: there is no such interface")

    def _carrier_figures(self, port: str) -> Node:
        carrier = self.carriers.get(port)
        reading = self.reading(port) if carrier else None
        state = self.figures.powers(carrier, reading) | self.figures.osnr(port, carrier, reading)
        return state if self._built_chains else state | self.figures.quality(port, carrier, reading)

    def _lane_figures(self, port: str) -> Node:
        return {}

    # Configuration

    def _factory_config(self) -> Node:
        idle: Node = {}
        if self._power_scale != 1:
            idle_dbm = sum(self.shelf.group.power_range_dbm or (_IDLE_DBM, _IDLE_DBM)) / 2
            idle = {CARRIER: {"config": {"target-output-power": decimal(round(idle_dbm * self._power_scale))}}}
        components = [component(CHASSIS), *(component(name, idle) for name in self.shelf.patches)]
        if self._built_chains:
            off = {"port": {OPTICAL_PORT: {"config": {"admin-state": "DISABLED"}}}}
            components += [component(cage.port, off) for cage in self.cages.values() if cage.on_by_default]
        components += [config for config, _ in self._grey.values()]
        config: Node = {COMPONENTS: {"component": keyed("name", components)}}
        channels = [self._built_channel(int(index)) for (index,) in self._built_chains]
        return config | ({TERMINAL: {"logical-channels": {"channel": keyed("index", channels)}}} if channels else {})

    def check(self, config: Node) -> dict[str, Carrier]:
        changed = checked_components(config, self.factory, self._parts)
        self._check_interfaces(config)
        components, fed = config[COMPONENTS]["component"], self._fed_ports(config)
        stuck = Habit.LASER_STAYS_ON in self.habits and config is not self.factory
        carriers = dict(self.carriers) if stuck else {}
        for (name,), entry in changed.items():
            if name in self._cage_parts:
                self._cage_parts[name].check(components)
            settings, what, cage = at(entry, CARRIER, "config") or {}, f"component {name}", self.cages.get(name)
            center_mhz, number = settings.get("frequency"), settings.get("operational-mode")
            power_dbm = self._power_dbm(what, settings)
            self.check_tuning(what, center_mhz, power_dbm)
            if number is not None and number not in self.modes:
                raise invalid(f"{what}: there is no operational-mode {number}")
            if "line-port" in settings and not (cage and cage.port == settings["line-port"]):
                raise dangling(f"{what}: {settings['line-port']} is not its line-port")
            if center_mhz and number and name in fed and (cage is None or cage.is_on(components)):
                sent_dbm = round(power_dbm or 0.0, 1 if self.environment.options.realistic else 2)
                carriers[name] = Carrier(center_mhz, self.modes[number], sent_dbm)
        return carriers

    def _power_dbm(self, what: str, settings: Node) -> float | None:
        if (power := settings.get("target-output-power")) is None:
            return None
        if self._power_scale != 1 and power % 1:
            raise invalid(f"{what}: the target-output-power {power} is not a whole number")
        return float(power) / self._power_scale

    def _fed_ports(self, config: Node) -> set[str]:
        """The line ports to which an enabled logical channel is assigned."""
        channels = entries_at(config, TERMINAL, "logical-channels", "channel")
        for (index,) in self._built_chains.keys() - channels.keys():
            raise invalid(f"logical channel {index}: it is built in, and cannot be removed")
        fed = set()
        for key, channel in channels.items():
            what = f"logical channel {key[0]}"
            settings = check_keys(what, channel, "index")
            if "admin-state" in settings and Habit.NO_CHANNEL_ADMIN_STATE in self.habits:
                raise invalid(f"{what}: admin-state is not supported")
            self._check_ingress(what, at(channel, "ingress", "config") or {}, config)
            for assignment in entries_at(channel, "logical-channel-assignments", "assignment").values():
                self._check_assignment(what, check_keys(what, assignment, "index"), channels)
            if settings.get("admin-state") != "DISABLED":
                fed.update(self._ports_of(key, channel))
        return fed

    @staticmethod
    def _check_ingress(what: str, settings: Node, config: Node) -> None:
        for leaf, path in (("transceiver", (COMPONENTS, "component")), ("interface", (INTERFACES, "interface"))):
            if leaf in settings and (settings[leaf],) not in entries_at(config, *path):
                raise dangling(f"{what}: there is no {leaf} {settings[leaf]}")

    def _check_assignment(self, what: str, settings: Node, channels: dict[Key, Node]) -> None:
        for leaf, kind in (("logical-channel", "LOGICAL_CHANNEL"), ("optical-channel", "OPTICAL_CHANNEL")):
            if (leaf in settings) != (settings.get("assignment-type") == kind):
                raise invalid(f"{what}: the assignment-type {kind} and the leaf {leaf} go together")
        if "logical-channel" in settings and (str(settings["logical-channel"]),) not in channels:
            raise dangling(f"{what}: there is no logical channel {settings['logical-channel']}")
        if "optical-channel" in settings and settings["optical-channel"] not in self.shelf.patches:
            raise dangling(f"{what}: there is no optical channel {settings['optical-channel']}")

    def _ports_of(self, key: Key, channel: Node) -> list[str]:
        if key in self._built_chains:
            return [self._built_chains[key]]
        assignments = entries_at(channel, "logical-channel-assignments", "assignment").values()
        return [port for assignment in assignments if (port := assignment["config"].get("optical-channel"))]

    # State

    def view(self) -> Node:
        configured = self.running[COMPONENTS]["component"]
        channels = entries_at(self.running, TERMINAL, "logical-channels", "channel")

        def components_view() -> Entries:
            components = configured | {key: each for key, each in self._unconfigured.items() if key not in configured}
            return Entries(("name",), {key: partial(self._component_view, each) for key, each in components.items()})

        def channels_view() -> Entries:
            return Entries(("index",), {key: partial(self._channel_view, key, each) for key, each in channels.items()})

        terminal = {"logical-channels": {"channel": channels_view}, "operational-modes": self._mode_list}
        return {COMPONENTS: {"component": components_view}, TERMINAL: terminal} | self._static

    def _component_view(self, entry: Node) -> Node:
        """Most ports are idle, and an idle port's view is kept."""
        name = entry["name"]
        if name in self._other_views:
            return self._other_views[name]
        cage = self._cage_parts.get(name)
        if (cage.carrier if cage and name == cage.transceiver else name) in self.carriers:
            self._idle_views.pop(name, None)  # it may hold stale figures, which are about to change
            return self._build_component_view(entry)
        if name not in self._idle_views or self._idle_views[name][0] is not entry:
            self._idle_views[name] = entry, Fixed(self._build_component_view(entry))
        return self._idle_views[name][1]

    def _build_component_view(self, entry: Node) -> Node:
        name = entry["name"]
        if name == CHASSIS:
            return entry | {"state": chassis_state(self.shelf.model, self.shelf.node_id)}
        if cage := self._cage_parts.get(name):
            if name == cage.port:
                return cage.port_view(entry)
            return cage.transceiver_view(entry, self._lane_figures(cage.carrier))
        view, cage = mirrored(entry), self.cages.get(name)
        optical = view.setdefault(CARRIER, {})
        state = partial(self._carrier_state, name, optical.get("state", {}))
        optical["state"] = state if name in self.carriers else state()
        return view | {"state": component_state(name, CARRIER_TYPE) | {"parent": cage and cage.transceiver}}

    def _carrier_state(self, port: str, settings: Node) -> Node:
        state = settings | self._carrier_figures(port)
        if self._power_scale != 1 and "target-output-power" in settings:  # only the configuration is in tenths
            state["target-output-power"] = decimal(float(settings["target-output-power"]) / self._power_scale)
        return state | ({"line-port": self.cages[port].port} if port in self.cages else {})

    def _channel_view(self, key: Key, channel: Node) -> Node:
        view = mirrored(channel)
        if ports := self._ports_of(key, channel):
            view["state"]["link-state"] = lambda: "UP" if self.is_locked(ports[0]) else "DOWN"
        if key in self._built_chains:
            view["state"].setdefault("logical-channel-type", _OTN)
            for assignment in entries_at(view, "logical-channel-assignments", "assignment").values():
                assignment["state"] |= {"assignment-type": "OPTICAL_CHANNEL", "optical-channel": ports[0]}
            view.setdefault("otn", {})["state"] = partial(self._otn_state, ports[0])
        return view

    def _otn_state(self, port: str) -> Node:
        carrier = self.carriers.get(port)
        return self.figures.quality(port, carrier, self.reading(port) if carrier else None)
