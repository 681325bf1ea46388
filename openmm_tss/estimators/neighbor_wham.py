"""Locally weighted histogram analysis (Tan's §5): each sample is pooled with its state's neighbours alone."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.special import expit

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.estimators import checks
from openmm_tss.estimators.gaps import check_reached, converge, warn_of_few_samples
from openmm_tss.estimators.likelihood import Fit, first_guess, laplacian, newton_steps
from openmm_tss.estimators.reweighting import Noise, Reweighting, Table, indicator


class Pairs(NamedTuple):
    """One entry for each sample and each neighbour of its state."""

    sample: Ints
    own: Ints
    other: Ints
    work: Floats
    """u_other - u_own."""
    proposal: Floats
    """Γ(own, other): 1 over the number of neighbours."""


def local_wham(
    potentials: ArrayLike,
    generating_states: ArrayLike,
    neighbors: Sequence[ArrayLike],
    *,
    mixture_weights: ArrayLike | None = None,
    time_ordered: bool = False,
) -> Reweighting:
    """Free energies in kT, relative to the first state.

    `neighbors[k]` lists the neighbours of state k, each of which must list k. Row n of `potentials` holds
    the reduced potential of sample n in its own state, then in each of that state's neighbours; the rest of
    the row is ignored. With `mixture_weights` the estimate is unstratified. With `time_ordered`, for one
    trajectory after another, the errors allow for correlation.
    """
    table = _neighbor_table(neighbors)
    n_states, degrees = len(table), (table >= 0).sum(axis=1)
    states, pairs = _pairs(checks.numbers("potentials", potentials), generating_states, table)
    found = np.bincount(states, minlength=n_states).astype(np.float64)
    if mixture_weights is None:
        counts = found
        warn_of_few_samples(counts)
        averaging = indicator(states, n_states) / found.clip(min=1)[:, None]
        noise = Noise(csr_array(averaging), counts, states if time_ordered else None)
    else:
        counts = len(states) * checks.mixture_weights(mixture_weights, n_states)
        if (stray := np.flatnonzero((counts == 0) & (found > 0))).size:
            raise InputError(f"State {stray[0]} has samples, but its mixture weight is zero.")
        noise = Noise.unstratified(len(states), time_ordered)

    with np.errstate(divide="ignore"):
        log_sizes = np.log(counts / degrees)
    values = _solve(pairs, counts, found, log_sizes)
    # Barker's chance of accepting the jump; zero toward an unsampled state.
    shifted = values + log_sizes
    chance = expit(shifted[pairs.other] - shifted[pairs.own] - pairs.work)
    arriving = pairs.proposal * chance / np.where(counts > 0, counts, 1.0)[pairs.other]
    staying = pairs.proposal * (1 - chance) / counts[pairs.own]
    _reach_unsampled(pairs, counts, values, arriving)

    rows, partners = np.concatenate([pairs.other, pairs.own]), np.concatenate([pairs.own, pairs.other])
    columns, shares = np.tile(pairs.sample, 2), np.concatenate([arriving, staying])
    slopes = shares * np.concatenate([1 - chance, chance])

    def scaled(factors: Floats | float) -> tuple[Table, Floats]:
        terms = csr_array((shares * factors, (rows, columns)), shape=(n_states, len(states)))
        return terms, laplacian(_link_sums(rows, partners, slopes * factors, n_states))

    return Reweighting(
        values,
        counts,
        *scaled(1.0),
        noise,
        lambda table, centers: scaled(table[rows, columns] - centers[rows]),
    )


def _solve(pairs: Pairs, counts: Floats, found: Floats, log_sizes: Floats) -> Floats:
    """The free energies of the sampled states, which minimise κ."""
    sampled = np.flatnonzero(counts)
    numbers = np.cumsum(counts > 0) - 1
    inside = Pairs._make(column[counts[pairs.other] > 0] for column in pairs)
    inside = inside._replace(own=numbers[inside.own], other=numbers[inside.other])
    links = inside.own * len(sampled) + inside.other
    sizes = np.bincount(links, minlength=len(sampled) ** 2)
    ratios = _log_sums(links, -inside.work, len(sizes)) - np.log(sizes.clip(min=1))
    starts, ends = np.divmod(np.flatnonzero(sizes), len(sampled))

    evaluate = partial(_evaluate, inside, (counts - found)[sampled], log_sizes[sampled])
    guess = evaluate(first_guess(ratios.reshape(len(sampled), -1)))
    steps = newton_steps(evaluate, guess, lambda step: np.abs(step[ends] - step[starts]).max(initial=0.0))
    values = np.zeros(len(counts))
    values[sampled] = converge(steps, counts).free_energies
    return values


def _evaluate(pairs: Pairs, shortfall: Floats, log_sizes: Floats, free_energies: Floats) -> Fit:
    shifted = free_energies + log_sizes
    log_odds = shifted[pairs.other] - shifted[pairs.own] - pairs.work
    chance = expit(log_odds)
    flows, links = (
        _link_sums(pairs.own, pairs.other, pairs.proposal * chance * factor, len(shifted))
        for factor in (1.0, 1 - chance)
    )
    log_likelihood = float(shortfall @ free_energies - pairs.proposal @ np.logaddexp(0.0, log_odds))
    gradient = shortfall + (flows - flows.T).sum(axis=1)
    return Fit(free_energies, [], log_likelihood, gradient, laplacian(links + links.T))


def _reach_unsampled(pairs: Pairs, counts: Floats, values: Floats, arriving: Floats) -> None:
    """Fill in the unsampled states from the exponential averages of their sampled neighbours.

    Eq. 18 weights those equally, so one far neighbour would spoil it. Here each counts by its effective size.
    """
    unsampled, entries = np.flatnonzero(counts == 0), np.flatnonzero(counts[pairs.other] == 0)
    entries = entries[pairs.work[entries] < np.inf]
    own, other = pairs.own[entries], pairs.other[entries]
    check_reached(np.isin(unsampled, other), unsampled)
    logs = -values[own] - pairs.work[entries] - np.log(counts[own])
    _, first, link = np.unique(other * len(counts) + own, return_index=True, return_inverse=True)
    sizes = np.exp(2 * _log_sums(link, logs, len(first)) - _log_sums(link, 2 * logs, len(first)))
    logs += np.log(sizes[link] / np.bincount(other[first], sizes, len(counts))[other])
    totals = _log_sums(other, logs, len(counts))
    values[unsampled] = -totals[unsampled]
    arriving[entries] = np.exp(logs - totals[other])


def _link_sums(starts: Ints, ends: Ints, values: Floats, n_states: int) -> Floats:
    sums = np.bincount(starts * n_states + ends, values, n_states**2)
    return sums.astype(np.float64, copy=False).reshape(n_states, n_states)


def _log_sums(labels: Ints, logs: Floats, n_labels: int) -> Floats:
    top = np.full(n_labels, np.finfo(np.float64).min)
    np.maximum.at(top, labels, logs)
    with np.errstate(divide="ignore"):
        return top + np.log(np.bincount(labels, np.exp(logs - top[labels]), n_labels))


def _neighbor_table(neighbors: Sequence[ArrayLike]) -> Ints:
    """Padded with -1."""
    rows = [checks.whole_numbers(f"neighbors[{state}]", row).tolist() for state, row in enumerate(neighbors)]
    table = np.full((len(rows), max(map(len, rows), default=0)), -1, dtype=np.int64)
    for state, row in enumerate(rows):
        if not row or state in row or len(set(row)) < len(row) or max(row) >= len(rows):
            raise InputError(
                f"neighbors[{state}] must list other states below {len(rows)}, each once: not {row}."
            )
        if one_way := [other for other in row if state not in rows[other]]:
            raise InputError(f"State {state} has the neighbour {one_way[0]}, which does not list it in turn.")
        table[state, : len(row)] = row
    return table


def _pairs(potentials: Floats, generating_states: ArrayLike, table: Ints) -> tuple[Ints, Pairs]:
    width = 1 + table.shape[1]
    if potentials.ndim != 2 or len(potentials) == 0 or potentials.shape[1] != width:
        raise InputError(
            f"potentials must be samples × {width}, own state first, not of shape {potentials.shape}."
        )
    states = checks.generating_states(generating_states, len(table), len(potentials))
    used = np.column_stack([states, table[states]]) >= 0
    potentials = checks.potentials("potentials", np.where(used, potentials, 0.0), ("sample", "column"))
    checks.own_potentials(potentials[:, 0])
    sample, place = np.nonzero(used[:, 1:])
    own = states[sample]
    work = potentials[sample, place + 1] - potentials[sample, 0]
    return states, Pairs(sample, own, table[own, place], work, 1 / (table >= 0).sum(axis=1)[own])
