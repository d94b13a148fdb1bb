"""The Python front end. What is here is promised to every later release."""

import asyncio
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn, Self, TypeVar

from pydantic import Field

from tightwave.controller.app import changes, measurement, observation, planning, requests, services, spectrum
from tightwave.controller.app.context import Context
from tightwave.controller.app.inspection import Inspection, inspect_devices
from tightwave.controller.app.lightpath_requests import LightpathChange, LightpathRequest
from tightwave.controller.app.lightpaths import LightpathResult
from tightwave.controller.app.results import AdoptResult, ChangeResult, RestoreResult, Result, ServiceResult
from tightwave.controller.app.scan_requests import MEASURE_SAMPLES, SCAN_SAMPLES, MeasureRequest, ScanRequest
from tightwave.controller.app.scan_result import ScanResult
from tightwave.controller.app.spectrum import SpectrumResult
from tightwave.controller.controller import Controller
from tightwave.controller.northbound import handover
from tightwave.controller.northbound.scan_files import ScanFiles
from tightwave.controller.store.services import Service
from tightwave.controller.topology.inventory import Inventory, load_inventory, state_folder
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.planner.io.documents import parse_model
from tightwave.planner.io.plan_file import load_plan
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Plan
from tightwave.planner.rmsa.job import Progress, quiet
from tightwave.planner.rmsa.options import PlanOptions

R = TypeVar("R", bound=Result | Inspection)


