"""A CHARMM protein structure file (PSF): atoms with their types and charges, and the lists of terms."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from openmm import app

from openmm_tss.arrays import Bools, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.parsing import Line, numbered
from openmm_tss.molecules.record import Record, check_atom_count
from openmm_tss.molecules.system.elements import element_named, name_letters, standard_mass

# Each list of terms: its section, and the atoms in one term.
_LISTS = {
    "bond": ("NBOND", 2),
    "angle": ("NTHETA", 3),
    "dihedral": ("NPHI", 4),
    "improper": ("NIMPHI", 4),
    "CMAP": ("NCRTERM", 8),
}
_HEADER = re.compile(r"\s*(\d{1,18})(?:\s+\d+)*\s*!\s*([A-Za-z]+)")
_RESIDUE_NUMBER = re.compile(r"(-?\d+)([A-Za-z]?)")
_HYDROGEN = 1.008
_DRUDE = "Drude's polarisable force field is not supported. Build the system with the additive one."


class PsfAtom(NamedTuple):
    segment: str
    number: str
    residue: str
    name: str
    type: str
    charge: float
    mass: float

    def __str__(self) -> str:
        return f"{self.name} of {self.residue} {self.number}"


class LonePair(NamedTuple):
    """`atoms` are the site and then its two or three hosts. `values` are as in the file, in Å and degrees."""

    atoms: tuple[int, ...]
    values: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Psf:
    """`terms` holds rows of atom indices for each kind of term, and for each explicit "exclusion"."""

    atoms: list[PsfAtom]
    terms: dict[str, Ints]
    lone_pairs: list[LonePair]

    def subset(self, keep: Bools) -> "Psf":
        index = np.cumsum(keep) - 1
        return Psf(
            list(itertools.compress(self.atoms, keep)),
            {kind: index[rows[keep[rows].all(axis=1)]] for kind, rows in self.terms.items()},
            [
                pair._replace(atoms=tuple(index[list(pair.atoms)].tolist()))
                for pair in self.lone_pairs
                if keep[list(pair.atoms)].all()
            ],
        )


def small_psf(atoms: list[PsfAtom], **terms: list[tuple[int, ...]]) -> Psf:
    widths = {kind: width for kind, (_, width) in _LISTS.items()} | {"exclusion": 2}
    rows = {kind: np.array(terms.get(kind, []), np.int64).reshape(-1, n) for kind, n in widths.items()}
    return Psf(atoms, rows, [])


def concatenated(parts: Sequence[Psf]) -> Psf:
    placed = list(zip(parts, itertools.accumulate((len(p.atoms) for p in parts), initial=0), strict=False))
    return Psf(
        [atom for part in parts for atom in part.atoms],
        {kind: np.vstack([part.terms[kind] + start for part, start in placed]) for kind in parts[0].terms},
        [
            pair._replace(atoms=tuple(atom + start for atom in pair.atoms))
            for part, start in placed
            for pair in part.lone_pairs
        ],
    )


class _Section(NamedTuple):
    header: Line
    size: int
    lines: list[Line]

    def numbers(self, skipped: int = 0) -> list[int]:
        return [line.whole(word) for line in self.lines[skipped:] for word in line.fields]

    def indices(self, numbers: list[int], atoms: int) -> Ints:
        if wrong := [number for number in numbers if not 1 <= number <= atoms]:
            line = next((each for each in self.lines if str(wrong[0]) in each.fields), self.header)
            raise line.error(f"there is no atom number {wrong[0]}; the file has {atoms}.")
        return np.array(numbers, np.int64) - 1


def read_psf(path: Path, text: str, record: Record) -> Psf:
    first, *lines = (line for line in numbered(path, text) if line.text.strip())
    flags = first.text.upper().split()
    if flags[0] != "PSF":
        raise first.error("a CHARMM protein structure file starts with PSF.")
    if "DRUDE" in flags:
        raise first.error(_DRUDE)
    sections = _sections(lines)
    for name in ("NATOM", "NBOND", "NTHETA", "NPHI", "NIMPHI"):
        if name not in sections:
            raise InputError(f"{path}: there is no section !{name}; the file may be cut short.")
    if "CMAP" in flags and "NCRTERM" not in sections:
        record.warnings.append(
            f"{path.name} announces CMAP terms in its first line, but has no section !NCRTERM and so gets "
            "none. Check that it is not cut short."
        )
    header, count, lines = sections["NATOM"]
    check_atom_count(count, path)
    if len(lines) != count:
        raise header.error(f"{count} atoms are announced, and {len(lines)} follow.")
    atoms = [_atom(line, number) for number, line in enumerate(lines, 1)]
    terms = {kind: _terms(sections.get(name), kind, width, count) for kind, (name, width) in _LISTS.items()}
    terms["exclusion"] = _exclusions(sections.get("NNB"), count)
    lone_pairs = _lone_pairs(sections["NUMLP"], count) if "NUMLP" in sections else []
    for pair in lone_pairs:
        atoms[pair.atoms[0]] = atoms[pair.atoms[0]]._replace(mass=0.0)
    return Psf(atoms, terms, lone_pairs)


def _sections(lines: list[Line]) -> dict[str, _Section]:
    """By their headers alone, since programs differ in their blank lines and miscount their titles."""
    sections: dict[str, _Section] = {}
    body: list[Line] = []
    for line in lines:
        if "!" in line.text and (found := _HEADER.match(line.text)):
            if (name := found[2].upper()) in sections:
                raise line.error(f"this is a second section !{name}. Supply one PSF of the whole system.")
            sections[name] = _Section(line, int(found[1]), body := [])
        else:
            body.append(line)
    return sections


def _atom(line: Line, number: int) -> PsfAtom:
    fields = line.at_least(7)
    # VMD leaves the segment blank if it has none, which moves the charge to the type's place.
    if re.fullmatch(r"[-+]?\d*\.\d+([eE].*)?", fields[5]):
        fields.insert(1, "")
    if len(fields) < 8:
        raise line.error("expected a number, segment, residue number and name, atom, type, charge and mass.")
    if fields[0].isdecimal() and line.whole(fields[0]) != number:
        raise line.error(f"atom number {number} is expected here, not {fields[0]}.")
    atom = PsfAtom._make([*fields[1:5], fields[5].upper(), line.real(fields[6]), line.real(fields[7])])
    if atom.type == "DRUD" or (atom.name.startswith("D") and 0 < atom.mass < 0.9):
        raise line.error(_DRUDE)
    return atom


def _terms(section: _Section | None, kind: str, width: int, atoms: int) -> Ints:
    if section is None:
        return np.empty((0, width), np.int64)
    numbers = section.numbers()
    if len(numbers) != width * section.size:
        raise section.header.error(
            f"{section.size} {kind} terms need {width * section.size} atom numbers, and {len(numbers)} "
            "follow; the file is cut short or damaged."
        )
    rows = section.indices(numbers, atoms).reshape(-1, width)
    if (repeats := (np.diff(np.sort(rows[:, :4]), axis=1) == 0).any(axis=1)).any():
        raise section.header.error(f"the {kind} {(rows[repeats][0] + 1).tolist()} has an atom twice.")
    return rows


def _exclusions(section: _Section | None, atoms: int) -> Ints:
    """The partners come first, and then for each atom the place where its own end."""
    if section is None or not section.size:
        return np.empty((0, 2), np.int64)
    numbers = section.numbers()
    counts = np.diff([0, *numbers[section.size :]])
    if len(counts) != atoms or counts.min() < 0 or counts.sum() != section.size:
        raise section.header.error("the exclusions do not fit the pointers that follow them.")
    partners = section.indices(numbers[: section.size], atoms)
    return np.column_stack([np.repeat(np.arange(atoms), counts), partners])


def _lone_pairs(section: _Section, atoms: int) -> list[LonePair]:
    if len(section.lines) < section.size:
        raise section.header.error(f"{section.size} lone pairs are announced, but the file is cut short.")
    members, pairs = section.indices(section.numbers(section.size), atoms).tolist(), []
    for line in section.lines[: section.size]:
        fields = line.at_least(6)
        hosts, start, values = line.whole(fields[0]), line.whole(fields[1]), map(line.real, fields[3:6])
        pair = LonePair(tuple(members[start - 1 : start + hosts]), tuple(values))
        if hosts not in (2, 3) or fields[2].upper() != "F" or (hosts == 3 and not pair.values[0]):
            raise line.error("only colinear, relative and bisector lone pairs are supported.")
        if len(set(pair.atoms)) != hosts + 1:
            raise line.error(f"the list that follows does not give this lone pair {hosts} hosts.")
        pairs.append(pair)
    return pairs


def real_bonds(psf: Psf) -> Ints:
    """Some files also tie each lone pair to its host by a bond, which has no energy."""
    bonds = psf.terms["bond"]
    return bonds[~np.isin(bonds, [pair.atoms[0] for pair in psf.lone_pairs]).any(axis=1)]


def natural_masses(psf: Psf) -> list[float]:
    """With any mass that was moved to hydrogens given back."""
    masses = [atom.mass for atom in psf.atoms]
    for bond in real_bonds(psf).tolist():
        light, heavy = sorted(bond, key=lambda index: not _is_hydrogen(psf.atoms[index]))
        if _is_hydrogen(psf.atoms[light]) and not _is_hydrogen(psf.atoms[heavy]):
            masses[heavy] += masses[light] - _HYDROGEN
            masses[light] = _HYDROGEN
    return masses


def is_shake_bond(psf: Psf, bond: Sequence[int]) -> bool:
    """CHARMM's water has a bond between its hydrogens, to be constrained."""
    return all(_is_hydrogen(psf.atoms[index]) for index in bond)


