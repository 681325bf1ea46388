"""Error bars for running sums, from their values at evenly spaced times."""

import numpy as np

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.estimators.correlation import variance_of_sum, widening

MOST_BINS, FEWEST_BINS = 256, 16


class Trace:
    """Keeps the sums every `spacing` cycles, and doubles the spacing whenever there are too many."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._marks: list[Floats] = []
        self._spacing, self._cycles = 1, -1

    def tick(self) -> bool:
        """Count a cycle. True if `mark` is due."""
        self._cycles += 1
        return self._cycles % self._spacing == 0

    def mark(self, sums: Floats) -> None:
        self._marks.append(sums)
        if len(self._marks) > MOST_BINS:
            self._marks = self._marks[::2]
            self._spacing *= 2

    def increments(self) -> Floats:
        """Bins × sums, scaled so that `error_of_total` also allows for the cycles since the last mark."""
        bins = np.diff(np.reshape(self._marks, (-1, self._width)), axis=0)
        return bins * np.sqrt(self._cycles / (len(bins) * self._spacing)) if len(bins) else bins

    def save(self) -> Snapshot:
        return {
            "trace_marks": np.array(self._marks).reshape(-1, self._width),
            "trace_counters": np.array([self._spacing, self._cycles], dtype=np.int64),
        }

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot["trace_marks"].shape[1] != self._width:
            raise ValueError("The saved sums do not fit this sampler's rungs and observables.")
        self._marks = list(snapshot["trace_marks"].copy())
        self._spacing, self._cycles = snapshot["trace_counters"].tolist()


def error_of_total(increments: Floats) -> Floats:
    """For bins × quantities; NaN while there are too few bins."""
    if len(increments) < FEWEST_BINS:
        return np.full(increments.shape[1], np.nan)
    variance, freedom = variance_of_sum(increments[None])
    return np.sqrt(variance) * widening(freedom)
