"""The errors of single numbers."""

import numpy as np
from scipy.special import softmax

from openmm_tss.arrays import Floats
from openmm_tss.emus.batches import batch_edges
from openmm_tss.emus.weighting import Direct, Variances, Weighting


def of_sum(weighting: Weighting, parts: Floats) -> Variances:
    """`parts` are the derivatives of a value by the logarithm of each sample's weight."""
    return weighting.variances(*_sums(weighting, parts))


def of_average(weighting: Weighting, deviations: Floats) -> Variances:
    """For the average of values that differ from it by `deviations`.

    The noise is normal in the logarithms of the weights, not in the average: a run that finds too little of
    a rare state also finds too small a slope. So the windows' weights are moved as they would most likely be
    if the average were off by two errors, and the error is half of the larger change that results.
    """
    parts = np.exp(weighting.log_weights) * deviations
    # Scaled, since the variance of an average of tiny or huge values may not be representable.
    scale = np.abs(parts).max() or 1.0
    sources, direct = _sums(weighting, parts / scale)
    by_window, errors = weighting.variances(sources, direct)
    if errors[0] > 0:
        shifts = 2 * errors * weighting.covariances(sources, direct, by_window[:, 0]) / by_window.sum()
        remainder = 2 * errors - shifts @ sources
        moved = np.repeat(shifts, weighting.counts)
        changes = [sign * softmax(weighting.log_weights + sign * moved) @ deviations for sign in (1, -1)]
        errors = np.maximum(errors, (max(changes) / scale + remainder) / 2)
    return Variances(by_window * scale**2, errors * scale)


def _sums(weighting: Weighting, parts: Floats) -> tuple[Floats, Direct]:
    sums = [np.add.reduceat(one, batch_edges(len(one))[:-1])[:, None] for one in weighting.by_window(parts)]
    return np.array([one.sum(axis=0) for one in sums]), sums.__getitem__
