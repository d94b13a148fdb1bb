"""The use case that steps a running lightpath's power or frequency, and measures it at each point.

Every point is checked against the whole network before the first is lit. From then on only the devices of the
lightpath's route are spoken to. `provisioning/trial.py` says how the lightpath gets back, whatever happens.
"""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from tightwave.controller.app.context import Context
from tightwave.controller.app.lightpaths import find_circuit, surroundings
from tightwave.controller.app.measurement import mean_readings, why_unread
from tightwave.controller.app.scan_requests import ScanRequest
from tightwave.controller.app.scan_result import ScanPoint, ScanResult, setting_text
from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.admission import MisfitError, fits, refuse_losing_client_mappings
from tightwave.controller.provisioning.diff import diff
from tightwave.controller.provisioning.heartbeat import repeating
from tightwave.controller.provisioning.surroundings import Surroundings
from tightwave.controller.provisioning.transaction import ChangeError
from tightwave.controller.provisioning.trial import Trial, refuse_drifted
from tightwave.controller.state.circuit import Circuit
from tightwave.controller.state.readings import route_threshold_db
from tightwave.controller.state.settling import Disturbance
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.units import ghz_to_mhz, thz_to_mhz
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.job import Progress

OnRow = Callable[[ScanPoint], None]

_SLOTS_SEARCHED = 16


@dataclass(frozen=True)
class _Option:
    """A point as it is planned, and the circuit that lights it unless it is skipped."""

    point: ScanPoint
    circuit: Circuit | None


@dataclass
class _Narrator:
    """What the scan is doing, for the line that is shown when it has been quiet for a while."""

    doing: str = "reading the devices"
    place: str = ""
    ends_at: float | None = None
    """The forecast, on the monotonic clock."""

    def now(self, doing: str) -> None:
        self.doing = doing

    def line(self, text: str | None = None) -> str:
        left_s = 0.0 if self.ends_at is None else self.ends_at - time.monotonic()
        return f"{self.place}{text or self.doing}" + f"; about {_duration(left_s)} left" * (left_s > 0)


async def scan(context: Context, request: ScanRequest, on_row: OnRow = lambda _: None) -> ScanResult:
    """Measure a lightpath at each point, and put it back. `on_row` gets each point as soon as it is known.

    A point that must not be lit gets a row with the reason. If a device fails, the result has the rows until then, and
    a `failure`.
    """
    controller, narrator = context.controller, _Narrator()
    await context.begin_change(dry_run=request.dry_run)
    base, circuit = controller.store.newest(), find_circuit(controller.store, request.name)
    if not request.dry_run:  # only settled readings show how much margin its neighbours really have
        links = set(circuit.lightpath.links)
        paths = controller.store.plan().lightpaths
        await controller.settle([path for path in paths if path.id != circuit.id and links.intersection(path.links)])
    async with repeating(controller.progress, narrator.line) as say:
        options = await _options(context, circuit, request, narrator)
        planned = ScanResult.of(request.name, request.stepped, [each.point for each in options], dry_run=True)
        planned = planned.replace(duration_s=round(_least_time_s(controller, request, options), 1))
        if request.dry_run:
            return planned.replace(warnings=context.warnings)
        run = _Run(controller, request, options, narrator, say, on_row)
        if any(option.circuit for option in options):
            context.ask(question(planned), [str(circuit)])
            failure = await run.measure_all(circuit, base)
        else:
            for option in options:
                run.keep(option.point)
            failure = "no point of this scan can be lit, so nothing was changed; each row says why"
    result = ScanResult.of(request.name, request.stepped, run.points)
    return result.replace(warnings=context.warnings, failure=failure, revision=run.revision, duration_s=run.elapsed_s)


def question(planned: ScanResult) -> str:
    """What to ask the user before a scan, given its dry run."""
    lit = [getattr(point, planned.stepped) for point in planned.points if point.state == "planned"]
    span = " to ".join(dict.fromkeys(setting_text(planned.stepped, value) for value in lit[:1] + lit[-1:]))
    skipped = f" ({len(planned.points) - len(lit)} more are skipped)" * (len(lit) < len(planned.points))
    lasting = f", for at least {_duration(planned.duration_s)}" * (planned.duration_s >= 1)
    harm = "is interrupted" if planned.stepped == "center_thz" else "may be interrupted"
    return (
        f"This steps {planned.name} through {counted(len(lit), 'point')}, {span}{skipped}, and puts it back. "
        f"Its traffic {harm}{lasting}. Go ahead?"
    )


