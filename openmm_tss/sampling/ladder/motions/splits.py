"""States that nobody listed: two that share an end's samples, and between which the replicas seldom pass."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.sampling.ladder.motions.wells import LEAST_ENTRIES, MATTERS, stays_in

_SMOOTHED, _FEWEST = 15, 20  # Samples.
_CORE = 0.25  # Of the gap. A sample is in a state if it is no further than this toward the other.


class Split(NamedTuple):
    state: Ints
    """Of every sample: 0, 1, or -1 before it has been in either."""
    means: tuple[Floats, Floats]
    """Of the features, at the end."""
    share: float
    """The lesser state's, at the end."""
    entries: int
    """Into the one that was entered less often."""


def smoothed(features: Floats, replica: Ints) -> Floats:
    """So that a flicker does not pass for a change of state. Rows run replica by replica in order of time."""
    pieces = np.split(features.astype(np.float64), np.flatnonzero(np.diff(replica)) + 1)
    return np.vstack([uniform_filter1d(piece, _SMOOTHED, axis=0) for piece in pieces])


def slow_split(
    features: Floats, replica: Ints, is_at_end: Bools, least_gap: float, follows_rung: bool
) -> Split | None:
    """The best split along the first principal axis, if its halves are far apart and seldom exchanged.

    What `follows_rung` changes on every round trip, so then only the changes that the end sees are counted.
    """
    if len(own := features[is_at_end]) < _FEWEST:
        return None
    centred = own - own.mean(axis=0)
    along = features @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    order = np.argsort(along[is_at_end], kind="stable")
    sums, below = np.cumsum(along[is_at_end][order]), np.arange(1, len(own))
    low, high = sums[:-1] / below, (sums[-1] - sums[:-1]) / below[::-1]
    cut = int(np.argmax(below * below[::-1] * (high - low) ** 2))
    gap, share = high[cut] - low[cut], min(cut + 1, len(own) - cut - 1) / len(own)
    if gap < least_gap or share < MATTERS:
        return None
    inside = np.select([along < low[cut] + _CORE * gap, along > high[cut] - _CORE * gap], [0, 1], -1)
    state, _, entered = stays_in(inside, replica)
    if follows_rung:
        entered = stays_in(inside[is_at_end], replica[is_at_end])[2]
    entries = int(np.bincount(entered, minlength=2).min())
    means = own[order[: cut + 1]].mean(axis=0), own[order[cut + 1 :]].mean(axis=0)
    return Split(state, means, share, entries) if entries < LEAST_ENTRIES else None
