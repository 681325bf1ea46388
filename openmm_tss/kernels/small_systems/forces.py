"""The forces and energy of a small System with no box, in vacuum or implicit solvent, from one kernel."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import openmm

from openmm_tss.arrays import Floats
from openmm_tss.kernels import reading
from openmm_tss.kernels.bonded import Terms, add_angles, add_bonds, add_plain_pairs, add_torsions
from openmm_tss.kernels.compiling import shared
from openmm_tss.kernels.direct_space.interactions import COULOMB
from openmm_tss.kernels.reading import Bias, NotCoveredError, read_rows, read_terms
from openmm_tss.kernels.reference_terms import ReferenceTerms
from openmm_tss.kernels.small_systems.generalized_born import GeneralizedBorn, add_generalized_born
from openmm_tss.molecules.system.plain import masses_of, ordered, plain

# Pairs are taken one at a time, so OpenMM's vectorised CPU platform overtakes at about this size.
MAX_ATOMS = 300
_COVERED = (
    openmm.HarmonicBondForce,
    openmm.HarmonicAngleForce,
    openmm.PeriodicTorsionForce,
    openmm.NonbondedForce,
    openmm.GBSAOBCForce,
    openmm.CMMotionRemover,
)
# Impropers and CMAP, which the one kernel lacks.
_ON_REFERENCE = (openmm.CustomTorsionForce, openmm.CMAPTorsionForce)
_ANY_BOX = np.eye(3)


class SmallSystemTerms(NamedTuple):
    bonds: Terms
    angles: Terms
    torsions: Terms
    pairs: Terms
    solvent: GeneralizedBorn


@shared
def small_system_forces(terms: SmallSystemTerms, positions: Floats, forces: Floats) -> float:
    forces[:] = 0.0
    energy = add_bonds(terms.bonds.atoms, terms.bonds.values, positions, forces)
    energy += add_angles(terms.angles.atoms, terms.angles.values, positions, forces)
    energy += add_torsions(terms.torsions.atoms, terms.torsions.values, positions, forces)
    energy += add_plain_pairs(terms.pairs.atoms, terms.pairs.values, 1e30, 1e30, positions, forces)
    if len(terms.solvent.atoms):
        energy += add_generalized_born(terms.solvent, positions, forces)
    return energy


class SmallSystemForces:
    """The counterpart of `SystemForces`. Raises NotCoveredError for a System that it cannot evaluate."""

    def __init__(self, system: openmm.System) -> None:
        self.sites = reading.read_virtual_sites(system)
        if len(self.sites.atoms) or system.getNumParticles() > MAX_ATOMS:
            raise NotCoveredError(f"it has no box, and virtual sites or over {MAX_ATOMS} atoms")
        found, without_kernel = {}, []
        for force in system.getForces():
            if isinstance(force, _ON_REFERENCE) and not getattr(force, "getNumGlobalParameters", int)():
                without_kernel.append(force)
            elif (type(force) in _COVERED or _is_lennard_jones(force)) and type(force) not in found:
                found[type(force)] = force
            else:
                raise NotCoveredError(f"it has no box, and an extra {type(force).__name__}")
        bonds, angles, torsions, nonbonded, solvent = (found.get(kind) or kind() for kind in _COVERED[:5])
        if any(force.getNonbondedMethod() != force.NoCutoff for force in (nonbonded, solvent)):
            raise NotCoveredError("it has a cutoff but no box")
        if nonbonded.getNumGlobalParameters():
            raise NotCoveredError("it has no box, and parameter offsets")
        spheres = read_rows(solvent.getNumParticles(), solvent.getParticleParameters, 3)
        pairs = [_all_pairs(nonbonded)]
        if openmm.CustomNonbondedForce in found:
            pairs.append(_table_pairs(found[openmm.CustomNonbondedForce]))
        if openmm.CustomBondForce in found:
            pairs.append(reading.read_uncharged_pairs(found[openmm.CustomBondForce]))
        self._terms = SmallSystemTerms(
            reading.read_bonds(bonds),
            reading.read_angles(angles),
            _acting(reading.read_torsions(torsions), [2]),
            _acting(Terms(*map(np.concatenate, zip(*pairs, strict=True))), [0, 2]),
            GeneralizedBorn(
                np.column_stack([spheres, np.ones(len(spheres))]),
                COULOMB * (1 / solvent.getSolventDielectric() - 1 / solvent.getSoluteDielectric()),
                plain(solvent.getSurfaceAreaEnergy()),
            ),
        )
        self.forces = np.zeros((system.getNumParticles(), 3))
        self.bias: Bias | None = None
        self.is_compiled = not without_kernel
        self._others = ReferenceTerms(without_kernel, masses_of(system).tolist()) if without_kernel else None

    @property
    def terms(self) -> SmallSystemTerms:
        """For a compiled loop, which would leave out any force that has no kernel."""
        if not self.is_compiled:
            raise NotCoveredError("it has impropers or CMAP terms")
        return self._terms

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        if parameters:
            raise KeyError(f"The System has no parameter named {min(parameters)!r}.")

    def forget(self) -> None:
        """Nothing is kept from one evaluation to the next."""

    def compute(self, positions: Floats, box: Floats, with_energy: bool = False) -> float:
        energy = small_system_forces(self._terms, positions, self.forces)
        if self._others:
            energy += self._others.add_forces(positions, _ANY_BOX, self.forces)
        return energy + self.bias(positions, box, self.forces) if self.bias else energy


def _is_lennard_jones(force: openmm.Force) -> bool:
    return reading.is_pair_list(force) or (
        reading.is_table(force) and force.getNonbondedMethod() == force.NoCutoff
    )


def _table_pairs(force: openmm.CustomNonbondedForce) -> Terms:
    table = reading.read_table(force)
    types = table.types
    included = np.triu(np.ones((len(types), len(types)), dtype=bool), 1)
    for index in range(force.getNumExclusions()):
        included[ordered(*force.getExclusionParticles(index))] = False
    first, second = np.nonzero(included)
    kinds = types[second], types[first]
    values = np.column_stack([np.zeros(len(first)), table.sigma[kinds], table.epsilon[kinds]])
    return Terms(np.column_stack([first, second]), values)


def _all_pairs(force: openmm.NonbondedForce) -> Terms:
    charges, sigma, epsilon = read_rows(force.getNumParticles(), force.getParticleParameters, 3).T
    table = np.stack(
        [np.outer(charges, charges), np.add.outer(sigma, sigma) / 2, np.sqrt(np.outer(epsilon, epsilon))], -1
    )
    atoms, values = read_terms(force.getNumExceptions(), force.getExceptionParameters, 2, 3)
    table[atoms.min(axis=1), atoms.max(axis=1)] = values
    first, second = np.triu_indices(len(charges), 1)
    # In order of diagonals, so that successive pairs do not wait for each other's sums.
    order = np.argsort(second - first, kind="stable")
    return Terms(np.column_stack([first, second])[order], table[first, second][order])


def _acting(terms: Terms, strengths: list[int]) -> Terms:
    acting = terms.values[:, strengths].any(axis=1)
    return Terms(terms.atoms[acting], terms.values[acting])
