"""A router with ZR modules, whose optics belong to its Ethernet interfaces."""

from typing import Any

from tightwave.emulator.api import Environment, Habit, Node, Shelf, entries_at, invalid, keyed
from tightwave.emulator.datastore.schema import identity_name
from tightwave.emulator.datastore.tree import Entries, Fixed, Key, at
from tightwave.emulator.devices.openconfig import modules as m
from tightwave.emulator.devices.openconfig.cages import PORT_TYPE, Cage
from tightwave.emulator.devices.openconfig.components import (
    COMPONENTS,
    INTERFACES,
    TERMINAL,
    check_keys,
    component,
    component_state,
)
from tightwave.emulator.devices.openconfig.transponder import OpenConfigTransponder

_ETHERNET = m.INTERFACE_TYPES.identity("ethernetCsmacd")


class _RouterCage(Cage):
    def port_view(self, entry: Node) -> Node:
        """A router's port is no optical port, and has no switch."""
        inside = keyed("name", [{"name": self.transceiver, "state": {"name": self.transceiver}}])
        return entry | {"state": component_state(self.port, PORT_TYPE), "subcomponents": {"subcomponent": inside}}


class RouterZr(OpenConfigTransponder):
    """A laser is on when its interface is enabled, and an Ethernet channel is assigned to its OTN channel."""

    tx_power_range_dbm = (-13, -9)
    own_habits = frozenset({Habit.POWER_IN_TENTHS, Habit.NO_CHANNEL_ADMIN_STATE, Habit.GREY_PORTS})

    def __init__(self, shelf: Shelf, environment: Environment) -> None:
        self._interfaces: dict[Key, str] = {(f"Ethernet{n}",): port for n, port in enumerate(shelf.patches, 1)}
        super().__init__(shelf, environment)
        self.revisions = {**self.revisions, **m.INTERFACE_REVISIONS}
        self._parts |= dict.fromkeys((cage.port for cage in self.cages.values()), "")

    def inventory_entry(self) -> dict[str, Any]:
        power_range = self.shelf.group.power_range_dbm or self.tx_power_range_dbm
        return {"quirks": {"power_scale": 10, "channel_admin_state": False}, "tx_power_range_dbm": list(power_range)}

    def _cage(self, number: int, port: str) -> Cage:
        return _RouterCage(port, f"port-{number}", f"optics-{number}", on_by_default=True)

    def _factory_config(self) -> Node:
        config = super()._factory_config()
        config[COMPONENTS]["component"] |= keyed("name", (component(name) for name in self._cage_parts))
        if Habit.OFF_BY_DEFAULT in self.habits:
            return config
        shut = (
            Fixed({"name": name, "config": {"name": name, "type": _ETHERNET, "enabled": False}})
            for (name,) in self._interfaces
        )
        return config | {INTERFACES: {"interface": keyed("name", shut)}}

    def _check_interfaces(self, config: Node) -> None:
        for key, entry in entries_at(config, INTERFACES, "interface").items():
            what = f"interface {key[0]}"
            if key not in self._interfaces:
                raise invalid(f"{what}: there is no such interface")
            if check_keys(what, entry, "name").get("type") != _ETHERNET:
                raise invalid(f"{what}: its type must be ethernetCsmacd")

    def _is_enabled(self, entry: Node | None) -> bool:
        enabled = at(entry, "config", "enabled")
        return Habit.OFF_BY_DEFAULT not in self.habits if enabled is None else bool(enabled)

    def _fed_ports(self, config: Node) -> set[str]:
        assigned = super()._fed_ports(config)
        channels = entries_at(config, TERMINAL, "logical-channels", "channel")
        beneath = {
            (str(assignment["config"]["logical-channel"]),)
            for channel in channels.values()
            if identity_name(channel["config"].get("logical-channel-type")) == "PROT_ETHERNET"
            for assignment in entries_at(channel, "logical-channel-assignments", "assignment").values()
            if "logical-channel" in assignment["config"]
        }
        interfaces = entries_at(config, INTERFACES, "interface")
        enabled = {port for key, port in self._interfaces.items() if self._is_enabled(interfaces.get(key))}
        return assigned & enabled & {port for key in beneath for port in self._ports_of(key, channels[key])}

    def view(self) -> Node:
        configured = entries_at(self.running, INTERFACES, "interface")

        def interfaces_view() -> Entries:
            return Entries(("name",), {key: self._interface_view(key, configured.get(key)) for key in self._interfaces})

        return super().view() | {INTERFACES: {"interface": interfaces_view}}

    def _interface_view(self, key: Key, entry: Node | None) -> Node:
        cage, enabled = self.cages[self._interfaces[key]], self._is_enabled(entry)
        state = {
            "name": key[0],
            "type": _ETHERNET,
            "enabled": enabled,
            "admin-status": "UP" if enabled else "DOWN",
            "oper-status": lambda: "UP" if self.is_locked(cage.carrier) else "DOWN",
            m.PORT["hardware-port"]: cage.port,
            m.TRANSCEIVER["transceiver"]: cage.transceiver,
        }
        return (entry or {"name": key[0]}) | {"state": state}

    def _carrier_figures(self, port: str) -> Node:
        return {name: value for name, value in super()._carrier_figures(port).items() if name != "input-power"}

    def _lane_figures(self, port: str) -> Node:
        if (carrier := self.carriers.get(port)) is None:
            return self.figures.powers(None, None)
        # Read only when asked for, since a reading works out all the light.
        return self.figures.powers(carrier, None) | {
            "input-power": lambda: self.figures.powers(carrier, self.reading(port))["input-power"]
        }
