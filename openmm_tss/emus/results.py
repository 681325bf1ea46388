"""What a fit gives. Values come at once; errors are computed when first asked for."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from openmm_tss.arrays import Floats, Ints
from openmm_tss.emus.weighting import Variances, Weighting
from openmm_tss.errors import InputError

# On steep slopes the first iterate rests on samples too rare to have been seen, and so does its variance.
# A value this many errors from MBAR's takes that distance as its error.
_MOST_ERRORS_FROM_MBAR = 3.0


class _Quantities:
    """`departures` are the distances of the values from MBAR's."""

    def __init__(self, counts: Ints, variances: Callable[[], Variances], departures: Floats) -> None:
        self._counts = counts
        self._compute = variances
        self._departures = np.abs(departures)

    @cached_property
    def _variances(self) -> Variances:
        by_window, errors = self._compute()
        errors = np.where(self._departures > _MOST_ERRORS_FROM_MBAR * errors, self._departures, errors)
        total = by_window.sum(axis=0)
        by_window *= np.divide(errors**2, total, out=np.ones_like(total), where=total > 0)
        return Variances(by_window, errors)

    @property
    def variance_by_window(self) -> Floats:
        """Each window's part of the squared error, summed over the values if there are several."""
        return self._variances.by_window.sum(axis=1)

    @property
    def importances(self) -> Floats:
        """The allocation of samples that minimises that variance, scaled to mean 1 (first paper, eq. 55)."""
        spreads = np.sqrt(self._counts * self.variance_by_window)
        return spreads / spreads.mean() if spreads.any() else np.ones(len(spreads))


class Scalar(_Quantities):
    """One number. All of it is NaN if a region that it needs has no samples."""

    def __init__(self, value: float, mbar: float, counts: Ints, variances: Callable[[], Variances]) -> None:
        super().__init__(counts, variances, np.array([value - mbar]))
        self.value = float(value)

    @property
    def error(self) -> float:
        return float(self._variances.errors[0])

    def __repr__(self) -> str:
        return f"Scalar(value={self.value:.6g}, error={self.error:.2g})"


class Windows(_Quantities):
    """`free_energy` is -ln z with the first window at 0. `error` is that of ln z when z sums to 1."""

    def __init__(self, weighting: Weighting, mbar: Weighting) -> None:
        def variances() -> Variances:
            return weighting.variances(np.eye(len(log_z)) - np.exp(log_z)[:, None])

        log_z = weighting.log_z
        super().__init__(weighting.counts, variances, log_z - mbar.log_z)
        self._weighting = weighting
        self._mbar = mbar
        self.free_energy: Floats = log_z[0] - log_z

    @property
    def error(self) -> Floats:
        return self._variances.errors

    def difference(self, start: int, end: int) -> Scalar:
        """The free energy of window `end` less that of window `start`."""
        signs = np.zeros(len(self._counts))
        signs[start] += 1
        signs[end] -= 1
        value, mbar = (one.log_z[start] - one.log_z[end] for one in (self._weighting, self._mbar))
        return Scalar(value, mbar, self._counts, lambda: self._weighting.variances(signs[:, None]))


class Marginal(_Quantities):
    """`free_energy` is -ln of the density in each bin, with minimum 0, and NaN where `counts` is 0.

    `error` is that of the logarithm of the bin's probability, when the bins' probabilities sum to 1.
    """

    def __init__(
        self,
        centers: list[Floats],
        free_energy: Floats,
        counts: Ints,
        window_counts: Ints,
        variances: Callable[[], Variances],
        departures: Floats,
    ) -> None:
        super().__init__(window_counts, variances, departures)
        self.centers = centers
        self.free_energy = free_energy
        self.counts = counts

    @property
    def error(self) -> Floats:
        errors = np.full(self.counts.shape, np.nan)
        errors[self.counts > 0] = self._variances.errors
        return errors

    def variance_by_window_for(self, weights: ArrayLike) -> Floats:
        """Each window's part of Σ weights × error² over the bins that have samples. A mask will do."""
        weights = np.asarray(weights, dtype=float)
        if weights.shape != self.counts.shape:
            raise InputError(f"The weights have shape {weights.shape}, but the bins {self.counts.shape}.")
        return self._variances.by_window @ weights[self.counts > 0]
