"""A PDB or mmCIF file as residues and atoms, with OpenMM's standard names and no bonds yet.

OpenMM's readers keep the first conformer whatever its occupancy, and its PDB reader silently drops
atoms whose name repeats within a residue, as in ligands written by Open Babel.
"""

import io
import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
from openmm import app
from openmm.app.internal.pdbx.reader.PdbxReader import PdbxReader
from openmm.app.internal.unitcell import computePeriodicBoxVectors

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.parsing import Coordinates, Line, numbered, parsing, usable_box
from openmm_tss.molecules.record import Record, check_atom_count
from openmm_tss.molecules.source import PDB_STRUCTURES, suffix_of
from openmm_tss.molecules.system.elements import element_named, name_letters

# Residue names that state a protonation: the standard residue, and Modeller's name for the variant.
_PROTONATIONS = {
    "HID": ("HIS", "HID"),
    "HSD": ("HIS", "HID"),
    "HISD": ("HIS", "HID"),
    "HIE": ("HIS", "HIE"),
    "HSE": ("HIS", "HIE"),
    "HISE": ("HIS", "HIE"),
    "HIP": ("HIS", "HIP"),
    "HSP": ("HIS", "HIP"),
    "HISH": ("HIS", "HIP"),
    "ASH": ("ASP", "ASH"),
    "GLH": ("GLU", "GLH"),
    "LYN": ("LYS", "LYN"),
    "CYX": ("CYS", "CYX"),
    "CYM": ("CYS", "CYX"),
}
_CHARMM_IONS = {"SOD": "Na", "POT": "K", "CES": "Cs"}


class Place(NamedTuple):
    """What tells one residue from the next. `segment` differs across a TER record."""

    segment: str
    chain: str
    number: str
    insertion: str


class AtomRecord(NamedTuple):
    name: str
    residue: str
    place: Place
    symbol: str
    conformer: str
    occupancy: float
    angstroms: tuple[float, ...]
    number: int = -1


@dataclass
class AtomRecords:
    atoms: list[AtomRecord]
    box: Floats | None = None
    has_more_models: bool = False
    numbers_models: bool = True
    lists_bonds: bool = False


@dataclass(frozen=True, eq=False)
class Structure:
    """`variants` holds, per residue, the protonation that its name in the file states.

    `input_topology` numbers the atoms as other programs do, and `numbers` holds each atom's index in it,
    or -1. It is `topology` itself unless the file has alternate locations.
    """

    topology: app.Topology
    coordinates: Coordinates
    variants: list[str | None]
    lists_bonds: bool
    input_topology: app.Topology
    numbers: Ints


def read_structure(path: Path, record: Record, model: int | None = None) -> Structure:
    reader = _pdb_records if suffix_of(path) in PDB_STRUCTURES else _mmcif_records
    found = reader(path, record.read(path), model)
    if found.has_more_models:
        which = "the first model" if model is None else f"model {model}"
        record.notes.append(f"Only {which} of {path.name} is used.")
        if model is None and not found.numbers_models:
            record.warnings.append(
                f"{path.name} has atoms after an END record, and they are left out. If it was joined from "
                "several files, remove every END but the last."
            )
    records, firsts = _number_atoms(found.atoms)
    atoms = _one_conformer(records, record)
    topology, variants = _topology(atoms)
    input_topology = _topology(firsts)[0] if any(atom.conformer for atom in records) else topology
    positions = np.array([atom.angstroms for atom in atoms]) / 10
    coordinates = Coordinates(path, positions, found.box, [atom.name for atom in atoms])
    numbers = np.array([atom.number for atom in atoms], dtype=np.int64)
    return Structure(topology, coordinates, variants, found.lists_bonds, input_topology, numbers)


