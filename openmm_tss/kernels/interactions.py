"""The constants of the pair potential: Ewald screening as polynomials, and the Lennard-Jones switch."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import hyp1f1

from openmm_tss.arrays import Floats, Singles
from openmm_tss.kernels.compiling import inlined

COULOMB = 138.93545764438198  # kJ nm / (mol e²), as in OpenMM.
TERMS = 12
# Past this product of alpha and the cutoff (a tolerance near 1e-6), the fit is worse than the tolerance.
MAX_SCREENING = 3.7


class Interactions(NamedTuple):
    cutoff: float
    switch_start: float  # Equal to the cutoff when there is no switch.
    inverse_switch_width: float
    alpha: float
    energy_fit: Floats  # erf(αr)/r in powers of 2r²/cutoff² − 1.
    force_fit: Floats  # Its derivative over −r, likewise.
    single_fits: Singles  # Both, for the vector kernel.


def fit_interactions(cutoff: float, switch_start: float, alpha: float) -> Interactions:
    def fit(order: int) -> Floats:
        # Kummer's function gives both terms without the cancellation of erf(αr)/r near zero.
        def exact(u: Floats) -> Floats:
            prefactor = 2 * alpha / np.sqrt(np.pi) * (2 * alpha**2 / 3) ** order
            return prefactor * hyp1f1(order + 0.5, order + 1.5, -((alpha * cutoff) ** 2) * (u + 1) / 2)

        return np.array(Chebyshev.interpolate(exact, TERMS - 1).convert(kind=Polynomial).coef, np.float64)

    energy, force = fit(0), fit(1)
    inverse_width = 1 / (cutoff - switch_start) if switch_start < cutoff else 0.0
    singles = np.concatenate([energy, force]).astype(np.float32)
    return Interactions(cutoff, switch_start, inverse_width, alpha, energy, force, singles)


@inlined
def switch(r: float, start: float, inverse_width: float) -> tuple[float, float]:
    """OpenMM's switching function and its derivative, for r below the cutoff."""
    t = max(r - start, 0.0) * inverse_width
    return 1 + t * t * t * (-10 + t * (15 - 6 * t)), -30 * inverse_width * t * t * (1 - t) * (1 - t)
