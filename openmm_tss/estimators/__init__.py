"""Offline estimators on arrays of reduced potentials, and the types in which results are given."""

from openmm_tss.estimators.results import Estimate, Profile
from openmm_tss.estimators.windowed import MbarFit, windowed_mbar

__all__ = ["Estimate", "MbarFit", "Profile", "windowed_mbar"]
