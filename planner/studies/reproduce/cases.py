"""The planning runs behind the figures. Figures share many of them, and each runs once."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache

from tightwave.planner.io.network_file import load_network
from tightwave.planner.model.errors import PlanningError, TightwaveError
from tightwave.planner.model.network import Network, Traffic
from tightwave.planner.model.plan import Plan
from tightwave.planner.rmsa.job import Progress
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.studies.pool import PlanningPool

LOADS = (0.2, 0.4, 0.6, 0.8, 1.0)
TIME_LIMIT_S = 3600
"""Far beyond any run's need, so that no result depends on the machine's speed."""

Curves = dict[str, list[Plan | None]]
"""For each label, a plan for each point; None where there is no valid one."""


@dataclass(frozen=True)
class Case:
    """A bundled network and, from `baud_gbd` on, options of `plan`."""

    network: str
    psd_uw_per_ghz: float | None = None
    nli: bool = True
    baud_gbd: float | None = None
    load: float = 1.0
    method: str = "paper"
    worst_case: bool = False
    spacing: str = "cso"
    spacing_ghz: tuple[float, ...] | None = None
    baud_policy: str = "high-first"


@cache
def case_network(name: str, psd_uw_per_ghz: float | None = None, nli: bool = True) -> Network:
    """Its pairs are listed, as the paper serves all of them or none. Implied ones could be left out."""
    network = load_network(name)
    network = network.replace(
        traffic=[Traffic(a=a, b=b, weight=each) for (a, b), each in network.weight_by_pair.items()]
    )
    if psd_uw_per_ghz:
        network = network.replace(launch_psd_uw_per_ghz=psd_uw_per_ghz, psd_range_uw_per_ghz=None)
    return network if nli else network.replace(physics=network.physics.replace(nli_scale=0))


class Runs:
    def __init__(self, pool: PlanningPool, order: str, progress: Progress) -> None:
        self._pool, self._order, self._progress = pool, order, progress
        self._plans: dict[Case, Plan | None] = {}

    def curves(self, cases: Mapping[str, Sequence[Case]]) -> Curves:
        new = {case: self._run(case) for curve in cases.values() for case in curve if case not in self._plans}
        for count, (case, (result, _)) in enumerate(self._pool.plan(new), 1):
            if isinstance(result, TightwaveError) and not isinstance(result, PlanningError):
                raise result
            self._plans[case] = result if isinstance(result, Plan) else None
            if count % 10 == 0 or count == len(new):
                self._progress(f"  {count} of {len(new)} plans")
        return {label: [self._plans[case] for case in curve] for label, curve in cases.items()}

    def over_loads(self, cases: Mapping[str, Case]) -> Curves:
        return self.curves({label: [replace(case, load=load) for load in LOADS] for label, case in cases.items()})

    def _run(self, case: Case) -> tuple[Network, PlanOptions]:
        given = asdict(case)
        network = case_network(given.pop("network"), given.pop("psd_uw_per_ghz"), given.pop("nli"))
        return network, PlanOptions(**given | {"order": self._order, "margin_db": 0, "time_limit_s": TIME_LIMIT_S})