async def _options(context: Context, circuit: Circuit, request: ScanRequest, narrator: _Narrator) -> list[_Option]:
    """Each point, judged as `lightpath set` would judge it."""
    controller, values = context.controller, request.values()
    survey = await controller.survey(partial=True)
    if not (request.dry_run and controller.store.pending()):  # what an unfinished change has left is no drift
        refuse_drifted(survey.device_state, circuit)
    around = await surroundings(context, survey, circuit.id, dry_run=request.dry_run)
    if not fits(around.model, circuit.lightpath):
        raise MisfitError(f"lightpath {circuit.id}: the network no longer has its links or its mode; remove it")
    for service in controller.store.services():
        if circuit.id in service.lightpaths:
            if request.force:
                raise MisfitError(
                    f"lightpath {circuit.id} carries the service {service.name!r}, which must go on working, so it "
                    "cannot be forced; scan it without --force"
                )
            context.warn(f"lightpath {circuit.id} carries the service {service.name!r}")
    if request.thz and (allowed := _on_the_grid(around.model, circuit, values)) != values:
        context.warn(
            f"not every frequency is a valid centre for mode {circuit.mode.id}, so each is moved to the nearest"
        )
        values = allowed
    options = []
    for number, value in enumerate(values, 1):
        narrator.doing = f"checking point {number} of {len(values)}"
        options.append(await asyncio.to_thread(_option_at, around, circuit, request, value))
    lit = [option.circuit for option in options if option.circuit]
    for moved in lit[:1] + lit[-1:]:  # one of the two differs from what runs, and all that differ do the same harm
        difference = diff(survey.device_state, [circuit], [moved])
        refuse_losing_client_mappings(survey.device_state, survey.known, difference, controller.store.baselines())
    return options


def _on_the_grid(network: Network, circuit: Circuit, centers_thz: Sequence[float]) -> list[float]:
    """The nearest centre to each that the slots and the route's grids allow, and each of those only once."""
    spectrum, width_mhz = network.spectrum, circuit.slot.width_mhz
    step_mhz, origin_mhz = ghz_to_mhz(spectrum.slot_ghz), spectrum.band.low_mhz
    grids = [spectrum.grid, *(network.node_by_name[name].grid for name in circuit.lightpath.route)]

    def nearest(center_thz: float) -> float:
        place = (thz_to_mhz(center_thz) - width_mhz / 2 - origin_mhz) / step_mhz
        indices = range(round(place) - _SLOTS_SEARCHED, round(place) + _SLOTS_SEARCHED + 1)
        for index in sorted(indices, key=lambda index: abs(index - place)):
            slot = Slot(origin_mhz + index * step_mhz, origin_mhz + index * step_mhz + width_mhz)
            if all(grid.allows(slot) for grid in grids if grid):
                return slot.center_mhz / 1e6
        return center_thz

    return list(dict.fromkeys(map(nearest, centers_thz)))


def _option_at(around: Surroundings, circuit: Circuit, request: ScanRequest, value: float) -> _Option:
    path, width_ghz = circuit.lightpath, around.model.signal_width_ghz(circuit.mode)
    if request.stepped == "center_thz":
        path = path.replace(center_thz=value)
    elif round(value, 2) != circuit.power_dbm:  # devices hold a power to two decimals
        path = path.replace(power_dbm=round(value, 2))
    path = path.with_power(width_ghz)
    faults = around.faults(path)
    point = ScanPoint(power_dbm=path.power_dbm, center_thz=path.center_thz, mode=path.mode, state="planned")
    # The model holds at any power, but not in a slot that is taken.
    if not faults or request.stepped == "power_dbm":
        path = around.judged(path)
        threshold_db = route_threshold_db(around.model, circuit)
        point = point.replace(
            model_snr_db=path.snr_db, threshold_db=round(threshold_db, 3) if math.isfinite(threshold_db) else None
        )
    if not faults and not request.force and (shortfall := around.shortfall(path)):
        faults = [f"{shortfall}; --force lights it all the same"]
    if faults:
        return _Option(point.replace(state="skipped", reason=faults[0]), None)
    return _Option(point, around.circuit_of(path))


def _least_time_s(controller: Controller, request: ScanRequest, options: Sequence[_Option]) -> float:
    """What the inventory's waits add up to. The devices' own time comes on top."""
    waits, circuits = controller.inventory.waits, [option.circuit for option in options if option.circuit]
    retunes = request.stepped == "center_thz"
    total_s = 0.0
    for before, circuit in zip([None, *circuits], circuits, strict=False):
        resets_transmitter = retunes or (before is not None and before.tx_power_dbm != circuit.tx_power_dbm)
        total_s += waits.transmitter_s * resets_transmitter + waits.hop_s * len(circuit.launch_dbm) * (1 + retunes)
        total_s += waits.settle_s + waits.sample_s * (request.samples - 1)
    return total_s


