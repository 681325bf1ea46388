"""The sampling noise of sums over the samples. A table of terms is sums × samples, dense or sparse."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from openmm_tss.arrays import Floats, Ints
from openmm_tss.estimators.correlation import variance_of_sum, widening
from openmm_tss.estimators.windowed import BINS

Table = Any  # Floats or scipy.sparse.csr_array, which has no types.

# Removing each stratum's mean would hide the noise of a bin that held much of that stratum.
BINS_PER_STRATUM = 32
_MOST_BINS_TIMES_STRATA = 2**22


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
        means = inner(first, self._averaging)
        others = means if second is first else inner(second, self._averaging)
        return inner(first, second) - means * self._counts @ others.T

    def series(self, terms: Table) -> Floats | None:
        """Time bins × sums: each bin's departure from what is expected of it."""
        if self._strata is None:
            return None
        n_samples, n_strata = len(self._strata), len(self._counts)
        n_bins = max(BINS, min(BINS_PER_STRATUM * n_strata, _MOST_BINS_TIMES_STRATA // n_strata))
        n_bins = min(n_bins, n_samples)
        bins = indicator(np.arange(n_samples) * n_bins // n_samples, n_bins)
        expected = bins @ indicator(self._strata, n_strata).T @ inner(self._averaging, terms)
        return inner(bins, terms) - expected


def standard_errors(independent_variances: Floats, series: Floats | None) -> Floats:
    """A time series can miss the rare samples that matter, so the error for independent ones is the floor."""
    errors = np.sqrt(independent_variances.clip(min=0))
    if series is None:
        return errors
    variance, freedom = variance_of_sum(series[None])
    return np.maximum(errors, np.sqrt(variance) * widening(freedom))


def indicator(labels: Ints, n_labels: int) -> Table:
    return csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), shape=(n_labels, len(labels)))


def inner(first: Table, second: Table) -> Floats:
    product = first @ second.T
    return product.toarray() if issparse(product) else product
