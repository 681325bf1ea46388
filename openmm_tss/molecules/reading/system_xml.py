"""A serialised OpenMM System, with a structure that names its atoms."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.parsing import parse_xml, parsing, usable_box
from openmm_tss.molecules.reading.pdb import Structure
from openmm_tss.molecules.record import check_atom_count, naming
from openmm_tss.molecules.system.box import lattice_shifts
from openmm_tss.molecules.system.checks import check_system
from openmm_tss.molecules.system.elements import (
    correct_elements,
    describe,
    is_hydrogen,
    longest_bond,
    standard_mass,
)
from openmm_tss.molecules.system.forces import SUPPORTED, term_atoms, unsupported
from openmm_tss.molecules.system.masses import restore_water
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.plain import bond_lengths, exception_pairs, forces_of, masses_of, ordered


def read_system(path: Path, text: str, any_forces: bool) -> openmm.System:
    """OpenMM unpickles a PythonForce as it loads one, so it sees only a tree that was checked here."""
    root = parse_xml(path, text)
    if root.tag == "ForceField":
        raise InputError(f"{path}: this is a force field, not a System. Give it with --forcefield.")
    if root.get("type") != "System":
        raise InputError(f"{path}: this holds <{root.tag}>, not a serialised OpenMM System.")
    kinds = [element.get("type", "") for element in root.iter() if "Python" in element.get("type", "")]
    if not any_forces:
        kinds += [force.get("type", force.tag) for force in root.iterfind("Forces/*")]
    for kind in kinds:
        if kind not in SUPPORTED:
            raise InputError(f"{path}: {unsupported(kind)}")
    check_atom_count(len(root.findall("Particles/*")), path)
    with parsing(path, "an OpenMM System"):
        system = openmm.XmlSerializer.deserialize(ElementTree.tostring(root, encoding="unicode"))
    if not any_forces:
        with naming(path):
            check_system(system)
    restore_water(system)
    return system


def join_structure(path: Path, system: openmm.System, structure: Structure) -> Model:
    topology, coordinates, masses = structure.topology, structure.coordinates, masses_of(system)
    box = coordinates.box
    if box is None and system.usesPeriodicBoundaryConditions():
        box = usable_box(system.getDefaultPeriodicBoxVectors())
    correct_elements(topology, masses)
    add_system_bonds(topology, system, coordinates.positions, box)
    if (atom := first_mismatch(topology, masses)) is not None:
        raise InputError(
            f"{coordinates.path}: {describe(atom)} is {atom.element.name}, but that particle of {path} "
            f"weighs {masses[atom.index]:.3f} Da. Both files must list the atoms in one order."
        )
    return Model(system, topology, coordinates.positions, box)


def add_system_bonds(
    topology: app.Topology, system: openmm.System, positions: Floats, box: Floats | None
) -> None:
    """The System's two-atom terms, less Urey-Bradley terms, constraints across angles, and restraints."""
    atoms, lengths = list(topology.atoms()), bond_lengths(system)
    for force in forces_of(system, openmm.CustomBondForce):
        for i, j in term_atoms(force):
            offset = positions[i] - positions[j]
            nearest = offset if box is None else offset - lattice_shifts(offset, box)
            lengths.setdefault(ordered(i, j), float(np.linalg.norm(nearest)))
    nonbonded = forces_of(system, openmm.NonbondedForce)
    excluded = set(exception_pairs(nonbonded[0]) if nonbonded else lengths)
    for (i, j), length in sorted(lengths.items()):
        if (i, j) in excluded and length <= longest_bond(atoms[i], atoms[j]):
            topology.addBond(atoms[i], atoms[j])


def first_mismatch(topology: app.Topology, masses: Floats) -> app.Atom | None:
    """An atom whose mass does not fit its element, allowing for repartitioning and united atoms."""
    lent = np.zeros(len(masses))
    for bond in topology.bonds():
        heavy, light = sorted(bond, key=is_hydrogen)
        if is_hydrogen(light):
            lent[heavy.index] += masses[light.index] - 1.008
    for atom in topology.atoms():
        if atom.element is None:
            continue
        excess = masses[atom.index] - standard_mass(atom.element)
        united = atom.element.symbol == "C" and any(abs(excess - 1.008 * n) < 0.005 for n in range(1, 5))
        if is_hydrogen(atom):
            fits = excess < 5
        else:
            fits = united or min(abs(excess), abs(excess + lent[atom.index])) < 0.6
        if not fits:
            return atom
    return None
