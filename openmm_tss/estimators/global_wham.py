"""MBAR, or globally weighted histogram analysis: Tan's eq. 17, and its unstratified form, eq. 16.

Its likelihood is taken on a full table of states × samples, where no sample's own state need be known.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.estimators import checks
from openmm_tss.estimators.gaps import check_reached, converge
from openmm_tss.estimators.likelihood import Block, Fit, first_guess, laplacian, log_mean_ratios, newton_steps
from openmm_tss.estimators.reweighting import Noise, Reweighting

AXES = ("state", "sample")

# The table is worked through in pieces of about this many numbers, which stay in the processor's cache.
_PIECE = 2**16
# Smaller weights count for nothing, and their products would be denormal numbers, which are slow.
_LEAST_LOG_WEIGHT = -300.0
_GUESS_SAMPLES = 200
_COOLING = 4.0


def mbar(u_kn: ArrayLike, N_k: ArrayLike, *, generating_states: ArrayLike | None = None) -> Reweighting:
    """Free energies in kT, relative to the first state, from the arrays that pymbar takes.

    `u_kn[k, n]` is the reduced potential of sample n in state k, and `N_k[k]` of the samples came from
    state k. They may be in any order, and the errors are for independent samples.

    For errors that allow for correlation, put the samples in order of time, one trajectory after another,
    and give the state that produced each as `generating_states`.
    """
    counts = checks.whole_numbers("N_k", N_k)
    potentials = checks.potentials("u_kn", _flattened(checks.numbers("u_kn", u_kn), counts), AXES)
    n_states, n_samples = potentials.shape
    if len(counts) != n_states:
        hint = " Transpose it." if len(counts) == n_samples else ""
        raise InputError(f"N_k lists {len(counts)} states, but u_kn has {n_states} rows.{hint}")
    if counts.sum() != n_samples:
        raise InputError(f"N_k sums to {counts.sum()}, but u_kn has {n_samples} samples.")
    states = None
    if generating_states is not None:
        states = checks.generating_states(generating_states, n_states, n_samples)
        if (wrong := np.flatnonzero(np.bincount(states, minlength=n_states) != counts)).size:
            raise InputError(f"generating_states and N_k count different samples from state {wrong[0]}.")
        checks.own_potentials(potentials[states, np.arange(n_samples)])
    sizes = counts.astype(np.float64)
    return _solve(potentials, sizes, states, lambda weights: Noise(weights, sizes, states))


def unstratified_mbar(
    u_kn: ArrayLike, mixture_weights: ArrayLike, *, time_ordered: bool = False
) -> Reweighting:
    """For samples from a mixture of the states in known proportions, whose own states were not recorded."""
    potentials = checks.potentials("u_kn", u_kn, AXES)
    n_states, n_samples = potentials.shape
    counts = n_samples * checks.mixture_weights(mixture_weights, n_states)
    return _solve(potentials, counts, None, lambda _: Noise.unstratified(n_samples, time_ordered))


def _flattened(potentials: Floats, counts: Ints) -> Floats:
    """pymbar's other layout, u_kln, is generating state × state × sample, padded at the end."""
    if potentials.ndim != 3 or len(potentials) != len(counts) or potentials.shape[2] < counts.max(initial=1):
        return potentials
    return np.hstack([table[:, :count] for table, count in zip(potentials, counts, strict=True)])


def _solve(
    potentials: Floats, counts: Floats, states: Ints | None, noise_of: Callable[[Floats], Noise]
) -> Reweighting:
    sampled, unsampled = np.flatnonzero(counts), np.flatnonzero(counts == 0)
    table = potentials[sampled] if unsampled.size else potentials
    _check_allowed(table, counts[sampled], sampled)
    if states is None:
        likely = np.searchsorted(counts[sampled].cumsum(), np.arange(table.shape[1]) + 0.5)
    else:
        likely = np.searchsorted(sampled, states)
    fit = converge(_mixture_steps(table, counts[sampled], likely), counts)

    values = np.zeros(len(counts))
    values[sampled] = fit.free_energies
    weights, log_mixture = _mixture_probabilities(table, counts[sampled], fit.free_energies)
    weights /= counts[sampled, None]
    if unsampled.size:
        logs = -potentials[unsampled] - log_mixture
        check_reached(logs.max(axis=1) > -np.inf, unsampled)
        values[unsampled] = -logsumexp(logs, axis=1)
        weights = np.vstack([weights, np.exp(logs + values[unsampled, None])])
        weights = weights[np.argsort([*sampled, *unsampled])]

    def terms(observable: Floats, centers: Floats) -> tuple[Floats, Floats]:
        table = weights * (observable - centers[:, None])
        return table, laplacian(table @ weights.T * counts)

    return Reweighting(
        values, counts, weights, laplacian(weights @ weights.T * counts), noise_of(weights), terms
    )


def _check_allowed(potentials: Floats, counts: Floats, states: Ints) -> None:
    allowed = potentials < np.inf
    if not (possible := allowed.any(axis=0)).all():
        raise InputError(f"Sample {possible.argmin()} has infinite energy in every state that was sampled.")
    if (short := np.flatnonzero(np.count_nonzero(allowed, axis=1) < np.floor(counts))).size:
        state = short[0]
        raise InputError(
            f"State {states[state]} should have produced {counts[state]:g} samples, but only "
            f"{allowed[state].sum()} have a finite energy there."
        )


def _mixture_steps(potentials: Floats, counts: Floats, likely_states: Ints) -> Iterator[tuple[Fit, float]]:
    """Newton's steps toward the maximum. Wrong `likely_states` cost time, and change nothing else."""
    evaluate = partial(_evaluate, potentials, counts, 1.0)
    guess = _guess_from_states(potentials, likely_states)
    if guess is None or not (np.abs((fit := evaluate(guess)).gradient) < counts / 2).all():
        fit = evaluate(_guess_by_cooling(potentials, counts))
    return newton_steps(evaluate, fit, np.ptp)


def _mixture_probabilities(
    potentials: Floats, counts: Floats, free_energies: Floats
) -> tuple[Floats, Floats]:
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
        probabilities, log_mixture = _mixture_probabilities(scaled, counts, free_energies)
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
