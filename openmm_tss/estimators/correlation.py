"""Correlated time series: the error of their sum, and tests that they share one steady mean."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc, ndtr, stdtrit

from openmm_tss.arrays import Floats


def widening(freedom: ArrayLike) -> Floats:
    """The factor that makes ± 2 errors cover 95% when the error is itself uncertain (Student's t)."""
    return stdtrit(freedom, ndtr(2.0)) / 2


def variance_of_sum(series: Floats) -> tuple[Floats, Floats]:
    """For chains × times × quantities: the variance of each grand total, and its degrees of freedom.

    Autocovariances are pooled over the chains, about their common mean, so chains that disagree count as
    correlation that never decays. They are summed by Geyer's initial monotone sequence (Statistical
    Science 7, 473), and corrected for the mean having been taken from the same data.
    """
    chains, length, _ = series.shape
    pairs, squares = _paired_autocovariances(series)
    variance = np.maximum(2 * pairs.sum(axis=0) - squares, 0)

    # The share of all products of two terms that the sum took in. The mean removes that share of it.
    lags = np.clip(2 * np.count_nonzero(pairs, axis=0) - 1, 0, length - 1)
    share = np.minimum((length * (2 * lags + 1) - lags * (lags + 1)) / (chains * length**2), 0.5)
    return variance / (1 - share), 1 / share - 1


def mean_lag(series: Floats) -> Floats:
    """Of the autocovariances in each `variance_of_sum`. For one slow motion, its relaxation time."""
    pairs, _ = _paired_autocovariances(series)
    return np.asarray(2 * np.arange(len(pairs)) @ pairs / np.maximum(pairs.sum(axis=0), np.finfo(float).tiny))


def trend_p_value(series: Floats) -> float:
    """For chains × times: the chance of so steep a common linear trend, given the scatter about it."""
    chains, length = series.shape
    if length < 4:
        return 1.0
    time = np.arange(length) - (length - 1) / 2
    time /= time.std()
    trend = (series @ time).sum()
    variance, freedom = variance_of_sum((series - trend / (chains * length) * time)[:, :, None])
    return _p_value(trend**2, 1, variance[0], freedom[0])


def chains_p_value(series: Floats) -> float:
    """For chains × times: the chance of chains so far apart, given the correlated scatter within each."""
    if len(series) < 2:
        return 1.0
    variances, freedoms = variance_of_sum(series.T[None])
    return _p_value(series.sum(axis=1).var(ddof=1), len(series) - 1, variances.mean(), freedoms.sum())


def _paired_autocovariances(series: Floats) -> tuple[Floats, Floats]:
    """Geyer's sequence, by pair of lags and by quantity, and the sums of squares."""
    length = series.shape[1]
    spectrum = np.fft.rfft(series - series.mean(axis=(0, 1)), 2 * length, axis=1)
    products = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=0), 2 * length, axis=0)
    pairs = products[0:length:2] + products[1 : length + 1 : 2]
    return np.minimum.accumulate(pairs.clip(min=0), axis=0), products[0]


def _p_value(found: float, found_freedom: float, expected: float, expected_freedom: float) -> float:
    return float(fdtrc(found_freedom, expected_freedom, found / expected)) if expected > 0 else 1.0
