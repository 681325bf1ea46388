"""The constants of the pair potential: Ewald screening as polynomials, the switch and the dispersion tail.

The tail is the Lennard-Jones energy beyond the cutoff in a uniform fluid, counted as OpenMM counts it.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.polynomial import polyvander
from scipy.special import hyp1f1

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.compiling import inlined

COULOMB = 138.93545764438198  # kJ nm / (mol e²), as in OpenMM.
TERMS = 12
NUMERATOR_TERMS, DENOMINATOR_TERMS, FEWER_TERMS = 3, 7, 5
# The shorter denominator serves if it errs by less than this share of the bare Coulomb force.
_GOOD_ENOUGH = 3e-6
# Past this product of alpha and the cutoff (a tolerance near 1e-6), the fit is worse than the tolerance.
MAX_SCREENING = 3.7

LENNARD_JONES = {12: 1.0, 6: -1.0}


class Interactions(NamedTuple):
    cutoff: float
    switch_start: float  # Equal to the cutoff when there is no switch.
    inverse_switch_width: float
    alpha: float
    energy_fit: Floats  # erf(αr)/r in powers of 2r²/cutoff² − 1.
    force_fit: Floats  # Its derivative over −r, likewise.
    force_ratio: Floats  # The same as a ratio of polynomials in r², which takes fewer operations.


def fit_interactions(cutoff: float, switch_start: float, alpha: float) -> Interactions:
    def exact(u: Floats, order: int) -> Floats:
        # Kummer's function gives both terms without the cancellation of erf(αr)/r near zero.
        prefactor = 2 * alpha / np.sqrt(np.pi) * (2 * alpha**2 / 3) ** order
        return np.asarray(
            prefactor * hyp1f1(order + 0.5, order + 1.5, -((alpha * cutoff) ** 2) * (u + 1) / 2)
        )

    energy, force = (
        np.array(
            Chebyshev.interpolate(exact, TERMS - 1, args=(order,)).convert(kind=Polynomial).coef, np.float64
        )
        for order in (0, 1)
    )
    nodes = np.cos(np.linspace(0, np.pi, 200))
    ratio = _fit_ratio((nodes + 1) / 2 * cutoff**2, exact(nodes, 1))
    return Interactions(
        cutoff, switch_start, inverse_switch_width(cutoff, switch_start), alpha, energy, force, ratio
    )


@register_jitable
def inverse_switch_width(cutoff: float, switch_start: float) -> float:
    return 1 / (cutoff - switch_start) if switch_start < cutoff else 0.0


@inlined
def switch(r: float, start: float, inverse_width: float) -> tuple[float, float]:
    """OpenMM's switching function and its derivative, for r below the cutoff."""
    t = max(r - start, 0.0) * inverse_width
    return 1 + t * t * t * (-10 + t * (15 - 6 * t)), -30 * inverse_width * t * t * (1 - t) * (1 - t)


def pair_weights(counts: Ints, atoms: int) -> Floats:
    """W such that Σ W[a, b]·∫r²U_ab dr is the tail times the volume, for `counts` of each type."""
    pairs = (np.outer(counts, counts) + np.diag(counts)) / 2
    return np.asarray(4 * np.pi * atoms / (atoms + 1) * pairs)


def tail_coefficient(
    weights: Floats,
    sigma: Floats,
    epsilon: Floats,
    series: dict[int, float],
    cutoff: float,
    switch_start: float,
) -> float:
    """Energy times volume for U = 4ε·Σ c·(σ/r)ᵖ, where `series` maps p to c."""
    integral = sum(c * _missing_integral(sigma, power, cutoff, switch_start) for power, c in series.items())
    return float(np.sum(weights * 4 * epsilon * integral))


def _fit_ratio(x: Floats, values: Floats) -> Floats:
    """The coefficients of a monic numerator and then a denominator, by reweighted linear least squares."""
    for terms in (FEWER_TERMS, DENOMINATOR_TERMS):
        above, below = polyvander(x, NUMERATOR_TERMS - 1), polyvander(x, terms - 1)
        design, denominator = np.hstack([above, -values[:, None] * below[:, 1:]]), np.ones_like(x)
        for _ in range(6):
            # Most pairs are far apart.
            weights = (x + x.max() / 20) / denominator
            solution = np.linalg.lstsq(design * weights[:, None], values * weights)[0]
            coefficients = np.insert(solution, NUMERATOR_TERMS, 1.0)
            denominator = below @ coefficients[NUMERATOR_TERMS:]
        errors = (above @ coefficients[:NUMERATOR_TERMS] / denominator - values) * x**1.5
        if np.abs(errors).max() < _GOOD_ENOUGH:
            break
    return np.pad(coefficients / coefficients[NUMERATOR_TERMS - 1], (0, DENOMINATOR_TERMS - terms))


def _missing_integral(sigma: Floats, power: int, cutoff: float, switch_start: float) -> Floats:
    """∫ r²·(σ/r)^power dr over what the switch and the cutoff leave out."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    t = (nodes + 1) / 2
    r = switch_start + t * (cutoff - switch_start)
    switched_off = t**3 * (10 - 15 * t + 6 * t**2)
    inside = (cutoff - switch_start) / 2 * np.sum(weights * switched_off * r ** (2 - power))
    return np.asarray(sigma**power * (inside + cutoff ** (3 - power) / (power - 3)))
