"""One round's bins and allocation for all repeats, chosen to make the variance of Prop. 2.3.3 least."""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.compiling import compiled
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

HIDDEN = 6.0
"""The variance of h between walkers of one cell, in segments' worth of mutation variance.

The model cannot see it, but every merge throws it away. Pricing it leaves most walkers alone in most rounds.
"""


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


@compiled
def allocate(scores: Floats, walkers: int) -> Ints:
    """The whole numbers N(u) ≥ 1 of sum `walkers` that make Σ score² / N(u) least (eq. 3.7)."""
    children, queue = np.empty(len(scores), np.int64), [(0.0, 0)][:0]
    left, total = walkers, scores.sum()
    for u in range(len(scores)):
        children[u] = max(1, int((walkers - len(scores)) * (scores[u] / total)))
        heappush(queue, (-scores[u] / np.sqrt(children[u] * (children[u] + 1.0)), u))
        left -= children[u]
    for _ in range(left):
        u = heappop(queue)[1]
        children[u] += 1
        heappush(queue, (-scores[u] / np.sqrt(children[u] * (children[u] + 1.0)), u))
    return children


def choose_bins(groups: Ints, weights: Floats, means: Floats, spreads: Floats, walkers: int) -> Ints:
    """The bin of each parent: runs of consecutive parents of one group, numbered from 0.

    `means` are Kh and `spreads` √Var_K(h). A bin costs its selection and mutation variance plus a price for
    each child, the multiplier of eq. 3.7, which is set so that the cheapest cuts ask for `walkers` children.
    """
    high = float(weights @ spreads) / walkers
    while (cheapest := _cut(groups, weights, means, spreads, high))[1] > walkers:
        high *= 2
    low = high / 2
    for _ in range(4):
        middle = np.sqrt(low) * np.sqrt(high)
        if (trial := _cut(groups, weights, means, spreads, middle))[1] > walkers:
            low = middle
        else:
            high, cheapest = middle, trial
    return cheapest[0].cumsum() - 1


def _adaptive_bins(candidates: Candidates, cells: Ints, means: Floats, spreads: Floats, walkers: int) -> Ints:
    # The pool's states in one cell go as one, so that a large pool costs little more than a small one.
    places = candidates.repeats * (cells.max() + 1) + cells
    names = np.where(candidates.parents == NONE, -1 - places, candidates.parents)
    _, firsts, units = np.unique(names, return_index=True, return_inverse=True)
    order = np.lexsort(((means + spreads)[firsts], candidates.repeats[firsts]))
    rows, weights = firsts[order], sums(units, candidates.weights)[order]
    bins = choose_bins(candidates.repeats[rows], weights, means[rows], spreads[rows], walkers)
    return bins[np.argsort(order)][units]


def _moments(weights: Floats, bins: Ints, values: Floats) -> Floats:
    """w(u)² η^u(values²), multiplied in an order that neither overflows nor underflows."""
    return sums(bins, (weights * values) * (sums(bins, weights)[bins] * values))


@compiled
def _cut(groups: Ints, weights: Floats, means: Floats, spreads: Floats, child: float) -> tuple[Ints, float]:
    """By dynamic programming, at a price of `child`²: 1 where a bin starts, and the children asked for."""
    count = len(weights)
    cuts, costs, asked = np.zeros(count + 1, np.int64), np.zeros(count + 1), np.zeros(count + 1)
    for end in range(1, count + 1):
        costs[end], cuts[end] = np.inf, end - 1
        mass = first = second = shares = pairs = 0.0
        for start in range(end - 1, -1, -1):
            offset, width = (means[start] - means[end - 1]) / child, spreads[start] / child
            pairs += weights[start] * width * shares
            if groups[start] != groups[end - 1] or HIDDEN * pairs > 4:  # Too dear for one bin.
                break
            shares += weights[start] * width
            mass += weights[start]
            first += weights[start] * offset
            second += weights[start] * offset * offset + weights[start] * width * width
            variance = mass * second - first * first + 2 * HIDDEN * pairs
            children = max(1.0, np.floor(0.5 + np.sqrt(0.25 + variance)))
            cost = costs[start] + variance / children + children
            if cost < costs[end]:
                costs[end], cuts[end], asked[end] = cost, start, asked[start] + children
    starts, end = np.zeros(count, np.int64), count
    while end:
        end = cuts[end]
        starts[end] = 1
    return starts, asked[count]
