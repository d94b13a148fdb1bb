"""Networks, plans, physics and optimisers. The names in `__all__` are the public ones."""

from tightwave.planner.io.network_file import load_network, save_network
from tightwave.planner.io.plan_file import load_plan, save_plan
from tightwave.planner.methods import plan_network
from tightwave.planner.model.errors import InputError, PlanningError, TightwaveError
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.route_report import route_snr
from tightwave.planner.rmsa.verify import plan_faults

__all__ = [
    "InputError",
    "Lightpath",
    "Network",
    "Plan",
    "PlanOptions",
    "PlanningError",
    "TightwaveError",
    "load_network",
    "load_plan",
    "plan_faults",
    "plan_network",
    "route_snr",
    "save_network",
    "save_plan",
]
