"""The one rule for a lightpath's state, and the capacity that is lit and working by that rule."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Self

from tightwave.controller.state.circuit import Circuit
from tightwave.controller.state.cuts import is_dark
from tightwave.controller.state.readings import NO_FRAME
from tightwave.controller.state.settling import is_settling
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.rmsa.options import PlanOptions

State = Literal["ok", "thin", "failing", "dark", "unknown", "settling"]
"""`thin` has less than a quarter of its guard left, and `failing` is below its threshold. `dark` has no light,
or light without a frame. `settling` was read too soon after a change to be judged, and `unknown` has no reading."""

WORKING: tuple[State, ...] = ("ok", "thin")

_ROUNDING_DB = 0.005
_DEFAULT_GUARD_DB: float = PlanOptions.model_fields["margin_db"].default


def state_of(lightpath: Lightpath, guard_db: float | None) -> State:
    """`guard_db` is that of the lightpath's plan."""
    if is_dark(lightpath) or any((reading.problem or "").startswith(NO_FRAME) for reading in lightpath.readings):
        return "dark"
    if is_settling(lightpath) and not any(reading.problem for reading in lightpath.readings):
        return "settling"
    if lightpath.margin_db is None:
        return "unknown"
    margin_db = lightpath.margin_db + _ROUNDING_DB
    if margin_db < 0:
        return "failing"
    return "thin" if margin_db < (_DEFAULT_GUARD_DB if guard_db is None else guard_db) / 4 else "ok"


@dataclass(frozen=True)
class Capacity:
    """The rates of lightpaths, both directions counted: of all, of those that work, and of those that are settling."""

    provisioned_gbps: float
    working_gbps: float
    settling_gbps: float

    @classmethod
    def of(cls, rates_and_states: Iterable[tuple[float, State]]) -> Self:
        every = list(rates_and_states)

        def total_gbps(*states: State) -> float:
            return round(2.0 * sum(rate_gbps for rate_gbps, state in every if state in states or not states), 3)

        return cls(total_gbps(), total_gbps(*WORKING), total_gbps("settling"))

    @classmethod
    def measured(cls, plan: Plan, circuits: Iterable[Circuit]) -> Self:
        """Of a plan with readings. The rates are those of the circuits, since the network may have lost a mode."""
        rates_gbps = {circuit.mode.id: circuit.mode.rate_gbps for circuit in circuits}
        return cls.of((rates_gbps.get(path.mode, 0), state_of(path, plan.guard_db)) for path in plan.lightpaths)


def troubles(plan: Plan) -> str:
    """How many lightpaths of a plan with readings do not work, by cause. It is empty if there are none."""
    counts = Counter(state_of(path, plan.guard_db) for path in plan.lightpaths)
    words: dict[State, str] = {"dark": "dark", "failing": "below threshold", "unknown": "without a reading"}
    return ", ".join(f"{counts[state]} {text}" for state, text in words.items() if counts[state])
