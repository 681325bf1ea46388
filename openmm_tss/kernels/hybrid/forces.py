"""The forces of a hybrid System: the hub's from the usual kernels, and the active edge's on top."""

import copy
from collections.abc import Mapping

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.bonded import Terms
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS, STERICS
from openmm_tss.kernels.hybrid import potentials
from openmm_tss.kernels.hybrid.potentials import EDGE, add_branch_pairs, branch_contacts, charge_scale
from openmm_tss.kernels.hybrid.reading import BONDED_KERNELS, NO_BOX, Branches, signature
from openmm_tss.kernels.reading import NotCoveredError, parameter_defaults, read_virtual_sites
from openmm_tss.kernels.reference_terms import ReferenceTerms
from openmm_tss.kernels.small_systems.forces import SmallSystemForces
from openmm_tss.kernels.small_systems.generalized_born import add_generalized_born
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.molecules.system.plain import masses_of, particle_parameters

# CMAP terms, and the wall of a site.
_ON_REFERENCE = (openmm.CMAPTorsionForce, openmm.CustomCompoundBondForce, openmm.CustomCentroidBondForce)


class _Rung:
    """What the active edge adds at one setting of the parameters. The mesh sees to charges in a box."""

    def __init__(self, branches: Branches, parameters: Mapping[str, float]) -> None:
        index = round(parameters[EDGE])
        self._edge, self._periodic = branches.edges[index], branches.periodic
        self._scales = float(parameters[STERICS]), float(parameters[ELECTROSTATICS])
        self._bonded = self._edge.scaled(*self._scales)
        self._solvent = (
            branches.implicit_solvent(index, *self._scales) if branches.has_implicit_solvent else None
        )
        if not branches.periodic and (scale := parameters[charge_scale(index)]):
            self._bonded.append(
                (BONDED_KERNELS["exception"][0], self._coulomb_pairs(branches.hub_charges, scale))
            )

    def __call__(self, positions: Floats, box: Floats, forces: Floats, near: Ints | None = None) -> float:
        pairs = self._edge.pairs if near is None else self._edge.pairs._replace(partners=near)
        contacts = branch_contacts(pairs, positions, box if self._periodic else NO_BOX)
        energy = add_branch_pairs(pairs, *contacts, *self._scales, forces)
        for kernel, terms in self._bonded:
            energy += kernel(*terms, positions, forces)
        if self._solvent:
            atoms, model = self._solvent
            own = np.zeros((len(atoms), 3))
            energy += add_generalized_born(model, positions[atoms], own)
            forces[atoms] += own
        return energy

    def _coulomb_pairs(self, hub: Floats, scale: float) -> Terms:
        change, atoms, partners, place, excluded, _ = self._edge.charges
        rows, columns = np.nonzero(
            ~excluded[:, place[partners]] & (np.arange(len(atoms))[:, None] < place[partners])
        )
        first, second, charges = atoms[rows], partners[columns], hub + scale * change
        values = np.zeros((len(first), 3))
        values[:, 0] = charges[first] * charges[second] - hub[first] * hub[second]
        return Terms(np.column_stack([first, second]), values)


class PeriodicHybridForces(SystemForces):
    def __init__(self, system: openmm.System) -> None:
        self._branches, self._setting = Branches(system), parameter_defaults(system)
        super().__init__(self._branches.remainder())

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        super().set_parameters(parameters)
        self._setting.update(parameters)
        self.branch = _Rung(self._branches, self._setting)


class NonperiodicHybridForces(SmallSystemForces):
    def __init__(self, system: openmm.System) -> None:
        self._branches, self._setting = Branches(system), parameter_defaults(system)
        hub, others = openmm.System(), []
        for mass in masses_of(system).tolist():
            hub.addParticle(mass)
        remainder = self._branches.remainder()
        for force in remainder.getForces():
            if isinstance(force, _ON_REFERENCE):
                others.append(force)
            else:
                hub.addForce(
                    _without_offsets(force)
                    if isinstance(force, openmm.NonbondedForce)
                    else copy.deepcopy(force)
                )
        super().__init__(hub)
        self.sites = read_virtual_sites(system)
        if len(self.sites.atoms):
            raise NotCoveredError("it has virtual sites but no box")
        self._switched = ReferenceTerms(others, masses_of(system).tolist()) if others else None
        self.set_parameters({})

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        self._setting.update(parameters)
        self.bias = _Rung(self._branches, self._setting)
        if self._switched:
            self._switched.set_parameters(self._setting)

    def compute(self, positions: Floats, box: Floats, with_energy: bool = False) -> float:
        energy = super().compute(positions, box, with_energy)
        return energy + self._switched.add_forces(positions, box, self.forces) if self._switched else energy


def is_hybrid(system: openmm.System) -> bool:
    return any(signature(force) == potentials.LENNARD_JONES for force in system.getForces())


def hybrid_forces(system: openmm.System) -> PeriodicHybridForces | NonperiodicHybridForces:
    periodic = system.usesPeriodicBoundaryConditions()
    return PeriodicHybridForces(system) if periodic else NonperiodicHybridForces(system)


def _without_offsets(force: openmm.NonbondedForce) -> openmm.NonbondedForce:
    plain = openmm.NonbondedForce()
    for row in particle_parameters(force).tolist():
        plain.addParticle(*row)
    for index in range(force.getNumExceptions()):
        plain.addException(*force.getExceptionParameters(index))
    return plain
