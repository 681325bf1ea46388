"""GROMACS topologies."""

from pathlib import Path

import openmm
from openmm import app

from openmm_tss.molecules.elements import correct_elements, is_hydrogen
from openmm_tss.molecules.formats.coordinates import Coordinates
from openmm_tss.molecules.formats.gromacs_nonbonded import Nonbonded, chemical_bonds
from openmm_tss.molecules.formats.gromacs_preprocessor import preprocess
from openmm_tss.molecules.formats.gromacs_sections import BONDED_TYPES, Sections, sort_sections
from openmm_tss.molecules.formats.parsing import parsing, temporary_copy
from openmm_tss.molecules.model import Model
from openmm_tss.molecules.plain import constraint_lengths, forces_of, masses_of, ordered
from openmm_tss.molecules.record import Record


def read_gromacs(
    path: Path, text: str, coordinates: Coordinates, include_dirs: tuple[Path, ...], record: Record
) -> Model:
    lines = preprocess(path, text, include_dirs, record)
    sections = sort_sections(path, lines)
    coordinates.check_count(sum(kind.size * count for kind, count in sections.molecules), path)
    nonbonded = Nonbonded(sections)
    if "SOL" in sections.molecule_types and sections.molecule_types["SOL"] not in sections.used_types:
        record.notes.append("The topology defines SOL but holds none; the setting water chooses the model.")
    if any(len(atom.fields) > 8 for kind in sections.used_types for atom in kind.sections["atoms"]):
        record.warnings.append("The topology has a B state, which is ignored: the result is for state A.")
    with (
        parsing(path, "a GROMACS topology", lines),
        temporary_copy(_bonded_part(sections, nonbonded)) as copy,
    ):
        top = app.GromacsTopFile(copy)
        system = top.createSystem(rigidWater=False, removeCMMotion=False)
    for index in reversed(range(system.getNumForces())):
        if isinstance(system.getForce(index), openmm.NonbondedForce):
            system.removeForce(index)
    mixing = nonbonded.add_to(system)
    correct_elements(top.topology, masses_of(system))
    _add_constrained_bonds(top.topology, sections)
    _constrain_quartic_bonds_to_hydrogen(system, top.topology)
    coordinates.check_against(top.topology, path)
    return Model(
        system,
        top.topology,
        coordinates.positions,
        coordinates.box,
        mixing,
        check_new_water=nonbonded.refuse_special_pairs_with_absent_water,
    )


def _bonded_part(sections: Sections, nonbonded: Nonbonded) -> str:
    """The topology in a canonical form, without Lennard-Jones and pairs, for OpenMM to parse."""
    out = ["[ defaults ]", "1 2 yes 1.0 1.0", "[ atomtypes ]"]
    for name in nonbonded.numbers:
        atom = nonbonded.atom_types[name]
        out.append(f"{name} {atom.bonded_name} {atom.atomic_number} {atom.mass!r} 0.0 A 1.0 0.0")
    for name in BONDED_TYPES:
        out += [f"[ {name} ]", *(line.text for line in sections.shared[name])]
    for kind in sections.used_types:
        out += ["[ moleculetype ]", kind.header.text]
        for name, lines in kind.sections.items():
            if name not in ("pairs", "exclusions"):
                out += [f"[ {name} ]", *(line.text for line in lines)]
    out += ["[ molecules ]", *(f"{kind.header.fields[0]} {count}" for kind, count in sections.molecules)]
    return "\n".join(out) + "\n"


def _add_constrained_bonds(topology: app.Topology, sections: Sections) -> None:
    """OpenMM's topology lacks the bonds that are given as constraints, such as those of water."""
    atoms = list(topology.atoms())
    present = {ordered(first.index, second.index) for first, second in topology.bonds()}
    start = 0
    for kind, count in sections.molecules:
        bonds = chemical_bonds(kind)
        for _ in range(count):
            for i, j in bonds:
                if (start + i, start + j) not in present:
                    topology.addBond(atoms[start + i], atoms[start + j])
            start += kind.size


def _constrain_quartic_bonds_to_hydrogen(system: openmm.System, topology: app.Topology) -> None:
    """GROMOS bonds are in a custom force, whose rest length cannot be recognised later."""
    atoms, held = list(topology.atoms()), constraint_lengths(system)
    for force in forces_of(system, openmm.CustomBondForce):
        names = [force.getPerBondParameterName(i) for i in range(force.getNumPerBondParameters())]
        for index in range(force.getNumBonds()):
            i, j, parameters = force.getBondParameters(index)
            pair = atoms[i], atoms[j]
            if any(map(is_hydrogen, pair)) and all(a.element for a in pair) and ordered(i, j) not in held:
                system.addConstraint(i, j, parameters[names.index("r0")])
