"""Orders the stages of a step, and checks that the states between the old plan and the new one are safe."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tightwave.controller.estimation.forecast import Forecast
from tightwave.controller.provisioning import order
from tightwave.controller.provisioning.changes import Changes
from tightwave.controller.provisioning.diff import Diff
from tightwave.controller.state.circuit import Circuit
from tightwave.controller.tuning.fixed_lightpaths import is_safe_for_foreign
from tightwave.controller.tuning.steps import NEGLIGIBLE_DB, carrying_traffic
from tightwave.planner.model.network import Network

_SAFE_SIGMAS = 3.0
"""In an intermediate state, a lightpath whose margin falls must stay this many σ above its threshold."""
_WAVE = 100
"""The most lightpaths that one wave interrupts, unless that would take too many waves. Each takes minutes."""
_MOST_WAVES = 4
_CLEARANCES_MHZ = 150_000, 500_000
"""The gaps to try between a wave and the old lightpaths above it, whose NLI the new plan did not allow for."""


def in_waves(changes: Changes) -> Iterator[Changes]:
    """Yield ways to make a large change in waves, from low frequencies to high, so that most lightpaths keep working.

    The way that interrupts the least at a time comes first. A small change yields nothing.
    """
    hit = sorted(circuit.slot.low_mhz for circuit in changes.interrupted)
    count = min(math.ceil(len(hit) / _WAVE), _MOST_WAVES)
    edges_mhz = [hit[len(hit) * number // count] for number in range(1, count)]
    for clearance_mhz in _CLEARANCES_MHZ if edges_mhz else ():
        steps = _sweep(changes.diff, edges_mhz, clearance_mhz)
        yield replace(changes, steps=tuple(step for step in steps if step.circuits))


def _sweep(diff: Diff, edges_mhz: Sequence[int], clearance_mhz: int) -> Iterator[order.Step]:
    """For each wave, drop the old lightpaths up to its edge plus the clearance, lower powers, and light the new."""

    def split(circuits: Sequence[Circuit], at_mhz: float) -> tuple[tuple[Circuit, ...], list[Circuit]]:
        below = tuple(each for each in circuits if each.slot.low_mhz < at_mhz)
        return below, [each for each in circuits if each.slot.low_mhz >= at_mhz]

    to_drop, to_lower = (
        list(diff.removed),
        [new for old, new in diff.adjusted if new.mean_launch_dbm < old.mean_launch_dbm],
    )
    to_light = [
        *(new for old, new in diff.adjusted if new.mean_launch_dbm >= old.mean_launch_dbm),
        *diff.repaired,
        *diff.added,
    ]
    for edge_mhz in (*edges_mhz, math.inf):
        lit, to_light = split(to_light, edge_mhz)
        lowered, to_lower = split(to_lower, edge_mhz + clearance_mhz)
        dropped, to_drop = split(to_drop, edge_mhz + clearance_mhz)
        to_drop, in_the_way = order.clear_of(to_drop, lit)
        yield from (order.Step(False, (*dropped, *in_the_way)), order.Step(True, lowered), order.Step(True, lit))


def power_before_mode(changes: Changes) -> Changes:
    """Reorder the changes, so that a lightpath that needs more power for a faster mode gets the power first."""
    waiting = {
        new.footprint: old
        for old, new in changes.diff.adjusted
        if new.mean_launch_dbm > old.mean_launch_dbm
        and new.mode.required_snr_db > old.mode.required_snr_db
        and new.mode.baud_gbd == old.mode.baud_gbd
        and new.line_ports == old.line_ports
    }

    def meanwhile(circuit: Circuit) -> Circuit:
        if circuit.footprint not in waiting:
            return circuit
        old = waiting[circuit.footprint]
        return circuit.replace(mode=old.mode, ends=old.ends, lightpath=circuit.lightpath.replace(mode=old.mode.id))

    steps = []
    for step in changes.steps:
        steps.append(order.Step(step.lights, tuple(map(meanwhile, step.circuits))))
        if modes := tuple(circuit for circuit in step.circuits if circuit.footprint in waiting):
            steps.append(order.Step(True, modes))
    return replace(changes, steps=tuple(steps))


def transient_interruptions(changes: Changes, now: Forecast, guarded: Network, cut: Collection[str]) -> int | None:
    """Count the further lightpaths that may dip below their threshold while their power changes, or return None.

    None means that the change is unsafe: in some intermediate state a lightpath would be both worse than now and within
    3σ of its threshold, or a foreign channel would suffer. Foreign channels are judged on the network `guarded`.
    """
    states = list(_states(power_before_mode(changes)))
    if not is_safe_for_foreign(guarded, now.lightpaths, [[each.lightpath for each in after] for _, after in states]):
        return None
    now_db = {path.ports: db for path, db in zip(now.lightpaths, now.margin_db.min(axis=1), strict=True)}
    counted = {circuit.footprint for circuit in changes.interrupted}
    dipping = set()
    for before, after in states:
        state = Forecast(now.posterior, [circuit.lightpath for circuit in after])
        dip_db = state.dip_db(np.array([circuit.lightpath.psd_uw_per_ghz for circuit in before]))
        for index, (old, new) in enumerate(zip(before, after, strict=True)):
            margin_db, was_db = state.margin_db[index], now_db.get(new.lightpath.ports, np.inf)
            if not carrying_traffic([new.lightpath], cut):
                continue
            if margin_db.min() < was_db - NEGLIGIBLE_DB and (margin_db < _SAFE_SIGMAS * state.sigma_db[index]).any():
                return None
            if old.mean_launch_dbm != new.mean_launch_dbm and was_db > 0 and (margin_db < dip_db[index]).any():
                dipping.add(new.footprint)
    return len(dipping - counted)


def _states(changes: Changes) -> Iterator[tuple[list[Circuit], list[Circuit]]]:
    """For each stage that lights something, yield the circuits lit after it, with their old and their new settings."""
    diff = changes.diff
    lit = {each.footprint: each for each in (*diff.kept, *diff.repaired, *diff.removed, *(a for a, _ in diff.adjusted))}
    for step in changes.steps:
        touched = {circuit.footprint: circuit for circuit in step.circuits}
        if step.lights:
            before, lit = lit, lit | touched
            yield [before.get(key, circuit) for key, circuit in lit.items()], list(lit.values())
        else:
            lit = {key: circuit for key, circuit in lit.items() if key not in touched}
