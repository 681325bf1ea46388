"""Dynamics on one of OpenMM's own platforms."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.errors import CalculationError, RunError, UnstableError
from openmm_tss.kernels.integration.constraints import split_constraints
from openmm_tss.kernels.reading import read_constraints
from openmm_tss.md.barostats import openmm_barostat
from openmm_tss.md.engine import Dynamics, descend
from openmm_tss.molecules.system.plain import masses_of, plain


class OpenMMEngine:
    def __init__(
        self, system: openmm.System, dynamics: Dynamics, platform: str, properties: Mapping[str, str]
    ) -> None:
        self._system, self._dynamics = system, dynamics
        self._platform, self._properties = openmm.Platform.getPlatformByName(platform), dict(properties)
        self._parameters: dict[str, float] = {}
        # Coordinates are fetched from the device once, however many ask for them before the next step.
        self._fetched: tuple[int, Floats, Floats] | None = None

    def restore(self, snapshot: Snapshot, seed: Sequence[int]) -> None:
        system = copy.deepcopy(self._system)
        # OpenMM reads a seed only when a Context is made.
        noise_seed, volume_seed, _ = _openmm_seeds(snapshot, seed)
        self._integrator = self._new_integrator()
        self._integrator.setRandomNumberSeed(noise_seed)
        if barostat := self._new_barostat():
            barostat.setRandomNumberSeed(volume_seed)
            system.addForce(barostat)
        with translated_errors():
            self.context = openmm.Context(system, self._integrator, self._platform, self._properties)
            self.set_parameters(self._parameters)
        self._load(snapshot, seed)

    def save(self) -> Snapshot:
        coordinates = self.save_coordinates()
        velocities = plain(self.context.getState(velocities=True).getVelocities(asNumpy=True))
        return {**coordinates, "velocities": velocities}

    def save_coordinates(self) -> Snapshot:
        """A snapshot without velocities."""
        positions, box = self.configuration()
        return {
            "positions": positions.copy(),
            "box": box.copy(),
            "steps": np.array(self.context.getStepCount()),
        }

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        for name, value in parameters.items():
            self.context.setParameter(name, value)
        self._parameters.update(parameters)

    def configuration(self) -> tuple[Floats, Floats]:
        steps = self.context.getStepCount()
        if self._fetched and self._fetched[0] == steps:
            return self._fetched[1:]
        with translated_errors():
            state = self.context.getState(positions=True)
        positions = np.asarray(plain(state.getPositions(asNumpy=True)))
        if not np.abs(positions).max() < 1e9:
            raise UnstableError("a coordinate is no longer a finite number")
        self._fetched = (
            steps,
            positions,
            np.array(plain(state.getPeriodicBoxVectors(asNumpy=True)), np.float64),
        )
        return self._fetched[1:]

    @property
    def steps(self) -> int:
        return int(self.context.getStepCount())

    def energy_at(self, positions: Floats) -> float:
        own, groups = self.configuration()[0], self._integrator.getIntegrationForceGroups()
        with translated_errors():
            self.context.setPositions(positions)
            energy = plain(self.context.getState(energy=True, groups=groups).getPotentialEnergy())
            self.context.setPositions(own)
        return float(energy)

    def move(self, atoms: Ints, places: Floats, rng: np.random.Generator) -> None:
        state = self.save()
        masses = np.array([plain(self._system.getParticleMass(atom)) for atom in atoms.tolist()])
        spread = np.sqrt(self._dynamics.thermal_energy / np.where(masses > 0, masses, np.inf))[:, None]
        state["positions"][atoms] = places
        state["velocities"][atoms] = spread * rng.standard_normal(places.shape)
        self._fetched = None
        with translated_errors():
            self.context.setPositions(state["positions"])
            self.context.setVelocities(state["velocities"])
            self.context.applyVelocityConstraints(1e-6)

    def step(self, steps: int) -> None:
        with translated_errors():
            self._integrator.step(steps)
        self.configuration()  # Not every platform notices a NaN.

    def minimize(self) -> None:
        def place(positions: Floats) -> None:
            self._fetched = None
            self.context.setPositions(positions)
            self.context.computeVirtualSites()

        def evaluate(positions: Floats) -> tuple[float, Floats]:
            place(positions)
            state = self.context.getState(
                energy=True, forces=True, groups=self._integrator.getIntegrationForceGroups()
            )
            return plain(state.getPotentialEnergy()), plain(state.getForces(asNumpy=True))

        masses, constraints = masses_of(self._system), split_constraints(*read_constraints(self._system))
        with translated_errors():
            place(descend(evaluate, self.configuration()[0], masses, constraints))
            self.context.applyVelocityConstraints(1e-6)

    def _new_barostat(self) -> openmm.Force | None:
        return None if self._dynamics.pressure is None else openmm_barostat(self._dynamics)

    def _new_integrator(self) -> openmm.Integrator:
        dynamics = self._dynamics
        return openmm.LangevinMiddleIntegrator(dynamics.temperature, dynamics.friction, dynamics.timestep)

    def _load(self, snapshot: Snapshot, seed: Sequence[int]) -> None:
        context, self._fetched = self.context, None
        with translated_errors():
            context.setPeriodicBoxVectors(*snapshot["box"].tolist())
            context.setPositions(snapshot["positions"])
            context.setStepCount(int(snapshot["steps"]))
            if "velocities" in snapshot:
                context.setVelocities(snapshot["velocities"])
            else:
                context.applyConstraints(1e-6)
                context.setVelocitiesToTemperature(
                    self._dynamics.temperature, _openmm_seeds(snapshot, seed)[2]
                )


def _openmm_seeds(snapshot: Snapshot, seed: Sequence[int]) -> list[int]:
    """For the noise, the volume and the velocities. OpenMM takes a seed of zero to mean "random"."""
    return np.random.default_rng([int(snapshot["steps"]), *seed]).integers(1, 2**31, 3).tolist()


@contextmanager
def translated_errors() -> Iterator[None]:
    try:
        yield
    except openmm.OpenMMException as error:
        if "nan" in str(error).lower().replace(".", " ").split():
            raise UnstableError("a coordinate is no longer a finite number") from error
        kind = CalculationError if "box size" in str(error) else RunError
        raise kind(f"OpenMM stopped: {str(error).rstrip('.')}.") from error
