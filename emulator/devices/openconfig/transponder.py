"""An OpenConfig transponder shelf: a terminal-device whose line ports are OPTICAL_CHANNEL components."""

from functools import partial
from importlib.resources import files
from statistics import NormalDist

from tightwave.emulator.api import (
    DARK_DBM,
    Carrier,
    Environment,
    Node,
    Reading,
    Shelf,
    Transponder,
    dangling,
    decimal,
    entries_at,
    invalid,
    keyed,
    pre_fec_ber,
)
from tightwave.emulator.datastore.tree import Entries, Fixed, Key, Uint64, at
from tightwave.emulator.devices.openconfig import modules as m
from tightwave.emulator.devices.openconfig.components import (
    CARRIER,
    CHASSIS,
    COMPONENTS,
    OPTICAL_PORT,
    TERMINAL,
    TERMINAL_SCHEMA,
    chassis_state,
    check_keys,
    checked_components,
    component,
    component_state,
    instant,
    is_disabled,
    mirrored,
)
from tightwave.emulator.devices.openconfig.modes import descriptors, mode_list, numbered_modes
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.units import snr_to_osnr_db, to_db

_CARRIER_TYPE = m.TRANSPORT_TYPES.identity("OPTICAL_CHANNEL")
_PORT_TYPE = m.PLATFORM_TYPES.identity("PORT")
_LINE_ROLE = m.TRANSPORT_TYPES.identity("TERMINAL_LINE")
_OTN = m.TRANSPORT_TYPES.identity("PROT_OTN")
_DARK_QUALITY = {"esnr": Fixed(instant(0)), "q-value": Fixed(instant(0)), "pre-fec-ber": Fixed(instant(0.5))}
_DARK_POWER = Fixed(instant(DARK_DBM))


