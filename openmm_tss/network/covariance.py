"""Between the variances of a star's pairs and the covariance of its tips."""

import numpy as np
from scipy.linalg import eigvalsh, helmert

from openmm_tss.arrays import Floats, Ints

_ROUNDING = 1e-10
_ARM_ITERATIONS = 20


def pair_variances_of(covariance: Floats) -> Floats:
    own = covariance.diagonal()
    return np.maximum(own[:, None] + own - covariance - covariance.T, 0.0)


def laplacian(weights: Floats) -> Floats:
    return np.diag(weights.sum(axis=1)) - weights


def measured_tips(values: Floats, pair_variances: Floats) -> Ints:
    """Those with a value, less the ones that most lack errors, until every pair has one."""
    tips = np.flatnonzero(np.isfinite(values))
    missing = ~np.isfinite(pair_variances) & ~np.eye(len(values), dtype=bool)
    while (counts := missing[np.ix_(tips, tips)].sum(axis=1)).any():
        tips = np.delete(tips, np.flatnonzero(counts == counts.max())[-1])
    return tips


def tip_covariance(pair_variances: Floats, weighed: bool = True) -> Floats:
    """About the tips' mean. No pair's variance is lowered.

    Each pair has its own noisy variance, so some combination of tips can come out with a variance that is
    negative, or by luck near zero. Independent arms never make a star more precise than independent runs of
    all its pairs would be, so that is the floor. It applies to a star that is to be `weighed` against
    others, and to one whose variances no covariance has.
    """
    variances = np.where(np.eye(len(pair_variances), dtype=bool), 0.0, pair_variances)
    if not (scale := variances.max()):
        return variances
    variances, contrasts = variances / scale, helmert(len(variances))
    if impossible := np.linalg.eigvalsh(-0.5 * contrasts @ variances @ contrasts.T)[0] < -_ROUNDING:
        variances = _possible(variances, contrasts)
    covariance = -0.5 * contrasts @ variances @ contrasts.T
    if weighed or impossible:
        weights = 1 / (variances + _ROUNDING)
        np.fill_diagonal(weights, 0.0)
        root = np.linalg.cholesky(contrasts @ laplacian(weights) @ contrasts.T)
        sizes, axes = np.linalg.eigh(root.T @ covariance @ root)
        axes = np.linalg.solve(root.T, axes)
        covariance += (axes * np.maximum(1 - sizes, 0.0)) @ axes.T
    return np.asarray(scale * contrasts.T @ covariance @ contrasts)


def _possible(variances: Floats, contrasts: Floats) -> Floats:
    """Moved towards those of independent arms until a covariance has them, then raised to what they were.

    Raising negative eigenvalues would spread the noise of the hardest tips over the easiest.
    """
    pairs = ~np.eye(len(variances), dtype=bool)
    arms = variances.mean(axis=1) + _ROUNDING
    for _ in range(_ARM_ITERATIONS):
        arms = arms * (variances / (arms[:, None] + arms)).sum(axis=1) / (len(arms) - 1) + _ROUNDING
    sums = arms[:, None] + arms
    least = eigvalsh(-0.5 * contrasts @ variances @ contrasts.T, contrasts * arms @ contrasts.T)[0]
    moved = (variances - least * sums) / (1 - least)
    more = arms * ((variances - moved) / sums).max(axis=1).clip(min=0.0)
    return np.asarray((moved + more[:, None] + more) * pairs)
