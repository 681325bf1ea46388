"""History forgetting: tallies in epochs of growing length, of which the oldest are dropped (§2.3)."""

import math
from collections.abc import Iterable

import numpy as np

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.tss.options import TssOptions
from openmm_tss.tss.tally import COUNT, LOG_RATIO_SUM, MEANS, TILT_SUM, VISITS, empty_tally, merge


class History:
    """Epoch l holds the cycles from `bounds[l]` up to, but not including, `bounds[l + 1]`."""

    def __init__(self, n_slots: int, dimensions: int, n_observables: int, options: TssOptions) -> None:
        self._dimensions = dimensions
        self._options = options
        self._empty = empty_tally(n_slots, dimensions, n_observables)
        # φ (eq. 6.5). Without forgetting, epochs grow as they do by default.
        self._growth = (options.forget_fraction or TssOptions.forget_fraction) ** (-1 / options.epochs)
        self.bounds = [0, 1]
        self.epochs = [self._empty.copy()]
        self._closed = self._empty.copy()

        self.observable_columns = slice(MEANS + dimensions, MEANS + dimensions + n_observables)
        self._stored_columns: dict[str, int | slice] = {
            "window_counts": COUNT,
            "log_ratio_sums": LOG_RATIO_SUM,
            "tilt_sums": TILT_SUM,
            "rung_visits": VISITS,
            "slope_means": slice(MEANS, MEANS + dimensions),
            "observable_means": self.observable_columns,
            "slope_covariances": slice(self.observable_columns.stop, None),
        }

    def begin(self, cycle: int) -> Floats:
        """Open and drop epochs as `cycle` (counted from 0) requires. Returns the tally to add it to."""
        changed = cycle >= self.bounds[-1]
        if changed:
            self.bounds.append(max(math.ceil(self._growth * self.bounds[-1]), cycle + 1))
            self.epochs.append(self._empty.copy())
        while self.bounds[1] < self._options.forget_fraction * (cycle + 1):
            del self.bounds[0], self.epochs[0]
            changed = True
        # Only without forgetting can epochs pile up; joining the oldest keeps the state bounded.
        if len(self.epochs) > self._options.epochs + 2:
            merge(self.epochs[0], self.epochs.pop(1), self._dimensions)
            del self.bounds[1]
        if changed:
            self._closed = self.combine(self.epochs[:-1])
        return self.epochs[-1]

    def total(self) -> Floats:
        """The tally of all the history that is kept."""
        total = self._closed.copy()
        merge(total, self.epochs[-1], self._dimensions)
        return total

    def combine(self, tallies: Iterable[Floats]) -> Floats:
        total = self._empty.copy()
        for tally in tallies:
            merge(total, tally, self._dimensions)
        return total

    def save(self) -> Snapshot:
        epochs = np.array(self.epochs)
        columns = {name: epochs[:, :, where].copy() for name, where in self._stored_columns.items()}
        return {"epoch_bounds": np.array(self.bounds, dtype=np.int64), **columns}

    def restore(self, snapshot: Snapshot) -> None:
        bounds = snapshot["epoch_bounds"].tolist()
        epochs = np.empty((len(bounds) - 1, *self._empty.shape))
        for name, where in self._stored_columns.items():
            if snapshot[name].shape != epochs[:, :, where].shape:
                raise ValueError(f"The saved {name} do not fit this sampler's rungs and observables.")
            epochs[:, :, where] = snapshot[name]
        self.bounds, self.epochs = bounds, list(epochs)
        self._closed = self.combine(self.epochs[:-1])
