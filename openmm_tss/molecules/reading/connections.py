"""What a PDB or mmCIF file states besides its atoms: links between residues, and the chains' sequences."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from openmm import app

from openmm_tss.arrays import Floats
from openmm_tss.molecules.reading.alternates import AtomRecord
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.box import lattice_shifts
from openmm_tss.molecules.system.elements import describe_residue

_NONMETALS = "H D He B C N O F Ne Si P S Cl Ar As Se Br Kr Te I Xe Rn"
# In nm. Editing leaves CONECT records stale, so they are believed only for atoms that are close anyway.
_LONGEST_STATED = 0.35
_LONGEST_CONECT = 0.22
# A chain, a residue's number and insertion code, and an atom's name.
Address = tuple[str, str, str, str]


class Connection(NamedTuple):
    """`to_image` says that the second atom is a symmetry mate's."""

    first: Address
    second: Address
    to_image: bool


class Link(NamedTuple):
    """Two atoms by index. It `is_certain` unless only CONECT records give it."""

    first: int
    second: int
    is_certain: bool


def is_metal(element: app.Element | None) -> bool:
    return element is not None and element.symbol not in _NONMETALS.split()


def pdb_connection(line: str) -> Connection:
    """Of a LINK or SSBOND record."""
    text = line.ljust(80)

    def address(chain: int, number: int, name: str) -> Address:
        return text[chain].strip(), text[number : number + 4].strip(), text[number + 4].strip(), name.strip()

    to_image = len({text[59:65].strip(), text[66:72].strip()} - {""}) > 1
    if text.startswith("SSBOND"):
        return Connection(address(15, 17, "SG"), address(29, 31, "SG"), to_image)
    return Connection(address(21, 22, text[12:16]), address(51, 52, text[42:46]), to_image)


def conect_pairs(line: str) -> list[tuple[str, str]]:
    """Later columns once held hydrogen bonds."""
    first, *others = (line[start : start + 5].strip() for start in range(6, 31, 5))
    return [(first, other) for other in others if other]


def mmcif_rows(block: Any, name: str) -> list[dict[str, str]]:
    if (table := block.getObj(name)) is None:
        return []
    columns = table.getAttributeList()
    return [
        {key: value for key, value in zip(columns, row, strict=False) if value not in (".", "?")}
        for row in table.getRowList()
    ]


def mmcif_connections(block: Any) -> list[Connection]:
    def address(row: dict[str, str], end: str) -> Address:
        chain, number = (
            row.get(f"{end}_auth_{item}") or row.get(f"{end}_label_{item}", "")
            for item in ("asym_id", "seq_id")
        )
        return chain, number, row.get(f"pdbx_{end}_PDB_ins_code", ""), row.get(f"{end}_label_atom_id", "")

    return [
        Connection(
            address(row, "ptnr1"),
            address(row, "ptnr2"),
            row.get("ptnr1_symmetry", "1_555") != row.get("ptnr2_symmetry", "1_555"),
        )
        for row in mmcif_rows(block, "struct_conn")
        if row.get("conn_type_id", "").lower().startswith(("covale", "disulf"))
    ]


def mmcif_sequences(block: Any, chains: dict[str, str]) -> dict[str, list[str]]:
    """`chains` holds each chain's entity."""
    entities: dict[str, dict[str, str]] = {}
    for row in mmcif_rows(block, "entity_poly_seq"):
        sequence = entities.setdefault(row.get("entity_id", ""), {})
        sequence.setdefault(row.get("num", ""), row.get("mon_id", "UNK"))
    return {chain: list(entities[entity].values()) for chain, entity in chains.items() if entity in entities}


def covalent_links(
    connections: list[Connection],
    conect: list[tuple[str, str]],
    records: list[AtomRecord],
    topology: app.Topology,
    box: Floats | None,
    record: Record,
) -> list[Link]:
    """Those between residues. `records` are the topology's atoms. A metal's ligands are not bonded to it."""
    if not connections and not conect:
        return []
    atoms, positions = list(topology.atoms()), np.array([atom.angstroms for atom in records]) / 10
    addresses: dict[Address, list[int]] = {}
    for index, atom in enumerate(records):
        addresses.setdefault((*atom.place[1:], atom.name), []).append(index)
    counts = Counter(atom.serial for atom in records)
    serials = {atom.serial: index for index, atom in enumerate(records) if counts[atom.serial] == 1}

    def can_bond(*pair: int) -> bool:
        return atoms[pair[0]].residue is not atoms[pair[1]].residue and not any(
            is_metal(atom.element)
            or atom.residue.name == "HOH"
            or (len(atom.residue) == 1 and atom.name != "N")
            for atom in (atoms[index] for index in pair)
        )

    def length(first: int, second: int) -> float:
        offset = positions[[first]] - positions[[second]]
        return float(np.linalg.norm(offset if box is None else offset - lattice_shifts(offset, box)))

    links = []
    for connection in connections:
        pairs = [
            (i, j) for i in addresses.get(connection.first, ()) for j in addresses.get(connection.second, ())
        ]
        if not pairs:
            continue
        pair = min(pairs, key=lambda pair: length(*pair))
        if not can_bond(*pair) and not (
            connection.to_image and atoms[pair[0]].name == atoms[pair[1]].name == "SG"
        ):
            continue
        if not connection.to_image and length(*pair) <= _LONGEST_STATED:
            links.append(Link(*pair, True))
            continue
        ends = " to ".join(f"{atoms[i].name} of {describe_residue(atoms[i].residue)}" for i in pair)
        why = (
            "it leads to a symmetry mate" if connection.to_image else f"they are {length(*pair):.2f} nm apart"
        )
        record.warnings.append(f"The file states a link from {ends}, which is not made: {why}.")
    for first, second in conect:
        if first in serials and second in serials:
            pair = serials[first], serials[second]
            if can_bond(*pair) and length(*pair) <= _LONGEST_CONECT:
                links.append(Link(*pair, False))
    return links
