"""The Lennard-Jones energy beyond the cutoff in a uniform fluid, counted as OpenMM counts it."""

import numpy as np

from openmm_tss.arrays import Floats, Ints


def pair_weights(counts: Ints, atoms: int) -> Floats:
    """W such that Σ W[a, b]·∫r²U_ab dr is the tail times the volume, for `counts` of each type."""
    pairs = (np.outer(counts, counts) + np.diag(counts)) / 2
    return np.asarray(4 * np.pi * atoms / (atoms + 1) * pairs)


def missing_integral(sigma: Floats, power: int, cutoff: float, switch_start: float) -> Floats:
    """∫ r²·(σ/r)^power dr over what the switch and the cutoff leave out."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    t = (nodes + 1) / 2
    r = switch_start + t * (cutoff - switch_start)
    switched_off = t**3 * (10 - 15 * t + 6 * t**2)
    inside = (cutoff - switch_start) / 2 * np.sum(weights * switched_off * r ** (2 - power))
    return np.asarray(sigma**power * (inside + cutoff ** (3 - power) / (power - 3)))


def tail_coefficient(
    weights: Floats,
    sigma: Floats,
    epsilon: Floats,
    series: dict[int, float],
    cutoff: float,
    switch_start: float,
) -> float:
    """Energy times volume for U = 4ε·Σ c·(σ/r)ᵖ, where `series` maps p to c."""
    integral = sum(c * missing_integral(sigma, power, cutoff, switch_start) for power, c in series.items())
    return float(np.sum(weights * 4 * epsilon * integral))


LENNARD_JONES = {12: 1.0, 6: -1.0}
