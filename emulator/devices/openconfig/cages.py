"""What a carrier sits in, a port and a transceiver, and the optical channels that are no line ports."""

from dataclasses import dataclass

from tightwave.emulator.api import Node, decimal, entries_at, invalid, keyed
from tightwave.emulator.datastore.tree import Key, Uint64, at
from tightwave.emulator.devices.openconfig import modules as m
from tightwave.emulator.devices.openconfig.components import (
    CARRIER,
    OPTICAL_PORT,
    TRANSCEIVER,
    check_keys,
    component,
    component_state,
    instant,
    mirrored,
)

CARRIER_TYPE = m.TRANSPORT_TYPES.identity("OPTICAL_CHANNEL")
PORT_TYPE = m.PLATFORM_TYPES.identity("PORT")
TRANSCEIVER_TYPE = m.PLATFORM_TYPES.identity("TRANSCEIVER")
_LANE = ("1",)


@dataclass(frozen=True, slots=True)
class Cage:
    """A carrier's port and transceiver. The port's `admin-state`, `enabled` and `tx-laser` must all be on."""

    carrier: str
    port: str
    transceiver: str | None
    on_by_default: bool
    """What a switch is while it is not configured."""

    def is_on(self, components: dict[Key, Node]) -> bool:
        port, module = (components.get((name or "",), {}) for name in (self.port, self.transceiver))
        switches = [self._port_is_on(port), *(self._module_switches(module) if self.transceiver else ())]
        return all(switches)

    def check(self, components: dict[Key, Node]) -> None:
        module, what = components.get((self.transceiver or "",), {}), f"component {self.transceiver}"
        for key, lane in entries_at(module, TRANSCEIVER, "physical-channels", "channel").items():
            if key != _LANE:
                raise invalid(f"{what}: there is no physical channel {key[0]}")
            check_keys(what, lane, "index")

    def port_view(self, entry: Node) -> Node:
        state = {
            "admin-state": "ENABLED" if self._port_is_on(entry) else "DISABLED",
            "optical-port-type": m.TRANSPORT_TYPES.identity("TERMINAL_LINE"),
        }
        optical = (at(entry, "port", OPTICAL_PORT) or {}) | {"state": state}
        return entry | {"state": component_state(self.port, PORT_TYPE), "port": {OPTICAL_PORT: optical}}

    def transceiver_view(self, entry: Node, figures: Node) -> Node:
        """`figures` are those of its one physical channel."""
        enabled, laser = self._module_switches(entry)
        module = mirrored(entry.get(TRANSCEIVER, {}))
        lane = entries_at(module, "physical-channels", "channel").get(_LANE, {"index": 1})
        lane["state"] = {"index": 1, "associated-optical-channel": self.carrier, "tx-laser": laser} | figures
        module["state"] = module.get("state", {}) | {"enabled": enabled}
        module["physical-channels"] = {"channel": keyed("index", [lane])}
        state = component_state(entry["name"], TRANSCEIVER_TYPE) | {"parent": self.port}
        return entry | {"state": state, TRANSCEIVER: module}

    def _port_is_on(self, entry: Node) -> bool:
        admin_state = at(entry, "port", OPTICAL_PORT, "config", "admin-state")
        return self.on_by_default if admin_state is None else admin_state != "DISABLED"

    def _module_switches(self, entry: Node) -> list[bool]:
        lane = entries_at(entry, TRANSCEIVER, "physical-channels", "channel").get(_LANE)
        configured = at(entry, TRANSCEIVER, "config", "enabled"), at(lane, "config", "tx-laser")
        return [self.on_by_default if value is None else value for value in configured]


def grey_port(name: str) -> tuple[Node, Node]:
    """A grey optic as a router shows it, with a frequency that means nothing: its configuration, and its view."""
    config = component(name, {CARRIER: {"config": {"frequency": Uint64(1600), "target-output-power": decimal(0)}}})
    view = mirrored(config) | {"state": component_state(name, CARRIER_TYPE)}
    view[CARRIER]["state"] |= {"output-power": instant(1.2), "input-power": instant(-2.4)}
    return config, view
