"""The calibrated loop: fit the model to the readings, take the least disruptive step that pays, and verify it.

A layout is a set of lightpaths with their routes, frequencies and ports. Trimming a layout sets its powers and modes.
"""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tightwave.controller.estimation.batches import (
    Batch,
    load_batches,
    save_batches,
    still_valid,
    unmeasured_links,
    with_batch,
)
from tightwave.controller.estimation.calibration import NetworkChanges
from tightwave.controller.estimation.forecast import Forecast
from tightwave.controller.estimation.link_estimates import LinkEstimates
from tightwave.controller.estimation.posterior import Posterior, fit_posterior
from tightwave.controller.provisioning.admission import MisfitError, SnrRule, admit, fits
from tightwave.controller.state.survey import Survey
from tightwave.controller.tuning.fixed_lightpaths import (
    around_cut,
    cap_on_pinned_routes,
    with_foreign_margins,
    with_lit_settings,
    with_pins,
)
from tightwave.controller.tuning.plant_access import PlantAccess
from tightwave.controller.tuning.probes import choose_probes
from tightwave.controller.tuning.result import TuningError, TuningResult
from tightwave.controller.tuning.steps import (
    NEGLIGIBLE_DB,
    Score,
    Step,
    StepKind,
    carrying_traffic,
    choose,
    disagreements,
    interruptions_of,
    obeys_options,
    score,
    step_of,
    tolerance_db,
)
from tightwave.controller.tuning.transitions import in_waves, transient_interruptions
from tightwave.controller.tuning.trim import trim_until_certain
from tightwave.planner.model.errors import InputError, PlanningError, TightwaveError
from tightwave.planner.model.network import Network
from tightwave.planner.model.node import without_ports
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.model.wording import counted, in_tbps
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.verify import list_faults

_FULL_DROP_GAIN_FACTOR = 3
"""A layout that drops every lightpath in use must gain this many times `min_gain`."""
_UNFIT_RECEIVER_DB = 1.0


