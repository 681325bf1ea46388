"""The fixed point of iterative EMUS, which is MBAR, found by damped Newton steps on its likelihood."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from openmm_tss.arrays import Floats
from openmm_tss.emus.connection import group_labels, require_connection
from openmm_tss.emus.data import LOG_NEGLIGIBLE, Data, Shares, share_out
from openmm_tss.errors import RunError
from openmm_tss.estimators.likelihood import first_guess

_MOST_STEPS = 200
_TOLERANCE = 1e-7
_GUESS_SAMPLES = 400
_LARGEST_DIVERGENCE = 20.0


class ConvergenceError(RunError):
    """The iteration did not reach MBAR's solution."""


class Iterate(NamedTuple):
    tilts: Floats
    shares: list[Shares]
    log_likelihood: float
    excess: Floats
    """Each window's share of all samples, less the number it drew. Zero at the solution."""
    shared: sparse.csr_array
    """Σ_x p_j(x) p_k(x) over all samples, without the diagonal."""
    surveyed: Floats
    """The tilts at which every possible neighbour was last tried."""


def converge(data: Data, start: Iterate | None = None, roughly: bool = False) -> tuple[Iterate, Floats]:
    """The last iterate, and the step from it to the solution.

    `roughly` stops once the windows are clearly connected and that step lands within the statistical error.
    Raises DisconnectedError if the solution leaves some windows unrelated to the rest.
    """
    current = start or _evaluate(data, _guess_free_energies(data) + np.log(data.counts))
    radius = 10.0
    for _ in range(_MOST_STEPS):
        # This damping keeps every step within the radius, and vanishes at the solution.
        step = -_solve_damped(current.shared, np.abs(current.excess) / radius, current.excess)
        # Across a gap the likelihood is flat and the weights never settle, so look before they have.
        if np.abs(current.excess).sum() < 0.1:
            require_connection(data, current.shared)
            if np.ptp(step) < _TOLERANCE:
                return current, step
        near = radius >= 10 and np.ptp(step) ** 2 < min(0.05, data.counts.max() ** -0.5)
        if roughly and near and not group_labels(data, current.shared / 2).any():
            return current, step
        trial = _evaluate(data, current.tilts + step, current)
        # Near the solution the likelihood changes by less than its rounding, but the slope still tells.
        downhill = np.ptp(step) < 0.1 and step @ (trial.excess + current.excess / 2) <= 0
        if downhill or trial.log_likelihood > current.log_likelihood:
            current, radius = trial, min(4 * radius, 1e6)
        else:
            radius = max(min(radius, np.abs(step).max()) / 4, 0.01)
    raise ConvergenceError(
        f"The window weights did not converge in {_MOST_STEPS} steps; window "
        f"{np.abs(current.excess).argmax()} is the farthest off. Check that each bias matches its samples."
    )


def _evaluate(data: Data, tilts: Floats, previous: Iterate | None = None) -> Iterate:
    """After small steps the previous neighbours still serve, and after a tiny one the curvature too."""
    if previous is not None and np.ptp(tilts - previous.surveyed) > 2:
        previous = None
    curved = previous is None or np.ptp(tilts - previous.tilts) > 1e-3
    products = np.zeros(data.reach.shape)
    excess = -data.counts.astype(float)
    shares, log_likelihood = [], 0.0
    for window in range(len(tilts)):
        if previous is None:
            near = data.neighbors(window, tilts)
        else:
            near = previous.shares[window].neighbors[previous.shares[window].log_totals > LOG_NEGLIGIBLE]
        one = share_out(data, window, near, tilts, products if curved else None)
        shares.append(one)
        excess[one.neighbors] += np.exp(one.log_totals)
        log_likelihood += np.sum(data.own[window] + tilts[window] - one.log_denominators)
    np.fill_diagonal(products, 0)
    shared = sparse.csr_array(products) if curved or previous is None else previous.shared
    return Iterate(tilts, shares, log_likelihood, excess, shared, previous.surveyed if previous else tilts)


def _guess_free_energies(data: Data) -> Floats:
    """The guess moves with any constant added to a window's bias, so large offsets cost nothing."""
    ratios, divergences = _compare(data.thinned(_GUESS_SAMPLES))
    if connected_components(sparse.csr_array(np.isfinite(ratios + ratios.T)), directed=False)[0] > 1:
        ratios, divergences = _compare(data)
    guess = first_guess(ratios)

    # That follows a tree, along which errors add up. Least squares over all similar pairs evens them out.
    rows, columns = np.nonzero(divergences < _LARGEST_DIVERGENCE)
    weights = np.exp(-divergences[rows, columns].clip(min=0) / 2) * (rows != columns)
    misfits = guess[rows] - guess[columns] + (ratios[columns, rows] - ratios[rows, columns]) / 2
    links = sparse.csr_array((weights, (rows, columns)), shape=ratios.shape)
    return guess + _solve_damped(
        links, 0.0, np.bincount(columns, weights * misfits, len(guess)).astype(float)
    )


def _solve_damped(links: sparse.csr_array, damping: Floats | float, sources: Floats) -> Floats:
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
