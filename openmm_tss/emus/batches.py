"""The variance of a sum over one window's samples, from its parts in a fixed number of stretches of time."""

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.estimators.correlation import variance_of_sum

_BATCHES = 128
_AT_ONCE = 128
_EXAMPLES = 48
_LEAST_LIKENESS = 0.99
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
    if series.shape[1] <= _AT_ONCE:
        return _variance(series)
    # A window acts on distant quantities in only a few ways, so most series are multiples of a few others.
    squares = np.einsum("tq,tq->q", series, series)
    picks = np.linspace(0, len(squares) - 1, _EXAMPLES).astype(int)
    examples = series[:, picks] / np.sqrt(np.where(squares[picks] > 0, squares[picks], 1.0))
    explained = (series.T @ examples) ** 2
    likest = explained.argmax(axis=1)
    inflation, freedom = (values[likest] for values in _variance(examples))
    variance = inflation * squares
    unlike = np.flatnonzero(explained[np.arange(len(likest)), likest] < _LEAST_LIKENESS * squares)
    for first in range(0, len(unlike), _AT_ONCE):
        columns = unlike[first : first + _AT_ONCE]
        variance[columns], freedom[columns] = _variance(series[:, columns])
    return variance, freedom


def _variance(series: Floats) -> tuple[Floats, Floats]:
    variance, freedom = variance_of_sum(series[None])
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
