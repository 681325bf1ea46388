"""A PDB or mmCIF file as residues and atoms, with OpenMM's standard names and no bonds yet.

OpenMM's readers keep the first conformer whatever its occupancy, and its PDB reader silently drops
atoms whose name repeats within a residue, as in ligands written by Open Babel.
"""

import io
import itertools
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from openmm import app
from openmm.app.internal.pdbx.reader.PdbxReader import PdbxReader
from openmm.app.internal.unitcell import computePeriodicBoxVectors

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.alternates import AtomRecord, Place, number_atoms, one_conformer
from openmm_tss.molecules.reading.connections import (
    Connection,
    Link,
    conect_pairs,
    covalent_links,
    mmcif_connections,
    mmcif_rows,
    mmcif_sequences,
    pdb_connection,
)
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
_COORDINATES = re.compile(r"(?:[ \d-]{3}\d\.\d{3}){3}(?: |$)")


@dataclass
class AtomRecords:
    atoms: list[AtomRecord]
    box: Floats | None = None
    has_more_models: bool = False
    numbers_models: bool = True
    lists_bonds: bool = False
    connections: list[Connection] = field(default_factory=list)
    conect: list[tuple[str, str]] = field(default_factory=list)
    sequences: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Structure:
    """`variants` holds, per residue, the protonation that its name in the file states.

    `input_topology` numbers the atoms as other programs do, and `numbers` holds each atom's index in it,
    or -1. It is `topology` itself unless the file has alternate locations. `links` are those that the
    file states between residues, and `sequences` holds each chain's residues, seen or not.
    """

    topology: app.Topology
    coordinates: Coordinates
    variants: list[str | None]
    lists_bonds: bool
    input_topology: app.Topology
    numbers: Ints
    links: list[Link] = field(default_factory=list)
    sequences: dict[str, list[str]] = field(default_factory=dict)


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
    records, firsts = number_atoms(found.atoms)
    atoms = one_conformer(records, record)
    topology, variants = _topology(atoms)
    input_topology = (
        _topology(firsts)[0]
        if len(atoms) < len(records) or any(atom.conformer for atom in records)
        else topology
    )
    positions = np.array([atom.angstroms for atom in atoms]) / 10
    coordinates = Coordinates(path, positions, found.box, [atom.name for atom in atoms])
    numbers = np.array([atom.number for atom in atoms], dtype=np.int64)
    links = covalent_links(found.connections, found.conect, atoms, topology, found.box, record)
    return Structure(
        topology, coordinates, variants, found.lists_bonds, input_topology, numbers, links, found.sequences
    )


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
            found.conect += conect_pairs(line.text)
        elif kind in ("LINK", "LINKR", "SSBOND"):
            found.connections.append(pdb_connection(line.text))
        elif kind == "SEQRES":
            found.sequences.setdefault(line.text[11:12].strip(), []).extend(line.text[19:70].split())
        elif kind == "CRYST1" and (wanted or not found.atoms):
            edges = (6, 15, 24, 33, 40, 47, 54)
            found.box = _cell([line.text[start:end] for start, end in itertools.pairwise(edges)])
    _require_model(path, models, model)
    check_atom_count(len(found.atoms), path)
    found.has_more_models = len(models) > 1
    return found


def _pdb_atom(line: Line, segment: int) -> AtomRecord:
    text = _aligned(line.text)
    fields = [text[start : start + 8] for start in (30, 38, 46)]
    if any(len(word) < 8 or word.endswith(" ") or "." not in word for word in fields):
        raise line.error("expected x, y and z in columns 31 to 54; the line is cut short or shifted.")
    share = text[54:60].strip()
    return AtomRecord(
        name=text[12:16].strip(),
        residue=text[17:21].strip(),
        place=Place(str(segment), text[21].strip(), text[22:26].strip(), text[26].strip()),
        symbol=text[76:78].strip(),
        conformer=text[16].strip(),
        occupancy=line.real(share)
        if share and (text[16].strip() or re.fullmatch(r"0\.\d\d", share))
        else 1.0,
        angstroms=tuple(line.real(word) for word in fields),
        serial=text[6:11].strip(),
    )


def _aligned(text: str) -> str:
    """A line edited by hand may have gained or lost a blank between the residue's number and x."""
    if _COORDINATES.match(text, 30) or not re.fullmatch(r" *-?\d+[A-Za-z ]", text[22:27]):
        return text
    for start in (29, 31, 28, 32):
        if not text[27:start].strip() and _COORDINATES.match(text, start):
            return text[:27].ljust(30) + text[start:]
    return text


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
        rows = mmcif_rows(blocks[0], "atom_site")
        labels = [row.get("pdbx_PDB_model_num", "1") for row in rows]
        _require_model(path, list(dict.fromkeys(labels)), model)
        wanted = next((label for label in labels if _is_model(label, model)), None)
        chosen = [row for row, label in zip(rows, labels, strict=True) if label == wanted]
        check_atom_count(len(chosen), path)
        cell = blocks[0].getObj("cell")
        given = dict(zip(cell.getAttributeList(), cell.getRow(0), strict=False)) if cell else {}
        keys = ("length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma")
        atoms = [_mmcif_atom(row) for row in chosen]
        entities = {
            atom.place.chain: row.get("label_entity_id", "")
            for atom, row in zip(atoms, chosen, strict=True)
            if "label_seq_id" in row and atom.name == "CA"
        }
        return AtomRecords(
            atoms=atoms,
            box=_cell([given.get(key, "") for key in keys]),
            has_more_models=len(chosen) < len(rows),
            lists_bonds=blocks[0].getObj("struct_conn") is not None,
            connections=mmcif_connections(blocks[0]),
            sequences=mmcif_sequences(blocks[0], entities),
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
            # In CHARMM's amide and ester ends, these names are not those of the amino group's hydrogens.
            if (
                {"CA", "C"} < (names := {atom.name for atom in records})
                and names & {"NT", "CT"}
                and name != "NME"
            ):
                renamed = {old: new for old, new in renamed.items() if not old.startswith("HT")}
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
