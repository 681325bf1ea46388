"""The target density γ: where the replicas should spend their time (eqs. 58 and 5.18).

The friction density also allows for correlation in time, as the friction metric of GROMACS's AWH does. If
rung k adds g_k / n_k to the variance after n_k visits, the best density goes as √g_k. The history's epochs
serve as batches: how far each one moved a rung's mean slope gives g_k, with no correlation time to choose.
"""

import math

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.compiling import compiled
from openmm_tss.tss.graph import RungGraph
from openmm_tss.tss.tally import LOG_RATIO_SUM, MEANS, VISITS

# A variance from a handful of correlated samples is far too small, and would starve the very rungs that
# lack samples. So a rung's metric starts at the mean of all rungs, with the weight of this many visits.
PRIOR_VISITS = 20.0

# The metric keeps this share of the time, since a slow rung looks quiet until its first slow event.
METRIC_SHARE = 0.25
_FEWEST_EPOCHS = 6
# In kT² per rung. Less is rounding error.
_NEGLIGIBLE = 1e-12
# Rungs up to this far apart share samples and slow motions, so their errors add up together.
_REACH = 6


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


def friction_density(epochs: Floats, graph: RungGraph) -> Floats | None:
    """In proportion to √g_k, from stacked tallies on a graph with one axis. None while they tell nothing."""
    if len(epochs) < _FEWEST_EPOCHS:
        return None
    shifts, visits = _slope_shifts(epochs, graph)
    below, above = graph.neighbors[:, 0].T
    own = (shifts * shifts).sum(axis=0)
    shared = (shifts * _sum_nearby(shifts, below, above)).sum(axis=0)
    friction = visits * np.maximum(own, shared)
    if not _NEGLIGIBLE < friction.max() < np.inf:
        return None
    roots = np.sqrt((friction[below] + 2 * friction + friction[above]) / 4)
    return np.asarray(roots / roots.sum())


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


def _slope_shifts(tallies: Floats, graph: RungGraph) -> tuple[Floats, Floats]:
    """Epochs × rungs: each epoch's part in the error of the mean slope. Also each rung's visits."""
    log_weights, slopes = tallies[:, :, LOG_RATIO_SUM], tallies[:, :, MEANS]
    top = log_weights.max(axis=0)
    weights = np.exp(log_weights - np.where(np.isfinite(top), top, 0.0))
    weights /= np.maximum(weights.sum(axis=0), 1.0)
    shifts = weights * (slopes - (weights * slopes).sum(axis=0))
    # A mean that rests on few epochs is nearer to them than the truth is.
    shifts /= np.sqrt(np.maximum(1 - (weights * weights).sum(axis=0), 0.01))
    slots = graph.rung_slots[:, : min(graph.n_windows, 2)]
    visits = tallies[:, :, VISITS].sum(axis=0)[slots]
    totals = visits.sum(axis=1)
    return (shifts[:, slots] * visits).sum(axis=2) / np.maximum(totals, 1.0), totals


def _sum_nearby(values: Floats, below: Ints, above: Ints) -> Floats:
    sums = values.copy()
    for step in (below, above):
        at = np.arange(len(step))
        for distance in range(1, _REACH + 1):
            sums += (1 - (distance / (_REACH + 1)) ** 2) * (step[at] != at) * values[:, step[at]]
            at = step[at]
    return sums
