"""How well computed values agree with experiment."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.tables.experiments import UNIT

_RESAMPLES = 1000
_LEAST_POINTS = 3


@dataclass(frozen=True)
class Statistic:
    value: float | None
    low: float | None
    high: float | None
    """`low` and `high` bound a 95% bootstrap interval."""

    def __str__(self) -> str:
        return f"{self.value:.2f}" + ("" if self.low is None else f" [{self.low:.2f}, {self.high:.2f}]")


@dataclass(frozen=True)
class Point:
    name: str
    experimental: float
    value: float
    error: float | None
    converged: bool


@dataclass(frozen=True)
class Agreement:
    """Of the findings that have both a value and an experimental one. Deviations are computed minus that."""

    unit: str
    points: list[Point]
    rmse: Statistic
    mae: Statistic
    mean_deviation: Statistic
    spearman: Statistic
    kendall: Statistic

    def labelled(self) -> list[tuple[str, Statistic]]:
        """Those that have a value."""
        labels = ("RMSE", "MAE", "mean deviation", "Spearman ρ", "Kendall τ")
        statistics = (self.rmse, self.mae, self.mean_deviation, self.spearman, self.kendall)
        return [pair for pair in zip(labels, statistics, strict=True) if pair[1].value is not None]


def agreement_of(points: list[Point], seed: int) -> Agreement:
    """Percentile intervals from resampling the molecules. Each value already carries its own noise."""
    computed, measured = _resampled(points, seed)
    deviations = computed - measured
    spearman, kendall = _rank_correlations(computed, measured)
    return Agreement(
        unit=UNIT,
        points=points,
        rmse=_statistic(np.sqrt(np.mean(deviations**2, axis=1))),
        mae=_statistic(np.abs(deviations).mean(axis=1)),
        mean_deviation=_statistic(deviations.mean(axis=1)),
        spearman=_statistic(spearman),
        kendall=_statistic(kendall),
    )


def relative_agreement(points: Sequence[Point], seed: int) -> dict[str, Any]:
    """As JSON, for values known up to a constant. Adding `shift` puts them on the experimental mean."""
    count = len(points)
    # One point agrees with anything once it is centred.
    rmse = pairwise = mae = spearman = kendall = np.full(1, np.nan)
    if count > 1:
        computed, measured = _resampled(points, seed)
        deviations = computed - measured
        deviations -= deviations.mean(axis=1, keepdims=True)
        rmse, mae = np.sqrt(np.mean(deviations**2, axis=1)), np.abs(deviations).mean(axis=1)
        # The mean square of the differences within all pairs is twice the unbiased variance.
        pairwise = rmse * math.sqrt(2 * count / (count - 1))
        spearman, kendall = _rank_correlations(computed, measured)
    found = {"rmse": rmse, "pairwise_rmse": pairwise, "mae": mae, "spearman": spearman, "kendall": kendall}
    return {
        "unit": UNIT,
        "shift": float(np.mean([point.experimental - point.value for point in points])) if count else None,
        "count": count,
        **{name: asdict(_statistic(values)) for name, values in found.items()},
    }


def _resampled(points: Sequence[Point], seed: int) -> Floats:
    """The computed and the measured values, each with a row for the sample itself and for every resample."""
    count = len(points)
    drawn = np.random.default_rng(seed).integers(count, size=(_RESAMPLES * (count >= _LEAST_POINTS), count))
    rows = np.vstack([np.arange(count), drawn])
    return np.array([(point.value, point.experimental) for point in points], float).T[:, rows]


def _rank_correlations(computed: Floats, measured: Floats) -> tuple[Floats, Floats]:
    """Spearman's and Kendall's, of each row."""
    from scipy import stats  # It is slow to load, and most results have no experiment.

    count = computed.shape[1]
    ranked = (np.ptp(computed, axis=1) > 0) & (np.ptp(measured, axis=1) > 0) & (count >= _LEAST_POINTS)
    spearman, kendall = np.full((2, len(computed)), np.nan)
    if ranked.any():
        x, y = (stats.rankdata(each[ranked], axis=1) - (count + 1) / 2 for each in (computed, measured))
        spearman[ranked] = (x * y).sum(axis=1) / np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
        kendall[ranked] = [stats.kendalltau(*pair, method="asymptotic")[0] for pair in zip(x, y, strict=True)]
    return spearman, kendall


def _statistic(values: Floats) -> Statistic:
    resampled = values[1:][np.isfinite(values[1:])]
    low, high = np.percentile(resampled, [2.5, 97.5]).tolist() if resampled.size else (None, None)
    return Statistic(float(values[0]) if np.isfinite(values[0]) else None, low, high)
