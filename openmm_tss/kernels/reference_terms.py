"""Cheap forces that have no kernel, evaluated on OpenMM's Reference platform."""

import copy
import re
from collections.abc import Mapping, Sequence
from xml.etree import ElementTree

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.system.plain import plain

# The forces whose XML names every atom that they act on, and by no other attribute than these.
_WITH_LISTED_ATOMS = (
    openmm.CMAPTorsionForce,
    openmm.CustomAngleForce,
    openmm.CustomBondForce,
    openmm.CustomCentroidBondForce,
    openmm.CustomCompoundBondForce,
    openmm.CustomTorsionForce,
    openmm.HarmonicAngleForce,
    openmm.HarmonicBondForce,
    openmm.PeriodicTorsionForce,
    openmm.RBTorsionForce,
)
_ATOM_ATTRIBUTE = re.compile(r"p\d*|[ab][1-4]")


class ReferenceTerms:
    """Holds only the atoms that the forces act on, where those can be told."""

    def __init__(self, forces: Sequence[openmm.Force], masses: Sequence[float]) -> None:
        system = openmm.System()
        self._atoms, renumbered = _on_own_atoms(forces, len(masses))
        for atom in self._atoms.tolist():
            system.addParticle(masses[atom])
        for force in renumbered:
            system.addForce(_with_used_maps(force) if isinstance(force, openmm.CMAPTorsionForce) else force)
        self._context = reference_context(system)
        self._context.setPositions([(0, 0, 0)] * len(self._atoms))
        self._forces = np.empty((len(self._atoms), 3))

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        for name in parameters.keys() & self._context.getParameters().keys():
            self._context.setParameter(name, parameters[name])

    def energy(self, box: Floats) -> float:
        self._context.setPeriodicBoxVectors(*box.tolist())
        return float(plain(self._context.getState(energy=True).getPotentialEnergy()))

    def add_forces(self, positions: Floats, box: Floats, forces: Floats) -> float:
        self._context.setPeriodicBoxVectors(*box.tolist())
        self._context.setPositions(positions[self._atoms])
        state = self._context.getState(energy=True, forces=True)
        # What getForces does, less the units, which cost more than a few terms do.
        state._getVectorAsNumpy(openmm.State.Forces, self._forces)
        forces[self._atoms] += self._forces
        return float(state.getPotentialEnergy()._value)


def reference_context(system: openmm.System) -> openmm.Context:
    return openmm.Context(
        system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatformByName("Reference")
    )


def _with_used_maps(force: openmm.CMAPTorsionForce) -> openmm.CMAPTorsionForce:
    """Each evaluation copies every map, and a force field brings dozens that a peptide does not use."""
    lean, numbers = openmm.CMAPTorsionForce(), {}
    lean.setUsesPeriodicBoundaryConditions(force.usesPeriodicBoundaryConditions())
    for index in range(force.getNumTorsions()):
        number, *atoms = force.getTorsionParameters(index)
        if number not in numbers:
            numbers[number] = lean.addMap(*force.getMapParameters(number))
        lean.addTorsion(numbers[number], *atoms)
    return lean


def _on_own_atoms(forces: Sequence[openmm.Force], count: int) -> tuple[Ints, list[openmm.Force]]:
    """The atoms that the forces act on, and copies of the forces for a System of those alone."""
    listed = all(isinstance(force, _WITH_LISTED_ATOMS) for force in forces)
    roots = [ElementTree.fromstring(openmm.XmlSerializer.serialize(force)) for force in forces if listed]
    terms = [term for root in roots for term in root.iter()]
    places = [(term, key) for term in terms for key in term.attrib if _ATOM_ATTRIBUTE.fullmatch(key)]
    if not places:
        return np.arange(count), [copy.deepcopy(force) for force in forces]
    atoms, numbers = np.unique([int(term.attrib[key]) for term, key in places], return_inverse=True)
    for (term, key), number in zip(places, numbers.tolist(), strict=True):
        term.set(key, str(number))
    return atoms, [openmm.XmlSerializer.deserialize(ElementTree.tostring(root, "unicode")) for root in roots]
