"""A loop's access to the testbed: it reads receivers, makes and undoes changes, and records decisions."""

import asyncio
import math
from collections.abc import AsyncIterator, Collection, Coroutine, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

from tightwave.controller.controller import Controller
from tightwave.controller.estimation.batches import Batch, average
from tightwave.controller.provisioning.admission import fits
from tightwave.controller.provisioning.changes import Changes
from tightwave.controller.state.survey import Survey
from tightwave.controller.tuning.fixed_lightpaths import with_pins
from tightwave.controller.tuning.result import Approve, TuningError, TuningResult
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.controller.tuning.steps import carrying_traffic, interruptions_of
from tightwave.controller.tuning.transitions import power_before_mode
from tightwave.planner.model.errors import TightwaveError
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Lightpath, Plan, UnmetDemand, line_capacity_gbps
from tightwave.planner.model.wording import in_tbps
from tightwave.planner.rmsa.candidates import Candidates
from tightwave.planner.rmsa.job import Job, Progress
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.throughput import throughput_gbps, unserved_pairs
from tightwave.planner.rmsa.unmet import unmet_demands
from tightwave.planner.rmsa.verify import list_faults

_DECISION = "decision"
"""The kind of the events in which decisions are stored."""
_MOST_DECISIONS = 2000


class PlantAccess:
    """All the I/O of one run of a loop, with the latest readings and its counts of rounds and interruptions."""

    survey: Survey
    batch: Batch
    """The latest averaged readings."""

    def __init__(
        self,
        controller: Controller,
        options: PlanOptions,
        settings: TuneSettings,
        approve: Approve | None,
        warn: Progress | None = None,
    ) -> None:
        self.controller, self.options, self.settings, self._approve = controller, options, settings, approve
        self.rounds = self.interruptions = self.revision = self._interruptions_forgiven = 0
        self.warn = warn or (lambda text: controller.progress(f"warning: {text}"))
        self._own_revision: int | None = None
        self.cut: Sequence[str] = ()
        """The ids of the links that are cut."""
        self._last_event = next((event.id for event in controller.store.events(1)), 0)

    @property
    def lit(self) -> tuple[Lightpath, ...]:
        """The lightpaths that are lit, including probes, with their latest readings."""
        return self.batch.lightpaths

    @property
    def measured(self) -> Plan:
        """What is lit, as a plan with readings. Probes and lightpaths across a cut add no throughput."""
        network = self.survey.network
        return Plan(
            network=network.name,
            method=self.options.method,
            guard_db=self.options.margin_db,
            throughput_gbps=round(throughput_gbps(network, carrying_traffic(self.lit, self.cut)), 3),
            lightpaths=self.lit,
        ).completed(network)

    @property
    def reads_everything(self) -> bool:
        """Whether every lightpath has its readings, apart from probes and those across a cut."""
        return not carrying_traffic(self.batch.unread, self.cut)

    def with_clients(self) -> set[str | None]:
        """The ids of the lightpaths that have a client mapping. They keep their route, frequency and mode."""
        device_state, baselines = self.survey.device_state, self.controller.store.baselines()
        return {
            each.id for each in self.survey.known if any(device_state.client_mappings(each, baselines, removing=True))
        }

    def fixed_ids(self) -> set[str | None]:
        """The ids of the lightpaths that no loop may move: those that are pinned or have a client mapping."""
        return {path.id for path in self.lit if path.pinned} | self.with_clients()

    def stranded(self) -> list[Lightpath]:
        """The fixed lightpaths that cross a cut link. They stay configured, and work again after the repair."""
        fixed = self.fixed_ids() if self.cut else set()
        return [path for path in self.lit if path.id in fixed and not carrying_traffic([path], self.cut)]

    def with_user_pins(self, lightpaths: Iterable[Lightpath]) -> list[Lightpath]:
        """The lightpaths with only the user's pins, and none that a loop set to constrain the planner."""
        return with_pins(lightpaths, {path.id for path in self.lit if path.pinned})

    @property
    def interruptions_left(self) -> float:
        limit = self.settings.max_interruptions
        return math.inf if limit is None else max(0, limit - self.interruptions + self._interruptions_forgiven)

    def renew_interruptions(self) -> None:
        """Start counting against `max_interruptions` from zero again, as a watch does for each response."""
        self._interruptions_forgiven = self.interruptions

    async def refresh(self, *, after_change: bool = False) -> None:
        """Read the devices and the receivers afresh, and find out which links are cut."""
        controller = self.controller
        await controller.recover()
        self.revision = controller.store.newest()
        self.survey = await controller.survey()
        if lost := [
            path.id or "" for path in controller.store.plan().lightpaths if not fits(self.survey.network, path)
        ]:
            raise TuningError(f"the network no longer has the link or mode of these lightpaths:{list_faults(lost)}")
        await self.read(after_change=after_change)
        self.cut = await controller.failed_links(self.survey, Plan(lightpaths=self.lit))

    async def read(self, *, after_change: bool = False) -> None:
        """Sample every receiver `samples` times once it has settled, and keep the means as the latest batch."""
        controller = self.controller
        await controller.settle(controller.store.plan().lightpaths)
        samples = [await controller.first_settled(controller.measure)]
        while samples[0].lightpaths and len(samples) < self.settings.samples:
            await controller.pause(controller.inventory.waits.sample_s)
            samples.append(await controller.measure())
        if self.changed_by_others:
            raise TuningError("someone else changed the network while it was being read")
        self.batch = average(samples, self.survey.network.foreign_channels, after_change=after_change)

    @property
    def changed_by_others(self) -> bool:
        """Whether someone else has made a revision since this loop last read or changed the network."""
        return self.controller.store.newest() != self.revision

    async def preview(self, plan: Plan, model: Network, allowance_db: float, *, drop_first: bool = False) -> Changes:
        """Work out the changes that lead to a plan. The arguments are those of `Controller.preview`."""
        unmet = await asyncio.to_thread(self._unmet, model, plan.lightpaths)
        plan = plan.replace(method=self.options.method, guard_db=self.options.margin_db, unmet=unmet)
        changes = await self.controller.preview(
            plan, survey=self.survey, model=model, allowance_db=allowance_db, drop_first=drop_first
        )
        # With this base, the changes are refused if someone has added a lightpath since `refresh`.
        return replace(changes, base=self.revision)

    def _unmet(self, model: Network, lightpaths: Sequence[Lightpath]) -> tuple[UnmetDemand, ...]:
        serving = carrying_traffic(lightpaths, self.cut)
        if not serving or not (model.demands or unserved_pairs(model, serving)):
            return ()
        return unmet_demands(Candidates(Job(model.with_links_down(self.cut), self.options)), serving)

    @asynccontextmanager
    async def trial(self, changes: Changes, *, after_change: bool = False) -> AsyncIterator[None]:
        """Make the changes, wait for settling, and read the receivers, so that the `with` block can judge them.

        If the reading or the block fails, or is cancelled, the changes are undone.
        """
        if self._approve:
            self._approve(changes)
            self._approve = None
        before = self.batch
        await self._execute(changes, "tune")
        try:
            await self._settle(after_change)
            yield
        except BaseException:
            await self.clean_up(self._go_back(before.lightpaths))
            self.batch = before
            raise

    async def undo(self, lightpaths: Sequence[Lightpath], *, after_change: bool = False) -> None:
        """Go back to these lightpaths, leaving out any probes, and read them."""
        await _uninterrupted(self._go_back(lightpaths))
        await self._settle(after_change)

    async def remove_probes(self) -> None:
        lit = self.controller.store.plan().lightpaths
        if len(carrying_traffic(lit)) < len(lit):
            await self._go_back(lit)

    async def clean_up(self, work: Coroutine[Any, Any, None]) -> None:
        """Finish clean-up work after an error. Its own failure is only a warning, so that the first error shows."""
        try:
            await _uninterrupted(work)
        except TightwaveError as error:
            self.warn(f"the last change could not be undone: {error}")

    async def _go_back(self, lightpaths: Sequence[Lightpath]) -> None:
        """Restore these lightpaths without checking their SNR, since they were running before."""
        if self.changed_by_others:
            raise TuningError("someone else has changed the network since")
        self.survey = await self.controller.survey()
        lit = self.controller.store.plan().lightpaths
        # Nothing can be lit across a cut, so what crosses one stays only if it needs no change.
        settings = {_settings(path) for path in lit}
        wanted = [
            path
            for path in carrying_traffic(lightpaths)
            if _settings(path) in settings or carrying_traffic([path], self.cut)
        ]
        changes = await self.preview(Plan(lightpaths=tuple(wanted)), self.survey.network, math.inf, drop_first=True)
        if not changes.empty:
            await self._execute(changes, "tune: undo")

    async def _execute(self, changes: Changes, action: str) -> None:
        ours = not self.changed_by_others
        try:
            continues_run = self._own_revision == changes.base
            await self.controller.execute(power_before_mode(changes), action, continues_run=continues_run)
        finally:
            if ours and self.controller.store.newest() != self.revision:
                self.revision = self._own_revision = self.controller.store.newest()
        self.rounds += 1
        self.interruptions += interruptions_of(changes, self.cut)

    async def _settle(self, after_change: bool) -> None:
        self.survey = await self.controller.survey(partial=True)
        lit, settle_s = self.controller.store.plan().lightpaths, self.controller.inventory.waits.settle_s
        await self.controller.settle(lit, at_least_s=settle_s)
        await self.read(after_change=after_change)
        if self.batch.unread:
            self.cut = await self.controller.failed_links(self.survey, Plan(lightpaths=self.lit))

    def unread(self, excused: Collection[str | None] = ()) -> list[str]:
        """Describe each receiver that gives no reading, except those of the `excused` lightpaths."""
        return [
            f"lightpath {path.id} at {reading.node}: {reading.problem}"
            for path in self.batch.unread
            if path.id not in excused
            for reading in path.readings
            if reading.snr_db is None
        ]

    def record(self, action: str, reason: str, *, accepted: bool = True, **details: Any) -> None:
        """Store a decision together with the latest readings, and report it as progress."""
        plan = self.measured
        serving = carrying_traffic(self.lit, self.cut)
        least_db = Plan(lightpaths=tuple(serving)).least_margin_db
        capacity_gbps = line_capacity_gbps(self.survey.network, serving)
        details |= {
            "round": self.rounds,
            "action": action,
            "accepted": accepted,
            "capacity_gbps": capacity_gbps,
            "throughput_gbps": plan.throughput_gbps,
            "least_margin_db": least_db,
            "guard_db": self.options.margin_db,
            "lightpaths": len(self.lit),
            "samples": self.batch.samples,
            "readings": {path.id: [reading.snr_db for reading in path.readings] for path in self.lit},
        }
        self.controller.store.log(_DECISION, self.controller.actor, reason, details)
        figures = "" if least_db is None else f" [{in_tbps(capacity_gbps)} lit, least margin {least_db:.2f} dB]"
        self.controller.progress(f"round {self.rounds}: {reason}{figures}")

    def outcome(self, before: Plan, network: Network, *, keeps_guard: bool) -> TuningResult:
        """The result of the run so far."""
        decisions = self.controller.store.events(_MOST_DECISIONS, _DECISION, self._last_event)[::-1]
        after = self.measured.replace(unmet=self._unmet(network, self.lit))
        return TuningResult(before, after, network, keeps_guard, self.rounds, self.interruptions, decisions)


def _settings(path: Lightpath) -> object:
    return path.links, path.ports, path.center_thz, path.mode, path.psd_uw_per_ghz


async def _uninterrupted(work: Coroutine[Any, Any, None]) -> None:
    """Let the work finish even if the caller is cancelled meanwhile, and raise the cancellation afterwards."""
    task = asyncio.ensure_future(work)
    try:
        await asyncio.shield(task)
    except asyncio.CancelledError:
        while not task.done():
            with suppress(asyncio.CancelledError):
                await asyncio.wait([task])
        task.result()
        raise
