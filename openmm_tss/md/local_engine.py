"""Local dynamics: bursts that move only the atoms near the changing ones, between steps that move all.

A centre is drawn about the changing atoms' centroid, and each constrained group is freed with the chance
exp(−U/kT), where U rises beyond a radius. Given those draws, the free atoms have the Boltzmann distribution
with U and the centre's own log-density added. So dynamics under that potential is a step of Gibbs sampling,
and the ensemble is the System's own. Neither term depends on the rung, which may change within a burst.
"""

from collections.abc import Sequence

import numpy as np
import openmm
from scipy.sparse.csgraph import connected_components

from openmm_tss.arrays import Bools, Floats, Ints, Snapshot
from openmm_tss.errors import UnstableError
from openmm_tss.kernels.compiling import lean
from openmm_tss.kernels.integration.constraints import Constraints
from openmm_tss.kernels.integration.langevin import Noise, langevin_step
from openmm_tss.kernels.local.forces import LocalForces
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.kernels.vectors.geometry import accumulate, dot, plus, row
from openmm_tss.kernels.virtual_sites import place_sites
from openmm_tss.md.engine import Dynamics
from openmm_tss.md.kernel_engine import TORN_BOND, KernelEngine
from openmm_tss.md.sphere import CENTRE_SPREAD, MARGIN, STIFFNESS
from openmm_tss.molecules.system.box import lattice_shifts
from openmm_tss.molecules.system.connectivity import bond_graph

_BURST_STREAM = 3


class LocalEngine(KernelEngine):
    """Each period has its local steps first. The barostat moves on the last of its global ones."""

    def __init__(self, system: openmm.System, dynamics: Dynamics, threads: int = 1) -> None:
        super().__init__(system, dynamics, threads)
        assert dynamics.local is not None and isinstance(self.system_forces, SystemForces)
        self._plan, self._whole = dynamics.local, self.system_forces
        self._changing = np.array(self._plan.changing)
        switched = [*map(np.flatnonzero, self._whole.nonbonded.charge_offsets.values())]
        switched += [core.terms.solute for core in self._whole.soft_cores]
        assert all(np.isin(atoms, self._changing).all() for atoms in switched)
        self._leaders = _leaders_of(self._constraints, self._whole.sites.atoms, self._masses)
        self._always_free = np.isin(self._leaders, self._leaders[self._changing])
        self._centred = self._changing[self._masses[self._changing] > 0]
        self._burst: _Burst | None = None

    @property
    def burst(self) -> LocalForces | None:
        return self._burst.forces if self._burst else None

    def restore(self, snapshot: Snapshot, seed: Sequence[int]) -> None:
        super().restore(snapshot, seed)
        self._local_steps, self._burst = int(snapshot.get("local_steps", 0)), None
        if "burst_atoms" in snapshot and "velocities" in snapshot:
            is_free = np.zeros(len(self._masses), bool)
            is_free[snapshot["burst_atoms"]] = True
            self._burst = self._burst_of(is_free, snapshot["burst_centre"])

    def save(self) -> Snapshot:
        state = super().save() | {"local_steps": np.array(self._local_steps)}
        if burst := self._burst:
            state |= {"burst_atoms": burst.forces.free.copy(), "burst_centre": burst.centre.copy()}
        return state

    def minimize(self, part: Bools | None = None) -> None:
        """Once bursts have begun, only the sphere: few global steps would be slow to warm the rest."""
        self._burst = None
        if part is None and self._steps >= self._plan.first_step:
            part = self._beyond(self._positions[self._centred].mean(axis=0)) < 0
        super().minimize(part)

    def step(self, steps: int) -> None:
        plan, rng, end = self._plan, self._begin_steps(), self._steps + steps
        if self._burst:
            self._burst.forces.forget()
        while self._steps < end:
            phase = (self._steps - plan.first_step) % plan.period
            if self._steps < plan.first_step or phase >= plan.local_steps:
                self._burst = None
                self._one_step(rng)
                continue
            burst = self._burst or self._new_burst()
            count = min(end - self._steps, plan.local_steps - phase)
            burst.advance(self._positions, self._velocities, count, rng, self._bath)
            self._steps, self._local_steps = self._steps + count, self._local_steps + count
            if phase + count == plan.local_steps:
                burst.kick_frozen(self._positions, self._velocities, -self._dynamics.timestep / 2)
                self._burst = None
        self._check_finite()

    def _is_barostat_due(self) -> bool:
        if self._steps <= self._plan.first_step:
            return super()._is_barostat_due()
        left = -(self._steps - self._plan.first_step) % self._plan.period
        return left % self._dynamics.barostat_interval == 0

    def _new_burst(self) -> "_Burst":
        rng, positions = self._rng(_BURST_STREAM), self._positions
        centre = positions[self._centred].mean(axis=0) + CENTRE_SPREAD * rng.standard_normal(3)
        costs = STIFFNESS / 4 * np.maximum(self._beyond(centre), 0.0) ** 4 / self._dynamics.thermal_energy
        is_free = (costs <= rng.standard_exponential(len(costs)))[self._leaders] | self._always_free
        self._burst = self._burst_of(is_free, centre)
        self._burst.kick_frozen(positions, self._velocities, self._dynamics.timestep / 2)
        return self._burst

    def _beyond(self, centre: Floats) -> Floats:
        """How far each atom is outside the radius."""
        offsets = self._positions - centre
        return np.asarray(
            np.linalg.norm(offsets - lattice_shifts(offsets, self._box), axis=1) - self._plan.radius
        )

    def _burst_of(self, is_free: Bools, centre: Floats) -> "_Burst":
        radius = self._plan.radius
        forces = LocalForces(
            self._whole, self._positions, self._box, is_free, self._changing, centre, radius + MARGIN
        )
        confined = is_free & ~self._always_free & (self._leaders == np.arange(len(is_free)))
        spring = self._dynamics.thermal_energy / CENTRE_SPREAD**2
        return _Burst(
            forces, centre, radius, spring, confined, self._centred, self._inverse_masses, self._constraints
        )


