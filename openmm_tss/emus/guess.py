"""Window free energies to start the iteration from.

The guess moves with any constant added to a window's bias, so large offsets cost nothing.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from openmm_tss.arrays import Floats
from openmm_tss.emus.data import LOG_NEGLIGIBLE, Data
from openmm_tss.estimators.likelihood import first_guess

_SAMPLES = 400
_LARGEST_DIVERGENCE = 20.0


def guess_free_energies(data: Data) -> Floats:
    ratios, divergences = _compare(data.thinned(_SAMPLES))
    if connected_components(sparse.csr_array(np.isfinite(ratios + ratios.T)), directed=False)[0] > 1:
        ratios, divergences = _compare(data)
    guess = first_guess(ratios)

    # That follows a tree, along which errors add up. Least squares over all similar pairs evens them out.
    rows, columns = np.nonzero(divergences < _LARGEST_DIVERGENCE)
    weights = np.exp(-divergences[rows, columns].clip(min=0) / 2) * (rows != columns)
    misfits = guess[rows] - guess[columns] + (ratios[columns, rows] - ratios[rows, columns]) / 2
    links = sparse.csr_array((weights, (rows, columns)), shape=ratios.shape)
    return guess + solve_damped(links, 0.0, np.bincount(columns, weights * misfits, len(guess)).astype(float))


def solve_damped(links: sparse.csr_array, damping: Floats | float, sources: Floats) -> Floats:
    """Solve Σ_j links[i, j] (x_i - x_j) + damping_i x_i = sources_i, even if the links fall into groups."""
    matrix = sparse.diags_array(links.sum(axis=1) * (1 + 1e-13) + damping + 1e-9) - links
    solution = spsolve(matrix.tocsc(), sources, permc_spec="MMD_AT_PLUS_A")
    return solution - solution.mean()


def _compare(data: Data) -> tuple[Floats, Floats]:
    """ln ⟨ψ_j / ψ_i⟩ over window i's samples as [i, j], and the symmetric divergence of each pair."""
    ratios = np.full(data.reach.shape, -np.inf)
    mean_logs = np.full(data.reach.shape, -np.inf)
    for window, points in enumerate(data.points):
        near = np.flatnonzero(data.reach[window] + data.reach[:, window] > LOG_NEGLIGIBLE)
        logs = data.bias.log_values(near, points) - data.own[window]
        mean_logs[window, near] = logs.mean(axis=1)
        largest = logs.max(axis=1)
        seen = largest > -np.inf
        means = np.exp(logs[seen] - largest[seen, None]).mean(axis=1)
        ratios[window, near[seen]] = largest[seen] + np.log(means)
    return ratios, -mean_logs - mean_logs.T
