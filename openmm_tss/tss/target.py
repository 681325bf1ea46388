"""The target density γ: where the replicas should spend their time (eqs. 58 and 5.18)."""

import math

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.compiling import compiled
from openmm_tss.tss.tally import VISITS

# A variance from a handful of correlated samples is far too small, and would starve the very rungs that
# lack samples. So a rung's metric starts at the mean of all rungs, with the weight of this many visits.
PRIOR_VISITS = 20.0


@compiled
def metric_density(tally: Floats, slot_rungs: Ints, n_rungs: int, dimensions: int, floor: float) -> Floats:
    """γ_k ∝ (1 - ε_γ) m_k + ε_γ max m, with m_k = √det Cov_k(∂H/∂λ) and λ counted in rungs.

    The two windows of a rung pool their estimates, so each window's density is a conditional of this one.
    """
    metric = np.zeros(n_rungs)
    visits = np.zeros(n_rungs)
    matrix = np.zeros((dimensions, dimensions))
    covariances = tally.shape[1] - dimensions * dimensions
    metric_sum = visit_sum = 0.0
    for slot in range(len(tally)):
        for a in range(dimensions):
            for b in range(dimensions):
                matrix[a, b] = tally[slot, covariances + a * dimensions + b]
        weighted = tally[slot, VISITS] * _root_determinant(matrix)
        metric[slot_rungs[slot]] += weighted
        visits[slot_rungs[slot]] += tally[slot, VISITS]
        metric_sum += weighted
        visit_sum += tally[slot, VISITS]

    # Below a millionth of kT a rung, the spread is rounding error and says nothing.
    typical = max(metric_sum / max(visit_sum, 1.0), 1e-6)
    largest = 0.0
    for rung in range(n_rungs):
        metric[rung] = (metric[rung] + PRIOR_VISITS * typical) / (visits[rung] + PRIOR_VISITS)
        largest = max(largest, metric[rung])
    total = 0.0
    for rung in range(n_rungs):
        metric[rung] = (1.0 - floor) * metric[rung] + floor * largest
        total += metric[rung]
    for rung in range(n_rungs):
        metric[rung] /= total
    return metric


@compiled
def _root_determinant(covariance: Floats) -> float:
    """By elimination, which overwrites the matrix. Zero if it is singular to within rounding."""
    root = 1.0
    for a in range(len(covariance)):
        root *= math.sqrt(covariance[a, a])
        if root == 0.0:
            return 0.0
        for b in range(a + 1, len(covariance)):
            before = covariance[b, b]
            for c in range(a + 1, len(covariance)):
                covariance[b, c] -= covariance[b, a] * covariance[a, c] / covariance[a, a]
            if covariance[b, b] <= 1e-9 * before:
                return 0.0
    return root


@compiled
def within_windows(density: Floats, slot_rungs: Ints, window_starts: Ints) -> Floats:
    """γ_jk: the density of each slot, normalised within its window."""
    conditional = np.empty(len(slot_rungs))
    for window in range(len(window_starts) - 1):
        total = 0.0
        for slot in range(window_starts[window], window_starts[window + 1]):
            total += density[slot_rungs[slot]]
        for slot in range(window_starts[window], window_starts[window + 1]):
            conditional[slot] = density[slot_rungs[slot]] / total
    return conditional
