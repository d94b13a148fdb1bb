"""A muxponder in the style of the Wistron Galileo Flex T, as replies of real ones show it."""

from collections.abc import Sequence
from itertools import count
from typing import Any

from tightwave.emulator.api import Habit, Mode, Node, constellation_size, keyed
from tightwave.emulator.datastore.tree import Fixed, Key
from tightwave.emulator.devices.openconfig import modules as m
from tightwave.emulator.devices.openconfig.cages import CARRIER_TYPE, PORT_TYPE, Cage
from tightwave.emulator.devices.openconfig.components import CARRIER, OPTICAL_PORT, component_state, instant
from tightwave.emulator.devices.openconfig.transponder import OpenConfigTransponder
from tightwave.planner.model.node import PortGroup

_FORMAT_DIGITS = {4: 4, 8: 6, 16: 8, 32: 10, 64: 12}
_FEC_DIGITS = (3, 4, 2, 1, 5, 6, 7, 8, 9)
"""oFEC first. The real device has only the first four."""
_CLIENT_PORTS, _LANES = 2, 4


class Galileo(OpenConfigTransponder):
    """It has built its own channels, knows its modes by id alone, and reports its OSNR as its ESNR."""

    own_habits = frozenset({Habit.COPIED_ESNR, Habit.STALE_WHEN_DARK, Habit.OSNR_WITHOUT_NLI})

    @classmethod
    def port_names(cls, group: PortGroup) -> Sequence[str]:
        return group.names or [f"cfp2-opt-{number}-1" for number in range(1, group.size + 1)]

    def inventory_entry(self) -> dict[str, Any]:
        return {"profile": "galileo"}

    def _numbered_modes(self) -> dict[int, Mode]:
        """The digits of an id are the rate in 100G, the FEC and the format. Modes that are alike differ in FEC."""
        modes: dict[int, Mode] = {}
        for mode in self.shelf.modes:
            rate = min(max(int(mode.rate_gbps // 100), 1), 9)
            ending = _FORMAT_DIGITS.get(constellation_size(mode) or 0, 0)
            fitting = (1000 * rate + 100 * fec + ending for fec in _FEC_DIGITS)
            number = next((each for each in fitting if each not in modes), None)
            modes[number or next(each for each in count(10_000) if each not in modes)] = mode
        return modes

    def _describes_modes(self) -> bool:
        return False

    def _chains(self) -> dict[Key, str]:
        return {(str(11_000_001 + 100 * number),): port for number, port in enumerate(self.shelf.patches, 1)}

    def _cage(self, number: int, port: str) -> Cage:
        return Cage(port, f"cfp2-{number}", f"cfp2-transceiver-{number}", Habit.OFF_BY_DEFAULT not in self.habits)

    def _built_channel(self, index: int) -> Node:
        settings = {"index": index, "loopback-mode": "NONE", "test-signal": False}
        assignments = {"assignment": keyed("index", [{"index": 1, "config": {"index": 1}}])}
        return Fixed({"index": index, "config": settings, "logical-channel-assignments": assignments})

    def _client_views(self) -> dict[str, Fixed]:
        """The lanes of its client ports are optical channels too."""
        views = {}
        role = {OPTICAL_PORT: {"state": {"optical-port-type": m.TRANSPORT_TYPES.identity("TERMINAL_CLIENT")}}}
        for number in range(1, _CLIENT_PORTS + 1):
            port = f"qsfp-{number}"
            views[port] = Fixed({"name": port, "state": component_state(port, PORT_TYPE), "port": role})
            light = {"state": {"line-port": port, "output-power": instant(-40), "input-power": instant(-40)}}
            for lane in (f"qsfp-opt-{number}-{lane}" for lane in range(1, _LANES + 1)):
                views[lane] = Fixed({"name": lane, "state": component_state(lane, CARRIER_TYPE), CARRIER: light})
        return views

    def _carrier_figures(self, port: str) -> Node:
        """All from one reading, so that the two figures are equal to the last digit."""
        carrier = self.carriers.get(port)
        reading = self.reading(port) if carrier else None
        figures = self.figures.osnr(port, carrier, reading) | self.figures.quality(port, carrier, reading)
        return self.figures.powers(carrier, reading) | figures
