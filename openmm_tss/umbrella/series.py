"""The chains' time series: kept within a bound on memory, and judged for correlation and equilibration.

A series that is judged holds offsets from its window's centre, as times × variables.
"""

from collections import Counter

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.estimators.correlation import variance_of_sum

_FEWEST_KEPT, _KEPT_PER_WINDOW, _MOST_KEPT = 1_000_000, 5000, 2_000_000

# A start that lies this many standard errors from the rest is a transient. Stationary series seldom reach it,
# and cutting them at every excursion would bias the answer and shrink its error.
_SIGNIFICANT = 4.5
# An exponential transient stands out most after 1.26 decay times; after three times that, 2% is left.
_MARGIN = 3
_SHORTEST = 16


def samples_to_keep(windows: int) -> int:
    """This bounds the memory of a run, and the time of an estimate."""
    return min(max(_FEWEST_KEPT, _KEPT_PER_WINDOW * windows), _MOST_KEPT)


class Traces:
    """The samples of every chain, thinned evenly once there are too many to keep.

    A chain keeps the samples whose number is a multiple of `stride`, in whatever pieces they came.
    """

    def __init__(self, most: float) -> None:
        self._most = most
        self._kept: dict[int, list[Floats]] = {}
        self.recorded: Counter[int] = Counter()
        self.total, self.stride = 0, 1

    def add(self, slot: int, trace: Floats) -> None:
        self._kept.setdefault(slot, []).append(
            trace[-self.recorded[slot] % self.stride :: self.stride].copy()
        )
        self.recorded[slot] += len(trace)
        self.total += len(trace)
        while self.total > self._most * self.stride:
            self.stride *= 2
            for pieces in self._kept.values():
                pieces[:] = [np.concatenate(pieces)[::2].copy()]

    def since(self, slot: int, first: int, variables: int) -> Floats:
        """What is kept from the sample with this number on."""
        pieces = self._kept.setdefault(slot, [np.empty((0, variables))])
        if len(pieces) > 1:
            pieces[:] = [np.concatenate(pieces)]
        return pieces[0][-(-first // self.stride) :]


def inefficiency(series: Floats) -> Floats:
    """For each variable, how many samples are worth one independent sample."""
    spread = len(series) * series.var(axis=0)
    ratio = np.divide(variance_of_sum(series[None])[0], spread, out=np.ones_like(spread), where=spread > 0)
    return np.maximum(ratio, 1.0)


def equilibration(series: Floats) -> int:
    """How many samples to leave out at the start. It is at most half, and 0 without clear evidence."""
    half = len(series) // 2
    if half < _SHORTEST:
        return 0
    settled = series[half:]
    heads = np.arange(1, half + 1)[:, None]
    departures = np.cumsum(series[:half] - settled.mean(axis=0), axis=0) / heads
    lag = inefficiency(settled)
    variances = settled.var(axis=0) * (np.minimum(1, lag / heads) + lag / len(settled))
    scores = departures**2 / np.maximum(variances, 1e-300)
    clearest = scores.argmax(axis=0)[scores.max(axis=0) > _SIGNIFICANT**2]
    return min(half, _MARGIN * int(clearest.max(initial=-1) + 1))
