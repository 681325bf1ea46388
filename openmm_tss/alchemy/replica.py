"""A molecular system as a replica of Times Square Sampling."""

import time
from collections.abc import Mapping, Sequence
from typing import Protocol

from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.kernels.local.forces import LocalForces
from openmm_tss.md.engine import Engine
from openmm_tss.md.local_engine import LocalEngine

# In kT. A rung with more soft-core energy than this has no weight, and is reported as infinite. Its true
# energy, often thousands of kT, would become TSS's first estimate there and trap the replicas for long.
_CLASH, _CLASH_PER_ATOM = 60.0, 2.0


class Energies(Protocol):
    """The part of a System's energy that differs between rungs, in kJ/mol."""

    soft_core_atoms: int
    burst: LocalForces | None
    """Set while one is under way, so that only its atoms are looked at."""

    def __call__(self, positions: Floats, box: Floats, rungs: Ints, ceiling: float = ...) -> Floats:
        """A rung whose soft-core energy is above `ceiling` gets an infinite energy."""


def clash_energy(energies: Energies) -> float:
    return _CLASH + _CLASH_PER_ATOM * energies.soft_core_atoms


class AlchemicalReplica:
    def __init__(
        self,
        engine: Engine,
        energies: Energies,
        rungs: Sequence[Mapping[str, float]],
        steps_per_move: int,
        thermal_energy: float,
        seed: Sequence[int],
    ) -> None:
        self.engine, self.seed = engine, seed
        self.energies, self._rungs = energies, rungs
        self._steps_per_move, self._thermal_energy = steps_per_move, thermal_energy
        self._ceiling = thermal_energy * clash_energy(energies)
        self.energy_seconds = 0.0

    def advance(self, rung: int, steps: int | None = None) -> None:
        self.engine.set_parameters(self._rungs[rung])
        self.engine.step(self._steps_per_move if steps is None else steps)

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
