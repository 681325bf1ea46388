"""The forces and energy of a whole periodic System, from the kernels."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cached_property
from typing import Any

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels import bonded, dihedrals, reading
from openmm_tss.kernels.direct_space import soft_core
from openmm_tss.kernels.direct_space.forces import DirectSpace
from openmm_tss.kernels.direct_space.groups import make_groups
from openmm_tss.kernels.direct_space.interactions import MAX_SCREENING
from openmm_tss.kernels.direct_space.pair_list import PairList
from openmm_tss.kernels.direct_space.soft_core import SoftCoreForces
from openmm_tss.kernels.direct_space.special_pairs import SpecialPairs
from openmm_tss.kernels.lowered_barriers import add_lowered, lowering, read_lowered
from openmm_tss.kernels.mesh.pme import Mesh
from openmm_tss.kernels.reading import Bias, NotCoveredError
from openmm_tss.kernels.reference_terms import ReferenceTerms
from openmm_tss.kernels.virtual_sites import pass_on_site_forces
from openmm_tss.kernels.walls import Wall, add_wall, read_wall
from openmm_tss.molecules.system.plain import masses_of

# Recognised by its wording, like the soft-core expressions.
TRUNCATED_PAIR = (
    "4*epsilon*s6*(s6-1)*(1+t^3*(-10+t*(15-6*t)))*step(cutoff-r);"
    " s6=(sigma/r)^6; t=min(max(r-switch_start,0)/max(cutoff-switch_start,1e-9),1)"
)
# Their cost grows with their few terms, so the Reference platform is fast enough.
_CHEAP_ON_REFERENCE = (
    openmm.CMAPTorsionForce,
    openmm.CustomAngleForce,
    openmm.CustomBondForce,
    openmm.CustomCentroidBondForce,
    openmm.CustomCompoundBondForce,
    openmm.CustomCVForce,
    openmm.CustomExternalForce,
    openmm.CustomTorsionForce,
    openmm.HarmonicAngleForce,
    openmm.HarmonicBondForce,
    openmm.PeriodicTorsionForce,
    openmm.RBTorsionForce,
)

# Given positions, box and forces, and perhaps the only atoms that can be within its reach.
Branch = Callable[..., float]


class SystemForces:
    """Raises NotCoveredError for a System that the kernels cannot evaluate."""

    def __init__(self, system: openmm.System) -> None:
        nonbonded = self.nonbonded = reading.with_table(reading.read_nonbonded(system), system)
        interactions, atoms = nonbonded.interactions, system.getNumParticles()
        if interactions.alpha * interactions.cutoff > MAX_SCREENING:
            raise NotCoveredError("its Ewald tolerance is tighter than single precision allows")
        self.sites = reading.read_virtual_sites(system)
        self.forces = np.zeros((atoms, 3))
        self.bias: Bias | None = None
        self.branch: Branch | None = None
        self.threads = StepThreads(1)
        constraints = reading.read_constraints(system)
        self._links = reading.read_links(system, constraints)

        self.terms: list[tuple[Callable[..., float], bonded.Terms, tuple[Any, ...]]] = []
        self.soft_cores: list[SoftCoreForces] = []
        self.walls: list[Wall] = []
        self._lowering = np.zeros(1)
        pairs, values = nonbonded.exceptions
        self.special_pairs = (
            SpecialPairs(nonbonded.special, pairs, interactions) if nonbonded.special else None
        )
        held = np.isin(np.sort(pairs) @ [atoms, 1], np.sort(constraints[0]) @ [atoms, 1])
        self.unconstrained_exclusions = pairs[~held]
        acting = (values[:, 0] != 0) | (values[:, 2] != 0)
        self._add_term(bonded.add_plain_pairs, bonded.Terms(pairs[acting], values[acting]), 1e30, 1e30)
        without_kernel = [force for force in system.getForces() if not self._take(force)]
        by_volume = [force for force in without_kernel if isinstance(force, openmm.CustomVolumeForce)]
        others = [force for force in without_kernel if not isinstance(force, openmm.CustomVolumeForce)]
        for force in others:
            if not isinstance(force, _CHEAP_ON_REFERENCE):
                raise NotCoveredError(f"it has a {type(force).__name__}")
        self._volume_terms = ReferenceTerms(by_volume, [1.0]) if by_volume else None
        self.reference_terms = ReferenceTerms(others, masses_of(system).tolist()) if others else None

        self.parameters = reading.parameter_defaults(system)
        self.set_parameters({})

    # These wait for their first use, so that it is quick to ask whether a System is covered.
    @cached_property
    def pair_list(self) -> PairList:
        nonbonded = self.nonbonded
        charged = np.any([nonbonded.base_charges, *nonbonded.charge_offsets.values()], axis=0)
        groups = make_groups(
            self._links, nonbonded.exceptions.atoms, charged, nonbonded.sigma, nonbonded.epsilon
        )
        return PairList(groups, nonbonded.interactions.cutoff)

    @cached_property
    def _direct_space(self) -> DirectSpace:
        return DirectSpace(self.pair_list, self.nonbonded.interactions)

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh(len(self.forces), self.nonbonded.interactions.alpha, self.nonbonded.mesh_shape)

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        if unknown := parameters.keys() - self.parameters.keys():
            raise KeyError(f"The System has no parameter named {min(unknown)!r}.")
        self.parameters.update(parameters)
        self.charges = self.nonbonded.charges(self.parameters)
        scales = (self.parameters.get(name, 1.0) for name in (soft_core.ELECTROSTATICS, soft_core.STERICS))
        self._lowering[0] = lowering(*scales)
        for terms in filter(None, (self._volume_terms, self.reference_terms)):
            terms.set_parameters(self.parameters)

    def forget(self) -> None:
        """Make the next evaluation independent of earlier ones."""
        self.pair_list.forget()

    def compute(
        self, positions: Floats, box: Floats, with_energy: bool = False, constrained: bool = False
    ) -> float:
        """Fill `forces`. Returns the potential energy if asked for, and NaN otherwise.

        `constrained` leaves out what acts along a constraint, which dynamics would only take away again.
        """
        excluded = self.unconstrained_exclusions if constrained else self.nonbonded.exceptions.atoms
        direct_space = self._direct_space
        self.pair_list.update(positions, box, self.charges)
        energy = self.threads.sum(
            lambda: self._all_but_direct_space(positions, box, excluded, with_energy),
            lambda part: direct_space.run_part(part, with_energy),
            self.pair_list.parts,
        )
        direct_space.add_forces(self.forces)
        if len(self.sites.atoms):
            pass_on_site_forces(*self.sites, positions, self.forces)
        return energy + self._forceless_energy(box) if with_energy else np.nan

    def _all_but_direct_space(
        self, positions: Floats, box: Floats, excluded: Ints, with_energy: bool
    ) -> float:
        forces, charges, nonbonded = self.forces, self.charges, self.nonbonded
        forces.fill(0.0)
        energy = self.mesh.add_forces(positions, charges, box, forces, with_energy)
        energy += bonded.remove_excluded(excluded, charges, nonbonded.interactions, positions, forces)
        for kernel, terms, constants in self.terms:
            energy += kernel(*terms, *constants, positions, forces)
        for core in self.soft_cores:
            coupling, softness = self.parameters[soft_core.STERICS], self.parameters[soft_core.SOFTNESS]
            energy += core.add(float(coupling), float(softness), positions, box, forces)
        for wall in self.walls:
            energy += add_wall(*wall, positions, box, forces)
        if self.special_pairs:
            energy += self.special_pairs.add(positions, box, forces)
        if self.reference_terms:
            energy += self.reference_terms.add_forces(positions, box, forces)
        for added in filter(None, (self.branch, self.bias)):
            energy += added(positions, box, forces)
        return energy

    def _forceless_energy(self, box: Floats) -> float:
        charges, mesh, volume = self.charges, self.mesh, math.prod(box.diagonal().tolist())
        net_charge = float(charges.sum())
        energy = mesh.self_energy(charges) + mesh.background(net_charge, net_charge, volume) / 2
        energy += self.nonbonded.tail / volume
        return energy + (self._volume_terms.energy(box) if self._volume_terms else 0.0)

    def _take(self, force: openmm.Force) -> bool:
        """Hand the force to its kernel, if it has one."""
        if isinstance(force, openmm.NonbondedForce | openmm.CMMotionRemover) or reading.is_table(force):
            return True
        if (terms := reading.read_soft_core(force)) is not None:
            self.soft_cores.append(SoftCoreForces(terms))
        elif (wall := read_wall(force)) is not None:
            self.walls.append(wall)
        elif force.usesPeriodicBoundaryConditions():
            return False
        elif isinstance(force, openmm.HarmonicBondForce):
            self._add_term(bonded.add_bonds, reading.read_bonds(force))
        elif isinstance(force, openmm.HarmonicAngleForce):
            self._add_term(bonded.add_angles, reading.read_angles(force))
        elif isinstance(force, openmm.PeriodicTorsionForce):
            self._add_term(bonded.add_torsions, reading.read_torsions(force))
        elif isinstance(force, openmm.CMAPTorsionForce):
            self._add_term(dihedrals.add_maps, *dihedrals.read_maps(force))
        elif (lowered := read_lowered(force)) is not None:
            self._add_term(add_lowered, lowered, self._lowering)
        elif (impropers := dihedrals.read_impropers(force)) is not None:
            self._add_term(dihedrals.add_impropers, impropers)
        elif reading.is_pair_list(force):
            self._add_term(bonded.add_plain_pairs, reading.read_uncharged_pairs(force), 1e30, 1e30)
        elif isinstance(force, openmm.CustomBondForce) and force.getEnergyFunction() == TRUNCATED_PAIR:
            self._take_truncated_pairs(force)
        else:
            return False
        return True

    def _take_truncated_pairs(self, force: openmm.CustomBondForce) -> None:
        atoms, values = reading.read_uncharged_pairs(force)
        for limits in np.unique(values[:, 3:], axis=0):
            chosen = (values[:, 3:] == limits).all(axis=1)
            self._add_term(
                bonded.add_plain_pairs, bonded.Terms(atoms[chosen], values[chosen, :3].copy()), *limits
            )

    def _add_term(self, kernel: Callable[..., float], terms: bonded.Terms, *constants: Any) -> None:
        if len(terms.atoms):
            self.terms.append((kernel, terms, constants))


class StepThreads:
    """Threads that share the tasks of one step. The kernels release Python's lock while they run."""

    def __init__(self, threads: int) -> None:
        self._helpers = threads - 1
        self._executor = ThreadPoolExecutor(self._helpers, "kernels") if self._helpers else None

    def sum(self, own_task: Callable[[], float], task: Callable[[int], float], count: int) -> float:
        """Run `own_task` on this thread and `task` for each index, last first, on whichever is free.

        The results are added in one order, whatever the timing.
        """
        results, waiting = [0.0] * count, iter(range(count - 1, -1, -1))

        def work() -> None:
            for index in waiting:
                results[index] = task(index)

        if self._executor is None or count == 1:
            own = own_task()
            work()
            return own + sum(results)
        helpers = [self._executor.submit(work) for _ in range(min(self._helpers, count))]
        try:
            own = own_task()
            work()
        finally:
            wait(helpers)
        for helper in helpers:
            helper.result()
        return own + sum(results)
