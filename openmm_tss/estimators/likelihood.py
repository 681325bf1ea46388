"""The convex likelihood of MBAR restricted to windows, and its maximum.

Given a sample x and its window j, the state that produced it is k with probability
P_k(x) ∝ n_jk exp(f_k - H_k(x)), where n_jk counts the window's samples from state k.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from openmm_tss.arrays import Floats, Ints

_MOST_STEPS = 200
_TOLERANCE = 1e-7


class Block(NamedTuple):
    """The samples of one window, sorted by producing state. Only states with samples are listed."""

    states: Ints
    counts: Ints
    potentials: Floats
    """States × samples, relative to the producing state."""
    rows: Ints
    """Each sample's place in the input."""


class Fit(NamedTuple):
    free_energies: Floats
    probabilities: list[Floats]
    """P_k(x) as states × samples, for each block."""
    log_likelihood: float
    gradient: Floats
    curvature: Floats


def log_mean_ratios(blocks: Sequence[Block], n_states: int) -> Floats:
    """log ⟨exp(H_k - H_l)⟩ over the samples of state k, as [k, l]; -inf if none of them is allowed in l."""
    sums = np.full((n_states, n_states), -np.inf)
    counts = np.zeros((n_states, n_states))
    for block in blocks:
        starts = np.cumsum(block.counts) - block.counts
        lowest = np.minimum.reduceat(block.potentials, starts, axis=1)
        lowest[np.isinf(lowest)] = 0.0
        ratios = np.exp(np.repeat(lowest, block.counts, axis=1) - block.potentials)
        pairs = np.ix_(block.states, block.states)
        with np.errstate(divide="ignore"):
            logs = np.log(np.add.reduceat(ratios, starts, axis=1)) - lowest
        sums[pairs] = np.logaddexp(sums[pairs], logs.T)
        counts[pairs] += block.counts[:, None]
    return sums - np.log(counts.clip(min=1))


def first_guess(ratios: Floats) -> Floats:
    """Chain exponential averages along the pairs of states whose two directions agree best.

    The guess moves with any offset added to a state's energies, so large offsets cost nothing.
    """
    one_way = np.isfinite(ratios)
    both_ways = one_way & one_way.T
    logs = np.where(one_way, ratios, 0.0)
    steps = (logs.T - logs) / np.where(both_ways, 2, 1)
    costs = np.where(both_ways, 1 + np.log1p(np.abs(logs + logs.T)), 1e3 * (one_way | one_way.T))
    order, parents = breadth_first_order(minimum_spanning_tree(costs), 0, directed=False)
    guess = np.zeros(len(ratios))
    for state in order[1:]:
        guess[state] = guess[parents[state]] + steps[parents[state], state]
    return guess


def maximize(blocks: Sequence[Block], guess: Floats) -> Fit | None:
    """Newton's method with a line search. None if the samples do not determine the maximum."""
    fit = _evaluate(blocks, guess)
    for _ in range(_MOST_STEPS):
        step = invert(fit.curvature) @ fit.gradient
        reach = max(np.ptp(step[block.states]) for block in blocks)
        if reach < _TOLERANCE:
            return fit
        # The curvature changes by at most exp(reach) along the step, so this much of it always gains.
        safe = np.log1p(reach) / reach
        length = min(1.0, 16 * safe)
        while True:
            trial = _evaluate(blocks, fit.free_energies + length * step)
            if reach < 0.1 or length <= safe or trial.log_likelihood > fit.log_likelihood:
                break
            length = max(length / 4, safe)
        fit = trial
    return None


def invert(curvature: Floats) -> Floats:
    """The inverse with the first state held fixed.

    The ridge keeps it finite across a gap with no overlap, where the error then comes out enormous.
    """
    inverse = np.zeros_like(curvature)
    ridge = 1e-13 * (1 + curvature.diagonal()[1:])
    inverse[1:, 1:] = np.linalg.inv(curvature[1:, 1:] + np.diag(ridge))
    return inverse


def _evaluate(blocks: Sequence[Block], free_energies: Floats) -> Fit:
    probabilities = []
    log_likelihood = 0.0
    flows = np.zeros((len(free_energies), len(free_energies)))
    overlaps = np.zeros_like(flows)
    for block in blocks:
        own = free_energies[block.states]
        weights = (np.log(block.counts) + own)[:, None] - block.potentials
        top = weights.max(axis=0)
        weights -= top
        np.exp(weights, out=weights)
        totals = weights.sum(axis=0)
        weights /= totals
        probabilities.append(weights)
        log_likelihood += (np.repeat(own, block.counts) - top - np.log(totals)).sum()
        pairs = np.ix_(block.states, block.states)
        flows[pairs] += np.add.reduceat(weights, np.cumsum(block.counts) - block.counts, axis=1)
        overlaps[pairs] += weights @ weights.T
    # Built from off-diagonal terms alone, neither derivative loses a small overlap to cancellation.
    np.fill_diagonal(flows, 0.0)
    np.fill_diagonal(overlaps, 0.0)
    gradient = (flows.T - flows).sum(axis=1)
    curvature = np.diag(overlaps.sum(axis=1)) - overlaps
    return Fit(free_energies, probabilities, log_likelihood, gradient, curvature)
