"""How well computed values agree with experiment."""

import numpy as np
from scipy import stats

from openmm_tss.arrays import Floats
from openmm_tss.campaigns.experiments import UNIT
from openmm_tss.campaigns.result import Agreement, Point, Statistic
from openmm_tss.runs.result import finite

_RESAMPLES = 1000
_LEAST_POINTS = 3


def agreement_of(points: list[Point], seed: int) -> Agreement:
    """Percentile intervals from resampling the molecules. Each value already carries its own noise."""
    count = len(points)
    drawn = np.random.default_rng(seed).integers(count, size=(_RESAMPLES * (count >= _LEAST_POINTS), count))
    # The first row is the sample itself.
    rows = np.vstack([np.arange(count), drawn])
    computed, measured = np.array([(point.value, point.experimental) for point in points]).T[:, rows]
    deviations = computed - measured
    ranked = (np.ptp(computed, axis=1) > 0) & (np.ptp(measured, axis=1) > 0) & (count >= _LEAST_POINTS)
    spearman, kendall = np.full((2, len(rows)), np.nan)
    if ranked.any():
        x, y = (stats.rankdata(each[ranked], axis=1) - (count + 1) / 2 for each in (computed, measured))
        spearman[ranked] = (x * y).sum(axis=1) / np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
        kendall[ranked] = [stats.kendalltau(*pair, method="asymptotic")[0] for pair in zip(x, y, strict=True)]
    return Agreement(
        unit=UNIT,
        points=points,
        rmse=_statistic(np.sqrt(np.mean(deviations**2, axis=1))),
        mae=_statistic(np.abs(deviations).mean(axis=1)),
        mean_deviation=_statistic(deviations.mean(axis=1)),
        spearman=_statistic(spearman),
        kendall=_statistic(kendall),
    )


def _statistic(values: Floats) -> Statistic:
    resampled = values[1:][np.isfinite(values[1:])]
    low, high = np.percentile(resampled, [2.5, 97.5]).tolist() if resampled.size else (None, None)
    return Statistic(finite(values[0]), low, high)