class OpenConfigTransponder(Transponder):
    """A laser is on when it has a frequency and a mode, and an enabled logical channel is assigned to it.

    The prebuilt kind comes with those channels, shows what they are assigned to only as state, reports its quality
    on them, and is switched by its line ports.
    """

    family = "openconfig"
    schema = TERMINAL_SCHEMA
    serves_gnmi = True

    def __init__(self, shelf: Shelf, environment: Environment) -> None:
        super().__init__(shelf, environment)
        network = environment.network
        self.modes = numbered_modes(shelf, network)
        self.revisions = dict(m.TERMINAL_REVISIONS)
        self._static: Node = {}
        if shelf.dialect != "openconfig-table":
            augmented = shelf.dialect != "openconfig-plain"
            self.revisions |= m.PROPERTIES_REVISIONS | (m.OWN_REVISIONS if augmented else {})
            self._static = descriptors(shelf, self.modes, network, augmented)
        self._mode_list = mode_list(self.modes)
        prebuilt = list(shelf.patches) if shelf.dialect == "openconfig-prebuilt" else []
        self._line_ports = {port: f"{port}-port" for port in prebuilt}
        self._built_chains: dict[Key, str] = {(str(index),): port for index, port in enumerate(prebuilt, 1)}
        if taken := shelf.patches.keys() & {CHASSIS, *self._line_ports.values()}:
            raise InputError(f"{shelf.name}: the port name {min(taken)!r} is that of another part of the device")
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
        by_id_only = self.shelf.dialect == "openconfig-table"
        return {str(number): mode for number, mode in self.modes.items()} if by_id_only else {}

    def _factory_config(self) -> Node:
        off = {"port": {OPTICAL_PORT: {"config": {"admin-state": "DISABLED"}}}}
        components = [component(name) for name in (CHASSIS, *self.shelf.patches)]
        components += [component(name, off) for name in self._line_ports.values()]
        config: Node = {COMPONENTS: {"component": keyed("name", components)}}
        channels = [_built_channel(int(index)) for (index,) in self._built_chains]
        return config | ({TERMINAL: {"logical-channels": {"channel": keyed("index", channels)}}} if channels else {})

    def check(self, config: Node) -> dict[str, Carrier]:
        changed = checked_components(config, self.factory, self.shelf.patches)
        components = config[COMPONENTS]["component"]
        fed = self._fed_ports(entries_at(config, TERMINAL, "logical-channels", "channel"), components)
        carriers = {}
        for (name,), entry in changed.items():
            settings, what = at(entry, CARRIER, "config") or {}, f"component {name}"
            center_mhz, number = settings.get("frequency"), settings.get("operational-mode")
            power = settings.get("target-output-power")
            self.check_tuning(what, center_mhz, None if power is None else float(power))
            if number is not None and number not in self.modes:
                raise invalid(f"{what}: there is no operational-mode {number}")
            line_port = self._line_ports.get(name)
            if settings.get("line-port", line_port) != line_port:
                raise dangling(f"{what}: {settings['line-port']} is not its line-port")
            if center_mhz and number and name in fed and not (line_port and is_disabled(components[line_port,])):
                carriers[name] = Carrier(center_mhz, self.modes[number], float(power or 0))
        return carriers

    def _fed_ports(self, channels: dict[Key, Node], components: Entries) -> set[str]:
        """The line ports to which an enabled logical channel is assigned."""
        for (index,) in self._built_chains.keys() - channels.keys():
            raise invalid(f"logical channel {index}: it is built in, and cannot be removed")
        fed = set()
        for key, channel in channels.items():
            what = f"logical channel {key[0]}"
            settings = check_keys(what, channel, "index")
            if (client := at(channel, "ingress", "config", "transceiver")) and (client,) not in components:
                raise dangling(f"{what}: there is no transceiver {client}")
            for assignment in entries_at(channel, "logical-channel-assignments", "assignment").values():
                self._check_assignment(what, check_keys(what, assignment, "index"), channels)
            if settings.get("admin-state") != "DISABLED":
                fed.update(self._ports_of(key, channel))
        return fed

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

    def view(self) -> Node:
        components = self.running[COMPONENTS]["component"]
        channels = entries_at(self.running, TERMINAL, "logical-channels", "channel")

        def components_view() -> Entries:
            return Entries(("name",), {key: partial(self._component_view, each) for key, each in components.items()})

        def channels_view() -> Entries:
            return Entries(("index",), {key: partial(self._channel_view, key, each) for key, each in channels.items()})

        terminal = {"logical-channels": {"channel": channels_view}, "operational-modes": self._mode_list}
        return {COMPONENTS: {"component": components_view}, TERMINAL: terminal} | self._static

    def _component_view(self, entry: Node) -> Node:
        """Most ports are idle, and an idle port's view is kept."""
        name = entry["name"]
        if name in self.carriers:
            return self._build_component_view(entry)
        if name not in self._idle_views or self._idle_views[name][0] is not entry:
            self._idle_views[name] = entry, Fixed(self._build_component_view(entry))
        return self._idle_views[name][1]

    def _build_component_view(self, entry: Node) -> Node:
        name, view = entry["name"], mirrored(entry)
        if name == CHASSIS:
            return view | {"state": chassis_state(self.shelf.model, self.shelf.node_id)}
        if name not in self.shelf.patches:
            optical = view.setdefault("port", {}).setdefault(OPTICAL_PORT, {})
            optical.setdefault("state", {})["optical-port-type"] = _LINE_ROLE
            return view | {"state": component_state(name, _PORT_TYPE)}
        optical = view.setdefault(CARRIER, {})
        state = partial(self._carrier_state, name, optical.get("state", {}))
        optical["state"] = state if name in self.carriers else state()
        return view | {"state": component_state(name, _CARRIER_TYPE)}

    def _carrier_state(self, port: str, settings: Node) -> Node:
        carrier = self.carriers.get(port)
        reading = self.reading(port) if carrier else None
        state = settings | {
            "output-power": instant(carrier.power_dbm) if carrier else _DARK_POWER,
            "input-power": instant(reading.input_dbm) if reading else _DARK_POWER,
            "osnr": instant(snr_to_osnr_db(reading.line_snr_db, carrier.mode.baud_gbd) if reading and carrier else 0),
        }
        if port in self._line_ports:
            return state | {"line-port": self._line_ports[port]}
        return state | (_quality(reading, carrier.mode) if reading and carrier else _DARK_QUALITY)

    def _channel_view(self, key: Key, channel: Node) -> Node:
        view = mirrored(channel)
        if ports := self._ports_of(key, channel):
            view["state"]["link-state"] = lambda: "UP" if self.is_locked(ports[0]) else "DOWN"
        if key in self._built_chains:
            for assignment in entries_at(view, "logical-channel-assignments", "assignment").values():
                assignment["state"] |= {"assignment-type": "OPTICAL_CHANNEL", "optical-channel": ports[0]}
            view.setdefault("otn", {})["state"] = partial(self._otn_state, ports[0])
        return view

    def _otn_state(self, port: str) -> Node:
        reading = self.reading(port) if port in self.carriers else None
        return _quality(reading, self.carriers[port].mode) if reading else _DARK_QUALITY


def _built_channel(index: int) -> Node:
    settings = {"index": index, "admin-state": "ENABLED", "logical-channel-type": _OTN}
    assignments = {"assignment": keyed("index", [{"index": 1, "config": {"index": 1}}])}
    return Fixed({"index": index, "config": settings, "logical-channel-assignments": assignments})


def _quality(reading: Reading, mode: Mode) -> Node:
    ber = pre_fec_ber(reading, mode)
    return {
        "esnr": instant(reading.receiver_snr_db),
        "q-value": instant(2 * to_db(-NormalDist().inv_cdf(ber))),
        "pre-fec-ber": {"instant": decimal(ber, 18)},
        "fec-uncorrectable-blocks": Uint64(0 if reading.error_free else 1),
    }
