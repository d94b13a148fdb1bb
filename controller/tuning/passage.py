"""The states that a change passes through."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from tightwave.controller.change import order
from tightwave.controller.change.changes import Changes
from tightwave.controller.testbed.circuit import Circuit
from tightwave.controller.tuning.forecast import Forecast
from tightwave.controller.tuning.foreign import spares_foreign
from tightwave.controller.tuning.steps import NEGLIGIBLE_DB, in_service
from tightwave.planner.model.network import Network

_SAFE_SIGMAS = 3.0


def power_before_mode(changes: Changes) -> Changes:
    """Let a lightpath that needs more power for a faster mode get the power first, and the mode at the very end."""
    waiting = {
        new.footprint: (old, new)
        for old, new in changes.diff.adjusted
        if new.power_dbm > old.power_dbm
        and new.mode.required_snr_db > old.mode.required_snr_db
        and new.mode.baud_gbd == old.mode.baud_gbd
        and new.line_ports == old.line_ports
    }

    def meanwhile(circuit: Circuit) -> Circuit:
        if circuit.footprint not in waiting:
            return circuit
        old = waiting[circuit.footprint][0]
        return circuit.replace(mode=old.mode, ends=old.ends, lightpath=circuit.lightpath.replace(mode=old.mode.id))

    steps = [order.Step(step.lights, tuple(map(meanwhile, step.circuits))) for step in changes.steps]
    last = order.Step(True, tuple(new for _, new in waiting.values()))
    return replace(changes, steps=(*steps, last)) if waiting else changes


def endangered(changes: Changes, now: Forecast, guarded: Network, cut: Collection[str]) -> int | None:
    """How many lightpaths that keep their mode may dip below their threshold while their own power is being changed.

    None if the change is not safe: after some step a lightpath would be near its threshold, and worse than now.
    `guarded` is the network by which foreign channels are judged.
    """
    states = list(_states(power_before_mode(changes)))
    if not spares_foreign(guarded, now.lightpaths, [[each.lightpath for each in after] for _, after in states]):
        return None
    now_db = {path.ports: db for path, db in zip(now.lightpaths, now.margin_db.min(axis=1), strict=True)}
    counted = {circuit.footprint for circuit in changes.interrupted}
    dipping = set()
    for before, after in states:
        state = Forecast(now.belief, [circuit.lightpath for circuit in after])
        dip_db = state.dip_db(np.array([circuit.lightpath.psd_uw_per_ghz for circuit in before]))
        for index, (old, new) in enumerate(zip(before, after, strict=True)):
            margin_db, was_db = state.margin_db[index], now_db.get(new.lightpath.ports, np.inf)
            if not in_service([new.lightpath], cut):
                continue
            if margin_db.min() < was_db - NEGLIGIBLE_DB and (margin_db < _SAFE_SIGMAS * state.sigma_db[index]).any():
                return None
            if old.power_dbm != new.power_dbm and was_db > 0 and (margin_db < dip_db[index]).any():
                dipping.add(new.footprint)
    return len(dipping - counted)


def _states(changes: Changes) -> Iterator[tuple[list[Circuit], list[Circuit]]]:
    """For each step that lights something, the circuits that are lit after it: as they were before, and as they are."""
    diff = changes.diff
    lit = {each.footprint: each for each in (*diff.kept, *diff.repaired, *diff.removed, *(a for a, _ in diff.adjusted))}
    for step in changes.steps:
        touched = {circuit.footprint: circuit for circuit in step.circuits}
        if step.lights:
            before, lit = lit, lit | touched
            yield [before.get(key, circuit) for key, circuit in lit.items()], list(lit.values())
        else:
            lit = {key: circuit for key, circuit in lit.items() if key not in touched}
