"""The two overlapping uniform distributions of §1.4."""

import numpy as np

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.models.simulate import restore_generator, save_generator


class TwoUniforms:
    """Rung 0 is uniform on [δ - 1, δ] and rung 1 on [-δ, 1 - δ]; their free energies are equal."""

    def __init__(self, half_overlap: float, rng: np.random.Generator) -> None:
        self._lower_ends = (half_overlap - 1, -half_overlap)
        self._rng = rng
        self.position = 0.0

    def advance(self, rung: int) -> None:
        self.position = self._lower_ends[rung] + self._rng.random()

    def reduced_potentials(self, rungs: Ints) -> Floats:
        inside = [0 <= self.position - self._lower_ends[rung] <= 1 for rung in rungs.tolist()]
        return np.array([0.0 if allowed else np.inf for allowed in inside])

    def save(self) -> Snapshot:
        return {"position": np.array(self.position), "generator": save_generator(self._rng)}

    def restore(self, snapshot: Snapshot) -> None:
        self.position = snapshot["position"].item()
        restore_generator(self._rng, snapshot["generator"])
