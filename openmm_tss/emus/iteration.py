"""The fixed point of iterative EMUS, which is MBAR, found by damped Newton steps on its likelihood."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from openmm_tss.arrays import Floats
from openmm_tss.emus.connection import group_labels, require_connection
from openmm_tss.emus.data import LOG_NEGLIGIBLE, Data
from openmm_tss.emus.guess import guess_free_energies, solve_damped
from openmm_tss.emus.shares import Shares, share_out
from openmm_tss.errors import RunError

_MOST_STEPS = 200
_TOLERANCE = 1e-7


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
    current = start or _evaluate(data, guess_free_energies(data) + np.log(data.counts))
    radius = 10.0
    for _ in range(_MOST_STEPS):
        # This damping keeps every step within the radius, and vanishes at the solution.
        step = -solve_damped(current.shared, np.abs(current.excess) / radius, current.excess)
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