class CalibratedLoop:
    """One run of the loop. A watch goes on to call `learn`, `decide` and `take` itself."""

    now: Forecast
    """The forecast for the lightpaths that are lit."""
    estimates: LinkEstimates
    _guarded: Network
    """The calibrated network, with foreign channels' thresholds raised by their uncertainty margin."""

    def __init__(self, plant: PlantAccess) -> None:
        self.plant, self._controller, self._guard_db = plant, plant.controller, plant.options.margin_db
        self.best_layout: Sequence[Lightpath] = ()
        """A layout that is worth trying again once the margins are known better, or the plant has recovered."""
        self._batches: tuple[Batch, ...] = ()
        self._documented = plant.survey.network
        """The documented network to which the batches belong."""
        self._caveats: list[str] = []
        """The warnings about the calibration that the next decision will record."""
        self._last_obstacle: TightwaveError | None = None
        """Why the latest candidate step was not possible. It is reported if the run lights nothing."""
        self._has_planned = False
        self._in_use = {path.id for path in carrying_traffic(plant.lit)}
        """The lightpaths that were lit before this run. Unlike those that it lights, they may carry traffic."""

    @property
    def score(self) -> Score:
        return score(self.now, self.plant.options, self.plant.cut)

    def is_short(self, at_most_db: float = math.inf) -> bool:
        """Whether a lightpath misses its guard by more than the tolerance, or by more than `at_most_db`."""
        least_db = self._guard_db - min(at_most_db, tolerance_db(self._guard_db))
        return score(self.now, self.plant.options.replace(margin_db=least_db), self.plant.cut).shortfall_db > 0

    def outcome(self, before: Plan) -> TuningResult:
        keeps_guard = self.plant.reads_everything and not self.is_short()
        return self.plant.outcome(before, self.estimates.network, keeps_guard=keeps_guard)

    async def run(self) -> None:
        """Calibrate, on probes if the network is dark, and then take steps until none pays or the rounds run out."""
        plant = self.plant
        self._recall()
        await self.learn()
        if not carrying_traffic(plant.lit, plant.cut):
            await self._probe()
        else:
            self.record("measure", f"calibrated on what is lit: {counted(len(plant.lit), 'lightpath')}")
        if not obeys_options(plant.survey.network, with_pins(plant.lit, plant.fixed_ids()), plant.options):
            await self._replace_what_the_options_forbid()
        reason = "the rounds are used up"
        while plant.rounds < plant.settings.rounds:
            restoring = self.is_short(NEGLIGIBLE_DB)
            may_gain = not self.score.gbps or plant.rounds + 2 <= plant.settings.rounds
            step = await self.decide(restoring=True) if restoring else None
            if step is None and may_gain:
                step = await self.decide()
            if step is None:
                reason = "no step gains enough" if may_gain else "the last round is kept for undoing"
                break
            if await self.take(step) and step.kind > StepKind.MODE:
                self.best_layout = step.layout
        if not carrying_traffic(plant.lit, plant.cut):
            raise self._last_obstacle or TuningError(f"nothing was lit: {reason}")
        if calibration := self._controller.calibration():
            self._warn(calibration.caveats(self._documented))
        holds = not self.is_short()
        self.record("stop", f"stopped: {reason}" + ("" if holds else ", and a lightpath misses its guard"), holds)

    def _recall(self) -> None:
        """Say what no longer holds of the last calibration. On a lit network, take over its readings that still do."""
        plant, calibration = self.plant, self._controller.calibration()
        if calibration is None:
            return
        changes = calibration.changes(self._documented)
        self._warn(changes.apart_from_levels().caveats() if changes else calibration.caveats(self._documented))
        if changes and carrying_traffic(plant.lit):
            self._batches = still_valid(load_batches(self._controller.store), changes)
            plant.batch = plant.batch.replace(after_change=bool(self._batches))

    def _follow(self, network: Network) -> None:
        """Give up the readings and the layout that no longer apply, if discovery has found a different network."""
        if network != self._documented:
            changes = NetworkChanges(self._documented, network)
            self._warn(changes.apart_from_levels().caveats())
            self._batches, self._documented = still_valid(self._batches, changes), network
            if not all(fits(network, path) for path in self.best_layout):
                self.best_layout = ()

    def _warn(self, caveats: Sequence[str]) -> None:
        self._caveats += caveats
        for caveat in caveats:
            self.plant.warn(caveat)

    async def _replace_what_the_options_forbid(self) -> None:
        step = await self._step_to_new_layout(self.plant.options)
        if step is None or not await self.take(step):
            cause = self._last_obstacle or "no safe step within the limit on interruptions mends that"
            raise TuningError(f"what is lit breaks --load, --baud or the allowed power: {cause}")

    async def learn(self) -> None:
        """Fit the model again with the latest readings, and store the calibration and the readings."""
        plant, network = self.plant, self.plant.survey.network
        self._follow(network)
        self._batches = batches = with_batch(self._batches, plant.batch)

        def fit() -> tuple[Forecast, LinkEstimates, Network]:
            posterior = fit_posterior(network, batches)
            estimates = LinkEstimates(posterior, plant.options)
            return Forecast(posterior, plant.lit), estimates, with_foreign_margins(estimates, self._guard_db)

        self.now, self.estimates, self._guarded = await asyncio.to_thread(fit)
        if batches:
            described = self.estimates.network.replace(description=self.estimates.description())
            # The readings go first, so that a crash cannot leave outdated ones beside a calibration of the new network.
            save_batches(self._controller.store, batches)
            self._controller.keep_calibration(network, described, unmeasured_links(batches, network))

    def record(self, action: str, reason: str, accepted: bool = True, **details: object) -> None:
        """Store a decision, with the findings of the latest fit and any new warnings about it."""
        if self._caveats:
            details["caveats"], self._caveats = self._caveats, []
        self.plant.record(action, reason, accepted=accepted, calibration=self.estimates.findings(), **details)

    async def _probe(self) -> None:
        """Light probes on a network that carries nothing, and fit the model to their readings."""
        plant = self.plant
        if plant.fixed_ids():
            cut = ", ".join(plant.cut)
            raise TuningError(f"every lightpath crosses a cut link ({cut}), and some are pinned or carry a client")
        network = plant.survey.network.with_links_down(plant.cut)
        probes = await asyncio.to_thread(lambda: choose_probes(fit_posterior(network, self._batches), plant.options))
        if not probes:
            return
        async with plant.trial(await plant.preview(Plan(lightpaths=tuple(probes)), network, 0.0, drop_first=True)):
            if len(plant.batch.unread) == len(probes):
                raise TuningError(f"no probe has a reading, so they were removed:{list_faults(plant.unread())}")
            await self.learn()
        powers = len({round(probe.psd_uw_per_ghz) for probe in probes})
        self.record("probe", f"calibrated on {counted(len(probes), 'probe')} at {counted(powers, 'power')}")

    async def decide(
        self, *, restoring: bool = False, reserve_db: float = 0.0, search_gain: float = 0.0, urgent: bool = False
    ) -> Step | None:
        """Choose the next step, or return None if none is worth taking.

        With `restoring`, the aim is to restore margin and not to gain throughput. `reserve_db` is added to the guard. A
        new layout must beat the other steps by the relative gain `search_gain`. If it is `urgent`, the planner is not
        run as long as powers and modes can restore every guard.
        """
        plant = self.plant
        options = plant.options.replace(margin_db=min(self._guard_db + reserve_db, 30))
        steps = await self._steps_in_place(options, restoring, upgrade=not urgent)
        chosen = choose(self.score, steps, plant.settings.min_gain, restoring=restoring)
        if urgent and chosen and not chosen.score.shortfall_db:
            return chosen
        step = await self._step_to_new_layout(options)
        if step and step.score.pairs < self.score.pairs:
            step = None  # A lightpath that misses its guard still serves its pair better than none.
        other = chosen.score if chosen else self.score
        if step and (
            step.score.gains_on(other, max(search_gain, self._gain_needed_for_drops(step)))
            or step.score.shortfall_db < other.shortfall_db
        ):
            steps.append(step)
        return choose(self.score, steps, plant.settings.min_gain, restoring=restoring)

    def _gain_needed_for_drops(self, step: Step) -> float:
        """The relative gain that a layout needs to justify the lightpaths in use that it drops before replacing."""
        dropped = {each.id for each in step.changes.diff.removed} & {each.id for each in step.changes.interrupted}
        full_gain = _FULL_DROP_GAIN_FACTOR * self.plant.settings.min_gain
        return full_gain * len(dropped & self._in_use) / max(len(self._in_use), 1)

    async def _steps_in_place(self, options: PlanOptions, restoring: bool, *, upgrade: bool) -> list[Step]:
        """The candidate steps that need no planning run: new powers, new powers and modes, and the best layout."""
        plant, steps = self.plant, []
        if len(carrying_traffic(plant.lit)) == len(plant.lit) > 0:
            if restoring:
                steps.append(await self._step(plant.lit, options, mode_changes=0, upgrade=False))
            if plant.interruptions_left:
                steps.append(await self._step(plant.lit, options, plant.interruptions_left, upgrade=upgrade))
        if upgrade and self.best_layout and not plant.cut and not plant.batch.unread:
            clients = plant.with_clients()
            layout = with_lit_settings(self.best_layout, (path for path in plant.lit if path.id in clients))
            steps.append(await self._step(layout, options))
        return [step for step in steps if step and step.interruptions <= plant.interruptions_left]

    async def _step_to_new_layout(self, options: PlanOptions) -> Step | None:
        """The step to a layout from the planner, within the limit on interruptions.

        If the first layout exceeds the limit, the planner runs again with enough lightpaths pinned to keep it. If the
        limit blocks a better layout, that is recorded as a decision.
        """
        plant, left = self.plant, self.plant.interruptions_left
        running = with_pins(
            carrying_traffic(plant.lit, plant.cut), plant.fixed_ids() | {path.id for path in plant.batch.unread}
        )
        step = await self._search(options, running) if left or not running else None
        if running and (step.interruptions > left if step else not left):
            barred, step = step, await self._search(options, _all_pinned_but(self.now, running, int(left)))
            if barred and barred.score.gains_on(step.score if step else self.score, plant.settings.min_gain):
                cost = f"would interrupt {counted(barred.interruptions, 'lightpath')}, over the limit"
                self.record("wait", f"a layout with {in_tbps(barred.score.capacity_gbps)} of capacity {cost}")
        return step if step and step.interruptions <= left else None

    async def _search(self, options: PlanOptions, running: Sequence[Lightpath]) -> Step | None:
        """Plan on the calibrated network, starting from the `running` lightpaths, and return the step to that plan."""
        plant, stranded = self.plant, self.plant.stranded()
        fixed = [path for path in with_pins(plant.lit, plant.fixed_ids()) if path.pinned]
        network = _without_unfit_ports(self._guarded, self.now.posterior, [*running, *fixed])
        margins = cap_on_pinned_routes(self.estimates.route_margin_db, network, fixed, options.margin_db)
        usable = around_cut(network, plant.cut, plant.lit, stranded, options.margin_db, self.estimates.route_margin_db)
        self._controller.progress("planning on the calibrated network")
        try:
            plan = await self._controller.plan(
                usable, options, running=Plan(lightpaths=tuple(running)), route_margin_db=margins
            )
            layout = await asyncio.to_thread(_with_ports, plant.survey, network, [*plan.lightpaths, *stranded])
        except TightwaveError as error:
            if isinstance(error, InputError) and not (plant.cut or self._has_planned or self.is_short(0)):
                raise
            self._last_obstacle = error
            self._controller.progress(f"no new layout: {error}")
            return None
        self._has_planned = True
        pinned = {path.id for path in plant.lit if path.pinned}
        for_a_limit = any(path.pinned and path.id not in pinned for path in running)
        return await self._step(plant.with_user_pins(layout), options, 0 if for_a_limit else math.inf)

    async def _step(
        self, layout: Sequence[Lightpath], options: PlanOptions, mode_changes: float = math.inf, *, upgrade: bool = True
    ) -> Step | None:
        """Trim the layout and return the step to it, or None if that changes nothing or is not safe.

        Make-before-break is tried first. If a state on that way is unsafe, the old lightpaths are dropped first.
        """
        plant, posterior, clients = self.plant, self.now.posterior, self.plant.with_clients()
        frozen = {path.id for path in plant.batch.unread} | (clients if mode_changes else set())
        lightpaths = await asyncio.to_thread(
            trim_until_certain, posterior, layout, options, frozen, mode_changes, upgrade=upgrade
        )
        for drop_first in (False, True):
            try:
                # The forecast knows more than any network model, so the SNR is checked below and not here.
                changes = await plant.preview(
                    Plan(lightpaths=tuple(lightpaths)), self.estimates.network, math.inf, drop_first=drop_first
                )
            except (MisfitError, PlanningError) as error:
                self._last_obstacle = error
                return None
            if changes.empty or any(circuit.id in clients for circuit in changes.interrupted):
                return None
            at_risk = await asyncio.to_thread(transient_interruptions, changes, self.now, self._guarded, plant.cut)
            if at_risk is not None:
                step = await asyncio.to_thread(step_of, changes, layout, posterior, plant.options, plant.cut)
                return replace(step, interruptions=step.interruptions + at_risk)
        self._last_obstacle = TuningError("too little is known of the plant for a safe step; try more --samples")
        return None

    def _staged(self, step: Step) -> Step:
        """Split a large step into waves, provided that every state between the waves is safe too."""
        plant = self.plant
        for changes in in_waves(step.changes):
            if (at_risk := transient_interruptions(changes, self.now, self._guarded, plant.cut)) is not None:
                interruptions = interruptions_of(changes, plant.cut) + at_risk
                if interruptions <= plant.interruptions_left:
                    return replace(step, changes=changes, interruptions=interruptions)
        return step

    async def take(self, step: Step, *, moving: bool = False) -> bool:
        """Take a step, and undo it if the readings contradict the forecast. Returns whether the step was kept.

        `moving` tells the fit that the plant may be changing meanwhile, as it may during a watch.
        """
        plant, before, was_cut, was = self.plant, self.plant.lit, self.plant.cut, self.score
        step = await asyncio.to_thread(self._staged, step)
        excused = {path.id for path in plant.batch.unread}
        aim = (
            "gained capacity" if step.score.gains_on(was, 0) else "restored margin" if was.shortfall_db else "complied"
        )
        what = f"by {step.kind.name.lower()}: {step.changes.summary}, {step.interruptions} interrupted"
        self._controller.progress(f"changing the network for {in_tbps(step.score.capacity_gbps)} of capacity")
        interruptions = plant.interruptions + step.interruptions
        async with plant.trial(step.changes, after_change=moving):
            plant.interruptions = interruptions
            missing = plant.unread(excused)
            objections = missing or disagreements(step.forecast, plant.batch, self._guard_db)
            await self.learn()
            back = score(Forecast(self.now.posterior, carrying_traffic(before)), plant.options, plant.cut)
            # A step that disappoints is still better than no service, or than margins that are worse.
            undo = bool(missing or (objections and back.gbps and back.shortfall_db < self.score.shortfall_db))
            details = {
                "kind": step.kind.name.lower(),
                "interruptions": step.interruptions,
                "objections": objections,
                "forecast_least_margin_db": round(float(step.forecast.margin_db.min()), 3),
            }
            reason = f"rejected a step {what}; {objections[0]}" if undo else f"{aim} {what}"
            self.record("step", reason, not undo, **details)
        if undo:
            await plant.undo(before, after_change=moving)
            await self.learn()
            self.record("undo", "went back to the plan before")
            if missing and plant.cut == was_cut:
                raise TuningError(f"the step was undone, since readings are missing:{list_faults(missing)}")
        return not undo