def _pdb_records(path: Path, text: str, model: int | None) -> AtomRecords:
    found = AtomRecords([], numbers_models=False)
    models: list[str] = []
    segment, stated, inside, wanted = 0, "", False, False
    for line in numbered(path, text):
        kind = line.text[:6].rstrip()
        # Serial numbers past 99,999 may run into the record's name.
        if kind == "HETATM" or (kind.startswith("ATOM") and not kind[4:5].isalpha()):
            if not inside:
                models.append(stated or str(len(models) + 1))
                stated, inside, wanted = "", True, not found.atoms and _is_model(models[-1], model)
            if wanted:
                found.atoms.append(_pdb_atom(line, segment))
        elif line.text.lstrip().upper().startswith(("ATOM ", "ATOM\t", "HETATM")):
            raise line.error("an atom record must start in column 1, in capitals.")
        elif kind.startswith("TER"):
            segment += 1
        elif kind in ("END", "ENDMDL", "MODEL"):
            inside = wanted = False
            found.numbers_models |= kind != "END"
            stated = "".join(line.fields[1:2]) if kind == "MODEL" else ""
        elif kind == "CONECT":
            found.lists_bonds = True
        elif kind == "CRYST1" and (wanted or not found.atoms):
            edges = (6, 15, 24, 33, 40, 47, 54)
            found.box = _cell([line.text[start:end] for start, end in itertools.pairwise(edges)])
    _require_model(path, models, model)
    check_atom_count(len(found.atoms), path)
    found.has_more_models = len(models) > 1
    return found


def _pdb_atom(line: Line, segment: int) -> AtomRecord:
    text = line.text
    fields = [text[start : start + 8] for start in (30, 38, 46)]
    if any(len(field) < 8 or field.endswith(" ") or "." not in field for field in fields):
        raise line.error("expected x, y and z in columns 31 to 54; the line is cut short or shifted.")
    return AtomRecord(
        name=text[12:16].strip(),
        residue=text[17:21].strip(),
        place=Place(str(segment), text[21].strip(), text[22:26].strip(), text[26].strip()),
        symbol=text[76:78].strip(),
        conformer=text[16].strip(),
        occupancy=line.real(text[54:60]) if text[16].strip() and text[54:60].strip() else 1.0,
        angstroms=tuple(line.real(field) for field in fields),
    )


def _mmcif_records(path: Path, text: str, model: int | None) -> AtomRecords:
    with parsing(path, "mmCIF", numbered(path, text)):
        blocks: list = []
        PdbxReader(io.StringIO(text + "\n")).read(blocks)
        table = blocks[0].getObj("atom_site") if blocks else None
        if table is None or "Cartn_x" not in table.getAttributeList():
            raise InputError(f"{path}: there is no _atom_site table with Cartesian coordinates.")
        columns = table.getAttributeList()
        if any(len(row) != len(columns) for row in table.getRowList()):
            raise InputError(f"{path}: the _atom_site table's last row is incomplete; is the file cut short?")
        rows = [
            {key: value for key, value in zip(columns, row, strict=True) if value not in (".", "?")}
            for row in table.getRowList()
        ]
        labels = [row.get("pdbx_PDB_model_num", "1") for row in rows]
        _require_model(path, list(dict.fromkeys(labels)), model)
        wanted = next((label for label in labels if _is_model(label, model)), None)
        chosen = [row for row, label in zip(rows, labels, strict=True) if label == wanted]
        check_atom_count(len(chosen), path)
        cell = blocks[0].getObj("cell")
        given = dict(zip(cell.getAttributeList(), cell.getRow(0), strict=False)) if cell else {}
        keys = ("length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma")
        return AtomRecords(
            atoms=[_mmcif_atom(row) for row in chosen],
            box=_cell([given.get(key, "") for key in keys]),
            has_more_models=len(chosen) < len(rows),
            lists_bonds=blocks[0].getObj("struct_conn") is not None,
        )


def _mmcif_atom(row: dict[str, str]) -> AtomRecord:
    def authors(item: str) -> str:
        return row.get(f"auth_{item}") or row.get(f"label_{item}", "")

    return AtomRecord(
        name=authors("atom_id"),
        residue=authors("comp_id"),
        place=Place(
            row.get("label_asym_id", ""),
            authors("asym_id"),
            authors("seq_id"),
            row.get("pdbx_PDB_ins_code", ""),
        ),
        symbol=row.get("type_symbol", ""),
        conformer=row.get("label_alt_id", ""),
        occupancy=float(row.get("occupancy", 1)),
        angstroms=tuple(float(row[f"Cartn_{axis}"]) for axis in "xyz"),
    )


def _is_model(label: str, model: int | None) -> bool:
    return model is None or label.lstrip("0") == str(model).lstrip("0")


