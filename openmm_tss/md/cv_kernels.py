"""Dynamics that follows collective variables, on the CPU kernels."""

import numpy as np
import openmm

from openmm_tss.arrays import Floats
from openmm_tss.errors import UnstableError
from openmm_tss.kernels.small_systems.dynamics import TORN, run_small_system
from openmm_tss.kernels.small_systems.forces import SmallSystemForces, SmallSystemTerms
from openmm_tss.kernels.variables import NOWHERE, Restraint, VariableTable, region_of, restraint_slopes
from openmm_tss.md.cv_engine import CvTracking, Stretch
from openmm_tss.md.engine import Dynamics
from openmm_tss.md.kernel_engine import TORN_BOND, KernelEngine
from openmm_tss.variables.definition import periods_of
from openmm_tss.variables.forces import KernelMeter, meter_for

_NOISE_BLOCK = 500  # Steps.


class CvKernelEngine(KernelEngine):
    def __init__(
        self, system: openmm.System, dynamics: Dynamics, tracking: CvTracking, threads: int = 1
    ) -> None:
        super().__init__(system, dynamics, threads)
        self._meter = meter_for(tracking.variables, self._masses, system.usesPeriodicBoundaryConditions())
        self._stops, periods = tracking.stops_or_none(), periods_of(tracking.variables)
        self._restraint = Restraint(np.zeros_like(periods), np.zeros_like(periods), periods)
        self._slopes = np.zeros_like(periods)
        if tracking.stops is None:
            self.system_forces.bias = self._add_restraint

    def restrain(self, centers: Floats, springs: Floats) -> None:
        self._restraint.centers[:], self._restraint.springs[:] = centers, springs

    def run(self, intervals: int, interval: int) -> Stretch:
        return self._run(self._begin_steps(), intervals, interval)

    def coast(self, intervals: int, interval: int) -> Stretch:
        bath, self._bath = self._bath, (self._dynamics.timestep, 0.0, 0.0)
        try:
            return self._run(self._begin_steps(), intervals, interval)
        finally:
            self._bath = bath

    def _run(self, rng: np.random.Generator, intervals: int, interval: int) -> Stretch:
        trace = np.empty((intervals, len(self._slopes)))
        forces = self.system_forces
        if (
            isinstance(forces, SmallSystemForces)
            and forces.is_compiled
            and isinstance(self._meter, KernelMeter)
        ):
            steps, region = self._run_compiled(forces.terms, self._meter.table, rng, interval, trace)
        else:
            steps, region = self._run_step_by_step(rng, interval, trace)
        if region == TORN:
            raise UnstableError(TORN_BOND)
        self._check_finite()
        if membrane := self._dynamics.membrane:
            membrane.check_room(self._box)
        return Stretch(trace[: -(-steps // interval)], steps, region)

    def _run_compiled(
        self,
        terms: SmallSystemTerms,
        table: VariableTable,
        rng: np.random.Generator,
        interval: int,
        trace: Floats,
    ) -> tuple[int, int]:
        system = (terms, self._constraints, self._inverse_masses, self._bath)
        steps, region = 0, NOWHERE
        while region == NOWHERE and (block := min(len(trace) * interval - steps, _NOISE_BLOCK)):
            shape, has_friction = (block, *self._positions.shape), self._bath[1] > 0
            noise = rng.standard_normal(shape, np.float32) if has_friction else np.zeros(shape, np.float32)
            steps, region = run_small_system(
                *system,
                table,
                self._restraint,
                self._stops,
                self._positions,
                self._velocities,
                noise,
                steps,
                interval,
                trace,
            )
        self._steps += steps
        return steps, region

    def _run_step_by_step(self, rng: np.random.Generator, interval: int, trace: Floats) -> tuple[int, int]:
        for step in range(1, len(trace) * interval + 1):
            self._one_step(rng)
            looking = len(self._stops.lows) and step % self._stops.interval == 0
            if looking or step % interval == 0:
                values = trace[(step - 1) // interval] = self._meter.measure(self._positions, self._box)
                if looking and (region := region_of(self._stops, self._restraint.periods, values)) != NOWHERE:
                    return step, region
        return len(trace) * interval, NOWHERE

    def _add_restraint(self, positions: Floats, box: Floats, forces: Floats) -> float:
        energy = restraint_slopes(self._restraint, self._meter.measure(positions, box), self._slopes)
        self._meter.add_forces(self._slopes, forces)
        return energy
