"""What the moves of one sweep share: the configuration, and the test by the System's own energy.

A move is first accepted by rough energies, in a way that samples their Boltzmann distribution. A second test
on the difference between the two energies then makes it sample the System's: delayed acceptance.
"""

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.md.engine import Engine


class Trials:
    """`particles` are those of the rough energies, at the engine's present parameters."""

    def __init__(
        self, engine: Engine, particles: Floats, thermal_energy: float, rng: np.random.Generator
    ) -> None:
        self.particles, self.thermal_energy, self.rng = particles, thermal_energy, rng
        self.positions, self.box = (each.copy() for each in engine.configuration())
        self._engine, self._energy = engine, np.nan

    def moved(self, atoms: Ints, places: Floats) -> Floats:
        positions = self.positions.copy()
        positions[atoms] = places
        return positions

    def least_log_odds(self) -> float:
        """What a move must exceed to be accepted."""
        return -float(self.rng.standard_exponential())

    def chosen(self, log_weights: Floats) -> int:
        """A place in the flattened array. Not all weights may be zero."""
        weights = np.exp(log_weights - log_weights.max()).ravel()
        return int(self.rng.choice(len(weights), p=weights / weights.sum()))

    def confirm(self, atoms: Ints, places: Floats, rough_change: float) -> bool:
        """Make the move if it passes the second test. `rough_change` is in kT."""
        if np.isnan(self._energy):
            self._energy = self._engine.energy_at(self.positions)
        energy = self._engine.energy_at(positions := self.moved(atoms, places))
        if not rough_change - (energy - self._energy) / self.thermal_energy > self.least_log_odds():
            return False
        self.positions, self._energy = positions, energy
        self._engine.move(atoms, places, self.rng)
        return True


def log_sum(log_weights: Floats) -> float:
    top = log_weights.max(initial=-np.inf)
    return float(top + np.log(np.exp(log_weights - top).sum()) if np.isfinite(top) else top)
