"""How many children each bin gets, and which bins make the variance of Prop. 2.3.3 least."""

from heapq import heappop, heappush

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.compiling import compiled

HIDDEN = 6.0
"""The variance of h between walkers of one cell, in segments' worth of mutation variance.

The model cannot see it, but every merge throws it away. Pricing it leaves most walkers alone in most rounds.
"""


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
