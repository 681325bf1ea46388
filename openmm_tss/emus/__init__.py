"""Umbrella sampling analysed by the eigenvector method (EMUS), on arrays.

"The first paper" is Thiede, Van Koten, Weare and Dinner, *Eigenvector method for umbrella sampling enables
error analysis*. "The stratification paper" is Dinner, Thiede, Van Koten and Weare, *Stratification as a
general variance reduction method for Markov chain Monte Carlo*.
"""

from openmm_tss.emus.bias import CustomBias, HarmonicBias, HatBias, IndicatorBias
from openmm_tss.emus.connection import DisconnectedError
from openmm_tss.emus.fit import Fit, solve
from openmm_tss.emus.iteration import ConvergenceError
from openmm_tss.emus.results import Marginal, Scalar, Windows

__all__ = [
    "ConvergenceError",
    "CustomBias",
    "DisconnectedError",
    "Fit",
    "HarmonicBias",
    "HatBias",
    "IndicatorBias",
    "Marginal",
    "Scalar",
    "Windows",
    "solve",
]