def topology_of(psf: Psf) -> app.Topology:
    """A segment is a chain. Standard residues and their atoms get the names that they get in a PDB file."""
    topology, masses = app.Topology(), iter(natural_masses(psf))
    app.PDBFile._loadNameReplacementTables()
    for segment, members in itertools.groupby(psf.atoms, key=lambda atom: atom.segment):
        chain = topology.addChain(segment)
        for (number, given), group in itertools.groupby(members, key=lambda atom: atom[1:3]):
            name = app.PDBFile._residueNameReplacements.get(given, given)
            place = _RESIDUE_NUMBER.fullmatch(number)
            residue = topology.addResidue(name, chain, *(place.groups() if place else (number, "")))
            standard, taken = app.PDBFile._atomNameReplacements.get(name, {}), set()
            for atom in group:
                # A cap's HT1 is not the amide's hydrogen of the same residue.
                renamed = (
                    atom.name if standard.get(atom.name) in taken else standard.get(atom.name, atom.name)
                )
                taken.add(renamed)
                topology.addAtom(renamed, _element(name_letters(atom.name)[:1], next(masses)), residue)
    atoms, bonds = list(topology.atoms()), real_bonds(psf)
    partners = np.bincount(bonds.ravel(), minlength=len(atoms))
    for first, second in bonds.tolist():
        if not (partners[first] > 1 and is_shake_bond(psf, (first, second))):
            topology.addBond(atoms[first], atoms[second])
    return topology


def _is_hydrogen(atom: PsfAtom) -> bool:
    return 0.9 < atom.mass < 1.1 or (0.9 < atom.mass < 5.1 and name_letters(atom.name).startswith("H"))


@cache
def _element(initial: str, mass: float) -> app.Element | None:
    """By mass, since names such as SOD and CAL mislead; but a united CH2 is no nitrogen."""
    if mass <= 0:
        return None
    if initial in ("C", "N", "O", "S") and (named := element_named(initial)):
        hydrogens = (mass - standard_mass(named)) / _HYDROGEN
        if round(hydrogens) in range(5) and abs(hydrogens - round(hydrogens)) < 0.02:
            return named
    return app.Element.getByMass(mass)
