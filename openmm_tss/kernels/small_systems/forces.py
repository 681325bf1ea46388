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
from openmm_tss.kernels.small_systems.generalized_born import GeneralizedBorn, add_generalized_born
from openmm_tss.molecules.system.plain import plain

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
        found = {}
        for force in system.getForces():
            if type(force) not in _COVERED or type(force) in found:
                raise NotCoveredError(f"it has no box, and an extra {type(force).__name__}")
            found[type(force)] = force
        bonds, angles, torsions, nonbonded, solvent = (found.get(kind) or kind() for kind in _COVERED[:5])
        if any(force.getNonbondedMethod() != force.NoCutoff for force in (nonbonded, solvent)):
            raise NotCoveredError("it has a cutoff but no box")
        if nonbonded.getNumGlobalParameters():
            raise NotCoveredError("it has no box, and parameter offsets")
        spheres = read_rows(solvent.getNumParticles(), solvent.getParticleParameters, 3)
        self.terms = SmallSystemTerms(
            reading.read_bonds(bonds),
            reading.read_angles(angles),
            _acting(reading.read_torsions(torsions), [2]),
            _acting(_all_pairs(nonbonded), [0, 2]),
            GeneralizedBorn(
                np.column_stack([spheres, np.ones(len(spheres))]),
                COULOMB * (1 / solvent.getSolventDielectric() - 1 / solvent.getSoluteDielectric()),
                plain(solvent.getSurfaceAreaEnergy()),
            ),
        )
        self.forces = np.zeros((system.getNumParticles(), 3))
        self.bias: Bias | None = None

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        if parameters:
            raise KeyError(f"The System has no parameter named {min(parameters)!r}.")

    def forget(self) -> None:
        """Nothing is kept from one evaluation to the next."""

    def compute(self, positions: Floats, box: Floats, with_energy: bool = False) -> float:
        energy = small_system_forces(self.terms, positions, self.forces)
        return energy + self.bias(positions, box, self.forces) if self.bias else energy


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
