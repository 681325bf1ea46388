"""The fixed point of iterative EMUS, which is MBAR, found by damped Newton steps on its likelihood."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from openmm_tss.arrays import Floats, Ints
from openmm_tss.emus.connection import require_connection
from openmm_tss.emus.data import Data
from openmm_tss.emus.shares import LOG_NEGLIGIBLE, Shares, share_out
from openmm_tss.errors import RunError
from openmm_tss.estimators.likelihood import first_guess

_MOST_STEPS = 200
_TOLERANCE = 1e-7
_GUESS_SAMPLES = 32
_ROUGH_SAMPLES = 200
_ROUGH_STEPS = 15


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


def converge(data: Data) -> Iterate:
    """Raises DisconnectedError if the solution leaves some windows unrelated to the rest."""
    free_energies = _first_guess(data)
    if data.counts.mean() > 2 * _ROUGH_SAMPLES:
        rough = data.thinned(_ROUGH_SAMPLES)
        for iterate, step in islice(_newton(rough, free_energies), _ROUGH_STEPS):
            free_energies = iterate.tilts - np.log(rough.counts)
            if np.ptp(step) < 0.3 or np.abs(iterate.excess).max() < 0.5:
                free_energies += step * (np.ptp(step) < 0.3)
                break
    for iterate, step in islice(_newton(data, free_energies), _MOST_STEPS):
        # Across a gap the likelihood is flat, so the weights there would never settle.
        if np.abs(iterate.excess).sum() < 0.1:
            require_connection(data, iterate.shared)
            if np.ptp(step) < _TOLERANCE:
                return iterate
    raise ConvergenceError(
        f"The window weights did not converge in {_MOST_STEPS} steps; window "
        f"{np.abs(iterate.excess).argmax()} is the farthest off. Check that each bias matches its samples."
    )


def _newton(data: Data, free_energies: Floats) -> Iterator[tuple[Iterate, Floats]]:
    """The best point so far and the step proposed from it, without end."""
    current = _evaluate(data, free_energies + np.log(data.counts), None)
    radius = 10.0
    while True:
        # This damping keeps every step within the radius, and vanishes at the solution.
        diagonal = current.shared.sum(axis=1) + np.abs(current.excess) / radius + 1e-9
        curvature = (sparse.diags_array(diagonal) - current.shared).tocsc()
        step = -spsolve(curvature, current.excess, permc_spec="MMD_AT_PLUS_A")
        step -= step.mean()
        yield current, step
        neighbors = None
        if np.ptp(step) < 2:
            neighbors = [one.neighbors[one.log_totals > LOG_NEGLIGIBLE] for one in current.shares]
        trial = _evaluate(data, current.tilts + step, neighbors)
        # Near the solution the likelihood changes by less than its rounding, but the slope still tells.
        downhill = step @ (trial.excess + current.excess / 2) <= 0 and np.ptp(step) < 0.1
        if downhill or trial.log_likelihood > current.log_likelihood:
            current, radius = trial, min(4 * radius, 1e6)
        else:
            radius = max(min(radius, np.abs(step).max()) / 4, 0.01)


def _evaluate(data: Data, tilts: Floats, neighbors: list[Ints] | None) -> Iterate:
    n_windows = len(tilts)
    excess = -data.counts.astype(float)
    shared = np.zeros((n_windows, n_windows))
    shares, log_likelihood = [], 0.0
    for window, points in enumerate(data.points):
        near = neighbors[window] if neighbors else data.neighbors(window, tilts)
        one = share_out(data.bias, points, near, tilts)
        shares.append(one)
        excess[one.neighbors] += np.exp(one.log_totals)
        shared[one.close[:, None], one.close] += one.products
        log_likelihood += np.sum(data.own[window] + tilts[window] - one.log_denominators)
    np.fill_diagonal(shared, 0)
    return Iterate(tilts, shares, log_likelihood, excess, sparse.csr_array(shared))


def _first_guess(data: Data) -> Floats:
    """Free energies that move with any constant added to a bias, so that large offsets cost nothing."""
    ratios = _log_mean_ratios(data.thinned(_GUESS_SAMPLES))
    if connected_components(sparse.csr_array(np.isfinite(ratios + ratios.T)), directed=False)[0] > 1:
        ratios = _log_mean_ratios(data)
    return first_guess(ratios)


def _log_mean_ratios(data: Data) -> Floats:
    """[i, j] is ln ⟨ψ_j / ψ_i⟩ over window i's samples; -inf for pairs that cannot overlap."""
    ratios = np.full(data.reach.shape, -np.inf)
    for window, points in enumerate(data.points):
        near = np.flatnonzero(data.reach[window] + data.reach[:, window] > LOG_NEGLIGIBLE)
        logs = data.bias.log_values(near, points) - data.own[window]
        largest = logs.max(axis=1)
        seen = largest > -np.inf
        means = np.exp(logs[seen] - largest[seen, None]).mean(axis=1)
        ratios[window, near[seen]] = largest[seen] + np.log(means)
    return ratios
