"""What the use cases give back. `Lab` returns these values, and the HTTP API gives them as JSON."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainSerializer

from tightwave.controller.store.services import Service
from tightwave.controller.store.store import Event
from tightwave.planner.model.base import Record
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Plan, UnmetDemand
from tightwave.planner.model.plots import Quantity
from tightwave.planner.model.tabular import Row, Tabular, html_table
from tightwave.planner.model.wording import headline

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _as_network_file(network: Network) -> dict[str, Any]:
    return network.replace(format=1).model_dump(mode="json", exclude_unset=True, exclude_none=True)


NetworkFile = Annotated[Network, PlainSerializer(_as_network_file, when_used="json")]


class Result(Record):
    """`failure` says how the work fell short of its aim, if it did. What it did achieve stays in place."""

    summary: str
    warnings: tuple[str, ...] = ()
    failure: str | None = None

    def _repr_html_(self) -> str:
        """In a notebook: what it says, and its table if it has one."""
        remarks = [self.summary, *([self.failure] if self.failure else ()), *(f"warning: {w}" for w in self.warnings)]
        return html_table(self.rows() if isinstance(self, Tabular) else (), "\n".join(remarks))


class DiscoveryResult(Result):
    """The network as the devices have it now. `notes` say what was assumed or left out."""

    network: NetworkFile
    notes: tuple[str, ...]


class MeasurementResult(Result, Tabular):
    """`plan` is what the devices carry, with its readings, its drift and the foreign channels."""

    plan: Plan

    def rows(self) -> list[Row]:
        """Those of its plan."""
        return self.plan.rows()

    def plot(self, ax: "Axes | None" = None, *, y: Quantity | None = None) -> "Axes":
        """Draw its plan."""
        return self.plan.plot(ax, y=y)


class PlanResult(Result):
    """A plan, and the model of the network that it was made for."""

    plan: Plan
    network: NetworkFile


class Edit(Record):
    device: str
    xml: str


class ChangeResult(Result):
    """A change that was made or, in a dry run, would be.

    `tally` counts the lightpaths by what happens to them, and `changes` has a line for each that is touched, in
    order. `interrupted` counts the live ones whose traffic stops. `base` is the revision that was running before, and
    `revision` the one that this made, if it made one. `plan` is what runs afterwards, with its ids, links and ports,
    and `capacity_gbps` the sum of its lightpaths' rates in both directions. Of that, `working_capacity_gbps` measured
    above its threshold when the change ended, and `settling_capacity_gbps` had light but was not settled; both are null
    if the receivers were not read, as in a dry run.
    """

    dry_run: bool
    base: int
    revision: int | None
    tally: str
    changes: tuple[str, ...]
    interrupted: int
    ended_services: tuple[str, ...]
    plan: Plan
    capacity_gbps: float
    working_capacity_gbps: float | None = None
    settling_capacity_gbps: float | None = None
    edits: tuple[Edit, ...] = ()

    @property
    def headline(self) -> str:
        """What the network carries after the change."""
        verb = "provisioned" if self.working_capacity_gbps is None else "lit"
        return headline(
            self.capacity_gbps,
            len(self.plan.lightpaths),
            self.plan.throughput_gbps,
            working_gbps=self.working_capacity_gbps,
            settling_gbps=self.settling_capacity_gbps or 0,
            verb="would be lit" if self.dry_run else verb,
        )


class ShortPair(UnmetDemand):
    """A pair of nodes that has less than it had before the cut. The rates are those of one direction."""

    short_gbps: float


class RestoreResult(Result):
    """`lost` has the ids of the lightpaths that the cut took. `change` is null if there was nothing to restore.

    `regained_gbps` is the capacity that this restoration gave back or, in a dry run, would, and `short_gbps` what is
    still missing; both count both directions. `short_pairs` has the pairs that miss it, the largest shortfall first.
    `outcome` says all of that in a sentence.
    """

    failed_links: tuple[str, ...]
    lost: tuple[str, ...]
    change: ChangeResult | None
    outcome: str = ""
    regained_gbps: float | None = None
    short_gbps: float | None = None
    short_pairs: tuple[ShortPair, ...] = ()


class ServiceResult(Result):
    """`service` is null once it has been released, and in a dry run for a new one."""

    service: Service | None
    change: ChangeResult


class AdoptResult(Result):
    """`lightpaths` has a line for each lightpath that was adopted or, in a dry run, could be."""

    dry_run: bool
    lightpaths: tuple[str, ...]


class TuneResult(Result):
    """What was lit before and after a run of the closed loop, with mean readings, and the network as it was fitted."""

    before: Plan
    after: Plan
    network: NetworkFile
    keeps_guard: bool
    rounds: int
    interruptions: int
    decisions: tuple[Event, ...]