class TunedPlan(Plan):
    """The plan that a run of tuning ended with, and how the run went. It is saved and compared as a plain plan."""

    failure: str | None = Field(None, exclude=True)
    keeps_guard: bool = Field(True, exclude=True)
    rounds: int = Field(0, exclude=True)
    interruptions: int = Field(0, exclude=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and all(getattr(self, key) == getattr(other, key) for key in Plan.model_fields)

    def __hash__(self) -> int:
        return hash(Plan.model_construct(**{key: getattr(self, key) for key in Plan.model_fields}))


class Lab:
    """A testbed, for use in `async with`. `inventory` is a file, or its content.

    `state` is the state folder, by default the command line's. `progress` takes each line about work under way. No
    method asks first. What a command would warn of comes as a `UserWarning`, and so does a result's `failure`.
    """

    def __init__(
        self,
        inventory: str | Path | Mapping[str, Any],
        state: str | Path | None = None,
        *,
        progress: Progress | None = None,
    ) -> None:
        if isinstance(inventory, Mapping):
            file, loaded = None, parse_model(Inventory, dict(inventory), "inventory")
        else:
            file, loaded = Path(inventory), load_inventory(inventory)
        self._controller = Controller(loaded, state_folder(file, state), progress=progress or quiet)
        self._on_warning: Progress = warn_the_caller

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._controller.__aexit__()

    def _context(self, method: str) -> Context:
        self._controller.store.announce(f"a Python program (its last call: `{method}`)")
        return Context(self._controller, self._on_warning)

    def _told(self, result: R) -> R:
        if result.failure:
            self._on_warning(result.failure)
        return result

    async def inspect(
        self, *, save_yang: str | Path | None = None, save_replies: str | Path | None = None
    ) -> Inspection:
        """What each device offers, and what the inventory must still supply."""
        modules, replies = (None if folder is None else Path(folder) for folder in (save_yang, save_replies))
        return self._told(await inspect_devices(self._controller.inventory, save_yang=modules, save_replies=replies))

    async def discover(self, *, calibrated: bool = False, draft: bool = False) -> Network:
        """The network as the devices have it now, with others' channels."""
        return (await observation.discover(self._context("discover"), calibrated=calibrated, draft=draft)).network

    async def plan(self, options: PlanOptions | None = None, *, from_scratch: bool = False) -> Plan:
        """A plan for the testbed as it is, by its calibration if it has one. No device is changed."""
        return (await planning.plan(self._context("plan"), _options(options), from_scratch=from_scratch)).plan

    async def preview(self, plan: Plan | str | Path, *, force: bool = False, xml: bool = False) -> ChangeResult:
        """What `apply` would change."""
        return await changes.preview(self._context("preview"), _plan(plan), force=force, xml=xml)

    async def apply(self, plan: Plan | str | Path, *, force: bool = False) -> Plan:
        """Make the devices match a plan, all or nothing. Returns it with its ids, links and ports."""
        options = parse_model(requests.ApplyOptions, {"force": force, "end_services": True}, "apply")
        return (await handover.apply(self._context("apply"), _plan(plan), options)).plan

    async def status(self) -> Plan:
        """What the devices carry, with measured SNR and drift."""
        return (await observation.measure(self._context("status"))).plan

    async def spectrum(self, link: str | None = None) -> SpectrumResult:
        """Each link's channels, ours and foreign, with their powers."""
        return await spectrum.spectrum(self._context("spectrum"), None if link is None else _name(link, "link"))

    async def measure(self, *names: str, samples: int = MEASURE_SAMPLES) -> Plan:
        """These lightpaths, or all, with their mean SNR and its spread once the light has settled."""
        request = parse_model(MeasureRequest, {"names": names, "samples": samples}, "measure")
        return self._told(await measurement.measure(self._context("measure"), request)).plan

    async def add_lightpath(
        self,
        a: str,
        b: str,
        *,
        name: str | None = None,
        via: str | Sequence[str] = (),
        ports: str | Sequence[str] = (),
        mode: str | None = None,
        thz: float | None = None,
        dbm: float | None = None,
        force: bool = False,
        dry_run: bool = False,
    ) -> LightpathResult:
        """Light one lightpath beside what runs, and pin it. What is not given is chosen."""
        given: dict[str, object] = {
            "a": a,
            "b": b,
            "name": name,
            "via": _one_or_more(via),
            "ports": _one_or_more(ports),
        }
        given |= {"mode": mode, "thz": thz, "dbm": dbm, "force": force, "dry_run": dry_run}
        request = parse_model(LightpathRequest, given, "add_lightpath")
        return await handover.add_lightpath(self._context("add_lightpath"), request)

    async def set_lightpath(
        self,
        name: str,
        *,
        mode: str | None = None,
        thz: float | None = None,
        dbm: float | None = None,
        force: bool = False,
        dry_run: bool = False,
    ) -> LightpathResult:
        """Change a lightpath's mode, frequency or power, and pin it. It keeps what is not given."""
        given = {"mode": mode, "thz": thz, "dbm": dbm, "force": force, "dry_run": dry_run}
        request = parse_model(LightpathChange, given, "set_lightpath")
        return await handover.set_lightpath(self._context("set_lightpath"), _name(name), request)

    async def remove_lightpath(self, name: str, *, dry_run: bool = False) -> LightpathResult:
        """Remove one lightpath, and put its ports back as they were."""
        request = parse_model(requests.ChangeRequest, {"dry_run": dry_run}, "remove_lightpath")
        return await handover.remove_lightpath(self._context("remove_lightpath"), _name(name), request)

    async def scan(
        self,
        name: str,
        *,
        dbm: Sequence[float] | None = None,
        thz: Sequence[float] | None = None,
        samples: int = SCAN_SAMPLES,
        force: bool = False,
        dry_run: bool = False,
        output: str | Path | None = None,
    ) -> ScanResult:
        """Measure a lightpath at each power or frequency of `(low, high, step)`, and put it back.

        The CSV file `output` gets each row at once, and so keeps them if the scan is interrupted. The plot goes beside.
        """
        given = {"name": name, "dbm": _steps("dbm", dbm), "thz": _steps("thz", thz), "samples": samples}
        request = parse_model(ScanRequest, given | {"force": force, "dry_run": dry_run}, "scan")
        context, progress = self._context("scan"), self._controller.progress
        if output is None or dry_run:
            return self._told(await handover.scan(context, request))
        files = ScanFiles(Path(output))
        with files.plotted_if_cut_short(request, progress):
            result = await handover.scan(context, request, files.add)
        if files.points:
            progress(await asyncio.to_thread(files.plot, result))
        return self._told(result)

    async def tune(self, /, options: PlanOptions | None = None, **settings: Any) -> TunedPlan:
        """Run the closed loop, and return what runs then, with mean readings. `settings` are `tune`'s own flags."""
        checked = parse_model(TuneSettings, settings, "tune")
        result = self._told(await handover.tune(self._context("tune"), _options(options), checked))
        fields = {key: getattr(result.after, key) for key in result.after.model_fields_set}
        return TunedPlan(**fields, **{key: getattr(result, key) for key in TunedPlan.__annotations__})

    async def watch(self, /, options: PlanOptions | None = None, **settings: Any) -> NoReturn:
        """Tune, and then follow the plant until cancelled."""
        await handover.watch(self._context("watch"), _options(options), parse_model(TuneSettings, settings, "watch"))

    async def restore(
        self,
        *,
        margin_db: float | None = None,
        time_limit_s: float = requests.ADDITION_TIME_LIMIT_S,
        dry_run: bool = False,
    ) -> RestoreResult:
        """Find cut fibres, and restore what the remaining links can carry."""
        given = {"margin_db": margin_db, "time_limit_s": time_limit_s, "dry_run": dry_run}
        options = parse_model(requests.AdditionOptions, given, "restore")
        return self._told(await handover.restore(self._context("restore"), options))

    async def rollback(
        self, revision: int | None = None, *, force: bool = False, dry_run: bool = False
    ) -> ChangeResult:
        """Return to a revision; by default to what ran before the last change, run of tuning or restoration."""
        given = {"revision": revision, "force": force, "dry_run": dry_run}
        return await handover.rollback(
            self._context("rollback"), parse_model(requests.RollbackRequest, given, "rollback")
        )

    async def adopt(self, *, dry_run: bool = False) -> AdoptResult:
        """Take back lightpaths that carry Tightwave's label but are not in the state folder."""
        return await handover.adopt(
            self._context("adopt"), parse_model(requests.ChangeRequest, {"dry_run": dry_run}, "adopt")
        )

    async def teardown(self, *, dry_run: bool = False) -> ChangeResult:
        """Remove everything that Tightwave made."""
        request = parse_model(requests.TeardownRequest, {"dry_run": dry_run}, "teardown")
        return await handover.teardown(self._context("teardown"), request)

    async def add_service(
        self,
        a: str,
        b: str,
        gbps: float,
        *,
        name: str | None = None,
        margin_db: float | None = None,
        time_limit_s: float = requests.ADDITION_TIME_LIMIT_S,
        dry_run: bool = False,
    ) -> ServiceResult:
        """Ask for a rate between two nodes, beside what is running."""
        given = {"a": a, "b": b, "gbps": gbps, "name": name}
        given |= {"margin_db": margin_db, "time_limit_s": time_limit_s, "dry_run": dry_run}
        return await handover.add_service(
            self._context("add_service"), parse_model(requests.ServiceRequest, given, "service")
        )

    async def release_service(self, name: str, *, dry_run: bool = False) -> ServiceResult:
        """End a service, and remove its lightpaths."""
        request = parse_model(requests.ChangeRequest, {"dry_run": dry_run}, "service")
        return await handover.release_service(self._context("release_service"), _name(name), request)

    async def services(self) -> list[Service]:
        """The services with their states, the oldest first."""
        return services.list_services(self._controller.store)

    async def history(self) -> list[observation.HistoryEntry]:
        """Every change, with who made it and how it ended, the oldest first."""
        return observation.history(self._controller.store)[::-1]

    async def revision(self, revision: int) -> Plan:
        """A revision's plan."""
        return observation.revision_plan(self._controller.store, revision)


def _plan(given: Plan | str | Path) -> Plan:
    if isinstance(given, str | Path):
        return load_plan(given)
    if not isinstance(given, Plan):
        raise InputError(f"plan: must be a Plan or the name of a plan file, not a {type(given).__name__}")
    return given


def _options(given: PlanOptions | None) -> PlanOptions:
    return given if isinstance(given, PlanOptions) else parse_model(PlanOptions, given or {}, "options")


def _name(given: object, argument: str = "name") -> str:
    if not isinstance(given, str):
        raise InputError(f"{argument}: must be a name or an id, as text, not a {type(given).__name__}")
    return given


def _one_or_more(given: str | Sequence[str]) -> Sequence[str]:
    return (given,) if isinstance(given, str) else given


def _steps(name: str, given: Sequence[float] | None) -> dict[str, float] | None:
    try:
        return None if given is None else dict(zip(("low", "high", "step"), map(float, given), strict=True))
    except (TypeError, ValueError):
        raise InputError(f"scan: {name}: must be three numbers, (low, high, step), not {given!r}") from None


def warn_the_caller(text: str) -> None:
    """Point at the user's own line, however deep in our code the warning arose."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith("tightwave."):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, stacklevel=level)
