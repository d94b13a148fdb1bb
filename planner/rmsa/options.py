"""What a user can ask of a planning run."""

from typing import Annotated, Literal

from pydantic import Field

from tightwave.planner.model.base import Count, GuardDb, Number, Positive, Record
from tightwave.planner.model.network import Network


class PlanOptions(Record):
    """Each field is also a flag of `plan`, `tune` and `demo`, with its description as the help."""

    method: Literal["search", "paper", "ilp"] = Field("search", description="The planner.")
    load: Annotated[Number, Field(gt=0, le=1)] = Field(1.0, description="Share of each link's slots that may be lit.")
    baud_gbd: Positive | None = Field(None, description="Use only modes of this baud-rate, in GBd.")
    fixed_power: bool = Field(False, description="Launch every lightpath at the network's launch PSD.")
    margin_db: GuardDb = Field(0.5, description="Guard that every lightpath keeps above its threshold.")
    time_limit_s: Annotated[Number, Field(gt=0, le=1e6)] = Field(20.0, description="Seconds for each planning run.")
    seed: Annotated[Count, Field(lt=2**32)] = Field(0, description="Seed of every random choice.")
    routes: Annotated[Count, Field(ge=1, le=100)] = Field(10, description="Candidate routes for each pair.")
    best_effort: bool = Field(
        False, description="If not all pairs of the traffic list can be served, serve the most that can."
    )
    iterations: Annotated[Count, Field(ge=1)] | None = Field(
        None, description="search: a budget of moves, which makes a run repeatable."
    )
    worst_case: bool = Field(False, description="paper, ilp: keep the worst-case margin, with no margin loop.")
    order: Literal["slot-first", "route-first"] = Field(
        "slot-first", description="paper, ilp: where sequential loading looks first."
    )
    baud_policy: Literal["high-first", "low-first", "random"] = Field(
        "high-first", description="paper, ilp: the baud-rate that sequential loading tries first."
    )
    spacing: Literal["cso", "fix", "can-opt", "can-random"] = Field(
        "cso", description="paper, ilp: the channel spacing strategy."
    )
    spacing_ghz: list[Annotated[Number, Field(gt=0, le=20_000)]] | None = Field(
        None, description="paper, ilp: the spacing of fix; or, repeated, the candidates of can-opt and can-random."
    )
    neighbours: Literal["nearest", "all"] = Field(
        "nearest", description="paper, ilp: the channels whose interference the spacing LP models."
    )
    logon: bool = Field(False, description="paper, ilp: launch at the LOGON optimum, not at the network's launch PSD.")
    solver: str = Field("HiGHS", description="ilp: HiGHS, CBC, or PuLP's name for another installed solver.")
    gap: Annotated[Number, Field(ge=0, le=1)] = Field(0.05, description="ilp: the relative gap at which it stops.")


def may_leave_out(network: Network, options: PlanOptions) -> bool:
    """Whether a plan may leave pairs of the traffic matrix unserved: on request, or if nobody listed them."""
    return options.best_effort if network.traffic else not network.demands
