"""Dynamics on one of OpenMM's own platforms."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.errors import CalculationError, RunError, UnstableError
from openmm_tss.kernels.constraints import split_constraints
from openmm_tss.kernels.reading import plain, read_constraints
from openmm_tss.md.engine import Dynamics
from openmm_tss.md.minimizer import descend
from openmm_tss.molecules.plain import masses_of


class StockEngine:
    def __init__(
        self, system: openmm.System, dynamics: Dynamics, platform: str, properties: Mapping[str, str]
    ) -> None:
        self._system, self._dynamics = system, dynamics
        self._platform, self._properties = openmm.Platform.getPlatformByName(platform), dict(properties)
        self._parameters: dict[str, float] = {}

    def restore(self, snapshot: Snapshot, seed: Sequence[int]) -> None:
        dynamics, system, steps = self._dynamics, copy.deepcopy(self._system), int(snapshot["steps"])
        # OpenMM takes a seed of zero to mean "random", and reads a seed only when a Context is made.
        noise_seed, volume_seed, velocity_seed = (
            np.random.default_rng([steps, *seed]).integers(1, 2**31, 3).tolist()
        )
        self._integrator = openmm.LangevinMiddleIntegrator(
            dynamics.temperature, dynamics.friction, dynamics.timestep
        )
        self._integrator.setRandomNumberSeed(noise_seed)
        if dynamics.pressure is not None:
            barostat = openmm.MonteCarloBarostat(
                dynamics.pressure, dynamics.temperature, dynamics.barostat_interval
            )
            barostat.setRandomNumberSeed(volume_seed)
            system.addForce(barostat)
        with _translated_errors():
            context = self.context = openmm.Context(
                system, self._integrator, self._platform, self._properties
            )
            context.setPeriodicBoxVectors(*snapshot["box"].tolist())
            context.setPositions(snapshot["positions"])
            context.setStepCount(steps)
            self.set_parameters(self._parameters)
            if "velocities" in snapshot:
                context.setVelocities(snapshot["velocities"])
            else:
                context.applyConstraints(1e-6)
                context.setVelocitiesToTemperature(dynamics.temperature, velocity_seed)

    def save(self) -> Snapshot:
        positions, box = self.configuration()
        velocities = plain(self.context.getState(velocities=True).getVelocities(asNumpy=True))
        return {
            "positions": positions,
            "velocities": velocities,
            "box": box,
            "steps": np.array(self.context.getStepCount()),
        }

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        for name, value in parameters.items():
            self.context.setParameter(name, value)
        self._parameters.update(parameters)

    def configuration(self) -> tuple[Floats, Floats]:
        with _translated_errors():
            state = self.context.getState(positions=True)
        positions = np.asarray(plain(state.getPositions(asNumpy=True)))
        if not np.abs(positions).max() < 1e9:
            raise UnstableError("a coordinate is no longer a finite number")
        return positions, np.array(plain(state.getPeriodicBoxVectors(asNumpy=True)), np.float64)

    def step(self, steps: int) -> None:
        with _translated_errors():
            self._integrator.step(steps)
        self.configuration()  # Not every platform notices a NaN.

    def minimize(self) -> None:
        def place(positions: Floats) -> None:
            self.context.setPositions(positions)
            self.context.computeVirtualSites()

        def evaluate(positions: Floats) -> tuple[float, Floats]:
            place(positions)
            state = self.context.getState(energy=True, forces=True)
            return plain(state.getPotentialEnergy()), plain(state.getForces(asNumpy=True))

        masses, constraints = masses_of(self._system), split_constraints(*read_constraints(self._system))
        with _translated_errors():
            place(descend(evaluate, self.configuration()[0], masses, constraints))
            self.context.applyVelocityConstraints(1e-6)


@contextmanager
def _translated_errors() -> Iterator[None]:
    try:
        yield
    except openmm.OpenMMException as error:
        if "nan" in str(error).lower().replace(".", " ").split():
            raise UnstableError("a coordinate is no longer a finite number") from error
        kind = CalculationError if "box size" in str(error) else RunError
        raise kind(f"OpenMM stopped: {str(error).rstrip('.')}.") from error
