"""The convex likelihood of MBAR restricted to windows, and its maximum.

Given a sample x and its window j, the state that produced it is k with probability
P_k(x) ∝ n_jk exp(f_k - H_k(x)), where n_jk counts the window's samples from state k.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from openmm_tss.arrays import Floats, Ints

_MOST_STEPS = 200
TOLERANCE = 1e-7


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
    """P_k(x) as states × samples, for each block. Empty where they would be too large to keep."""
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
    """None if the samples do not determine the maximum."""
    steps = newton_steps(
        lambda free_energies: _evaluate(blocks, free_energies),
        _evaluate(blocks, guess),
        lambda step: max(np.ptp(step[block.states]) for block in blocks),
    )
    return next((fit for fit, reach in steps if reach < TOLERANCE), None)


def newton_steps(
    evaluate: Callable[[Floats], Fit], fit: Fit, reach_of: Callable[[Floats], float]
) -> Iterator[tuple[Fit, float]]:
    """Newton's method with a line search: each iterate, and the reach of the step that would follow it.

    The reach is the most that a step changes the difference between two states that share a sample.
    """
    for _ in range(_MOST_STEPS):
        step = invert(fit.curvature) @ fit.gradient
        reach = reach_of(step)
        yield fit, reach
        # The curvature changes by at most exp(reach) along the step, so this much of it always gains.
        safe = np.log1p(reach) / reach
        length = min(1.0, 16 * safe)
        while True:
            trial = evaluate(fit.free_energies + length * step)
            if reach < 0.1 or length <= safe or trial.log_likelihood > fit.log_likelihood:
                break
            length = max(length / 4, safe)
        fit = trial


def invert(curvature: Floats) -> Floats:
    """The inverse with the first state held fixed.

    The ridge keeps it finite across a gap with no overlap, where the error then comes out enormous.
    """
    inverse = np.zeros_like(curvature)
    ridge = 1e-13 * (1 + curvature.diagonal()[1:])
    inverse[1:, 1:] = np.linalg.inv(curvature[1:, 1:] + np.diag(ridge))
    return inverse


def laplacian(links: Floats) -> Floats:
    """Each row's links to the others, negated, with their sum on the diagonal."""
    links = links - np.diag(links.diagonal())
    return np.diag(links.sum(axis=1)) - links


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
    gradient = (flows.T - flows).sum(axis=1)
    return Fit(free_energies, probabilities, log_likelihood, gradient, laplacian(overlaps))
