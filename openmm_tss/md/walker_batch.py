"""Many free copies of a small molecule in vacuum, run sixteen at a time in single precision."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import openmm

from openmm_tss.arrays import Bools, Floats, Ints, Singles
from openmm_tss.kernels.integration.constraints import split_constraints
from openmm_tss.kernels.reading import NotCoveredError, read_constraints
from openmm_tss.kernels.small_systems.dynamics import TORN
from openmm_tss.kernels.small_systems.forces import SmallSystemForces
from openmm_tss.kernels.small_systems.lane_dynamics import run_lanes
from openmm_tss.kernels.variables import Stops
from openmm_tss.kernels.vectors.simd import LANES, aligned_zeros
from openmm_tss.md.cv_engine import CvTracking
from openmm_tss.md.engine import Dynamics
from openmm_tss.molecules.system.plain import masses_of
from openmm_tss.variables.definition import CUSTOM, periods_of, table_of


class Stretches(NamedTuple):
    """For each copy, as a `Stretch`. A stopped copy's trace repeats its last values."""

    traces: Floats
    steps: Ints
    regions: Ints
    sound: Bools
    """False for a copy that blew up."""


class WalkerBatch:
    """States are copies × (positions, velocities) × atoms × 3. A System may raise NotCoveredError."""

    def __init__(self, system: openmm.System, dynamics: Dynamics, tracking: CvTracking) -> None:
        if system.usesPeriodicBoundaryConditions() or any(each.kind == CUSTOM for each in tracking.variables):
            raise NotCoveredError("it has a box, or a force as a variable")
        terms, masses = SmallSystemForces(system).terms, masses_of(system)
        constraints = split_constraints(*read_constraints(system))
        if len(terms.solvent.atoms) or len(constraints.triangles) or not masses.all():
            raise NotCoveredError("it has implicit solvent, rigid water or fixed atoms")
        self._system, self._dynamics = (terms, constraints, 1 / masses), dynamics
        self._variables = (table_of(tracking.variables, False), periods_of(tracking.variables))
        self._stops, self._size = tracking.stops_or_none(), 3 * len(masses)
        self._scratch = aligned_zeros(4 * LANES * self._size).reshape(4, -1)

    def run(self, states: Floats, seeds: Sequence[Sequence[int]], steps: int) -> Stretches:
        """Advance in place. A copy's course depends on its own state and seed alone."""
        noise = np.empty((LANES, steps, self._size), np.float32)
        parts = []
        for first in range(0, len(states), LANES):
            for row, seed in zip(noise, seeds[first : first + LANES], strict=False):
                np.random.Generator(np.random.SFC64(list(seed))).standard_normal(out=row, dtype=np.float32)
            parts.append(self._run(states[first : first + LANES], noise, self._stops, 1, steps))
        return Stretches._make(map(np.concatenate, zip(*parts, strict=True)))

    def coast(self, states: Floats, intervals: int, interval: int) -> Stretches:
        """Without friction or noise, and without changing the states."""
        silence, stops = np.empty((LANES, 0, self._size), np.float32), self._stops._replace(interval=interval)
        parts = [
            self._run(states[first : first + LANES].copy(), silence, stops, intervals, interval)
            for first in range(0, len(states), LANES)
        ]
        return Stretches._make(map(np.concatenate, zip(*parts, strict=True)))

    def _run(self, states: Floats, noise: Singles, stops: Stops, intervals: int, interval: int) -> Stretches:
        dynamics = self._dynamics
        bath = (dynamics.timestep, float(dynamics.friction) * bool(noise.size), dynamics.thermal_energy)
        traces = np.empty((len(states), intervals, len(self._variables[1])))
        outcomes = np.empty((len(states), 2), np.int64)
        run_lanes(
            *self._system,
            bath,
            *self._variables,
            stops,
            states,
            noise,
            interval,
            traces,
            outcomes,
            self._scratch,
        )
        steps, regions = outcomes.T
        return Stretches(
            traces, steps, regions, (regions != TORN) & (np.abs(states).max(axis=(1, 2, 3)) < 1e9)
        )
