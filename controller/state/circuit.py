"""A lightpath as the devices hold it. It is stored, so it can be removed whatever becomes of the topology."""

import hashlib
import math
import platform
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import repeat, zip_longest
from pathlib import Path
from statistics import fmean

from tightwave.controller.topology.power_rule import LitLevel, LitLevels
from tightwave.controller.topology.topology import Terminal, Topology
from tightwave.drivers.catalog import STAIRCASE_100G, STAIRCASE_100G_WIDTH_GHZ
from tightwave.drivers.model import Carrier, Connection, Control
from tightwave.planner.model.base import Record
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.units import dbm_to_psd, ghz_to_mhz, to_db

LABEL_PREFIX = "tightwave:"
"""What we make on a device is labelled `tightwave:ID@OWNER`, where the owner tells controllers apart."""
PROBE_PREFIX = "lp-tune-"
"""Of the id of a probe, which the closed loop lights only to read it."""

SIGNAL_WIDTH_PER_BAUD = 1.2
"""With a roll-off of 0.2."""

Port = tuple[str, str]
"""A device and one of its ports."""


def is_probe(lightpath_id: str | None) -> bool:
    return (lightpath_id or "").startswith(PROBE_PREFIX)


class End(Record):
    device: str
    port: str
    device_mode: str


class Hop(Record):
    """One ROADM, with its ports towards the first and the last node of the route."""

    device: str
    entry: str
    exit: str


class Circuit(Record):
    lightpath: Lightpath
    """With its id, links and ports."""
    mode: Mode
    power_dbm: float
    """The lightpath's PSD times its signal's width."""
    label: str
    ends: tuple[End, End]
    hops: tuple[Hop, ...]
    banks: tuple[str | None, str | None] = (None, None)
    offsets_db: tuple[float, ...] | None = None
    """Each link's launch level, over `power_dbm`. Release 0f7f225 stored none of these three, and had one power."""
    tx_power_dbm: tuple[float, float] | None = None
    signal_width_mhz: int | None = None

    @property
    def id(self) -> str:
        return self.lightpath.id or ""

    @cached_property
    def slot(self) -> Slot:
        return Slot.around(self.lightpath.center_thz, self.mode.width_ghz)

    @cached_property
    def footprint(self) -> tuple[Slot, frozenset[tuple[str, str]]]:
        """Equal for circuits that differ only in what can be set in place: mode and power."""
        return self.slot, frozenset((*self.line_ports, *self.roadm_ports))

    @property
    def line_ports(self) -> list[Port]:
        return [(end.device, end.port) for end in self.ends]

    @property
    def roadm_ports(self) -> list[Port]:
        return [(hop.device, port) for hop in self.hops for port in (hop.entry, hop.exit)]

    @property
    def devices(self) -> set[str]:
        return {hop.device for hop in self.hops} | {end.device for end in self.ends}

    @property
    def link_offsets_db(self) -> dict[str, float]:
        return dict(zip(self.lightpath.links, self.offsets_db or repeat(0.0), strict=False))

    @cached_property
    def launch_dbm(self) -> list[float]:
        """The power at which it enters each link."""
        return [round(self.power_dbm + db, 2) for db in self.offsets_db or [0.0] * (len(self.hops) - 1)]

    @property
    def mean_launch_dbm(self) -> float:
        return fmean(self.launch_dbm)

    @property
    def nmc_width_mhz(self) -> int:
        return self.signal_width_mhz or _usual_width_mhz(self.mode)

    @cached_property
    def carriers(self) -> list[tuple[str, Carrier]]:
        """Each with its device."""
        return [
            (end.device, Carrier(end.port, self.slot.center_mhz, end.device_mode, power_dbm, True, self.label))
            for end, power_dbm in zip(self.ends, self.tx_power_dbm or [self.power_dbm] * 2, strict=True)
        ]

    @cached_property
    def directions(self) -> list[list[tuple[str, Connection]]]:
        """Each direction's connections with their devices, from the transmitter on, as they are in service."""
        along = [(hop.device, hop.entry, hop.exit) for hop in self.hops]
        back = [(device, exit_, entry) for device, entry, exit_ in reversed(along)]
        return [list(self._in_service(along, self.launch_dbm)), list(self._in_service(back, self.launch_dbm[::-1]))]

    @property
    def connections(self) -> list[tuple[str, Connection]]:
        return self.directions[0] + self.directions[1]

    def _in_service(
        self, way: Sequence[tuple[str, str, str]], launch_dbm: Sequence[float]
    ) -> Iterator[tuple[str, Connection]]:
        width_mhz = self.nmc_width_mhz
        for (device, source, destination), power_dbm in zip_longest(way, launch_dbm):
            control = Control.LEVEL if power_dbm is None else Control.HOLD  # the drop has no target
            yield device, Connection(source, destination, self.slot, width_mhz, control, power_dbm, self.label)

    def __str__(self) -> str:
        path = self.lightpath
        return f"{self.id} {' - '.join(path.route)}, {path.mode} at {path.center_thz:.5f} THz, {self.power_dbm:.2f} dBm"


def _usual_width_mhz(mode: Mode) -> int:
    return ghz_to_mhz(min(mode.width_ghz, mode.baud_gbd * SIGNAL_WIDTH_PER_BAUD))


