"""What a planning method is given, and how its lightpaths become a plan."""

import hashlib
import os
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network, Route
from tightwave.planner.model.plan import Lightpath, Plan, line_capacity_gbps, with_powers
from tightwave.planner.qot.budget import noise_budget
from tightwave.planner.rmsa.options import PlanOptions, may_leave_out
from tightwave.planner.rmsa.ports import assign_ports
from tightwave.planner.rmsa.throughput import throughput_gbps

Progress = Callable[[str], None]


def quiet(message: str) -> None:
    """The progress callback of a caller who does not want to know."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Job:
    network: Network
    options: PlanOptions
    running: tuple[Lightpath, ...] = ()
    """What is lit now. A method changes little of it, and nothing that is pinned."""
    route_margin_db: Callable[[Route], float] | None = None
    """Margin that lightpaths on a route keep on top of the guard."""
    progress: Progress = quiet
    stop: threading.Event = field(default_factory=threading.Event)
    """Once set, the method returns the best plan that it has."""
    started: float = field(default_factory=time.monotonic)
    partial: bool = False
    """Not all pairs can be served. The method serves the most that it can, and then aims for capacity."""

    @property
    def may_leave_out(self) -> bool:
        return may_leave_out(self.network, self.options)

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.stop.is_set() else max(0.0, self.started + self.options.time_limit_s - time.monotonic())

    @property
    def modes(self) -> tuple[Mode, ...]:
        """The modes that the options allow."""
        wanted = self.options.baud_gbd
        modes = tuple(mode for mode in self.network.modes if wanted is None or abs(mode.baud_gbd - wanted) < 0.005)
        if not modes:
            offered = ", ".join(f"{baud:g}" for baud in sorted({mode.baud_gbd for mode in self.network.modes}))
            raise InputError(f"--baud: {self.network.name} has no mode at {wanted:g} GBd, only at {offered}")
        return modes

    def guard_db(self, route: Route) -> float:
        return self.options.margin_db + (self.route_margin_db(route) if self.route_margin_db else 0.0)


def name_lightpaths(lightpaths: Sequence[Lightpath], reserved: Iterable[str | None] = ()) -> list[Lightpath]:
    """Give an id to each lightpath that has none. It follows from route and frequency, so plans agree on it."""
    taken = {*reserved, *(lightpath.id for lightpath in lightpaths)}
    named = []
    for lightpath in lightpaths:
        if lightpath.id is None:
            seed = repr((sorted(lightpath.links or lightpath.route), round(lightpath.center_thz, 6)))
            while (id_ := "lp-" + hashlib.sha256(seed.encode()).hexdigest()[:6]) in taken:
                seed += "+"
            taken.add(id_)
            lightpath = lightpath.model_copy(update={"id": id_})
        named.append(lightpath)
    return named


def build_plan(network: Network, lightpaths: Sequence[Lightpath], **details: Any) -> Plan:
    """A plan of these lightpaths, with their ids, links, ports, powers, SNR, capacity and throughput filled in."""
    lightpaths = with_powers(network, lightpaths)
    budget = noise_budget(network, lightpaths)
    described = [
        lightpath.model_copy(
            update={
                "links": network.route(lightpath.route, lightpath.links).links,
                "snr_db": round(float(snr_db), 3),
                "margin_db": round(max(float(margin_db), -100.0), 3),
                "readings": (),
            }
        )
        for lightpath, snr_db, margin_db in zip(lightpaths, budget.snr_db, budget.margin_db, strict=True)
    ]
    named = name_lightpaths(described, reserved=(channel.id for channel in network.foreign_channels))
    return Plan(
        network=network.name,
        throughput_gbps=round(throughput_gbps(network, lightpaths), 3),
        capacity_gbps=line_capacity_gbps(network, lightpaths),
        lightpaths=tuple(assign_ports(network, named)),
        **details,
    )
