"""A molecular system as a replica of Times Square Sampling."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from openmm_tss.alchemy.clashes import Ceiling, clash_energy
from openmm_tss.alchemy.moves.sweeps import Sweeps
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.kernels.local.forces import LocalForces
from openmm_tss.md.engine import Engine
from openmm_tss.md.local_engine import LocalEngine

# Given positions and box, it returns one row of its columns of the samples.
Watcher = Callable[[Floats, Floats], Snapshot]
MOVED = "moved"
"""The column that counts the waters and the side chains that Monte Carlo moved since the sample before."""
_MOST_MOVES = 1000


class Energies(Protocol):
    """The part of a System's energy that differs between rungs, in kJ/mol."""

    soft_core_atoms: int
    burst: LocalForces | None
    """Set while one is under way, so that only its atoms are looked at."""

    def __call__(self, positions: Floats, box: Floats, rungs: Ints, ceiling: Ceiling = ...) -> Floats:
        """A rung whose soft-core energy is above the `ceiling` gets an infinite energy."""

    def particles(self, rung: int) -> Floats:
        """As `kernels.rough_energies` takes them."""


class AlchemicalReplica:
    """`sightings` holds what the `watchers` saw at the latest evaluations."""

    def __init__(
        self,
        engine: Engine,
        energies: Energies,
        rungs: Sequence[Mapping[str, float]],
        steps_per_move: int,
        thermal_energy: float,
        seed: Sequence[int],
        watchers: Sequence[Watcher] = (),
        sweeps: Sweeps | None = None,
    ) -> None:
        self._watchers, self._sweeps, self._moved = watchers, sweeps, np.zeros(2, np.int64)
        self.sightings: deque[Snapshot] = deque(maxlen=_MOST_MOVES)
        self.engine, self.seed = engine, seed
        self.energies, self._rungs = energies, rungs
        self._steps_per_move, self._thermal_energy = steps_per_move, thermal_energy
        self._ceiling = Ceiling(thermal_energy * clash_energy(energies.soft_core_atoms), 0)
        self.energy_seconds = 0.0

    def advance(self, rung: int, steps: int | None = None) -> None:
        self._ceiling = self._ceiling._replace(rung=rung)
        self.engine.set_parameters(self._rungs[rung])
        steps = self._steps_per_move if steps is None else steps
        if self._sweeps:
            self._moved = self._sweeps.step(
                self.engine, steps, partial(self.energies.particles, rung), self.seed
            )
        else:
            self.engine.step(steps)

    def minimize(self, rung: int) -> None:
        self.engine.set_parameters(self._rungs[rung])
        self.engine.minimize()

    def reduced_potentials(self, rungs: Ints) -> Floats:
        """Every rung has the same temperature and pressure, so pV drops out with the other common terms."""
        configuration = self.engine.configuration()
        started = time.perf_counter()
        self.energies.burst = self.engine.burst if isinstance(self.engine, LocalEngine) else None
        energies = self.energies(*configuration, rungs, self._ceiling)
        self.energy_seconds += time.perf_counter() - started
        seen = {name: row for watcher in self._watchers for name, row in watcher(*configuration).items()}
        self.sightings.append(seen | ({MOVED: self._moved.astype(np.int16)} if self._sweeps else {}))
        return energies / self._thermal_energy

    def whole_path(self, rung: int) -> tuple[Floats, Floats]:
        """Reduced potentials at every rung relative to this one, all finite, and their slopes at this one."""
        assert isinstance(self.energies, WindowEnergies)
        configuration = self.engine.configuration()
        started = time.perf_counter()
        energies, slopes = self.energies.with_slopes(*configuration, rung)
        self.energy_seconds += time.perf_counter() - started
        return (energies - energies[rung]) / self._thermal_energy, slopes / self._thermal_energy

    def save(self) -> Snapshot:
        return self.engine.save()

    def restore(self, snapshot: Snapshot) -> None:
        self.engine.restore(snapshot, self.seed)
