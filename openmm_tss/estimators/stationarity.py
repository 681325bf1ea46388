"""Tests that a set of time series, as chains × times, share one mean that does not change."""

import numpy as np
from scipy.special import fdtrc

from openmm_tss.arrays import Floats
from openmm_tss.estimators.correlation import variance_of_sum


def trend_p_value(series: Floats) -> float:
    """The chance of so steep a common linear trend, given the correlated scatter about that trend."""
    chains, length = series.shape
    if length < 4:
        return 1.0
    time = np.arange(length) - (length - 1) / 2
    time /= time.std()
    trend = (series @ time).sum()
    variance, freedom = variance_of_sum((series - trend / (chains * length) * time)[:, :, None])
    return _p_value(trend**2, 1, variance[0], freedom[0])


def chains_p_value(series: Floats) -> float:
    """The chance of chains so far apart, given the correlated scatter within each."""
    if len(series) < 2:
        return 1.0
    variances, freedoms = variance_of_sum(series.T[None])
    return _p_value(series.sum(axis=1).var(ddof=1), len(series) - 1, variances.mean(), freedoms.sum())


def _p_value(found: float, found_freedom: float, expected: float, expected_freedom: float) -> float:
    return float(fdtrc(found_freedom, expected_freedom, found / expected)) if expected > 0 else 1.0
