"""How a sample moves the free energies: its shares among the rungs (eqs. 9, 12 and 14), times a gain.

The gain is that of eq. 15, or of the flat-histogram schemes of §7. `energies` are a window's, relative to the
rung at `position` that produced the sample.
"""

import math
from collections.abc import Sequence

import numpy as np

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.compiling import compiled
from openmm_tss.sams.options import GainOptions
from openmm_tss.tss.cycle import acceptance, degree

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
def add_global_shares(shares: Floats, rungs: Ints, energies: Floats, log_weights: Floats) -> None:
    """w_j: where a global jump would land."""
    top = -np.inf
    for i in range(len(rungs)):
        top = max(top, log_weights[i] - energies[i])
    total = 0.0
    for i in range(len(rungs)):
        total += math.exp(log_weights[i] - energies[i] - top)
    for i in range(len(rungs)):
        shares[rungs[i]] += math.exp(log_weights[i] - energies[i] - top) / total


@compiled
def add_local_shares(
    shares: Floats, rungs: Ints, energies: Floats, log_weights: Floats, position: int, neighbors: Ints
) -> None:
    """u_j: where a local jump would land."""
    count = degree(neighbors, position)
    shares[rungs[position]] += 1.0
    for i in range(count):
        other = neighbors[position, i]
        chance = acceptance(energies, position, other, log_weights, neighbors) / count
        shares[rungs[other]] += chance
        shares[rungs[position]] -= chance


@compiled
def adjust(free_energies: Floats, shares: Floats, target: Floats, gain: float) -> None:
    """Lower the free energy of the rungs that were visited.

    Eq. 15 keeps one sample's step within 1 kT. A batch drawn with one set of weights gets the same limit.
    """
    first = min(1.0, min(1.0, gain / target[0]) * shares[0])
    for rung in range(len(shares)):
        free_energies[rung] += first - min(1.0, min(1.0, gain / target[rung]) * shares[rung])


@compiled
def _is_even(visits: Ints, target: Floats, fewest: int, tolerance: float) -> bool:
    total = 0
    for count in visits:
        total += count
    for rung in range(len(visits)):
        if visits[rung] < fewest or abs(visits[rung] / (total * target[rung]) - 1.0) > tolerance:
            return False
    return True
