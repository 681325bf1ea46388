"""Harmonic wells, sampled with as much correlation as is asked for."""

import math

import numpy as np
from numpy.typing import ArrayLike

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.compiling import compiled
from openmm_tss.models.simulate import restore_generator, save_generator


class HarmonicStates:
    """H_k(x) = offset_k + Σ_a (x_a - center_ka)² / (2 width_ka²).

    `centers` is rungs × coordinates, or one number per rung; `widths` broadcasts against it. The dynamics
    is an exact Ornstein-Uhlenbeck step, in which successive x have the `correlation` ρ, one for all
    coordinates or one each. The observables are x, then x².
    """

    def __init__(
        self,
        centers: ArrayLike,
        widths: ArrayLike,
        rng: np.random.Generator,
        offsets: ArrayLike = 0.0,
        correlation: ArrayLike = 0.0,
        start_rung: int = 0,
    ) -> None:
        centers = np.array(centers, dtype=np.float64)
        self.centers = centers.reshape(len(centers), -1)
        self.widths = np.full(centers.shape, widths, dtype=np.float64).reshape(self.centers.shape)
        self.offsets = np.full(len(centers), offsets, dtype=np.float64)
        self._correlation = np.full(self.centers.shape[1], correlation, dtype=np.float64)
        self._rng = rng
        self.position = rng.normal(self.centers[start_rung], self.widths[start_rung])

    @property
    def free_energies(self) -> Floats:
        """The exact values, relative to rung 0."""
        values = self.offsets - np.log(self.widths).sum(axis=1)
        return values - values[0]

    def advance(self, rung: int) -> None:
        noise = self._rng.standard_normal(len(self.position))
        _step(self.position, self.centers, self.widths, rung, self._correlation, noise)

    def reduced_potentials(self, rungs: Ints) -> Floats:
        return _energies(self.position, self.centers, self.widths, self.offsets, rungs)

    def observables(self, rungs: Ints) -> Floats:
        return np.concatenate([self.position, self.position**2])

    def save(self) -> Snapshot:
        return {"position": self.position.copy(), "generator": save_generator(self._rng)}

    def restore(self, snapshot: Snapshot) -> None:
        self.position = snapshot["position"].copy()
        restore_generator(self._rng, snapshot["generator"])


class GaussianLadder(HarmonicStates):
    """H_k(x) = (x - k)² / 2 + tilt · k (eq. 8.1), so F_k = tilt · k."""

    def __init__(
        self,
        n_rungs: int,
        rng: np.random.Generator,
        correlation: float = 0.0,
        tilt: float = 0.0,
        start_rung: int = 0,
    ) -> None:
        rungs = np.arange(n_rungs)
        super().__init__(rungs, 1.0, rng, tilt * rungs, correlation, start_rung)


@compiled
def _step(x: Floats, centers: Floats, widths: Floats, rung: int, correlation: Floats, noise: Floats) -> None:
    for a in range(len(x)):
        kick = math.sqrt(1.0 - correlation[a] ** 2) * widths[rung, a] * noise[a]
        x[a] = centers[rung, a] + correlation[a] * (x[a] - centers[rung, a]) + kick


@compiled
def _energies(x: Floats, centers: Floats, widths: Floats, offsets: Floats, rungs: Ints) -> Floats:
    energies = np.empty(len(rungs))
    for i in range(len(rungs)):
        energies[i] = offsets[rungs[i]]
        for a in range(len(x)):
            energies[i] += 0.5 * ((x[a] - centers[rungs[i], a]) / widths[rungs[i], a]) ** 2
    return energies
