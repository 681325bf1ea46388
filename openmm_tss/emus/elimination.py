"""The stationary vector of the chain on windows, and its response to perturbations.

Windows are eliminated in logarithms and without subtraction (the method of Grassmann, Taksar and Heyman),
so every entry keeps its relative accuracy however far apart the weights are.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.sparse.csgraph import reverse_cuthill_mckee

from openmm_tss.arrays import Floats, Ints

# Differences of a potential are trusted where it is at most this large, leaving them six digits.
_LOG_LARGEST_POTENTIAL = np.log(1e10)


class Links(NamedTuple):
    """A sparse matrix in logarithms, by rows."""

    neighbors: list[Ints]
    logs: list[Floats]


class Grounded(NamedTuple):
    """Solves Σ_j C_ij (λ_i - λ_j) = s_i for fluxes C, with λ = 0 at one window."""

    served: Ints
    """The windows about which differences of this λ are accurate."""
    log_scales: Floats
    """ln λ when every source is 1."""
    order: Ints
    factors: Floats
    pivots: Floats

    def potentials(self, sources: Floats) -> Floats:
        """λ / exp(log_scales), for sources given as windows × quantities."""
        options = {"unit_diagonal": True, "check_finite": False, "overwrite_b": True}
        gathered = solve_triangular(self.factors, sources[self.order], lower=True, **options)
        gathered *= self.pivots[:, None]
        return solve_triangular(self.factors, gathered, lower=False, **options)[np.argsort(self.order)]

    def transposed(self, loads: Floats) -> Floats:
        """The derivative of `loads @ potentials(sources)` by the sources."""
        options = {"unit_diagonal": True, "check_finite": False, "trans": "T"}
        gathered = solve_triangular(self.factors, loads[self.order], lower=False, **options) * self.pivots
        return solve_triangular(self.factors, gathered, lower=True, **options)[np.argsort(self.order)]


def log_stationary(rates: Links) -> Floats:
    """ln u, up to a constant, such that the flux u_i rates_ij into each window equals the flux out."""
    order = _narrow_order(rates)
    matrix, log_exits = _eliminate(rates, order)
    logs = np.zeros(len(order))
    for k in range(len(order) - 2, -1, -1):
        logs[k] = _log_sum(logs[k + 1 :] + matrix[k + 1 :, k]) - log_exits[k]
    return logs[np.argsort(order)]


def groundings(fluxes: Links) -> list[Grounded]:
    """What the papers get from the group inverse of I - F, in a form that survives high barriers.

    Errors need differences of λ between neighbours. Beyond a barrier λ is nearly constant and as large as
    exp(barrier), so those differences are lost to rounding (Appendix G of the stratification paper). They do
    not depend on where λ is zero, so each deep basin gets a solution that is zero in that basin.
    """
    log_weights = np.array([_log_sum(logs) for logs in fluxes.logs])
    narrow = _narrow_order(fluxes)
    waiting = np.ones(len(narrow), dtype=bool)
    solutions = []
    while waiting.any():
        ground = np.where(waiting, log_weights, -np.inf).argmax()
        order = np.append(narrow[narrow != ground], ground)
        log_scales, factors, pivots = _factorize(fluxes, order)
        served = np.flatnonzero(waiting & (log_weights + log_scales < _LOG_LARGEST_POTENTIAL))
        solutions.append(Grounded(served, log_scales, order, factors, pivots))
        waiting[served] = False
    return solutions


def _factorize(fluxes: Links, order: Ints) -> tuple[Floats, Floats, Floats]:
    """Triangular factors, scaled by the solution for unit sources so that no entry exceeds 1."""
    matrix, log_exits = _eliminate(fluxes, order)
    last = len(order) - 1
    gathered = np.ones(len(order))
    for k in range(last):
        passed_on = np.exp(matrix[k + 1 :, k] - log_exits[k])
        gathered[k + 1 :] += passed_on * gathered[k]
        matrix[k + 1 :, k] = -passed_on
    log_scales = np.full(len(order), -np.inf)
    for k in range(last - 1, -1, -1):
        terms = matrix[k, k + 1 :] + log_scales[k + 1 :]
        log_total = _log_sum(np.append(terms, np.log(gathered[k])))
        log_scales[k] = log_total - log_exits[k]
        matrix[k, k + 1 :] = -np.exp(terms - log_total)
    pivots = np.append(np.exp(-log_exits - log_scales[:last]), 0.0)
    return log_scales[np.argsort(order)], matrix, pivots


def _narrow_order(links: Links) -> Ints:
    """An order in which elimination links each window to few others."""
    starts = np.cumsum([0] + [len(row) for row in links.neighbors])
    shape = (len(links.neighbors),) * 2
    pattern = sparse.csr_array((np.ones(starts[-1]), np.concatenate(links.neighbors), starts), shape=shape)
    return reverse_cuthill_mckee(pattern, symmetric_mode=False).astype(np.int64)


def _eliminate(links: Links, order: Ints) -> tuple[Floats, Floats]:
    """Fold each window into those after it. Returns the links at that moment, and their row sums."""
    places = np.argsort(order)
    matrix = np.full((len(order), len(order)), -np.inf)
    for place, neighbors, logs in zip(places, links.neighbors, links.logs, strict=True):
        matrix[place, places[neighbors]] = logs
    log_exits = np.empty(len(order) - 1)
    for k in range(len(order) - 1):
        senders = k + 1 + np.flatnonzero(matrix[k + 1 :, k] > -np.inf)[:, None]
        receivers = k + 1 + np.flatnonzero(matrix[k, k + 1 :] > -np.inf)
        log_exits[k] = _log_sum(matrix[k, receivers])
        detours = matrix[senders, k] + (matrix[k, receivers] - log_exits[k])
        direct = matrix[senders, receivers]
        # Several times faster than np.logaddexp.
        matrix[senders, receivers] = np.maximum(direct, detours) + np.log1p(np.exp(-np.abs(direct - detours)))
    return matrix, log_exits


def _log_sum(logs: Floats) -> float:
    largest = logs.max()
    return largest + np.log(np.exp(logs - largest).sum())
