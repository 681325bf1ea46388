"""From a topology and its coordinates to a Model.

OpenMM's reader is not used. It picks other dihedral types than grompp does, derives 1-4 pairs that [ pairs ]
does not list, and skips the sections that it does not know.
"""

from functools import partial
from pathlib import Path

import openmm
from openmm import app

from openmm_tss.errors import Problems
from openmm_tss.molecules.reading.gromacs.bonded import Bonded
from openmm_tss.molecules.reading.gromacs.molecule import Molecule, resolve
from openmm_tss.molecules.reading.gromacs.nonbonded import Defaults, Nonbonded
from openmm_tss.molecules.reading.gromacs.parameters import Parameters, place
from openmm_tss.molecules.reading.gromacs.sites import acting_terms
from openmm_tss.molecules.reading.gromacs.syntax import Sections, read_sections
from openmm_tss.molecules.reading.parsing import Coordinates, parsing
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.elements import correct_elements, is_hydrogen, list_some
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.plain import constraint_lengths, forces_of, masses_of, ordered

# Each molecule type in the order of [ molecules ], with the index of the first atom of every copy.
_Contents = list[tuple[Molecule, range]]
_MOST_PROBLEMS = 20
_LEAP_ORDER = "_FF_AMBER_LEAP_ATOM_REORDERING"


def read_gromacs(
    path: Path, text: str, coordinates: Coordinates, include_dirs: tuple[Path, ...], record: Record
) -> Model:
    sections = read_sections(path, text, include_dirs, record)
    defaults = Defaults(sections)
    with Problems() as problems:
        with problems.noting():
            coordinates.check_count(sum(kind.size * count for kind, count in sections.molecules), path)
        parameters = Parameters(sections, problems)
        molecules = {
            kind: found for kind in sections.used_types if (found := resolve(kind, parameters, problems))
        }
        terms = {molecule: acting_terms(molecule, problems) for molecule in molecules.values()}
        nonbonded = Nonbonded(defaults, parameters, list(molecules.values()), problems)
        if (more := len(found_once := list(dict.fromkeys(problems.found))) - _MOST_PROBLEMS) > 0:
            problems.found = [*found_once[:_MOST_PROBLEMS], f"{path}: and {more:,} more such lines."]
    _remark(sections, parameters, nonbonded, list(molecules.values()), record)

    system, contents = openmm.System(), []
    bonded = Bonded(system)
    with parsing(path, "a GROMACS topology"):
        for kind, count in sections.molecules:
            molecule, first = molecules[kind], system.getNumParticles()
            starts = range(first, first + count * kind.size, kind.size)
            for atom in molecule.atoms * count:
                system.addParticle(atom.mass)
            bonded.add_copies(terms[molecule], starts)
            contents.append((molecule, starts))
        topology = _topology(contents)
    mixing = nonbonded.add_to(system, contents)
    correct_elements(topology, masses_of(system))
    _constrain_anharmonic_bonds_to_hydrogen(system, topology)
    coordinates.check_against(topology, path)
    check = partial(nonbonded.refuse_special_pairs_with_absent_water, sections)
    return Model(system, topology, coordinates.positions, coordinates.box, mixing, check_new_water=check)


def _remark(
    sections: Sections,
    parameters: Parameters,
    nonbonded: Nonbonded,
    molecules: list[Molecule],
    record: Record,
) -> None:
    if "SOL" in sections.molecule_types and sections.molecule_types["SOL"] not in sections.used_types:
        record.notes.append("The topology defines SOL but holds none; the setting water chooses the model.")
    if parameters.has_state_b:
        record.warnings.append("The topology has a B state, which is ignored: the result is for state A.")
    if parameters.overridden:
        changes = [f"{place(new)} over {place(old)}" for new, old in parameters.overridden.items()]
        record.warnings.append(
            f"Types are defined again with other values. As in GROMACS the later hold: {list_some(changes)}."
        )
    if nonbonded.added_twice:
        record.warnings.append(
            "Some [ pairs ] are listed twice or are not excluded. As in GROMACS they count twice: "
            f"{list_some([place(line) for line in nonbonded.added_twice])}."
        )
    dihedrals = (term for molecule in molecules for term in molecule.terms_of("dihedrals"))
    if _LEAP_ORDER in sections.macros and any(term.function in (2, 4) for term in dihedrals):
        record.warnings.append(
            f"The force field defines {_LEAP_ORDER}, on which GROMACS 2026 may reorder the atoms of an "
            "improper dihedral. Here they keep the order of the file, so their energies may differ a little."
        )


def _topology(contents: _Contents) -> app.Topology:
    """A chain for each molecule, with residues and atoms under their standard PDB names."""
    app.PDBFile._loadNameReplacementTables()
    topology, atoms = app.Topology(), []
    for molecule, starts in contents:
        for _ in starts:
            chain, number = topology.addChain(), None
            for atom in molecule.atoms:
                if atom.residue_number != number:
                    number = atom.residue_number
                    name = app.PDBFile._residueNameReplacements.get(atom.residue_name, atom.residue_name)
                    residue = topology.addResidue(_ascii(name), chain)
                    standard = app.PDBFile._atomNameReplacements.get(name, {})
                atomic_number = atom.type.atomic_number
                element = app.Element.getByAtomicNumber(atomic_number) if atomic_number else None
                atoms.append(topology.addAtom(_ascii(standard.get(atom.name, atom.name)), element, residue))
    pairs: list[tuple[int, int]] = []
    for molecule, starts in contents:
        own = [term.atoms for term in molecule.terms_of("bonds") if term.function != 6]
        pairs += [(start + i, start + j) for start in starts for i, j in own]
    for molecule, starts in contents:
        water = [(term.atoms[0], atom) for term in molecule.terms_of("settles") for atom in term.atoms[1:]]
        held = molecule.connections("constraints") + water
        pairs += [(start + i, start + j) for start in starts for i, j in held]
    bonds: dict[tuple[int, int], tuple[int, int]] = {}
    for pair in pairs:
        bonds.setdefault(ordered(*pair), pair)
    for i, j in bonds.values():
        topology.addBond(atoms[i], atoms[j])
    return topology


def _ascii(name: str) -> str:
    """Names go into the fixed columns of PDB files."""
    return name.encode("ascii", "replace").decode()


def _constrain_anharmonic_bonds_to_hydrogen(system: openmm.System, topology: app.Topology) -> None:
    """GROMOS and Morse bonds are in custom forces, whose rest lengths cannot be recognised later."""
    atoms, held = list(topology.atoms()), set(constraint_lengths(system))
    for force in forces_of(system, openmm.CustomBondForce):
        for index in range(force.getNumBonds()):
            i, j, (length, *_) = force.getBondParameters(index)
            pair = atoms[i], atoms[j]
            if any(map(is_hydrogen, pair)) and all(a.element for a in pair) and ordered(i, j) not in held:
                system.addConstraint(i, j, length)
                held.add(ordered(i, j))
