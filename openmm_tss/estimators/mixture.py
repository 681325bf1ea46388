"""The likelihood of MBAR on a full table of states × samples, where no sample's own state need be known."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.estimators.likelihood import Block, Fit, first_guess, laplacian, log_mean_ratios, newton_steps

# The table is worked through in pieces of about this many numbers, which stay in the processor's cache.
_PIECE = 2**16
# Smaller weights count for nothing, and their products would be denormal numbers, which are slow.
_LEAST_LOG_WEIGHT = -300.0
_GUESS_SAMPLES = 200
_COOLING = 4.0


def mixture_steps(potentials: Floats, counts: Floats, likely_states: Ints) -> Iterator[tuple[Fit, float]]:
    """Newton's steps toward the maximum. Wrong `likely_states` cost time, and change nothing else."""
    evaluate = partial(_evaluate, potentials, counts, 1.0)
    guess = _guess_from_states(potentials, likely_states)
    if guess is None or not (np.abs((fit := evaluate(guess)).gradient) < counts / 2).all():
        fit = evaluate(_guess_by_cooling(potentials, counts))
    return newton_steps(evaluate, fit, np.ptp)


def mixture_probabilities(potentials: Floats, counts: Floats, free_energies: Floats) -> tuple[Floats, Floats]:
    """P_k(x) as states × samples, and each sample's log Σ_k N_k exp(f_k - u_k)."""
    weights = (np.log(counts) + free_energies)[:, None] - potentials
    top = weights.max(axis=0)
    weights -= top
    np.exp(np.maximum(weights, _LEAST_LOG_WEIGHT, out=weights), out=weights)
    totals = weights.sum(axis=0)
    weights *= 1 / totals
    return weights, top + np.log(totals)


def _evaluate(potentials: Floats, counts: Floats, temperature: float, free_energies: Floats) -> Fit:
    n_states, n_samples = potentials.shape
    log_likelihood = float(counts @ free_energies)
    overlaps = np.zeros((n_states, n_states))
    width = max(_PIECE // n_states, 256)
    for start in range(0, n_samples, width):
        piece = potentials[:, start : start + width]
        scaled = piece if temperature == 1 else piece / temperature
        probabilities, log_mixture = mixture_probabilities(scaled, counts, free_energies)
        overlaps += probabilities @ probabilities.T
        log_likelihood -= log_mixture.sum()
    return Fit(free_energies, [], log_likelihood, counts - overlaps.sum(axis=1), laplacian(overlaps))


def _guess_from_states(potentials: Floats, states: Ints) -> Floats | None:
    groups = [np.flatnonzero(states == state) for state in range(len(potentials))]
    groups = [rows[:: len(rows) // _GUESS_SAMPLES + 1] for rows in groups]
    rows, counts = np.concatenate(groups), np.array([len(rows) for rows in groups])
    own = potentials[states[rows], rows]
    if counts.min() == 0 or np.isinf(own).any():
        return None
    block = Block(np.arange(len(counts)), counts, potentials[:, rows] - own, rows)
    return first_guess(log_mean_ratios([block], len(counts)))


def _guess_by_cooling(potentials: Floats, counts: Floats) -> Floats:
    """Divide the energies by so much that every state overlaps, and follow the maximum as that is undone."""
    guess = potentials.min(axis=1)
    excess = potentials - guess[:, None]
    excess -= excess.min(axis=0)
    lowest = excess.min(axis=1)
    guess += lowest
    ranks = np.ceil(counts).astype(int).clip(max=excess.shape[1]) - 1
    needed = (
        np.array([np.partition(row, rank)[rank] for row, rank in zip(excess, ranks, strict=True)]) - lowest
    )
    # Hot enough for each state to reach its share of the samples, and to forget whatever the guess got wrong.
    temperature = needed[np.isfinite(needed)].max(initial=np.ptp(guess))
    while temperature > 1:
        evaluate = partial(_evaluate, potentials, counts, temperature)
        for fit, _ in newton_steps(evaluate, evaluate(guess / temperature), np.ptp):
            # One sample on the wrong side of a cut can hide an error of any size.
            if np.abs(fit.gradient).sum() < 0.5:
                break
        else:
            break
        guess = fit.free_energies * temperature
        temperature /= _COOLING
    return guess
