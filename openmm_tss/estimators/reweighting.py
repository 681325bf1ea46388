"""The result of an offline estimator: a weight for every sample in every state, and the errors that follow.

Those come from the sampling noise of sums over the samples. A table of terms is sums × samples.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.estimators import checks
from openmm_tss.estimators.correlation import variance_of_sum, widening
from openmm_tss.estimators.gaps import unsupported
from openmm_tss.estimators.results import Averages, Profile
from openmm_tss.estimators.windowed import BINS

Table = Any  # Floats or scipy.sparse.csr_array, which has no types.

# Removing each stratum's mean would hide the noise of a bin that held much of that stratum.
BINS_PER_STRATUM = 32
_MOST_BINS_TIMES_STRATA = 2**22

Sensitivity = Callable[[Floats, Floats], tuple[Table, Floats]]
"""For an observable A and a centre c_k per state: the terms W_kn (A_kn - c_k), and ∂(their sums)/∂f."""


class Noise:
    """The samples fall into strata of fixed sizes, `counts`. A row of `averaging` takes the mean of one.

    `strata` gives each sample's stratum if they are in order of time, and is None if they are independent.
    """

    def __init__(self, averaging: Table, counts: Floats, strata: Ints | None) -> None:
        self._averaging, self._counts, self._strata = averaging, counts, strata

    @classmethod
    def unstratified(cls, n_samples: int, time_ordered: bool) -> "Noise":
        strata = np.zeros(n_samples, dtype=np.int64) if time_ordered else None
        return cls(np.full((1, n_samples), 1 / n_samples), np.array([float(n_samples)]), strata)

    def covariance(self, first: Table, second: Table) -> Floats:
        """Between two sets of sums, for independent samples."""
        means = _inner(first, self._averaging)
        others = means if second is first else _inner(second, self._averaging)
        return _inner(first, second) - means * self._counts @ others.T

    def series(self, terms: Table) -> Floats | None:
        """Time bins × sums: each bin's departure from what is expected of it."""
        if self._strata is None:
            return None
        n_samples, n_strata = len(self._strata), len(self._counts)
        n_bins = max(BINS, min(BINS_PER_STRATUM * n_strata, _MOST_BINS_TIMES_STRATA // n_strata))
        n_bins = min(n_bins, n_samples)
        bins = indicator(np.arange(n_samples) * n_bins // n_samples, n_bins)
        expected = bins @ indicator(self._strata, n_strata).T @ _inner(self._averaging, terms)
        return _inner(bins, terms) - expected


def indicator(labels: Ints, n_labels: int) -> Table:
    return csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), shape=(n_labels, len(labels)))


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
        return _inner(self._weights, self._weights) * self._counts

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
        return Averages(means, _standard_errors(variances, series) + self._unknown)

    def _errors_between(self, starts: Ints, ends: Ints) -> Floats:
        covariance = self._covariance
        variances = covariance[starts, starts] + covariance[ends, ends] - 2 * covariance[starts, ends]
        series = None if self._series is None else self._series[:, ends] - self._series[:, starts]
        return _standard_errors(variances, series) + self._unknown[starts] + self._unknown[ends]


def _standard_errors(independent_variances: Floats, series: Floats | None) -> Floats:
    """A time series can miss the rare samples that matter, so the error for independent ones is the floor."""
    errors = np.sqrt(independent_variances.clip(min=0))
    if series is None:
        return errors
    variance, freedom = variance_of_sum(series[None])
    return np.maximum(errors, np.sqrt(variance) * widening(freedom))


def _inner(first: Table, second: Table) -> Floats:
    product = first @ second.T
    return product.toarray() if issparse(product) else product
