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

# A window whose share of another's samples is below exp(this) is not its neighbour.
LOG_NEGLIGIBLE = -18.0

_VALUES_AT_ONCE = 2**18
_LEAST_CURVED = 1e-3
_LEAST_EXACT = 1e-250


class Shares(NamedTuple):
    neighbors: Ints
    log_totals: Floats
    """ln Σ_x p_j(x) for each neighbour."""
    batch_fractions: Floats
    """Batches × neighbours: the part of each total that came from each stretch of time."""
    log_denominators: Floats
    """ln Σ_k ψ_k(x) exp(a_k) for each sample."""


def share_out(
    bias: Bias, points: Points, neighbors: Ints, tilts: Floats, shared: Floats | None = None
) -> Shares:
    """Also adds Σ_x p_j(x) p_k(x) to `shared[j, k]`, if that is given."""
    edges = batch_edges(len(points))
    batches = len(edges) - 1
    pieces = min(batches, 1 + len(points) * len(neighbors) // _VALUES_AT_ONCE)
    sums = np.empty((len(neighbors), batches))
    log_denominators = np.empty(len(points))
    for piece in range(pieces):
        first, last = piece * batches // pieces, (piece + 1) * batches // pieces
        span = slice(edges[first], edges[last])
        shares = bias.log_values(neighbors, points[span])
        shares += tilts[neighbors, None]
        largest = shares.max(axis=0)
        shares -= largest
        np.exp(shares, out=shares)
        denominators = shares.sum(axis=0)
        shares *= 1 / denominators
        log_denominators[span] = largest + np.log(denominators)
        sums[:, first:last] = np.add.reduceat(shares, edges[first:last] - edges[first], axis=1)
        if shared is not None:
            rows = np.flatnonzero(sums[:, first:last].sum(axis=1) > _LEAST_CURVED)
            large = shares[rows]
            shared[neighbors[rows, None], neighbors[rows]] += large @ large.T

    log_scales = np.zeros(len(neighbors))
    faint = np.flatnonzero(sums.sum(axis=1) < _LEAST_EXACT)
    if len(faint):
        logs = bias.log_values(neighbors[faint], points) + tilts[neighbors[faint], None] - log_denominators
        log_scales[faint] = np.nan_to_num(logsumexp(logs, axis=1), neginf=0.0)
        sums[faint] = np.add.reduceat(np.exp(logs - log_scales[faint, None]), edges[:-1], axis=1)

    totals = sums.sum(axis=1)
    kept = totals > 0
    log_totals = np.log(totals[kept]) + log_scales[kept]
    return Shares(neighbors[kept], log_totals, sums[kept].T / totals[kept], log_denominators)
