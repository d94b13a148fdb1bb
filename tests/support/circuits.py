"""Circuits and device states made by hand, for the pure functions of provisioning."""

from collections import defaultdict
from dataclasses import dataclass, field

from support.lab import lightpath, square
from tightwave.controller.state.circuit import Circuit, End, Hop
from tightwave.controller.state.device_state import DeviceState
from tightwave.planner.model.units import psd_to_dbm

SQUARE = square()


def circuit(route, channel, mode="100G", psd=20, port=None, bank=None, network=SQUARE, owner="us"):
    """ROADMs are named as their nodes, and degrees as the node that they face. Each circuit has ports of its own."""
    name = f"{route}{channel}"
    port = port or name
    path = lightpath(route, channel, mode, psd, id=name, links=network.route(tuple(route)).links)
    sides = [f"PP-{port}", *route, f"PP-{port}"]
    return Circuit(
        lightpath=path,
        mode=network.mode_by_id[mode],
        power_dbm=round(psd_to_dbm(psd, 32), 2),
        label=f"tightwave:{name}@{owner}",
        ends=[End(device=f"x{node}", port=port, device_mode=mode) for node in (route[0], route[-1])],
        hops=[Hop(device=node, entry=sides[index], exit=sides[index + 2]) for index, node in enumerate(route)],
        banks=(bank, bank),
    )


@dataclass
class _Snapshot:
    connections: list = field(default_factory=list)
    carriers: dict = field(default_factory=dict)
    reserved: list = field(default_factory=list)
    mappings: dict = field(default_factory=dict)
    power_step_db: float = 0.1

    def client_mappings(self, port, baseline, mode):
        return {} if mode and port in self.carriers and self.carriers[port].mode == mode else self.mappings


class Devices:
    """They start with these circuits lit, and do whatever a stage asks."""

    def __init__(self, *circuits):
        self.held = defaultdict(_Snapshot, {name: _Snapshot() for node in "ABCD" for name in (node, f"x{node}")})
        for each in circuits:
            for device, connection in each.connections:
                self.put(device, connection)
            for device, carrier in each.carriers:
                self.held[device].carriers[carrier.port] = carrier

    @property
    def state(self):
        return DeviceState(dict(self.held))

    def remove(self, device, connection):
        self.held[device].connections = [each for each in self.held[device].connections if each.key != connection.key]

    def put(self, device, connection):
        self.remove(device, connection)
        self.held[device].connections.append(connection)

    def story(self, stages, way):
        """Run the stages. Of each that changes this direction of a circuit: what it changes, and the pause after it."""
        keys, told = {(device, connection.key) for device, connection in way}, []
        for stage in stages:
            events = set()
            for device, goal in stage.goals.items():
                for each in goal.connections:
                    if (device, each.key) in keys and each not in self.held[device].connections:
                        events.add(f"{device} {each.control}" + " dark" * (each.power_dbm == -60))
                    self.put(device, each)
                for each in goal.absent:
                    events.update([f"{device} removed"] * ((device, each.key) in keys))
                    self.remove(device, each)
                for each in goal.carriers:
                    events.add(f"{device} {'on' if each.enabled else 'off'}")
                    self.held[device].carriers[each.port] = each
                events.update(f"{device} restored" for _ in goal.restore)
            if events:
                told.append((", ".join(sorted(events)), stage.pause_s))
        return told
