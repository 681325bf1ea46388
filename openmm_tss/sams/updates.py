"""The three ways to share one sample out among the rungs, and the step that follows (eqs. 9, 12 and 14).

`energies` are a window's, relative to the rung at `position` that produced the sample.
"""

import math

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.compiling import compiled
from openmm_tss.tss.local_jump import acceptance, degree


@compiled
def add_global_shares(shares: Floats, rungs: Ints, energies: Floats, log_weights: Floats) -> None:
    """w_j: where a global jump would land."""
    top = -np.inf
    for i in range(len(rungs)):
        top = max(top, log_weights[i] - energies[i])
    total = 0.0
    for i in range(len(rungs)):
        total += math.exp(log_weights[i] - energies[i] - top)
    for i in range(len(rungs)):
        shares[rungs[i]] += math.exp(log_weights[i] - energies[i] - top) / total


@compiled
def add_local_shares(
    shares: Floats, rungs: Ints, energies: Floats, log_weights: Floats, position: int, neighbors: Ints
) -> None:
    """u_j: where a local jump would land."""
    count = degree(neighbors, position)
    shares[rungs[position]] += 1.0
    for i in range(count):
        other = neighbors[position, i]
        chance = acceptance(energies, position, other, log_weights, neighbors) / count
        shares[rungs[other]] += chance
        shares[rungs[position]] -= chance


@compiled
def adjust(free_energies: Floats, shares: Floats, target: Floats, gain: float) -> None:
    """Lower the free energy of the rungs that were visited.

    Eq. 15 keeps one sample's step within 1 kT. A batch drawn with one set of weights gets the same limit.
    """
    first = min(1.0, min(1.0, gain / target[0]) * shares[0])
    for rung in range(len(shares)):
        free_energies[rung] += first - min(1.0, min(1.0, gain / target[rung]) * shares[rung])
