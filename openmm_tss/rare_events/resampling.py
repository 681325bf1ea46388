"""Selection (Algorithm 1): weights in, parents out."""

from typing import Literal, get_args

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.compiling import compiled
from openmm_tss.rare_events.bins import sums

Resampler = Literal["multinomial", "residual", "systematic"]
RESAMPLERS = get_args(Resampler)
_RESIDUAL, _SYSTEMATIC = RESAMPLERS.index("residual"), RESAMPLERS.index("systematic")


def resample(
    weights: Floats, bins: Ints, children: Ints, method: Resampler, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Draw `children[u]` parents by weight in each bin u. Returns the children's parents and weights.

    Children come bin by bin. Systematic resampling also stratifies along the order of the parents in a bin.
    """
    totals = sums(bins, weights, len(children))
    if ((totals > 0) != (children > 0)).any():
        raise ValueError("Every bin that holds weight needs a child, and no other can have one.")
    order = np.flatnonzero(weights > 0)
    order = order[np.argsort(bins[order].astype(np.min_scalar_type(len(children))), kind="stable")]
    members = bins[order]
    # Shares within a bin are of order 1 however small its weight.
    expected = weights[order] / totals[members] * children[members]
    sizes = np.bincount(members, minlength=len(children))
    copies = _copies(expected, sizes, children, RESAMPLERS.index(method), rng.random(children.sum()))
    return np.repeat(order, copies), np.repeat(totals / np.maximum(children, 1), children)


@compiled
def _copies(expected: Floats, sizes: Ints, children: Ints, method: int, uniforms: Floats) -> Ints:
    copies = np.zeros(len(expected), np.int64)
    edges = np.empty(len(expected))
    first = used = 0
    for u in range(len(sizes)):
        end, draws, total = first + sizes[u], children[u], 0.0
        for i in range(first, end):
            if method == _RESIDUAL:
                copies[i] = int(expected[i])
                draws -= copies[i]
            total += expected[i] - copies[i]
            edges[i] = total
        for draw in range(draws):
            place = (uniforms[used] + draw) / draws if method == _SYSTEMATIC else uniforms[used + draw]
            low, high = first, end - 1
            while low < high:
                middle = (low + high) // 2
                if edges[middle] > place * total:
                    high = middle
                else:
                    low = middle + 1
            copies[low] += 1
        first, used = end, used + children[u]
    return copies
