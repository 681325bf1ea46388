"""What a window's time series say by themselves. Series are offsets from the centre, as times × variables."""

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.estimators.correlation import variance_of_sum

# A start that lies this many standard errors from the rest is a transient. Stationary series seldom reach it,
# and cutting them at every excursion would bias the answer and shrink its error.
_SIGNIFICANT = 4.5
# An exponential transient stands out most after 1.26 decay times; after three times that, 2% is left.
_MARGIN = 3
_SHORTEST = 16


def inefficiency(series: Floats) -> Floats:
    """For each variable, how many samples are worth one independent sample."""
    spread = len(series) * series.var(axis=0)
    ratio = np.divide(variance_of_sum(series[None])[0], spread, out=np.ones_like(spread), where=spread > 0)
    return np.maximum(ratio, 1.0)


def equilibration(series: Floats) -> int:
    """How many samples to leave out at the start. It is at most half, and 0 without clear evidence."""
    half = len(series) // 2
    if half < _SHORTEST:
        return 0
    settled = series[half:]
    heads = np.arange(1, half + 1)[:, None]
    departures = np.cumsum(series[:half] - settled.mean(axis=0), axis=0) / heads
    lag = inefficiency(settled)
    variances = settled.var(axis=0) * (np.minimum(1, lag / heads) + lag / len(settled))
    scores = departures**2 / np.maximum(variances, 1e-300)
    clearest = scores.argmax(axis=0)[scores.max(axis=0) > _SIGNIFICANT**2]
    return min(half, _MARGIN * int(clearest.max(initial=-1) + 1))
