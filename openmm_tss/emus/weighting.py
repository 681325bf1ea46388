"""The weights of windows and samples, and the error of whatever is computed from them.

To first order, the error of an estimate is a sum over samples of h(x) + u_i / N_i Σ_j p_j(x) λ_j. Here h is
the sample's direct part in the estimate, u is the stationary vector of F, and λ solves
u_i Σ_j F_ij (λ_i - λ_j) = Σ h over window i. That is the first paper's ζ. The estimate is consistent for any
tilts, so their own noise drops out at first order, and the same formula holds for MBAR with MBAR's shares.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from openmm_tss.arrays import Floats
from openmm_tss.emus.batches import batch_edges, centered, variance_of_batches
from openmm_tss.emus.data import Data, Shares, share_out
from openmm_tss.emus.elimination import Grounded, Links, groundings, log_stationary
from openmm_tss.estimators.correlation import widening

Direct = Callable[[int], Floats]


class Variances(NamedTuple):
    by_window: Floats
    """Windows × quantities."""
    errors: Floats
    """The square root of the sum over windows, widened for its own uncertainty."""


class Weighting:
    def __init__(self, shares: list[Shares], tilts: Floats, log_stationary: Floats) -> None:
        self.shares = shares
        self.counts = np.array([len(one.log_denominators) for one in shares])
        self._log_per_sample = log_stationary - np.log(self.counts)
        self.log_z: Floats = log_stationary - tilts - logsumexp(log_stationary - tilts)

    @cached_property
    def log_weights(self) -> Floats:
        """Of all samples, one window after another."""
        logs = np.repeat(self._log_per_sample, self.counts)
        logs -= np.concatenate([one.log_denominators for one in self.shares])
        logs -= logs.max()
        return logs - np.log(np.exp(logs).sum())

    @property
    def overlap(self) -> sparse.csr_array:
        sizes = [len(one.neighbors) for one in self.shares]
        totals = np.exp(np.concatenate([one.log_totals for one in self.shares]))
        columns = np.concatenate([one.neighbors for one in self.shares])
        entries = (totals / np.repeat(self.counts, sizes), columns, np.cumsum([0, *sizes]))
        return sparse.csr_array(entries, shape=(len(sizes), len(sizes)))

    def by_window(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, np.cumsum(self.counts)[:-1])

    def variances(self, sources: Floats, direct: Direct | None = None) -> Variances:
        """For quantities whose derivatives by ln u are `sources` (windows × quantities).

        `direct(window)` gives the sums of h as batches × quantities, for quantities that have such a part.
        """
        by_window = np.empty(sources.shape)
        noise = np.zeros(sources.shape[1])
        for grounded in self._groundings:
            for window, _, series in self._series(grounded, sources, direct):
                by_window[window], freedom = variance_of_batches(series)
                noise += by_window[window] ** 2 / freedom
        total = by_window.sum(axis=0)
        # Welch and Satterthwaite's degrees of freedom for a sum of variances.
        freedom = np.divide(total**2, noise, out=np.ones_like(total), where=noise > 0)
        return Variances(by_window, np.sqrt(total) * widening(freedom))

    def covariances(self, sources: Floats, direct: Direct, variances: Floats) -> Floats:
        """Of one quantity with each ln u, up to a constant, given each window's part of its variance."""
        covariances = np.zeros(len(self.counts))
        for grounded in self._groundings:
            loads = np.zeros(len(self.counts))
            for window, terms, series in self._series(grounded, sources, direct):
                if squares := series[:, 0] @ series[:, 0]:
                    loads[self.shares[window].neighbors] += series[:, 0] @ terms * variances[window] / squares
            covariances += grounded.transposed(loads)
        return covariances

    def _series(
        self, grounded: Grounded, sources: Floats, direct: Direct | None
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """For each window, by batches: the coefficients of its neighbours' potentials, and the centred ζ."""
        potentials = grounded.potentials(sources)
        for window in grounded.served:
            one, count = self.shares[window], self.counts[window]
            gains = np.exp(self._fluxes.logs[window] + grounded.log_scales[one.neighbors])
            terms = centered(one.batch_fractions, count) * gains
            series = terms @ potentials[one.neighbors]
            if direct is not None:
                series += centered(direct(window), count)
            yield window, terms, series

    @cached_property
    def _fluxes(self) -> Links:
        logs = [one.log_totals + log for one, log in zip(self.shares, self._log_per_sample, strict=True)]
        return Links([one.neighbors for one in self.shares], logs)

    @cached_property
    def _groundings(self) -> list[Grounded]:
        return groundings(self._fluxes)


def first_iterate(data: Data, mbar: Weighting) -> Weighting:
    """EMUS without iteration. MBAR's solution serves only to say which links matter."""
    tilts = np.zeros(len(data.points))
    shares = []
    for window in range(len(tilts)):
        # A faint link still matters if it leads to a window of equally faint weight.
        near = data.neighbors(window, np.maximum(mbar.log_z[window] - mbar.log_z, 0))
        near = np.union1d(near, mbar.shares[window].neighbors)
        shares.append(share_out(data, window, near, tilts))
    rates = [one.log_totals - np.log(count) for one, count in zip(shares, data.counts, strict=True)]
    return Weighting(shares, tilts, log_stationary(Links([one.neighbors for one in shares], rates)))


def of_sum(weighting: Weighting, parts: Floats) -> Variances:
    """The error of one value. `parts` are its derivatives by the logarithm of each sample's weight."""
    return weighting.variances(*_sums(weighting, parts))


def of_average(weighting: Weighting, deviations: Floats) -> Variances:
    """For the average of values that differ from it by `deviations`.

    The noise is normal in the logarithms of the weights, not in the average: a run that finds too little of
    a rare state also finds too small a slope. So the windows' weights are moved as they would most likely be
    if the average were off by two errors, and the error is half of the larger change that results.
    """
    parts = np.exp(weighting.log_weights) * deviations
    # Scaled, since the variance of an average of tiny or huge values may not be representable.
    scale = np.abs(parts).max() or 1.0
    sources, direct = _sums(weighting, parts / scale)
    by_window, errors = weighting.variances(sources, direct)
    if errors[0] > 0:
        shifts = 2 * errors * weighting.covariances(sources, direct, by_window[:, 0]) / by_window.sum()
        remainder = 2 * errors - shifts @ sources
        moved = np.repeat(shifts, weighting.counts)
        changes = [sign * softmax(weighting.log_weights + sign * moved) @ deviations for sign in (1, -1)]
        errors = np.maximum(errors, (max(changes) / scale + remainder) / 2)
    return Variances(by_window * scale**2, errors * scale)


def _sums(weighting: Weighting, parts: Floats) -> tuple[Floats, Direct]:
    sums = [np.add.reduceat(one, batch_edges(len(one))[:-1])[:, None] for one in weighting.by_window(parts)]
    return np.array([one.sum(axis=0) for one in sums]), sums.__getitem__
