"""One round's bins and allocation for all repeats, and the variance that they bring (Prop. 2.3.3)."""

from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.rare_events.allocation import allocate, merge_cells
from openmm_tss.rare_events.bins import Voronoi
from openmm_tss.rare_events.learning import Model
from openmm_tss.rare_events.options import EnsembleOptions

DEFENCE = 0.3
"""Walkers spread evenly over the cells, per walker placed by the model, for the routes it does not know."""
SMALLEST_SPLIT = 1e-302
"""A lighter bin keeps a single child, so that no weight underflows."""


class Candidates(NamedTuple):
    """The possible parents: ends of segments, and states of the pool that carry recycled weight."""

    parents: Ints
    sources: Ints
    repeats: Ints
    coordinates: Floats
    weights: Floats


class Plan(NamedTuple):
    bins: Ints
    """Of each candidate, numbered through all repeats."""
    children: Ints
    """By repeat and bin."""


def table(candidates: Candidates, labels: Ints, values: Floats, shape: tuple[int, ...]) -> Floats:
    """Sums of the values by repeat and label."""
    return np.bincount(candidates.repeats * shape[1] + labels, values, shape[0] * shape[1]).reshape(shape)


def plan(
    candidates: Candidates, cells: Ints, model: Model | None, options: EnsembleOptions, periods: Floats
) -> Plan:
    repeats, weights = candidates.repeats, candidates.weights
    guide = model if options.allocation == "optimal" else None
    if guide:
        held = table(candidates, cells, weights, (options.repeats, len(guide.spread)))
        # The second term bounds what one heavy walker in a cell thought to be rare can claim.
        spreads = guide.spread + DEFENCE / (held.shape[1] * guide.occupancy + 2 * held)

    if guide and not options.bins:
        labels, count = (
            merge_cells(held, guide.expected, spreads, options.walkers)[repeats, cells],
            held.shape[1],
        )
    else:
        bins = options.bins or Voronoi.covering(candidates.coordinates, periods, options.walkers // 2)
        labels, count = bins.assign(candidates.coordinates, periods), bins.count

    totals = table(candidates, labels, weights, (options.repeats, count))
    scores = np.ones_like(totals)
    if guide:
        scores = np.sqrt(_moments(candidates, labels, totals, spreads[repeats, cells]))
    scores[totals < SMALLEST_SPLIT] = 0
    return Plan(repeats * count + labels, allocate(totals, scores, options.walkers))


def deviations(candidates: Candidates, cells: Ints, model: Model, plan: Plan) -> tuple[Floats, Floats]:
    """√V^S and √V^M of each repeat. V^S is that of multinomial resampling; the others have less."""
    labels = plan.bins % plan.children.shape[1]
    totals = table(candidates, labels, candidates.weights, plan.children.shape)
    expected = model.expected[cells]
    means = np.bincount(plan.bins, candidates.weights / totals.ravel()[plan.bins] * expected)
    selection, mutation = (
        (_moments(candidates, labels, totals, values) / np.maximum(plan.children, 1)).sum(axis=1)
        for values in (expected - means[plan.bins], model.spread[cells])
    )
    return model.scale * np.sqrt(selection), model.scale * np.sqrt(mutation)


def _moments(candidates: Candidates, labels: Ints, totals: Floats, values: Floats) -> Floats:
    """w(u)² η^u(values²), multiplied in an order that neither overflows nor underflows."""
    products = (candidates.weights * values) * (totals[candidates.repeats, labels] * values)
    return table(candidates, labels, products, totals.shape)
