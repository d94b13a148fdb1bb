"""The API's own queries, bodies and answers."""

from typing import Annotated, Literal

from pydantic import Field, RootModel

from tightwave.controller.app import results
from tightwave.controller.app.lightpaths import LightpathResult
from tightwave.controller.app.observation import HistoryEntry
from tightwave.controller.app.requests import LARGEST_ID, ApplyOptions, Force, Id
from tightwave.controller.app.scan_result import ScanResult
from tightwave.controller.app.views import Picture
from tightwave.controller.daemon.snapshot import DeviceView
from tightwave.controller.store.jobs import Job
from tightwave.controller.store.plans import PlanEntry
from tightwave.controller.store.readings import ReadingPoint, TrendPoint
from tightwave.controller.store.services import Service
from tightwave.controller.store.store import Event
from tightwave.planner.model.base import Record
from tightwave.planner.model.plan import UnmetDemand

Text = Annotated[str, Field(min_length=1, max_length=200)]


class Newest(Record):
    limit: int = Field(100, ge=1, le=10_000, description="How many of the newest to give.")


class EventsQuery(Newest):
    kind: Text | None = Field(None, description="Only this kind: audit, alarm or decision.")
    after: Id = Field(0, description="Only events with a higher id.")


class TrendQuery(Record):
    window_s: float = Field(3600, gt=0, le=1e9, description="How far back to look.")
    points: int = Field(300, ge=1, le=2000, description="The most points to give.")


class WaitQuery(Record):
    wait_s: float = Field(0, ge=0, le=600, description="Wait up to this long for the job to end.")


class StreamQuery(Record):
    limit: Annotated[int, Field(ge=1, le=LARGEST_ID)] | None = Field(None, description="End after this many messages.")


class DiscoveryQuery(Record):
    calibrated: bool = Field(False, description="With the fibre data that tuning has fitted, not the documented.")
    draft: bool = Field(False, description="Guess the link lengths if the inventory documents no network.")


class SpectrumQuery(Record):
    link: Text | None = Field(None, description="Only this link.")


class PreviewQuery(Record):
    force: Force = False


class ApplyRequest(ApplyOptions):
    """A stored plan, and how it is applied."""

    plan: Id = Field(description="The id of a plan that was computed or uploaded.")


class JobResult(
    RootModel[
        results.PlanResult
        | results.ChangeResult
        | results.TuneResult
        | results.RestoreResult
        | results.ServiceResult
        | results.AdoptResult
        | results.MeasurementResult
        | LightpathResult
        | ScanResult
    ]
):
    """What a job gave. Applying, rolling back and tearing down give a `ChangeResult`."""


class Health(Record):
    status: Literal["ok"]


class Identity(Record):
    name: str
    read_only: bool


class Devices(Record):
    devices: tuple[DeviceView, ...]


class Readings(Record):
    readings: tuple[ReadingPoint, ...]


class Trend(Record):
    points: tuple[TrendPoint, ...]


class Plans(Record):
    plans: tuple[PlanEntry, ...]


class History(Record):
    revisions: tuple[HistoryEntry, ...]


class Events(Record):
    events: tuple[Event, ...]


class JobList(Record):
    jobs: tuple[Job, ...]


class Services(Record):
    services: tuple[Service, ...]


class Preview(Record):
    """What applying a plan would do. `changes` has a line for each lightpath that is touched, in order."""

    base: int
    summary: str
    throughput_gbps: float
    upper_bound_gbps: float | None
    interrupted: int
    changes: tuple[str, ...]
    warnings: tuple[str, ...]
    ended_services: tuple[str, ...]
    unmet: tuple[UnmetDemand, ...]
    picture: Picture
