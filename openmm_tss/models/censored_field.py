"""A Gaussian random field of which only the positive values are observed (Tan's §7.3)."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.compiling import compiled
from openmm_tss.models.simulate import restore_generator, save_generator


def field_correlation(side: int) -> Floats:
    """exp(-distance) between the points of a square grid on the unit square."""
    points = np.indices((side, side)).reshape(2, -1).T / (side - 1)
    return np.exp(-cdist(points, points))


class CensoredField:
    """x holds the unobserved values of `field`, all at most 0. Gibbs sampling moves them.

    Rung k gives the field the mean `means[k]` and the variance `variances[k]`. Given what is observed, x is
    then Gaussian about `centers[k]` with covariance `variances[k] * covariance`, and exp(-F_k) is P(x ≤ 0).
    """

    def __init__(self, field: Floats, means: Floats, variances: Floats, rng: np.random.Generator) -> None:
        hidden, correlation = field.ravel() <= 0, field_correlation(len(field))
        precision = np.linalg.inv(correlation).astype(np.float64)
        self._precision: Floats = precision[np.ix_(hidden, hidden)]
        self.covariance = np.linalg.inv(self._precision)
        regression = -self.covariance @ precision[np.ix_(hidden, ~hidden)]
        self._origin, self._drift = regression @ field.ravel()[~hidden], 1 - regression.sum(axis=1)
        self.centers = self._origin + means[:, None] * self._drift
        self.variances, self._rng = variances, rng
        # H is linear in 1 and in two statistics of x.
        constant = means**2 * (self._drift @ self._precision @ self._drift) / 2
        constant += hidden.sum() * variances * np.log(variances) / 2
        self._coefficients = (
            np.column_stack([constant, -means, np.full_like(means, 0.5)]) / variances[:, None]
        )
        self.position = np.zeros(hidden.sum())

    def advance(self, rung: int) -> None:
        exponentials = self._rng.standard_exponential(len(self.position))
        _scan(self.position, self.centers[rung], self._precision, self.variances[rung], exponentials)

    def reduced_potentials(self, rungs: Ints) -> Floats:
        shifted = self.position - self._origin
        pull = self._precision @ shifted
        return (self._coefficients @ np.array([1.0, pull @ self._drift, pull @ shifted]))[rungs]

    def save(self) -> Snapshot:
        return {"position": self.position.copy(), "generator": save_generator(self._rng)}

    def restore(self, snapshot: Snapshot) -> None:
        self.position = snapshot["position"].copy()
        restore_generator(self._rng, snapshot["generator"])


@compiled
def _scan(x: Floats, center: Floats, precision: Floats, variance: float, exponentials: Floats) -> None:
    for i in range(len(x)):
        mean = x[i]
        for j in range(len(x)):
            mean -= precision[i, j] * (x[j] - center[j]) / precision[i, i]
        width = math.sqrt(variance / precision[i, i])
        x[i] = mean + width * _normal_quantile(math.log(_normal_cdf(-mean / width)) - exponentials[i])


@compiled
def _normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@compiled
def _normal_quantile(log_chance: float) -> float:
    """Newton's method on log Φ, which is concave, so that it climbs steadily from this lower bound."""
    z, step = -math.sqrt(-2.0 * log_chance), 1.0
    while step > 1e-5:
        below = _normal_cdf(z)
        step = (log_chance - math.log(below)) * below * math.sqrt(2.0 * math.pi) * math.exp(z * z / 2)
        z += step
    return z