def _signal_width_mhz(mode: Mode, ends: Iterable[End]) -> int:
    """The mode's own figure, or the standard's, or else one that follows from the baud-rate."""
    names = mode.id, mode.group, *(end.device_mode for end in ends)
    width_ghz = mode.signal_width_ghz or (STAIRCASE_100G_WIDTH_GHZ if STAIRCASE_100G in names else None)
    return ghz_to_mhz(min(width_ghz, mode.width_ghz)) if width_ghz else _usual_width_mhz(mode)


def stored_plan(header: Plan, circuits: Iterable[Circuit]) -> tuple[Plan, tuple[Circuit, ...]]:
    """A revision's plan and circuits, with the powers and the capacity that release 0f7f225 did not store."""
    completed = []
    for circuit in circuits:
        if (path := circuit.lightpath).power_dbm is None:
            width_ghz = dbm_to_psd(circuit.power_dbm, 1.0) / path.psd_uw_per_ghz
            circuit = circuit.replace(lightpath=path.with_power(width_ghz))
        completed.append(circuit)
    capacity_gbps = round(2.0 * sum(circuit.mode.rate_gbps for circuit in completed), 3)
    lightpaths = [circuit.lightpath for circuit in completed]
    return header.replace(lightpaths=lightpaths, capacity_gbps=capacity_gbps), tuple(completed)


def lit_levels(circuits: Iterable[Circuit]) -> LitLevels:
    levels: dict[str, LitLevel] = {}
    for circuit in circuits:
        for link, offset_db in circuit.link_offsets_db.items():
            own = LitLevel(offset_db, circuit.power_dbm + offset_db - to_db(circuit.mode.width_ghz / 50))
            levels[link] = LitLevel(*map(max, own, levels.get(link, own)))
    return levels


def owner_of(state_folder: Path) -> str:
    place = f"{platform.node()}:{state_folder.resolve()}"
    return hashlib.sha256(place.encode(errors="replace")).hexdigest()[:6]


def label_for(lightpath_id: str | None, owner: str) -> str:
    return f"{LABEL_PREFIX}{lightpath_id}@{owner}"


def is_tightwave(label: str | None) -> bool:
    return label is not None and label.startswith(LABEL_PREFIX)


def id_in(label: str) -> str:
    return label.removeprefix(LABEL_PREFIX).rpartition("@")[0]


def realise(topology: Topology, lightpath: Lightpath, label: str, before: Circuit | None = None) -> Circuit:
    """The circuit of a lightpath that has its id, links and ports. `before` is the one that runs in its place.

    That one keeps its signal width and its transmitters' powers where they still serve, so it is not disturbed merely
    because a new circuit would get others.
    """
    assert lightpath.ports is not None
    first, last = (topology.terminals[name or ""] for name in lightpath.ports)
    mode = topology.network.mode_by_id[lightpath.mode]
    ports = [first.add_drop_port]
    for link, near, far in zip(lightpath.links, lightpath.route, lightpath.route[1:], strict=False):
        ports += topology.degrees[link][near], topology.degrees[link][far]
    ports.append(last.add_drop_port)
    first_end, last_end = (
        End(device=end.device, port=end.port, device_mode=topology.mode_sets[end.mode_set][mode.id])
        for end in (first, last)
    )
    lightpath = lightpath.with_power(topology.network.signal_width_ghz(mode))
    assert lightpath.power_dbm is not None
    power_dbm = lightpath.power_dbm
    offsets_db = tuple(topology.network.link_by_id[link].launch_offset_db for link in lightpath.links)
    launch_dbm = round(power_dbm + offsets_db[0], 2), round(power_dbm + offsets_db[-1], 2)
    same_signal = before is not None and before.mode.baud_gbd == mode.baud_gbd
    return Circuit(
        lightpath=lightpath,
        mode=mode,
        power_dbm=power_dbm,
        offsets_db=offsets_db if any(offsets_db) else None,
        tx_power_dbm=(_tx_power_dbm(first, launch_dbm[0], before), _tx_power_dbm(last, launch_dbm[1], before)),
        signal_width_mhz=before.nmc_width_mhz
        if before and same_signal
        else _signal_width_mhz(mode, (first_end, last_end)),
        label=label,
        ends=(first_end, last_end),
        hops=tuple(
            Hop(device=topology.roadms[node], entry=entry, exit=exit_)
            for node, entry, exit_ in zip(lightpath.route, ports[::2], ports[1::2], strict=True)
        ),
        banks=(first.bank, last.bank),
    )


def _tx_power_dbm(terminal: Terminal, launch_dbm: float, before: Circuit | None) -> float:
    port = terminal.device, terminal.port
    if before and port in before.line_ports:
        side = before.line_ports.index(port)
        held_dbm = before.carriers[side][1].power_dbm
        low_dbm, high_dbm = terminal.tx_power_range_dbm or (-math.inf, math.inf)
        if held_dbm is not None and low_dbm <= held_dbm <= high_dbm and before.launch_dbm[-side] == launch_dbm:
            return held_dbm
    return terminal.tx_power_dbm(launch_dbm)
