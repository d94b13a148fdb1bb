"""An OpenConfig transponder's configuration: each carrier, with its logical channels and its switches."""

import json

from tightwave.drivers.api import Carrier, Context, Goal, look_up
from tightwave.drivers.api.xml import Tree, changed, changed_decimal, child, number, scaled, text
from tightwave.drivers.openconfig import platform
from tightwave.drivers.openconfig.channels import LogicalChannels
from tightwave.drivers.openconfig.edits import Edits, differing_leaves
from tightwave.drivers.openconfig.line_ports import Mount, TransponderLayout
from tightwave.drivers.openconfig.switches import COHERENT, INTERFACE, Switch, Switches

_CARRIER_LEAVES = ("frequency", "target-output-power", "operational-mode")
_WHOLE_NUMBERS_FROM = 10
"""A device that counts in tenths of a dBm, or finer, takes whole numbers only."""


class TransponderState:
    def __init__(self, context: Context, layout: TransponderLayout, data: Tree) -> None:
        self._device, self._quirks, self._layout = context.name, context.device.quirks, layout
        self._components = platform.components_of(data)
        self._channels = LogicalChannels(context, layout, data)
        self._switches = Switches(self._components, platform.interfaces_of(data))
        in_use = [
            port
            for port in layout.mounts
            if "optical-channel" in self._components.get(port, ()) or self._channels.line_index(port)
        ]
        self.carriers = {port: carrier for port in in_use if (carrier := self._read_carrier(port))}
        scale = self._quirks.power_scale
        self.power_step_db = (1 if scale >= _WHOLE_NUMBERS_FROM else 0.01) / scale

    def baseline(self, port: str) -> str:
        switches, config = self._mount(port).switches, self._carrier_config(port)
        own = {
            "component": port in self._components,
            "carrier": {name: text(config, name) for name in _CARRIER_LEAVES},
            "switches": self._switches.baseline(switches),
        }
        return json.dumps(own | self._channels.baseline(port))

    def client_mappings(self, port: str, baseline: str | None, mode: str | None) -> dict[str, str | None]:
        """Only a channel that we made is ever removed."""
        if mode or baseline is None or port not in self._layout.mounts:
            return {}
        return self._channels.client_mappings(port, json.loads(baseline))

    def contents(self, goal: Goal) -> list[str]:
        edits = Edits(self._components)
        wanted = {carrier.port: carrier for carrier in goal.carriers}
        old = {port: json.loads(baseline) for port, baseline in goal.restore.items() if port not in wanted}
        staying = [switch for port in wanted for switch in self._mount(port).switches]
        self._switches.restore((row for each in old.values() for row in each["switches"]), staying, edits)
        for port, settings in old.items():
            self._restore(port, settings, edits)
        for carrier in wanted.values():
            self._tune(carrier, edits)
            switches = self._switches_for(carrier)
            self._switches.set(switches, carrier.enabled, edits)
            self._channels.build(carrier, any(switch.path != COHERENT for switch in switches), edits)
        return edits.contents()

    def _mount(self, port: str) -> Mount:
        return look_up(self._device, "line port", self._layout.mounts, port)

    def _carrier_config(self, port: str) -> Tree:
        return child(self._components.get(port, {}), "optical-channel/config")

    def _read_carrier(self, port: str) -> Carrier | None:
        config = self._carrier_config(port)
        if self._channels.line_index(port) is None and config.keys().isdisjoint(_CARRIER_LEAVES):
            return None
        enabled = self._channels.are_on(port) and self._switches.are_on(self._mount(port).switches)
        power = number(config, "target-output-power")
        power_dbm = None if power is None else power / self._quirks.power_scale
        mode, label = text(config, "operational-mode"), self._channels.label(port)
        return Carrier(port, scaled(config, "frequency") or None, mode, power_dbm, enabled, label)

    def _switches_for(self, carrier: Carrier) -> list[Switch]:
        """Those in use. To end a carrier's light without a channel's `admin-state`, one that is not will have to do."""
        own = self._mount(carrier.port).switches
        in_use = self._switches.in_use(own)
        if carrier.enabled or self._quirks.channel_admin_state:
            return in_use
        interfaces = [switch for switch in own if switch.path == INTERFACE]
        return list(dict.fromkeys(in_use + interfaces)) or list(own)[:1]

    def _tune(self, carrier: Carrier, edits: Edits) -> None:
        config, scale = self._carrier_config(carrier.port), self._quirks.power_scale
        power = None if carrier.power_dbm is None else carrier.power_dbm * scale
        if power is not None and scale >= _WHOLE_NUMBERS_FROM:
            power = round(power)
        edits.components[carrier.port].carrier += (
            changed("frequency", scaled(config, "frequency"), carrier.center_mhz)
            + changed_decimal("target-output-power", number(config, "target-output-power"), power, 2)
            + changed("operational-mode", text(config, "operational-mode"), carrier.mode)
        )

    def _restore(self, port: str, old: Tree, edits: Edits) -> None:
        self._mount(port)
        self._channels.restore(port, old, edits)
        if old["component"]:
            edits.components[port].carrier += differing_leaves(self._carrier_config(port), old["carrier"])
        elif port in self._components:
            edits.removed_components.append(port)
