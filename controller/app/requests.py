"""What can be asked of the use cases. Every front end checks its input against these models."""

from typing import Annotated

from pydantic import Field

from tightwave.controller.tuning.settings import TuneSettings
from tightwave.planner.model.base import Record
from tightwave.planner.rmsa.options import PlanOptions

LARGEST_ID = 10**15 - 1
ADDITION_TIME_LIMIT_S = 2.0
NAME_PATTERN = r"^[^\x00-\x20.\x7f-\x9f][^\x00-\x1f\x7f-\x9f]*$"
"""No control characters, and no dot in front, which a URL would read as a step in its path."""

Id = Annotated[int, Field(ge=0, le=LARGEST_ID)]
Force = Annotated[
    bool, Field(description="Go ahead even if the model puts our own lightpaths below threshold; never another's.")
]


class ChangeRequest(Record):
    """What every change takes."""

    dry_run: bool = Field(False, description="Work out the changes, and make none.")


class TeardownRequest(ChangeRequest):
    """Remove everything that Tightwave made."""


class ApplyOptions(ChangeRequest):
    """How a plan is applied."""

    force: Force = False
    xml: bool = Field(False, description="A dry run that also gives each device's net edits as XML.")
    base: Id | None = Field(None, description="The preview's `base`. The job fails if the network has changed since.")
    end_services: bool = Field(False, description="Go ahead even if the plan lacks a service's lightpaths.")


class RollbackRequest(ChangeRequest):
    """Which revision to return to."""

    revision: Id | None = Field(
        None, description="From the history; by default what ran before the last change, run of tuning or restoration."
    )
    force: Force = False


class AdditionOptions(ChangeRequest):
    """How lightpaths are planned beside those that are running."""

    margin_db: Annotated[float, Field(ge=0, le=30)] | None = Field(
        None, description="Guard of the new lightpaths; by default the running plan's."
    )
    time_limit_s: float = Field(ADDITION_TIME_LIMIT_S, gt=0, le=1e6, description="Seconds for each planning run.")


class ServiceRequest(AdditionOptions):
    """A rate between two nodes."""

    a: str = Field(min_length=1, max_length=200)
    b: str = Field(min_length=1, max_length=200)
    gbps: float = Field(gt=0, le=1e9, description="In each direction.")
    name: Annotated[str, Field(max_length=200, pattern=NAME_PATTERN)] | None = Field(
        None, description="By default made of the nodes and the rate, so that equal requests mean one service."
    )


class _Planning(PlanOptions):
    @property
    def options(self) -> PlanOptions:
        """Only those that were given count as set."""
        return PlanOptions(**self.model_dump(include=self.model_fields_set & PlanOptions.model_fields.keys()))


class PlanRequest(_Planning):
    """The options of `tightwave plan`."""

    from_scratch: bool = Field(False, description="Keep only pinned lightpaths, not as many running ones as can be.")


class TuneRequest(_Planning, TuneSettings):
    """The options of `tightwave tune`."""

    watch: bool = Field(False, description="Keep following the plant until cancelled, and go on after a restart.")

    @property
    def settings(self) -> TuneSettings:
        return TuneSettings(**self.model_dump(include=self.model_fields_set & TuneSettings.model_fields.keys()))