def _require_model(path: Path, models: list[str], model: int | None) -> None:
    if models and not any(_is_model(label, model) for label in models):
        present = f"models {models[0]} to {models[-1]}" if len(models) > 1 else f"only model {models[0]}"
        raise InputError(f"{path}: there is no model {model}; the file has {present}.")


def _cell(words: list[str]) -> Floats | None:
    """Three lengths in Å and three angles in degrees. Unused cells hold all kinds of filler."""
    try:
        values = [float(word) for word in words]
        lengths, angles = [value / 10 for value in values[:3]], [math.radians(value) for value in values[3:]]
        return usable_box(computePeriodicBoxVectors(*lengths, *angles))
    except (ValueError, ArithmeticError):
        return None


def _number_atoms(atoms: list[AtomRecord]) -> tuple[list[AtomRecord], list[AtomRecord]]:
    """Every record with its atom's index, and the first record of each atom.

    As in OpenMM and MDTraj, an atom counts once, where it first appears; and where the locations are
    different residues, only atoms of the first residue count.
    """
    numbered: list[AtomRecord] = []
    firsts: list[AtomRecord] = []
    for _, group in itertools.groupby(atoms, key=lambda atom: atom.place):
        records = list(group)
        numbers: dict[str, int] = {}
        for atom in records:
            if not atom.conformer or (atom.name not in numbers and atom.residue == records[0].residue):
                numbers[atom.name] = len(firsts)
                firsts.append(atom)
            numbered.append(atom._replace(number=numbers.get(atom.name, -1)))
    return numbered, firsts


def _one_conformer(atoms: list[AtomRecord], record: Record) -> list[AtomRecord]:
    """Keep the label of highest mean occupancy throughout, since neighbours' labels belong together.

    A residue that lacks this label keeps the best one it has.
    """
    occupancies: dict[str, list[float]] = defaultdict(list)
    labels: dict[Place, set[str]] = defaultdict(set)
    for atom in atoms:
        if atom.conformer:
            occupancies[atom.conformer].append(atom.occupancy)
            labels[atom.place].add(atom.conformer)
    if not labels:
        return atoms
    ranking = sorted(occupancies, key=lambda label: (-fmean(occupancies[label]), label))
    chosen = {place: min(present, key=ranking.index) for place, present in labels.items()}
    record.notes.append(
        f"Of the alternate locations {', '.join(sorted(ranking))}, {ranking[0]} is used: it has the "
        f"highest mean occupancy, {fmean(occupancies[ranking[0]]):.2f}."
    )
    return [atom for atom in atoms if not atom.conformer or atom.conformer == chosen[atom.place]]


def _topology(atoms: list[AtomRecord]) -> tuple[app.Topology, list[str | None]]:
    topology, variants = app.Topology(), []
    app.PDBFile._loadNameReplacementTables()
    for (_, chain_id), members in itertools.groupby(atoms, key=lambda atom: atom.place[:2]):
        chain = topology.addChain(chain_id)
        for (place, given), group in itertools.groupby(members, key=lambda atom: (atom.place, atom.residue)):
            name, variant = _PROTONATIONS.get(
                given, (app.PDBFile._residueNameReplacements.get(given, given), None)
            )
            residue = topology.addResidue(name, chain, place.number, place.insertion)
            variants.append(variant)
            renamed, records = app.PDBFile._atomNameReplacements.get(name, {}), list(group)
            for atom in records:
                topology.addAtom(
                    renamed.get(atom.name, atom.name), _element(atom, len(records) == 1), residue
                )
    return topology, variants


def _element(atom: AtomRecord, alone: bool) -> app.Element | None:
    letters = name_letters(atom.name)
    if atom.symbol.upper() in ("EP", "VS"):
        return None
    if element := element_named(atom.symbol):
        return element
    if letters.startswith(("EP", "LP")) or letters in ("M", "MW", "M1", "M2", "OM"):
        return None
    # CA is calcium on its own, and otherwise a carbon.
    if (alone and not letters.startswith("OH")) or letters.startswith(("CL", "BR")):
        return element_named(_CHARMM_IONS.get(letters, letters[:2])) or element_named(letters[:1])
    return element_named(letters[:1])
