"""How far one sample moves the free energies (eq. 15, and the flat-histogram schemes of §7)."""

from collections.abc import Sequence

import numpy as np

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.compiling import compiled
from openmm_tss.sams.options import GainOptions

# The first stage ends when every rung has this many visits, and is this close to its share of them.
BURN_IN_VISITS, BURN_IN_TOLERANCE = 30, 0.3
FLAT_TOLERANCE = 0.2


class Gain:
    """`samples` is t, and `burn_in` is t₀ once the first stage is over and 0 until then."""

    def __init__(self, target: Floats, options: GainOptions) -> None:
        self._target, self._options = target, options
        self.samples = self.burn_in = self.flat_histograms = 0
        self.visits = np.zeros(len(target), dtype=np.int64)

    def count(self, rungs: Sequence[int]) -> float:
        """Take note of a batch of samples, and return their gain before the cap of π_j."""
        self.samples += len(rungs)
        if self.burn_in:
            return 1 / self.weight
        for rung in rungs:
            self.visits[rung] += 1
        if self._options.schedule == "optimal":
            if self._first_stage_is_over():
                self.burn_in = self.samples
            return self.samples**-self._options.exponent
        flat = self.flat_histograms
        if _is_even(self.visits, self._target, 1, FLAT_TOLERANCE):
            self.flat_histograms += 1
            self.visits[:] = 0
        step = 0.5**flat if self._options.schedule == "halving" else 1 / (flat + 1)
        return step / (len(self._target) * len(rungs))

    @property
    def weight(self) -> float:
        """t - t₀ + t₀^β: in the second stage the estimate is a running mean of this many terms."""
        return self.samples - self.burn_in + self.burn_in**self._options.exponent

    def save(self) -> Snapshot:
        counters = [self.samples, self.burn_in, self.flat_histograms]
        return {"gain_counters": np.array(counters, dtype=np.int64), "gain_visits": self.visits.copy()}

    def restore(self, snapshot: Snapshot) -> None:
        self.samples, self.burn_in, self.flat_histograms = snapshot["gain_counters"].tolist()
        self.visits = snapshot["gain_visits"].astype(np.int64)

    def _first_stage_is_over(self) -> bool:
        if self._options.burn_in is not None:
            return self.samples >= self._options.burn_in
        return _is_even(self.visits, self._target, BURN_IN_VISITS, BURN_IN_TOLERANCE)


@compiled
def _is_even(visits: Ints, target: Floats, fewest: int, tolerance: float) -> bool:
    total = 0
    for count in visits:
        total += count
    for rung in range(len(visits)):
        if visits[rung] < fewest or abs(visits[rung] / (total * target[rung]) - 1.0) > tolerance:
            return False
    return True
