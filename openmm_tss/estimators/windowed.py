"""MBAR on samples that were each evaluated in one window of states, with errors that allow for correlation.

With a single window it is MBAR itself. Time and memory go as samples × window size.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.estimators.correlation import variance_of_sum, widening
from openmm_tss.estimators.likelihood import (
    Block,
    Fit,
    first_guess,
    invert,
    laplacian,
    log_mean_ratios,
    maximize,
)
from openmm_tss.estimators.results import Profile

# The time series are summed into about this many bins over all chains. Coarse bins average away the fast
# noise that would otherwise hide a weak, slow correlation.
BINS = 256
FEWEST_BINS_PER_CHAIN = 8


class MbarFit:
    """The free energies, as `profile`, and what their errors are made from."""

    def __init__(self, values: Floats, reference: int, influences: Floats, independent: Floats) -> None:
        self._influences = influences
        self._independent = independent
        self.profile = Profile(values, reference, self._pair_errors)

    def influence(self, start: int, end: int) -> Floats:
        """Chains × time bins: how far each bin's samples moved F[end] - F[start], to first order."""
        return self._influences[:, :, end] - self._influences[:, :, start]

    def independent_errors(self, starts: Ints, ends: Ints) -> Floats:
        """MBAR's asymptotic errors of F[ends] - F[starts], which would hold for independent samples."""
        covariance = self._independent
        variance = covariance[starts, starts] + covariance[ends, ends] - 2 * covariance[starts, ends]
        return np.sqrt(variance.clip(min=0))

    def _pair_errors(self, starts: Ints, ends: Ints) -> Floats:
        variance, freedom = variance_of_sum(self._influences[:, :, ends] - self._influences[:, :, starts])
        # Where states barely overlap, the rare samples that matter are missing from the time series.
        # The formula for independent samples still sees the gap, so it is the floor.
        return np.maximum(np.sqrt(variance) * widening(freedom), self.independent_errors(starts, ends))


def windowed_mbar(
    windows: Sequence[Ints], window: Ints, state: Ints, potentials: Floats, chain: Ints, reference: int = 0
) -> MbarFit:
    """Free energies relative to `reference`; NaN for states that the samples do not tie to it.

    `windows` lists the states of each window. Sample n was produced by `state[n]`, and `potentials[n]`
    begins with its reduced potentials at the states of `windows[window[n]]`; +inf is a zero weight.
    The samples of each `chain` must be in order of time. Chains are independent and about equally long.
    """
    n_states = max(int(states.max()) for states in windows) + 1
    blocks = _split(windows, window, state, potentials)
    ratios = log_mean_ratios(blocks, n_states)
    # The likelihood has a maximum only among states that can all reach each other.
    groups = connected_components(np.isfinite(ratios), connection="strong")[1]
    tied = groups == groups[reference]
    if not tied.all():
        blocks = _restrict(blocks, tied)
    fit = maximize(blocks, first_guess(ratios[np.ix_(tied, tied)])) if tied.sum() > 1 else None

    values = np.full(n_states, np.nan)
    bins, shape = _time_bins(chain)
    influences = np.zeros((*shape, n_states))
    independent = np.zeros((n_states, n_states))
    if fit is not None:
        values[tied] = fit.free_energies
        inverse = invert(fit.curvature)
        influences[:, :, tied] = -(_binned_scores(blocks, fit, bins, shape) @ inverse)
        independent[np.ix_(tied, tied)] = inverse - _count_covariance(blocks, fit, inverse)
    return MbarFit(values - values[reference], reference, influences, independent)


def _split(windows: Sequence[Ints], window: Ints, state: Ints, potentials: Floats) -> list[Block]:
    if len(window) and not 0 <= window.min() <= window.max() < len(windows):
        raise ValueError(f"A sample names a window outside 0 to {len(windows) - 1}.")
    order = np.lexsort((state, window))
    bounds = np.searchsorted(window[order], np.arange(len(windows) + 1))
    blocks = []
    for index, members in enumerate(windows):
        rows = order[bounds[index] : bounds[index + 1]]
        if len(rows) == 0:
            continue
        states, counts = np.unique(state[rows], return_counts=True)
        matches = states[:, None] == members
        if not matches.any(axis=1).all():
            raise ValueError(f"A sample of window {index} comes from a state outside that window.")
        table = potentials[rows, : len(members)]
        if not (valid := (table > -np.inf).all(axis=1)).all():
            raise ValueError(f"Sample {rows[~valid][0]} has a reduced potential that is NaN or -inf.")
        table = np.ascontiguousarray(table.T[matches.argmax(axis=1)], dtype=np.float64)
        own = table[np.repeat(np.arange(len(states)), counts), np.arange(len(rows))]
        if np.isinf(own).any():
            raise ValueError(
                f"Sample {rows[np.isinf(own)][0]} has infinite energy in the state it came from."
            )
        blocks.append(Block(states, counts, table - own, rows))
    return blocks


def _restrict(blocks: Sequence[Block], kept: Bools) -> list[Block]:
    """The blocks of the kept states alone, which are numbered afresh."""
    numbers = np.cumsum(kept) - 1
    restricted = []
    for states, counts, potentials, rows in blocks:
        if (inside := kept[states]).any():
            columns = np.repeat(inside, counts)
            table = potentials[np.ix_(inside, columns)]
            restricted.append(Block(numbers[states[inside]], counts[inside], table, rows[columns]))
    return restricted


def _time_bins(chain: Ints) -> tuple[Ints, tuple[int, int]]:
    """Each sample's flat index into an array of chains × bins, and that array's shape."""
    if len(chain) == 0:
        return chain, (1, 1)
    _, label, lengths = np.unique(chain, return_inverse=True, return_counts=True)
    per_chain = min(max(BINS // len(lengths), FEWEST_BINS_PER_CHAIN), int(lengths.max()))
    time = np.empty(len(chain), dtype=np.int64)
    time[np.argsort(label, kind="stable")] = np.arange(len(chain))
    time -= (np.cumsum(lengths) - lengths)[label]
    return label * per_chain + time * per_chain // lengths[label], (len(lengths), per_chain)


def _binned_scores(blocks: Sequence[Block], fit: Fit, bins: Ints, shape: tuple[int, int]) -> Floats:
    """Each bin's contribution to the estimating equations: P(x) less its mean in the producing state.

    That mean comes from reweighting the whole window. The state's own few samples would fit their noise.
    """
    size = shape[0] * shape[1]
    scores = np.zeros((size, len(fit.free_energies)))
    for block, probabilities in zip(blocks, fit.probabilities, strict=True):
        means = probabilities @ probabilities.T / probabilities.sum(axis=1).clip(min=1e-300)
        where = bins[block.rows]
        for state, row, mean in zip(block.states, probabilities, means, strict=True):
            scores[:, state] += np.bincount(where, row - np.repeat(mean, block.counts), size)
    return scores.reshape(*shape, -1)


def _count_covariance(blocks: Sequence[Block], fit: Fit, inverse: Floats) -> Floats:
    """The part of the inverse curvature that is due to the counts n_jk, which are known and not random."""
    covariance = np.zeros_like(inverse)
    for block, probabilities in zip(blocks, fit.probabilities, strict=True):
        response = inverse[:, block.states] @ laplacian(probabilities @ probabilities.T)
        covariance += response / probabilities.sum(axis=1).clip(min=1e-300) @ response.T
    return covariance
