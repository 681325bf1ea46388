"""Times Square Sampling on arrays. Equation numbers are the paper's; dotted ones are its supplement's."""

from openmm_tss.estimators import Estimate, Profile
from openmm_tss.estimators.results import Averages
from openmm_tss.tss.analysis import Analysis, analyze
from openmm_tss.tss.coordinator import Coordinator
from openmm_tss.tss.cycle import Order, Replica, Report, run_cycle
from openmm_tss.tss.graph import RungGraph, grid_graph, line_graph, star_graph
from openmm_tss.tss.options import TssOptions
from openmm_tss.tss.sampler import Sampler
from openmm_tss.tss.samples import Samples

__all__ = [
    "Analysis",
    "Averages",
    "Coordinator",
    "Estimate",
    "Order",
    "Profile",
    "Replica",
    "Report",
    "RungGraph",
    "Sampler",
    "Samples",
    "TssOptions",
    "analyze",
    "grid_graph",
    "line_graph",
    "run_cycle",
    "star_graph",
]
