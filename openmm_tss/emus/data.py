"""Checked samples, and the share that each window has in them.

With tilts a, window j's share of the sample x is p_j(x) = ψ_j(x) exp(a_j) / Σ_k ψ_k(x) exp(a_k). The mean of
p_j over window i's samples is F_ij of the first paper. EMUS has a = 0, and MBAR has a = ln(N / z).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from openmm_tss.arrays import Floats, Ints
from openmm_tss.emus.batches import batch_edges
from openmm_tss.emus.bias import Bias, Points
from openmm_tss.errors import InputError

# A window whose share of another's samples is below exp(this) is not its neighbour.
LOG_NEGLIGIBLE = -18.0

_VALUES_AT_ONCE = 2**18
_LEAST_CURVED = 0.01
_SAFE_RANGE = 1e100
_LEAST_EXACT = 1e-200


class Data(NamedTuple):
    bias: Bias
    points: list[Points]
    own: list[Floats]
    """ln ψ_i of window i's samples."""
    reach: Floats
    """[i, j] bounds ln(ψ_j / ψ_i) from above over window i's samples."""

    @property
    def counts(self) -> Ints:
        return np.array([len(points) for points in self.points])

    def neighbors(self, window: int, tilts: Floats) -> Ints:
        return np.flatnonzero(self.reach[window] + tilts - tilts[window] > LOG_NEGLIGIBLE)

    def thinned(self, most: int) -> "Data":
        strides = [-(-len(points) // most) for points in self.points]
        return self._replace(
            points=[points[::stride] for points, stride in zip(self.points, strides, strict=True)],
            own=[own[::stride] for own, stride in zip(self.own, strides, strict=True)],
        )


def checked_data(samples: Sequence[ArrayLike], bias: Bias) -> Data:
    if len(samples) != bias.n_windows or not len(samples):
        raise InputError(f"There are samples for {len(samples)} windows, but biases for {bias.n_windows}.")
    data = Data(bias, [], [], np.empty((bias.n_windows, bias.n_windows)))
    for window, series in enumerate(samples):
        points = bias.checked(window, series)
        if len(points) < 2:
            raise InputError(f"Window {window} has {len(points)} sample(s); an error needs at least 2.")
        own = bias.log_values(np.array([window]), points)[0]
        if not np.isfinite(own).all():
            raise InputError(
                f"Sample {np.argmin(np.isfinite(own))} of window {window} lies where that window's bias "
                "function is zero, so the window cannot have produced it."
            )
        data.points.append(points)
        data.own.append(own)
        data.reach[window] = bias.reach(points, own)
    return data


class Shares(NamedTuple):
    neighbors: Ints
    log_totals: Floats
    """ln Σ_x p_j(x) for each neighbour."""
    batch_fractions: Floats
    """Batches × neighbours: the part of each total that came from each stretch of time."""
    log_denominators: Floats
    """ln Σ_k ψ_k(x) exp(a_k) for each sample."""


def share_out(
    data: Data, window: int, neighbors: Ints, tilts: Floats, shared: Floats | None = None
) -> Shares:
    """Divide a window's samples among its neighbours. Adds Σ_x p_j(x) p_k(x) to `shared[j, k]`, if any."""
    bias, points = data.bias, data.points[window]
    typical = tilts[window] + data.own[window][0]
    edges = batch_edges(len(points))
    # With the batches padded to one length, their sums are one matrix product.
    places = edges[:-1, None] + np.arange(np.diff(edges).max())
    real = places < edges[1:, None]
    places = np.minimum(places, len(points) - 1)
    sums = np.empty((len(places), len(neighbors)))
    padded_logs = np.empty(places.shape)
    stride = max(1, _VALUES_AT_ONCE // (places.shape[1] * len(neighbors)))
    for first in range(0, len(places), stride):
        span = slice(first, first + stride)
        chosen = np.take(points.T, places[span].ravel(), axis=-1).T
        terms, denominators, shifts = _terms(bias, chosen, neighbors, tilts[neighbors] - typical)
        padded_logs[span] = (np.log(denominators) + (shifts + typical)).reshape(-1, places.shape[1])
        scales = real[span].ravel() / denominators
        batched = terms.reshape(len(neighbors), -1, places.shape[1]).swapaxes(0, 1)
        sums[span] = (batched @ scales.reshape(len(batched), -1, 1))[..., 0]
        if shared is not None:
            rows = np.flatnonzero(sums[span].sum(axis=0) > _LEAST_CURVED)
            large = np.multiply(terms[rows], scales, out=np.empty((len(rows), len(scales)), dtype=np.float32))
            shared[neighbors[rows, None], neighbors[rows]] += large @ large.T
    log_denominators = padded_logs[real]

    log_scales = np.zeros(len(neighbors))
    faint = np.flatnonzero(sums.sum(axis=0) < _LEAST_EXACT)
    if len(faint):
        logs = bias.log_values(neighbors[faint], points, tilts[neighbors[faint]]) - log_denominators
        log_scales[faint] = np.nan_to_num(logsumexp(logs, axis=1), neginf=0.0)
        sums[:, faint] = np.add.reduceat(np.exp(logs.T - log_scales[faint]), edges[:-1])

    totals = sums.sum(axis=0)
    kept = totals > 0
    log_totals = np.log(totals[kept]) + log_scales[kept]
    return Shares(neighbors[kept], log_totals, sums[:, kept] / totals[kept], log_denominators)


def _terms(
    bias: Bias, points: Points, neighbors: Ints, offsets: Floats
) -> tuple[Floats, Floats, Floats | float]:
    """ψ exp(offset - shift), its sum for each point, and the shifts, if any are needed to stay in range."""
    terms = bias.log_values(neighbors, points, offsets)
    with np.errstate(over="ignore"):
        sums = np.ones(len(terms)) @ np.exp(terms, out=terms)
    if sums.min() > 1 / _SAFE_RANGE and sums.max() < _SAFE_RANGE:
        return terms, sums, 0.0
    terms = bias.log_values(neighbors, points, offsets)
    shifts = terms.max(axis=0)
    terms = np.exp(terms - shifts)
    return terms, terms.sum(axis=0), shifts
