"""One pass over a window's samples, dividing each among the window's neighbours.

With tilts a, window j's share of the sample x is p_j(x) = ψ_j(x) exp(a_j) / Σ_k ψ_k(x) exp(a_k). The mean of
p_j over window i's samples is F_ij of the first paper. EMUS has a = 0, and MBAR has a = ln(N / z).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from openmm_tss.arrays import Floats, Ints
from openmm_tss.emus.batches import batch_edges
from openmm_tss.emus.bias import Bias, Points
from openmm_tss.emus.data import Data

_VALUES_AT_ONCE = 2**18
_LEAST_CURVED = 0.01
_SAFE_RANGE = 1e100
_LEAST_EXACT = 1e-200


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
    """Also adds Σ_x p_j(x) p_k(x) to `shared[j, k]`, if that is given."""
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
