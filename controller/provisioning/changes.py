"""A change that has been checked and put in order, but not made."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from tightwave.controller.provisioning.admission import SnrRule
from tightwave.controller.provisioning.diff import Diff
from tightwave.controller.provisioning.order import Step, interrupted
from tightwave.controller.provisioning.stages import SpanLosses, net_stage
from tightwave.controller.state.circuit import Circuit, Port
from tightwave.controller.state.device_state import DeviceState
from tightwave.planner.model.plan import Plan


@dataclass(frozen=True)
class Changes:
    plan: Plan
    """What will be running, with every lightpath's id, links and ports."""
    circuits: tuple[Circuit, ...]
    diff: Diff
    steps: tuple[Step, ...]
    base: int
    """The newest revision when this was worked out. It cannot be made on top of another."""
    device_state: DeviceState
    baselines: Mapping[Port, str]
    span_losses: SpanLosses
    shortfall_db: float = 0.0
    """How far below its threshold the documented network puts the worst lightpath."""
    warnings: tuple[str, ...] = ()
    dark: frozenset[str] = frozenset()
    """The ids of lightpaths that are known to carry nothing now."""
    unmonitored: tuple[Port, ...] = ()
    """Degrees on the way whose span loss could not be measured yet, so that their launch level is a guess."""
    rule: SnrRule = field(default_factory=SnrRule)
    planned_psds: tuple[float, float] = (0, 0)
    """The range of PSDs that counted as a planner's choice when this was worked out."""
    lockless: frozenset[str] = frozenset()
    """The ids of lightpaths that are forced. Light must reach their receivers, but these need not lock to it."""

    @property
    def empty(self) -> bool:
        return not self.steps

    @property
    def interrupted(self) -> list[Circuit]:
        live = {circuit.id for circuit in self.diff.removed if self.device_state.standing(circuit)} - self.dark
        live.update(before.id for before, _ in self.diff.adjusted)
        return [circuit for circuit in interrupted(self.diff, self.steps) if circuit.id in live]

    @property
    def summary(self) -> str:
        diff = self.diff
        counts = {
            "added": diff.added,
            "changed": diff.adjusted,
            "repaired": diff.repaired,
            "removed": diff.removed,
            "untouched": diff.kept,
        }
        return ", ".join(f"{len(items)} {word}" for word, items in counts.items() if items) or "no lightpaths"

    def lines(self) -> Iterator[str]:
        """One for each lightpath that is touched, in the order in which it is."""
        before = {new.footprint: old for old, new in self.diff.adjusted}
        repaired = {circuit.footprint for circuit in self.diff.repaired}
        hit = {circuit.footprint for circuit in self.interrupted}
        for step in self.steps:
            for circuit in step.circuits:
                if not step.lights:
                    line = f"remove {circuit}" + ", pinned" * circuit.lightpath.pinned
                elif old := before.get(circuit.footprint):
                    line = f"change {circuit}, from {old.mode.id} at {old.power_dbm:.2f} dBm"
                elif circuit.footprint in repaired:
                    line = f"repair {circuit}: {next(self.device_state.differences(circuit))}"
                else:
                    line = f"add    {circuit}"
                yield line + " (interrupts traffic)" * (circuit.footprint in hit)

    def edits(self) -> Iterator[tuple[str, str]]:
        """Each device's net edits as XML. They are sent in stages, with the power raised hop by hop."""
        lit = [circuit for step in self.steps if step.lights for circuit in step.circuits]
        for device, goal in net_stage(self.diff.removed, lit, self.baselines).goals.items():
            if device in self.device_state.snapshots:
                yield from zip(itertools.repeat(device), self.device_state.snapshots[device].edits(goal))
