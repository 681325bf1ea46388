"""Self-adjusted mixture sampling on arrays. Equation numbers are those of Tan's paper; ζ there is -F here."""

from openmm_tss.sams.coordinator import SamsCoordinator, make_coordinator
from openmm_tss.sams.options import GainOptions, SamsOptions
from openmm_tss.sams.wang_landau import WangLandau, reweight_regions

__all__ = [
    "GainOptions",
    "SamsCoordinator",
    "SamsOptions",
    "WangLandau",
    "make_coordinator",
    "reweight_regions",
]
