"""From a hybrid System to the arrays of each of its edges."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import openmm

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.kernels.bonded import Terms, add_angles, add_bonds, add_plain_pairs, add_torsions, with_phasor
from openmm_tss.kernels.direct_space.soft_core import SOFTNESS, STERICS
from openmm_tss.kernels.hybrid import potentials
from openmm_tss.kernels.hybrid.potentials import BranchPairs, charge_scale
from openmm_tss.kernels.reading import cutoff_and_switch, parameter_defaults, read_rows
from openmm_tss.kernels.small_systems.generalized_born import GeneralizedBorn
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.plain import exception_pairs, particle_parameters

# A System without a box is given one that nothing reaches across.
NO_CUTOFF = 1e3
NO_BOX = 1e3 * NO_CUTOFF * np.eye(3)


def _add_exceptions(atoms: Ints, values: Floats, positions: Floats, forces: Floats) -> float:
    return add_plain_pairs(atoms, values, 1e30, 1e30, positions, forces)


# For each kind of term: its kernel, how many atoms it has, and which of its parameters is an angle.
BONDED_KERNELS: dict[str, tuple[Callable[..., float], int, int | None]] = {
    "bond": (add_bonds, 2, None),
    "angle": (add_angles, 3, 0),
    "torsion": (add_torsions, 4, 1),
    "exception": (_add_exceptions, 2, None),
}


class ChargeChange(NamedTuple):
    change: Floats
    atoms: Ints
    partners: Ints
    place: Ints
    excluded: Bools  # By place. Each atom is excluded from itself.
    excluded_pairs: Ints


@dataclass(frozen=True, eq=False)
class EdgeTerms:
    bonded: dict[str, Terms]
    pairs: BranchPairs
    charges: ChargeChange

    def scaled(self, sterics: float, electrostatics: float) -> list[tuple[Callable[..., float], Terms]]:
        """The bonded terms at a rung, each kind with its kernel."""
        scaled = []
        for kind, (atoms, values) in self.bonded.items():
            form, values = potentials.BONDED[kind], values.copy()
            if scale := sterics if form.scale == STERICS else electrostatics:
                values[:, form.strengths] *= scale
                scaled.append((BONDED_KERNELS[kind][0], Terms(atoms, values)))
        return scaled


class Branches:
    def __init__(self, system: openmm.System) -> None:
        nonbonded, forces = nonbonded_force(system), list(system.getForces())
        self.periodic = nonbonded.usesPeriodicBoundaryConditions()
        self.cutoff, switch_start = cutoff_and_switch(nonbonded) if self.periodic else (NO_CUTOFF, NO_CUTOFF)
        self.hub_charges = particle_parameters(nonbonded)[:, 0].copy()
        known = {
            potentials.LENNARD_JONES,
            potentials.IMPLICIT_SOLVENT,
            *(form.expression for form in potentials.BONDED.values()),
        }
        found = {signature(force): force for force in forces if signature(force) in known}
        self._read = [index for index, force in enumerate(forces) if signature(force) in known]
        self._system = system

        pairwise = found[potentials.LENNARD_JONES]
        particles = read_rows(len(self.hub_charges), pairwise.getParticleParameters, 4)
        kinds, grown = particles[:, 0].astype(np.int64), particles[:, 1] > 0
        tables = [pairwise.getTabulatedFunction(index).getFunctionParameters() for index in range(2)]
        tips = np.stack([np.reshape(values, (edges, columns)) for columns, edges, values in tables], axis=-1)
        changes = _charge_changes(nonbonded, len(tips))
        excluded = np.array(exception_pairs(nonbonded), np.int64).reshape(-1, 2)
        bonded = {
            kind: _owned_terms(found[f.expression], kind)
            for kind, f in potentials.BONDED.items()
            if f.expression in found
        }
        limits = (parameter_defaults(system)[SOFTNESS], self.cutoff, switch_start)
        self.edges = [
            EdgeTerms(
                {
                    kind: Terms(t.atoms[owners == edge], t.values[owners == edge])
                    for kind, (owners, t) in bonded.items()
                    if edge in owners
                },
                _branch_pairs(np.hstack([tips[edge, kinds], particles[:, 2:]]), grown, excluded, limits),
                _charge_change(changes[edge], self.hub_charges, excluded),
            )
            for edge in range(len(tips))
        ]
        solvent = found.get(potentials.IMPLICIT_SOLVENT)
        self.has_implicit_solvent = solvent is not None
        if solvent is not None:
            self._spheres = read_rows(len(kinds), solvent.getParticleParameters, 5)
            # Runs before format 5 have no such tables.
            self._growth = np.zeros((len(tips), len(kinds), 2))
            for index in range(solvent.getNumTabulatedFunctions()):
                if (name := solvent.getTabulatedFunctionName(index)) in potentials.GROWTH:
                    values = solvent.getTabulatedFunction(index).getFunctionParameters()[2]
                    self._growth[:, :, potentials.GROWTH.index(name)] = np.reshape(values, (len(tips), -1))

    def remainder(self) -> openmm.System:
        """The System without the forces that are read here."""
        system = copy.deepcopy(self._system)
        for index in reversed(self._read):
            system.removeForce(index)
        return system

    def implicit_solvent(
        self, edge: int, sterics: float, electrostatics: float
    ) -> tuple[Ints, GeneralizedBorn]:
        """The atoms that it acts on, and its terms at a rung."""
        owners = self._spheres[:, 1]
        atoms = np.flatnonzero((owners < 0) | (owners == edge))
        charges = self.hub_charges + electrostatics * self.edges[edge].charges.change
        spheres = self._spheres[:, 3:] + sterics * self._growth[edge]
        rows = np.column_stack([charges, spheres, np.where(owners < 0, 1.0, sterics)])[atoms]
        return atoms, GeneralizedBorn(rows, potentials.SOLVATION, potentials.SURFACE_TENSION)


def signature(force: openmm.Force) -> str:
    """What a force is recognised by."""
    return str(force.getEnergyFunction() if hasattr(force, "getEnergyFunction") else force.getName())


def _owned_terms(force: openmm.Force, kind: str) -> tuple[Floats, Terms]:
    word, (_, width, angle) = potentials.BONDED[kind].word, BONDED_KERNELS[kind]
    listed = map(getattr(force, f"get{word}Parameters"), range(getattr(force, f"getNum{word}s")()))
    rows = np.array([[*atoms, *values] for *atoms, values in listed])
    terms = Terms(rows[:, :width].astype(np.int64), rows[:, width + 1 :])
    return rows[:, width], terms if angle is None else with_phasor(terms, angle)


def _charge_changes(nonbonded: openmm.NonbondedForce, edges: int) -> Floats:
    changes = np.zeros((edges, nonbonded.getNumParticles()))
    numbers = {charge_scale(edge): edge for edge in range(edges)}
    for index in range(nonbonded.getNumParticleParameterOffsets()):
        name, atom, change, *_ = nonbonded.getParticleParameterOffset(index)
        changes[numbers[name], atom] = change
    return changes


def _exclusions_of(atoms: Ints, pairs: Ints, size: int) -> tuple[Ints, Bools]:
    """Each atom's place, with these atoms first, and whether each of these is excluded from each place.

    All the atoms that none of them is excluded from share the last place, which keeps the table small.
    """
    pairs = np.vstack([pairs, pairs[:, ::-1], np.column_stack([atoms, atoms])])
    pairs = pairs[np.isin(pairs[:, 0], atoms)]
    listed = np.concatenate([atoms, np.setdiff1d(pairs[:, 1], atoms)])
    place = np.full(size, len(listed))
    place[listed] = np.arange(len(listed))
    excluded = np.zeros((len(atoms), len(listed) + 1), bool)
    excluded[place[pairs[:, 0]], place[pairs[:, 1]]] = True
    return place, excluded


def _branch_pairs(
    parameters: Floats, grown: Bools, pairs: Ints, limits: tuple[float, float, float]
) -> BranchPairs:
    changed = np.flatnonzero((parameters[:, :2] != parameters[:, 2:]).any(axis=1))
    place, excluded = _exclusions_of(changed, pairs, len(grown))
    weights = np.where(excluded, 0.0, 1.0)
    weights[:, : len(changed)] /= 2
    partners = np.flatnonzero(parameters[:, 1] + parameters[:, 3])
    return BranchPairs(changed, partners, place, weights, grown, parameters, *limits)


def _charge_change(change: Floats, hub: Floats, pairs: Ints) -> ChargeChange:
    atoms, partners = np.flatnonzero(change), np.flatnonzero((change != 0) | (hub != 0))
    place, excluded = _exclusions_of(atoms, pairs, len(hub))
    rows, columns = np.nonzero(excluded[:, place[partners]])
    return ChargeChange(change, atoms, partners, place, excluded, np.array([atoms[rows], partners[columns]]))
