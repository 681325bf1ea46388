"""The variance of a sum over one window's samples, from its parts in a fixed number of stretches of time."""

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.estimators.correlation import variance_of_sum

_BATCHES = 128
_AT_ONCE = 128
# The halves of a series disagree when their squared difference is more than this many variances.
_MOST_BY_CHANCE = 9.0


def batch_edges(n_samples: int) -> Ints:
    batches = min(_BATCHES, n_samples)
    return np.arange(batches + 1) * n_samples // batches


def centered(sums: Floats, n_samples: int) -> Floats:
    """Sums by batches × quantities, less what each batch would hold at the mean rate."""
    return sums - np.outer(np.diff(batch_edges(n_samples)) / n_samples, sums.sum(axis=0))


def variance_of_batches(series: Floats) -> tuple[Floats, Floats]:
    """For centred batches × quantities: the variance of each total, and its degrees of freedom."""
    # A few quantities at a time stay in the cache, which halves the time.
    pieces = [variance_of_sum(series[None, :, k : k + _AT_ONCE]) for k in range(0, series.shape[1], _AT_ONCE)]
    variance, freedom = np.concatenate(pieces, axis=1)
    squares = np.einsum("tq,tq->q", series, series)
    # Chance anticorrelation in a short series must not cancel its variance.
    variance = np.maximum(variance, squares / 2)

    # A sum of autocovariances stops at the first noisy lag, so it misses a small but lasting shift, as
    # between two chains that disagree. The squared difference of the halves estimates the variance too.
    half = len(series) // 2
    between = (series[:half].sum(axis=0) - series[-half:].sum(axis=0)) ** 2
    uncorrelated = squares - between / (2 * half)
    shifted = np.flatnonzero(between > _MOST_BY_CHANCE * uncorrelated)
    if len(shifted):
        halves = np.stack([series[:half, shifted], series[-half:, shifted]])
        within = variance_of_sum(halves - halves.mean(axis=1, keepdims=True))[0]
        variance[shifted] = np.maximum(variance[shifted], between[shifted] - (_MOST_BY_CHANCE - 1) * within)
    return variance, freedom
