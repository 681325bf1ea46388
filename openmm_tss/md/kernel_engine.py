"""Dynamics on the CPU kernels: repeatable bit for bit on one machine, with any number of threads."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import openmm

from openmm_tss.arrays import Bools, Floats, Ints, Snapshot
from openmm_tss.errors import UnstableError
from openmm_tss.kernels.hybrid.forces import hybrid_forces, is_hybrid
from openmm_tss.kernels.integration.constraints import (
    constrain_positions,
    constrain_velocities,
    split_constraints,
)
from openmm_tss.kernels.integration.langevin import Noise, langevin_step
from openmm_tss.kernels.reading import read_constraints
from openmm_tss.kernels.small_systems.forces import SmallSystemForces
from openmm_tss.kernels.system_forces import StepThreads, SystemForces
from openmm_tss.kernels.virtual_sites import place_sites
from openmm_tss.md.barostats import own_barostat
from openmm_tss.md.engine import Dynamics, descend
from openmm_tss.molecules.system.plain import masses_of

KernelForces = SystemForces | SmallSystemForces
TORN_BOND = "a constrained bond was pulled apart within one step"
_VELOCITY_STREAM, _NOISE_STREAM = 1, 2


class KernelEngine:
    def __init__(self, system: openmm.System, dynamics: Dynamics, threads: int = 1) -> None:
        self.system_forces = forces_for(system)
        self._compute: Callable[[Floats, Floats], float] = self.system_forces.compute
        if isinstance(self.system_forces, SystemForces):
            self.system_forces.threads = StepThreads(threads)
            self._compute = partial(self.system_forces.compute, constrained=True)
        self._dynamics = dynamics
        self._bath = (dynamics.timestep, float(dynamics.friction), dynamics.thermal_energy)
        masses = self._masses = masses_of(system)
        self._inverse_masses = np.divide(1, masses, out=np.zeros_like(masses), where=masses > 0)
        self._constraints = split_constraints(*read_constraints(system))
        self._noise = Noise(len(masses))
        self._barostat = own_barostat(system, dynamics)

    def restore(self, snapshot: Snapshot, seed: Sequence[int]) -> None:
        self._seed, self._steps = tuple(seed), int(snapshot["steps"])
        self._positions, self._box = snapshot["positions"].copy(), snapshot["box"].copy()
        if self._barostat:
            self._barostat.restore(snapshot)
        if "velocities" in snapshot:
            self._velocities = snapshot["velocities"].copy()
            return
        before = self._positions.copy()
        if not constrain_positions(self._constraints, self._inverse_masses, before, self._positions):
            raise UnstableError("the starting coordinates are too far from the constrained bond lengths")
        self._place_sites(self._positions)
        spread = np.sqrt(self._dynamics.thermal_energy * self._inverse_masses)[:, None]
        self._velocities = spread * self._rng(_VELOCITY_STREAM).standard_normal(self._positions.shape)
        constrain_velocities(self._constraints, self._inverse_masses, self._positions, self._velocities)

    def save(self) -> Snapshot:
        return {
            "positions": self._positions.copy(),
            "velocities": self._velocities.copy(),
            "box": self._box.copy(),
            "steps": np.array(self._steps),
            **(self._barostat.save() if self._barostat else {}),
        }

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        self.system_forces.set_parameters(parameters)

    def configuration(self) -> tuple[Floats, Floats]:
        return self._positions, self._box

    @property
    def steps(self) -> int:
        return self._steps

    def energy_at(self, positions: Floats) -> float:
        self.system_forces.forget()
        return self.system_forces.compute(positions, self._box, with_energy=True)

    def move(self, atoms: Ints, places: Floats, rng: np.random.Generator) -> None:
        spread = np.sqrt(self._dynamics.thermal_energy * self._inverse_masses[atoms])[:, None]
        self._positions[atoms], self._velocities[atoms] = places, spread * rng.standard_normal(places.shape)
        constrain_velocities(self._constraints, self._inverse_masses, self._positions, self._velocities)

    def step(self, steps: int) -> None:
        rng = self._begin_steps()
        for _ in range(steps):
            self._one_step(rng)
        self._check_finite()

    def minimize(self, part: Bools | None = None) -> None:
        def evaluate(positions: Floats) -> tuple[float, Floats]:
            self._place_sites(positions)
            energy = self.system_forces.compute(positions, self._box, with_energy=True)
            return energy, self.system_forces.forces.copy()

        self.system_forces.forget()
        self._positions = descend(evaluate, self._positions, self._masses, self._constraints, part)
        constrain_velocities(self._constraints, self._inverse_masses, self._positions, self._velocities)

    def _begin_steps(self) -> np.random.Generator:
        # The list fixes the order of summation, so a fresh one makes the result depend on the snapshot alone.
        self.system_forces.forget()
        return self._rng(_NOISE_STREAM)

    def _one_step(self, rng: np.random.Generator) -> None:
        system, positions = self.system_forces, self._positions
        self._steps += 1
        if self._barostat and self._is_barostat_due():
            energy_at = partial(system.compute, with_energy=True)
            energy, forces = energy_at(positions, self._box), system.forces.copy()
            if not self._barostat.attempt(energy_at, energy, positions, self._box, rng):
                system.forces[:] = forces
        else:
            self._compute(positions, self._box)
        moving = (positions, self._velocities, system.forces, self._noise.draw(rng))
        if not langevin_step(*moving, self._inverse_masses, self._constraints, *self._bath):
            raise UnstableError(TORN_BOND)
        self._place_sites(positions)

    def _is_barostat_due(self) -> bool:
        return self._steps % self._dynamics.barostat_interval == 0

    def _check_finite(self) -> None:
        if not np.abs(self._positions).max() < 1e9:
            raise UnstableError("a coordinate is no longer a finite number")

    def _place_sites(self, positions: Floats) -> None:
        if len(self.system_forces.sites.atoms):
            place_sites(*self.system_forces.sites, positions)

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence([stream, self._steps, *self._seed]))
        )


def forces_for(system: openmm.System) -> KernelForces:
    """Raises NotCoveredError for a System that the kernels cannot evaluate."""
    if is_hybrid(system):
        return hybrid_forces(system)
    return SystemForces(system) if system.usesPeriodicBoundaryConditions() else SmallSystemForces(system)