class _Burst:
    """The free atoms are integrated in arrays of their own."""

    def __init__(
        self,
        forces: LocalForces,
        centre: Floats,
        radius: float,
        spring: float,
        confined: Bools,
        centred: Ints,
        inverse_masses: Floats,
        constraints: Constraints,
    ) -> None:
        self.forces, self.centre, free = forces, centre, forces.free
        place = np.full(len(confined), -1)
        place[free] = np.arange(len(free))
        self._walls = place[confined], place[centred], forces.shifts - centre, radius, STIFFNESS, spring
        self._inverse_masses, self._free_inverse_masses = inverse_masses * (place < 0), inverse_masses[free]
        triangles, pairs = (place[each[:, 0]] >= 0 for each in (constraints.triangles, constraints.pairs))
        self._constraints = Constraints(
            place[constraints.triangles[triangles]],
            constraints.triangle_lengths2[triangles],
            place[constraints.pairs[pairs]],
            constraints.pair_lengths2[pairs],
        )
        self._noise = Noise(len(free))

    def advance(
        self,
        positions: Floats,
        velocities: Floats,
        steps: int,
        rng: np.random.Generator,
        bath: tuple[float, float, float],
    ) -> None:
        local, free = self.forces, self.forces.free
        x, v, f = positions[free], velocities[free], np.empty((len(free), 3))
        for _ in range(steps):
            local.add(positions)
            _take(local.forces, free, f)
            _confine(x, *self._walls, f)
            if not langevin_step(
                x, v, f, self._noise.draw(rng), self._free_inverse_masses, self._constraints, *bath
            ):
                raise UnstableError(TORN_BOND)
            _put(x, free, positions)
            if len(local.sites.atoms):
                place_sites(*local.sites, positions)
        velocities[free] = v

    def kick_frozen(self, positions: Floats, velocities: Floats, time: float) -> None:
        """Leapfrog keeps a velocity half a kick behind. A frozen atom's must follow its neighbours' forces,
        or each burst would heat the rim.
        """
        forces = self.forces.forces
        forces.fill(0.0)
        self.forces.add(positions, on_frozen=True)
        velocities += time * self._inverse_masses[:, None] * forces
        forces.fill(0.0)


def _leaders_of(constraints: Constraints, sites: Ints, masses: Floats) -> Ints:
    """For each atom, the heaviest of those that constraints and virtual sites tie it to."""
    triangles = constraints.triangles
    ties = [
        constraints.pairs,
        triangles[:, :2],
        triangles[:, 1:],
        *(sites[:, [0, k]] for k in range(1, sites.shape[1])),
    ]
    labels = connected_components(bond_graph(np.vstack(ties), len(masses)), directed=False)[1]
    order = np.lexsort((-masses, labels))
    return np.asarray(order[np.searchsorted(labels[order], labels)])


@lean
def _take(forces: Floats, atoms: Ints, own: Floats) -> None:
    for n in range(len(atoms)):
        for axis in range(3):
            own[n, axis], forces[np.uint64(atoms[n]), axis] = forces[np.uint64(atoms[n]), axis], 0.0


@lean
def _put(own: Floats, atoms: Ints, positions: Floats) -> None:
    for n in range(len(atoms)):
        for axis in range(3):
            positions[np.uint64(atoms[n]), axis] = own[n, axis]


@lean
def _confine(
    x: Floats,
    confined: Ints,
    centred: Ints,
    to_centre: Floats,
    radius: float,
    stiffness: float,
    spring: float,
    forces: Floats,
) -> None:
    for index in range(len(confined)):
        n = confined[index]
        d = plus(row(x, n), 1.0, row(to_centre, n))
        r = np.sqrt(dot(d, d))
        if r > radius:
            accumulate(forces, n, -stiffness * (r - radius) ** 3 / r, d)
    offset = (0.0, 0.0, 0.0)
    for index in range(len(centred)):
        n = centred[index]
        offset = plus(offset, 1 / len(centred), plus(row(x, n), 1.0, row(to_centre, n)))
    for index in range(len(centred)):
        n = centred[index]
        accumulate(forces, n, -spring / len(centred), offset)
