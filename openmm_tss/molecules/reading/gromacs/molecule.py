"""A molecule type with every parameter looked up."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from openmm_tss.errors import Problems
from openmm_tss.molecules.reading.gromacs.parameters import (
    FUNCTIONS,
    TYPE_SECTIONS,
    AtomType,
    Parameters,
    Row,
    Values,
)
from openmm_tss.molecules.reading.gromacs.syntax import MoleculeType
from openmm_tss.molecules.reading.parsing import Line
from openmm_tss.molecules.system.plain import ordered

CENTRE = "virtual_sitesn"
_KNOWN = {"atoms", "exclusions", CENTRE, *FUNCTIONS}


class Atom(NamedTuple):
    name: str
    residue_number: str
    residue_name: str
    type_name: str
    type: AtomType
    charge: float
    mass: float


class Term(NamedTuple):
    """Atoms count from 0. A virtual site comes before the atoms that it is built from."""

    section: str
    function: int
    atoms: tuple[int, ...]
    values: Values
    line: Line


@dataclass(eq=False)
class Molecule:
    header: Line
    atoms: list[Atom]
    terms: list[Term] = field(default_factory=list)
    exclusions: set[tuple[int, int]] = field(default_factory=set)

    def terms_of(self, *sections: str) -> list[Term]:
        return [term for term in self.terms if term.section in sections]

    @property
    def sites(self) -> list[Term]:
        return [term for term in self.terms if term.section.startswith("virtual_sites")]

    def connections(self, section: str) -> list[tuple[int, int]]:
        """The bonds, or the constraints, that are chemical bonds: exclusions are counted along them."""
        loose = {"bonds": 6, "constraints": 2}[section]
        return [ordered(*term.atoms) for term in self.terms_of(section) if term.function != loose]


def resolve(kind: MoleculeType, parameters: Parameters, problems: Problems) -> Molecule | None:
    """Lines at fault are noted and left out. None if an atom is at fault, as the rest depends on those."""
    molecule = Molecule(kind.header, [])
    for line in kind.sections["atoms"]:
        with problems.noting():
            molecule.atoms.append(_atom(line, parameters))
    if len(molecule.atoms) < kind.size:
        return None
    for section, lines in kind.sections.items():
        for line in lines if section in _KNOWN else lines[:1]:
            with problems.noting():
                if section not in _KNOWN:
                    raise line.error(f"the section [ {section} ] is not supported.")
                if section == "exclusions":
                    first, *others = kind.atoms_named(line, line.fields)
                    molecule.exclusions |= {ordered(first, other) for other in others if other != first}
                elif section == CENTRE:
                    molecule.terms.append(_centre(kind, molecule.atoms, line))
                elif section != "atoms":
                    molecule.terms += _terms(kind, molecule.atoms, section, line, parameters)
    return molecule


def _atom(line: Line, parameters: Parameters) -> Atom:
    _, type_name, residue_number, residue_name, name, *rest = line.fields
    own = parameters.atom_type(line)
    charge = line.real(rest[1]) if len(rest) > 1 else own.charge
    mass = line.real(rest[2]) if len(rest) > 2 else own.mass
    parameters.has_state_b |= len(rest) > 3
    return Atom(name, residue_number, residue_name, type_name, own, charge, mass)


def _terms(
    kind: MoleculeType, atoms: list[Atom], section: str, line: Line, parameters: Parameters
) -> list[Term]:
    width, counts = FUNCTIONS[section]
    fields = line.at_least(width)
    members = _distinct(kind, line, fields[:width])
    function = _function(line, section, fields[width] if len(fields) > width else "1", counts)
    given = Row(tuple(map(line.real, fields[width + 1 :])), line)
    names = tuple(atoms[atom].type.bonded_name for atom in members)
    if section == "settles":
        if members[0] + 2 >= kind.size:
            raise line.error("the oxygen must be followed by its two hydrogens.")
        members = tuple(range(members[0], members[0] + 3))
    if section == "cmap":
        parameters.state_a(given, 0)
        residues = tuple(atoms[atom].residue_name for atom in members)
        if (grid := parameters.correction_map(names, residues)) is None:
            raise line.error(
                f"[ cmaptypes ] has no entry for {' '.join(names)}, in this order and in the residues "
                f"{' '.join(residues)}."
            )
        rows = [grid]
    elif not given.values and (not counts[function] or (section, function) == ("pairs", 1)):
        rows = [given]  # A connection has no parameters, and a pair's are a matter of Lennard-Jones mixing.
    elif not given.values and section in TYPE_SECTIONS:
        if not (rows := parameters.find(section, function, names)):
            raise line.error(
                f"no parameters are given, and [ {TYPE_SECTIONS[section]} ] has no entry of function "
                f"{function} for {' '.join(names)}."
            )
    elif not given.values and section.startswith("virtual_sites"):
        raise line.error(
            "this virtual site has no parameters, and they are not derived from bonds and angles here. "
            "Write them on the line, or run pdb2gmx without -vsite."
        )
    else:
        with_b = section in TYPE_SECTIONS or (section, function) == ("pairs", 1)
        rows = [parameters.state_a(given, counts[function], with_b)]
    for row in rows:
        if section == "dihedrals" and function in (1, 4, 9) and not row.values[2].is_integer():
            raise row.line.error(f"the multiplicity {row.values[2]:g} is not a whole number.")
    return [Term(section, function, members, row.values, line) for row in rows]


def _centre(kind: MoleculeType, atoms: list[Atom], line: Line) -> Term:
    """A site at the centre of geometry, of mass or of given weights. The values are the weights."""
    site, word, *rest = line.at_least(3)
    function = _function(line, CENTRE, word, (1, 2, 3))
    members = _distinct(kind, line, [site, *(rest[::2] if function == 3 else rest)])
    if function == 3:
        weights = [line.real(word) for word in rest[1::2]]
    else:
        weights = [atoms[atom].mass if function == 2 else 1.0 for atom in members[1:]]
    if len(members) < 3:
        raise line.error("a virtual site on top of a single atom is not supported.")
    if len(weights) != len(members) - 1 or min(weights) < 0 or not sum(weights):
        raise line.error("each atom needs a weight or mass that is not negative, and not all may be zero.")
    return Term(CENTRE, function, members, tuple(weight / sum(weights) for weight in weights), line)


def _distinct(kind: MoleculeType, line: Line, words: list[str]) -> tuple[int, ...]:
    members = kind.atoms_named(line, words)
    if len(set(members)) < len(members):
        raise line.error("an atom is named twice.")
    return members


def _function(line: Line, section: str, word: str, supported: Iterable[int]) -> int:
    if word not in (names := list(map(str, supported))):
        raise line.error(
            f"function {word[:20]} of [ {section} ] is not supported. Supported: {', '.join(names)}."
        )
    return int(word)