def _duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60} h {minutes % 60} min"


class _Run:
    """The part of a scan that changes devices."""

    def __init__(
        self,
        controller: Controller,
        request: ScanRequest,
        options: Sequence[_Option],
        narrator: _Narrator,
        say: Progress,
        on_row: OnRow,
    ) -> None:
        self._controller, self._request, self._options = controller, request, options
        self._narrator, self._say, self._on_row = narrator, say, on_row
        self._began = time.monotonic()
        self.points: list[ScanPoint] = []
        self.revision: int | None = None

    @property
    def elapsed_s(self) -> float:
        return round(time.monotonic() - self._began, 1)

    def keep(self, point: ScanPoint) -> None:
        self.points.append(point)
        self._on_row(point)

    async def measure_all(self, circuit: Circuit, base: int) -> str | None:
        """Returns why the scan ended early, if it did after it had begun."""
        stepped, narrator = self._request.stepped, self._narrator
        values = [getattr(option.point, stepped) for option in self._options if option.circuit]
        low, high = (setting_text(stepped, value) for value in (values[0], values[-1]))
        summary = f"{circuit.id} from {low} to {high}, {counted(len(values), 'point')}"
        narrator.doing = "locking the devices of its route"
        try:
            async with self._controller.trial(circuit, base, summary, narrator.now) as trial:
                self.revision, self._began = trial.revision, time.monotonic()
                try:
                    await self._each_point(trial)
                finally:
                    narrator.place, narrator.ends_at = f"putting {circuit.id} back: ", None
                    self._say(f"putting {circuit.id} back")
        except ChangeError as error:
            if self.revision is None:
                raise
            return str(error)
        return None

    async def _each_point(self, trial: Trial) -> None:
        narrator, stepped, options = self._narrator, self._request.stepped, self._options
        lit_count, done = sum(option.circuit is not None for option in options), 0
        narrator.ends_at = self._began + _least_time_s(self._controller, self._request, options)
        for number, option in enumerate(options, 1):
            point = option.point
            narrator.place = f"point {number} of {len(options)}, {setting_text(stepped, getattr(point, stepped))}: "
            if option.circuit is None:
                self.keep(point)
                self._say(f"{narrator.place}skipped")
                continue
            self.keep(point := _with_readings(point, await self._measure(trial, option.circuit)))
            done += 1
            narrator.ends_at = self._began + (time.monotonic() - self._began) * lit_count / done
            found = point.reason if point.snr_db is None else f"SNR {point.snr_db:.2f} dB"
            self._say(narrator.line(f"{found}, model {point.model_snr_db:.2f} dB"))

    async def _measure(self, trial: Trial, circuit: Circuit) -> Lightpath:
        controller, now = self._controller, self._narrator.now
        settle_s = controller.inventory.waits.settle_s
        await trial.light(circuit)
        # Below its threshold a receiver may never lock, and each such point would take all of `waits.light_s`.
        if (circuit.lightpath.margin_db or 0.0) >= 0:
            now("waiting for the receivers to lock (waits.light_s)")
            await trial.await_light()
        now("settling (waits.settle_s)")
        await controller.pause(settle_s)
        now("reading the receivers")
        step = Disturbance(trial.revision, None, time.time() - settle_s)
        return (await mean_readings(controller, [circuit], self._request.samples, now, [step]))[0]


def _with_readings(point: ScanPoint, path: Lightpath) -> ScanPoint:
    a, b = path.readings
    point = point.replace(
        time=datetime.now(UTC).isoformat(timespec="seconds"),
        samples=a.samples,
        a_input_power_dbm=a.input_power_dbm,
        b_input_power_dbm=b.input_power_dbm,
    )
    believed = {f"{end}_snr_db": each.snr_db for end, each in zip("ab", (a, b), strict=True) if not each.settling}
    if reason := why_unread(path):
        return point.replace(state="unread", reason=reason, **believed)
    worse = a if a.snr_db == path.snr_db else b
    return point.replace(
        state="measured",
        snr_db=path.snr_db,
        margin_db=path.margin_db,
        spread_db=worse.spread_db,
        saturated=worse.saturated,
        **believed,
    )