def _without_unfit_ports(network: Network, posterior: Posterior, lit: Sequence[Lightpath]) -> Network:
    """The network without the ports whose receiver is an outlier by over 1 dB. It is faulty, or cannot be trusted."""
    unfit = {port for (_, port), db in posterior.outliers_db.items() if abs(db) > _UNFIT_RECEIVER_DB}
    unfit.difference_update(port for path in lit if path.pinned for port in path.ports or ())
    return network.replace(nodes=[without_ports(node, unfit) for node in network.nodes]) if unfit else network


def _with_ports(survey: Survey, network: Network, lightpaths: Sequence[Lightpath]) -> list[Lightpath]:
    """Give the lightpaths the ids and ports that admission would. Their SNR is checked later, by the forecast."""
    circuits, _ = admit(
        survey.topology, network, survey.known, lightpaths, owner=survey.owner, rule=SnrRule(allowance_db=math.inf)
    )
    return [circuit.lightpath for circuit in circuits]


def _all_pinned_but(now: Forecast, serving: Sequence[Lightpath], count: int) -> list[Lightpath]:
    """Pin all but the `count` lightpaths whose margin is furthest from the median, as a change helps those most."""
    margins_db = now.margin_db.min(axis=1)
    deviation_db = dict(
        zip((path.id for path in now.lightpaths), np.abs(margins_db - np.median(margins_db)), strict=True)
    )
    free = sorted((path.id for path in serving if not path.pinned), key=lambda id_: -deviation_db[id_])[:count]
    return [path.model_copy(update={"pinned": path.id not in free}) for path in serving]
