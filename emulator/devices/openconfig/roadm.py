"""An OpenConfig ROADM: a wavelength-router between one-way ports."""

from collections import defaultdict
from functools import partial
from typing import Any

from tightwave.emulator.api import (
    Crossing,
    Environment,
    ForeignConnection,
    Node,
    Roadm,
    Site,
    check_power,
    dangling,
    decimal,
    entries_at,
    invalid,
    keyed,
    refuse_overlap,
)
from tightwave.emulator.datastore.tree import Entries, Fixed, Uint64, at
from tightwave.emulator.devices.openconfig import modules as m
from tightwave.emulator.devices.openconfig.components import (
    CHASSIS,
    COMPONENTS,
    OPTICAL_PORT,
    ROUTER,
    ROUTER_SCHEMA,
    chassis_state,
    check_keys,
    checked_components,
    component,
    component_state,
    instant,
    is_disabled,
    mirrored,
)

_PORT_TYPE = m.PLATFORM_TYPES.identity("PORT")
_ROLES = {
    (on_degree, inward): m.TRANSPORT_TYPES.identity(role)
    for on_degree, inward, role in ((1, 1, "INGRESS"), (1, 0, "EGRESS"), (0, 1, "ADD"), (0, 0, "DROP"))
}


def _port_pairs(site: Site) -> dict[str, tuple[str, str]]:
    """The input and output component of each degree and add/drop port."""
    names = [degree.name for degree in site.degrees] + [port for bank in site.banks for port in bank.ports]
    return {name: (f"{name}-IN", f"{name}-OUT") for name in names}


class OpenConfigRoadm(Roadm):
    family = "openconfig"
    revisions = m.ROUTER_REVISIONS
    schema = ROUTER_SCHEMA
    serves_gnmi = True

    def __init__(self, site: Site, environment: Environment) -> None:
        super().__init__(site, environment)
        self._pairs = _port_pairs(site)
        self._inputs, self._outputs = ({pair[side]: name for name, pair in self._pairs.items()} for side in (0, 1))
        self._degrees = {degree.name: degree for degree in site.degrees}
        names = [CHASSIS, *(port for pair in self._pairs.values() for port in pair)]
        self.factory = {COMPONENTS: {"component": keyed("name", map(component, names))}}
        if channels := [self._foreign(index, each) for index, each in enumerate(site.foreign_connections, 1)]:
            self.factory[ROUTER] = {"media-channels": {"channel": keyed("index", channels)}}

    def inventory_entry(self) -> dict[str, Any]:
        """The model says nothing of the grid, nor of which input and output belong together."""
        grid = self.site.grid.replace(range_thz=self.site.band.range_thz)
        pairs = [{"name": name, "input": inward, "output": outward} for name, (inward, outward) in self._pairs.items()]
        return {"grid": grid.model_dump(mode="json", exclude_none=True), "port_pairs": pairs}

    def _foreign(self, index: int, foreign: ForeignConnection) -> Node:
        edges = {"lower-frequency": Uint64(foreign.slot.low_mhz), "upper-frequency": Uint64(foreign.slot.high_mhz)}
        channel: Node = {
            "index": index,
            "config": {"index": index, "name": f"foreign-{index}", "admin-status": "ENABLED"} | edges,
            "source": {"config": {"port-name": self._pairs[foreign.source][0]}},
            "dest": {"config": {"port-name": self._pairs[foreign.destination][1]}},
        }
        if foreign.power_dbm is not None:
            share = edges | {"config": edges | {"target-power": decimal(foreign.power_dbm)}}
            channel["spectrum-power-profile"] = {"distribution": keyed("lower-frequency upper-frequency", [share])}
        return Fixed(channel)

    def check(self, config: Node) -> dict[str, list[Crossing]]:
        off = {name for (name,), entry in checked_components(config, self.factory).items() if is_disabled(entry)}
        crossings: dict[str, list[Crossing]] = defaultdict(list)
        on_port = defaultdict(list)
        for (index,), channel in entries_at(config, ROUTER, "media-channels", "channel").items():
            what = f"media channel {index}"
            settings = check_keys(what, channel, "index")
            edges = settings.get("lower-frequency", 0), settings.get("upper-frequency", 0)
            self.check_slot(what, *edges)
            entrance, exit_ = (at(channel, end, "config", "port-name") for end in ("source", "dest"))
            for port, known, role in ((entrance, self._inputs, "an input"), (exit_, self._outputs, "an output")):
                if port not in known:
                    raise dangling(f"{what}: {port or 'a missing port-name'} is not {role} port")
                on_port[port].append((*edges, what))
            source, destination = self._inputs[entrance], self._outputs[exit_]
            if source == destination or not (source in self._degrees or destination in self._degrees):
                raise invalid(f"{what}: there is no path from {entrance} to {exit_}")
            target_dbm = _target_dbm(what, channel)
            if settings.get("admin-status") == "ENABLED" and not off & {entrance, exit_}:
                crossings[source].append(Crossing(*edges, destination, target_dbm))
        for port, channels in on_port.items():
            refuse_overlap(port, channels)
        return crossings

    def view(self) -> Node:
        components = self.running[COMPONENTS]["component"]
        channels = entries_at(self.running, ROUTER, "media-channels", "channel")

        def components_view() -> Entries:
            return Entries(("name",), {key: partial(self._component_view, each) for key, each in components.items()})

        def channels_view() -> Entries:
            return Entries(("index",), {key: partial(_channel_view, each) for key, each in channels.items()})

        return {COMPONENTS: {"component": components_view}, ROUTER: {"media-channels": {"channel": channels_view}}}

    def _component_view(self, entry: Node) -> Node:
        name, view = entry["name"], mirrored(entry)
        if name == CHASSIS:
            return view | {"state": chassis_state("emulated ROADM", self.site.node_id)}
        inward = name in self._inputs
        degree = self._degrees.get((self._inputs if inward else self._outputs)[name])
        optical = view.setdefault("port", {}).setdefault(OPTICAL_PORT, {}).setdefault("state", {})
        optical["optical-port-type"] = _ROLES[degree is not None, inward]
        digits = 1 if self.environment.options.realistic else 2
        if degree and inward:
            optical["input-power"] = lambda: instant(self.line_power(degree).input_dbm, digits)
        elif degree:
            optical["output-power"] = lambda: instant(self.line_power(degree).output_dbm, digits)
        return view | {"state": component_state(name, _PORT_TYPE)}


def _target_dbm(what: str, channel: Node) -> float | None:
    """One flat target is all that the emulator levels to."""
    targets = {
        check_keys(what, share, "lower-frequency", "upper-frequency").get("target-power")
        for share in entries_at(channel, "spectrum-power-profile", "distribution").values()
    }
    if len(targets) > 1:
        raise invalid(f"{what}: this device cannot shape the power within a channel")
    target = next(iter(targets), None)
    return None if target is None else check_power(what, float(target))


def _channel_view(channel: Node) -> Node:
    view = mirrored(channel)
    view["state"]["oper-status"] = "UP" if channel["config"].get("admin-status") == "ENABLED" else "DOWN"
    return view
