"""MBAR, or globally weighted histogram analysis: Tan's eq. 17, and its unstratified form, eq. 16."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.estimators import checks
from openmm_tss.estimators.gaps import check_reached, converge
from openmm_tss.estimators.likelihood import laplacian
from openmm_tss.estimators.mixture import mixture_probabilities, mixture_steps
from openmm_tss.estimators.noise import Noise
from openmm_tss.estimators.reweighting import Reweighting

AXES = ("state", "sample")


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
    fit = converge(mixture_steps(table, counts[sampled], likely), counts)

    values = np.zeros(len(counts))
    values[sampled] = fit.free_energies
    weights, log_mixture = mixture_probabilities(table, counts[sampled], fit.free_energies)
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
