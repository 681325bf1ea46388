"""The Potts model on a periodic square lattice (Tan's §7.1 and §7.2)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.compiling import compiled
from openmm_tss.models.simulate import restore_generator, save_generator


class PottsLattice:
    """H_k = -β_k × `bonds`, the number of neighbouring spins that agree. It starts with random spins."""

    bonds: int

    def __init__(self, side: int, n_colors: int, betas: ArrayLike, rng: np.random.Generator) -> None:
        self._n_colors, self._rng = n_colors, rng
        self._betas = np.array(betas, dtype=np.float64)
        self._boltzmann = self._betas[:, None] * np.arange(2 * side**2 + 1)
        sites = np.arange(side**2).reshape(side, side)
        self._neighbors = np.column_stack(
            [np.roll(sites, step, axis).ravel() for axis in (0, 1) for step in (-1, 1)]
        )
        self._place(rng.integers(n_colors, size=side**2))

    def advance(self, rung: int) -> None:
        self.sweep(self._boltzmann[rung])

    def sweep(self, log_weights: Floats) -> None:
        """One Metropolis attempt per spin, at random sites, given a log weight for each number of bonds."""
        if len(log_weights) != 2 * len(self.spins) + 1:
            raise ValueError(f"Expected {2 * len(self.spins) + 1} log weights, not {len(log_weights)}.")
        uniforms = self._rng.random(len(self.spins))
        self.bonds = _sweep(self.spins, self._neighbors, self._n_colors, self.bonds, log_weights, uniforms)

    def reduced_potentials(self, rungs: Ints) -> Floats:
        return self._betas[rungs] * -self.bonds

    def save(self) -> Snapshot:
        return {"spins": self.spins.copy(), "generator": save_generator(self._rng)}

    def restore(self, snapshot: Snapshot) -> None:
        self._place(snapshot["spins"].copy())
        restore_generator(self._rng, snapshot["generator"])

    def _place(self, spins: Ints) -> None:
        self.spins = spins
        self.bonds = int(np.count_nonzero(spins[self._neighbors] == spins[:, None])) // 2


@compiled
def _sweep(
    spins: Ints, neighbors: Ints, n_colors: int, bonds: int, log_weights: Floats, uniforms: Floats
) -> int:
    for uniform in uniforms:
        # Successive digits of one uniform choose the site and the colour, and accept the change.
        scaled = uniform * len(spins)
        site = int(scaled)
        scaled = (scaled - site) * (n_colors - 1)
        color = int(scaled)
        rest = scaled - color
        color += color >= spins[site]
        changed = bonds
        for side in range(4):
            other = spins[neighbors[site, side]]
            changed += int(other == color) - int(other == spins[site])
        if rest < math.exp(min(0.0, log_weights[changed] - log_weights[bonds])):
            spins[site], bonds = color, changed
    return bonds
