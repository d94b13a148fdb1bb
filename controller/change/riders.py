"""Keeps a change from deleting what users have mapped onto our lightpaths."""

from collections.abc import Mapping, Sequence

from tightwave.controller.change.admission import MisfitError
from tightwave.controller.change.diff import Diff
from tightwave.controller.testbed.circuit import Circuit, Port
from tightwave.controller.testbed.holdings import Holdings
from tightwave.planner.verify import list_faults


def refuse_losing_riders(
    holdings: Holdings, known: Sequence[Circuit], changes: Diff, baselines: Mapping[Port, str]
) -> None:
    retuned = [*changes.repaired, *(after for _, after in changes.adjusted)]
    lost = [text for circuit in retuned for text in holdings.riders(circuit, baselines, removing=False)]
    foreign = holdings.foreign(known) if changes.removed else None
    for circuit in changes.removed:
        if foreign and not foreign.taken_over(circuit):
            lost += holdings.riders(circuit, baselines, removing=True)
    if lost:
        advice = "remove that first, or keep these lightpaths as they are"
        raise MisfitError(
            f"this would delete what someone else has mapped onto our lightpaths; {advice}:{list_faults(lost)}"
        )
