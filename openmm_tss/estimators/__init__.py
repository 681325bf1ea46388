"""Offline estimators on arrays of reduced potentials, and the types in which results are given."""

from openmm_tss.estimators.convergence import forward_backward
from openmm_tss.estimators.global_wham import mbar, unstratified_mbar
from openmm_tss.estimators.neighbor_wham import local_wham
from openmm_tss.estimators.results import Estimate, Profile
from openmm_tss.estimators.windowed import MbarFit as MbarFit
from openmm_tss.estimators.windowed import windowed_mbar as windowed_mbar

__all__ = ["Estimate", "Profile", "forward_backward", "local_wham", "mbar", "unstratified_mbar"]
