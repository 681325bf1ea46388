"""One round's bins and allocation for all repeats, and the variance that they bring (Prop. 2.3.3)."""

from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.rare_events.allocation import allocate, choose_bins
from openmm_tss.rare_events.bins import sums
from openmm_tss.rare_events.learning import Model
from openmm_tss.rare_events.options import EnsembleOptions
from openmm_tss.rare_events.segments import NONE

# Per walker placed by the model, which may be wrong or know no route yet:
EXPLORING = 0.3
"""Walkers placed by rarity alone."""
ASTRAY = 0.1
"""Until a route is known, the part of that share that is left to walkers heading away from the sink."""
PLAIN = 0.1
"""Walkers placed by weight alone, as plain dynamics would."""
GREATEST_CLAIM = 20
"""How many times its even share a cell can claim when heavy walkers land where weight was thought rare."""
SMALLEST_SPLIT = 1e-302
"""A lighter bin keeps a single child, so that no weight underflows."""


class Candidates(NamedTuple):
    """The possible parents: ends of segments, and states of the pool that carry recycled weight."""

    parents: Ints
    sources: Ints
    repeats: Ints
    features: Floats
    weights: Floats


def plan(
    candidates: Candidates,
    cells: Ints,
    model: Model,
    options: EnsembleOptions,
    periods: Floats,
    astray: Bools,
) -> tuple[Ints, Ints]:
    """The bin of each candidate and the children of each bin. No bin spans two repeats.

    `astray` marks candidates that are further from the sink than the source is.
    """
    weights, walkers = candidates.weights, options.repeats * options.walkers
    crowding = model.occupancy[cells] + sums(cells, weights)[cells] / options.repeats / GREATEST_CLAIM
    exploring = EXPLORING * np.where(astray & (not model.knows_route), ASTRAY, 1.0)
    spreads = model.spread[cells] + exploring * model.even_shares[cells] / crowding + PLAIN
    if options.bins:
        dimensions = options.bins.dimensions
        labels = options.bins.assign(candidates.features[:, :dimensions], periods[:dimensions])
        bins = np.unique(candidates.repeats * options.bins.count + labels, return_inverse=True)[1]
    else:
        bins = _adaptive_bins(candidates, cells, model.expected[cells], spreads, walkers)
    scores = np.sqrt(_moments(weights, bins, spreads))
    if options.bins and (options.allocation == "uniform" or not model.knows_route):
        scores[:] = 1
    scores[sums(bins, weights) < SMALLEST_SPLIT] = 0
    return bins, allocate(scores, walkers)


def _adaptive_bins(candidates: Candidates, cells: Ints, means: Floats, spreads: Floats, walkers: int) -> Ints:
    # The pool's states in one cell go as one, so that a large pool costs little more than a small one.
    places = candidates.repeats * (cells.max() + 1) + cells
    names = np.where(candidates.parents == NONE, -1 - places, candidates.parents)
    _, firsts, units = np.unique(names, return_index=True, return_inverse=True)
    order = np.lexsort(((means + spreads)[firsts], candidates.repeats[firsts]))
    rows, weights = firsts[order], sums(units, candidates.weights)[order]
    bins = choose_bins(candidates.repeats[rows], weights, means[rows], spreads[rows], walkers)
    return bins[np.argsort(order)][units]


def deviations(candidates: Candidates, cells: Ints, model: Model, bins: Ints, children: Ints) -> list[Floats]:
    """√V^S and √V^M of each repeat. V^S is that of multinomial resampling; the others have less."""
    weights, expected = candidates.weights, model.expected[cells]
    means = sums(bins, weights / sums(bins, weights)[bins] * expected)
    repeats = np.zeros_like(children)
    repeats[bins] = candidates.repeats
    return [
        model.scale * np.sqrt(sums(repeats, _moments(weights, bins, values) / children))
        for values in (expected - means[bins], model.spread[cells])
    ]


def _moments(weights: Floats, bins: Ints, values: Floats) -> Floats:
    """w(u)² η^u(values²), multiplied in an order that neither overflows nor underflows."""
    return sums(bins, (weights * values) * (sums(bins, weights)[bins] * values))
