"""Puts a change in an order in which no two channels overlap and no lightpath in service loses its margin."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from tightwave.controller.provisioning.admission import fits
from tightwave.controller.provisioning.diff import Diff
from tightwave.controller.state.circuit import Circuit
from tightwave.planner.model.network import Network, Pair, pair_of
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.qot.budget import noise_budget

MAX_WAVES = 2
"""Rounds of lighting replacements ahead of what they replace. Each takes minutes on real equipment."""
_NEGLIGIBLE_DB = 0.01
_WHOLE_PORT = Slot(0, 10**9)


@dataclass(frozen=True)
class Step:
    """Circuits that are dropped together, or lit together."""

    lights: bool
    circuits: tuple[Circuit, ...]


def order_steps(changes: Diff, model: Network | None) -> list[Step]:
    """Replacements come before what they replace if `model` shows that everything can be lit meanwhile."""
    lowered = [after for before, after in changes.adjusted if after.mean_launch_dbm < before.mean_launch_dbm]
    raised = [after for before, after in changes.adjusted if after.mean_launch_dbm >= before.mean_launch_dbm]
    if model is not None and changes.added and changes.removed:
        steps = _steps(_make_before_break(changes, lowered, raised))
        if _keeps_margins(model, changes, steps):
            return steps
    # In this order every state has less interference than either the old plan or the new one.
    return _steps([(False, changes.removed), (True, lowered), (True, [*raised, *changes.repaired, *changes.added])])


def interrupted(changes: Diff, steps: Sequence[Step]) -> list[Circuit]:
    """The live circuits whose traffic stops: those that change mode, and those dropped with no replacement lit."""
    hit = [before for before, after in changes.adjusted if before.mode.id != after.mode.id]
    added = {circuit.footprint for circuit in changes.added}
    spare: dict[Pair, float] = defaultdict(float)
    for step in steps:
        for circuit in step.circuits:
            if step.lights:
                spare[_pair(circuit)] += circuit.mode.rate_gbps * (circuit.footprint in added)
            elif spare[_pair(circuit)] > 0:
                spare[_pair(circuit)] -= circuit.mode.rate_gbps
            else:
                hit.append(circuit)
    return hit


def _pair(circuit: Circuit) -> Pair:
    return pair_of(circuit.lightpath.route[0], circuit.lightpath.route[-1])


def _steps(planned: Iterable[tuple[bool, Sequence[Circuit]]]) -> list[Step]:
    return [Step(lights, tuple(circuits)) for lights, circuits in planned if circuits]


def _claims(circuit: Circuit) -> Iterator[tuple[Hashable, Slot]]:
    first, *degrees, last = circuit.roadm_ports
    yield from ((port, _WHOLE_PORT) for port in (*circuit.line_ports, first, last))
    yield from ((port, circuit.slot) for port in degrees)
    for (device, _), bank in zip((first, last), circuit.banks, strict=True):
        if bank:
            yield (device, "bank", bank), circuit.slot


def clear_of(circuits: Sequence[Circuit], others: Sequence[Circuit]) -> tuple[list[Circuit], list[Circuit]]:
    """The circuits that can be lit beside all the others, and those that cannot."""
    held: dict[Hashable, list[Slot]] = defaultdict(list)
    for other in others:
        for resource, slot in _claims(other):
            held[resource].append(slot)
    clear: list[Circuit] = []
    blocked: list[Circuit] = []
    for circuit in circuits:
        clash = any(slot.overlaps(taken) for resource, slot in _claims(circuit) for taken in held.get(resource, ()))
        (blocked if clash else clear).append(circuit)
    return clear, blocked


def _make_before_break(
    changes: Diff, lowered: Sequence[Circuit], raised: Sequence[Circuit]
) -> Iterator[tuple[bool, Sequence[Circuit]]]:
    waiting, old = list(changes.added), list(changes.removed)

    def replaced() -> list[Circuit]:
        nonlocal old
        pairs = set(map(_pair, waiting))
        done = [circuit for circuit in old if _pair(circuit) not in pairs]
        old = [circuit for circuit in old if _pair(circuit) in pairs]
        return done

    dropping = replaced()
    for _ in range(MAX_WAVES):
        clear, blocked = clear_of(waiting, old)
        if not old or not set(map(_pair, clear)).intersection(map(_pair, old)):
            break
        yield False, dropping
        yield True, lowered
        yield True, clear
        waiting, lowered = blocked, ()
        dropping = replaced()
    old, blocking = clear_of(old, waiting)
    yield False, dropping + blocking
    yield True, lowered
    if old:
        yield True, waiting
        yield False, old
        waiting = []
    yield True, [*raised, *changes.repaired, *waiting]


def _keeps_margins(model: Network, changes: Diff, steps: Sequence[Step]) -> bool:
    """Whether after each step every lit circuit has half of the margin that it has before or after the change."""
    lit = {
        circuit.footprint: circuit
        for circuit in (*changes.kept, *changes.repaired, *changes.removed, *(old for old, _ in changes.adjusted))
    }
    if not all(fits(model, circuit.lightpath) for circuit in lit.values()):
        return False

    def margins_db(circuits: Sequence[Circuit]) -> dict[object, float]:
        budget = noise_budget(model, [circuit.lightpath for circuit in circuits])
        return {circuit.footprint: float(db) for circuit, db in zip(circuits, budget.margin_db, strict=True)}

    before, after = margins_db(list(lit.values())), margins_db(changes.target)
    for step in steps[:-1]:
        for circuit in step.circuits:
            if step.lights:
                lit[circuit.footprint] = circuit
            else:
                del lit[circuit.footprint]
        for key, margin_db in margins_db(list(lit.values())).items() if step.lights else ():
            usual_db = min(ends[key] for ends in (before, after) if key in ends)
            if margin_db < min(usual_db / 2, usual_db - _NEGLIGIBLE_DB):
                return False
    return True
