"""How many children each bin gets, and which bins make the variance of Prop. 2.3.3 least."""

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.compiling import compiled


@compiled
def allocate(weights: Floats, scores: Floats, walkers: int) -> Ints:
    """Whole numbers N(u), by repeat and bin, that make Σ score² / N(u) least (eq. 3.7).

    Every bin that holds weight gets at least one, and each repeat gets `walkers` in all.
    """
    children = np.zeros(weights.shape, np.int64)
    for repeat in range(len(weights)):
        row, score = children[repeat], scores[repeat]
        spare, total = walkers, 0.0
        for u in range(len(row)):
            if weights[repeat, u] > 0:
                spare -= 1
                total += score[u]
        left = walkers
        for u in range(len(row)):
            if weights[repeat, u] > 0:
                row[u] = max(1, int(spare * (score[u] / total)))
                left -= row[u]
        for _ in range(left):
            best, best_gain = 0, -1.0
            for u in range(len(row)):
                gain = score[u] / np.sqrt(row[u] * (row[u] + 1.0)) if row[u] else -1.0
                if gain > best_gain:
                    best, best_gain = u, gain
            row[best] += 1
    return children


@compiled
def merge_cells(weights: Floats, means: Floats, spreads: Floats, walkers: int) -> Ints:
    """The bin of each cell, by repeat and cell: runs of consecutive cells, at most `walkers` of them.

    `means` are Kh and `spreads` √Var_K(h). A bin costs its selection and mutation variance plus a price per
    child, the multiplier of eq. 3.7, and dynamic programming finds the cheapest cuts.
    """
    bins = np.zeros(weights.shape, np.int64)
    cells = weights.shape[1]
    occupied, cuts, costs = np.zeros(cells, np.int64), np.zeros(cells + 1, np.int64), np.zeros(cells + 1)
    for repeat in range(len(weights)):
        weight, spread = weights[repeat], spreads[repeat]
        count, unit = 0, 0.0
        for cell in range(cells):
            if weight[cell] > 0:
                occupied[count] = cell
                count += 1
                unit += weight[cell] * spread[cell] / walkers
        while True:
            for end in range(1, count + 1):
                costs[end], cuts[end] = np.inf, end - 1
                mass = first = second = 0.0
                for start in range(end - 1, -1, -1):
                    cell = occupied[start]
                    offset, width = (means[cell] - means[occupied[end - 1]]) / unit, spread[cell] / unit
                    mass += weight[cell]
                    first += weight[cell] * offset
                    second += weight[cell] * offset * offset + weight[cell] * width * width
                    variance = mass * second - first * first
                    children = max(1.0, np.floor(0.5 + np.sqrt(0.25 + variance)))
                    cost = costs[start] + variance / children + children
                    if cost < costs[end]:
                        costs[end], cuts[end] = cost, start
            end, label = count, 0
            while end:
                for place in range(cuts[end], end):
                    bins[repeat, occupied[place]] = label
                end, label = cuts[end], label + 1
            if label <= walkers:
                break
            unit *= 2
    return bins
