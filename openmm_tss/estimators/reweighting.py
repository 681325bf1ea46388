"""The result of an offline estimator: a weight for every sample in every state, and what follows."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.estimators import checks
from openmm_tss.estimators.gaps import unsupported
from openmm_tss.estimators.noise import Noise, Table, inner, standard_errors
from openmm_tss.estimators.results import Averages, Profile

Sensitivity = Callable[[Floats, Floats], tuple[Table, Floats]]
"""For an observable A and a centre c_k per state: the terms W_kn (A_kn - c_k), and ∂(their sums)/∂f."""


class Reweighting(Profile):
    """Free energies relative to the first state, which solve Σ_n W_kn(f) = 1. Errors are first order."""

    def __init__(
        self,
        values: Floats,
        counts: Floats,
        weights: Table,
        jacobian: Floats,
        noise: Noise,
        terms: Sensitivity,
    ) -> None:
        super().__init__(values - values[0], 0, self._errors_between)
        self._counts, self._weights, self._noise, self._terms = counts, weights, noise, terms
        unsampled = np.flatnonzero(counts == 0)
        self._unknown = np.zeros(len(counts))
        self._unknown[unsupported(1 / (weights[unsampled] ** 2).sum(axis=1), unsampled)] = np.nan
        # One sampled state's equation follows from the others, and its free energy fixes the zero.
        free = np.ix_(*[np.arange(len(counts)) != counts.argmax()] * 2)
        self._response = np.zeros_like(jacobian)
        self._response[free] = -np.linalg.inv(jacobian[free])
        self._covariance = self._response @ noise.covariance(weights, weights) @ self._response.T
        series = noise.series(weights)
        self._series = None if series is None else series @ self._response.T

    @cached_property
    def overlap(self) -> Floats:
        """[k, l] is the chance that a sample of state k is taken for one of state l. Rows sum to 1."""
        return inner(self._weights, self._weights) * self._counts

    def expectations(self, observable: ArrayLike) -> Averages:
        """The mean in every state of one value per sample, or of a table of states × samples."""
        values = checks.numbers("observable", observable)
        shape = self._weights.shape
        if values.shape not in (shape, shape[1:]):
            raise InputError(f"observable must have the shape {shape[1:]} or {shape}, not {values.shape}.")
        if not np.isfinite(values).all():
            raise InputError(
                f"observable is not finite at sample {np.argwhere(~np.isfinite(values))[0, -1]}."
            )
        values = np.broadcast_to(values, shape)
        weighted = self._terms(values, np.zeros(shape[0]))[0]
        means = weighted.sum(axis=1) / self._weights.sum(axis=1)
        terms, slopes = self._terms(values, means)
        variances = (
            self._noise.covariance(terms, terms).diagonal()
            + 2 * (self._noise.covariance(terms, self._weights) * (slopes @ self._response)).sum(axis=1)
            + (slopes @ self._covariance * slopes).sum(axis=1)
        )
        series = self._noise.series(terms)
        if series is not None and self._series is not None:
            series += self._series @ slopes.T
        return Averages(means, standard_errors(variances, series) + self._unknown)

    def _errors_between(self, starts: Ints, ends: Ints) -> Floats:
        covariance = self._covariance
        variances = covariance[starts, starts] + covariance[ends, ends] - 2 * covariance[starts, ends]
        series = None if self._series is None else self._series[:, ends] - self._series[:, starts]
        return standard_errors(variances, series) + self._unknown[starts] + self._unknown[ends]
