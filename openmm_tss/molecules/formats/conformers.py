"""Chooses among a structure's alternate locations."""

import itertools
from collections import defaultdict
from statistics import fmean

from openmm_tss.molecules.formats.atom_records import AtomRecord, Place
from openmm_tss.molecules.record import Record


def number_atoms(atoms: list[AtomRecord]) -> tuple[list[AtomRecord], list[AtomRecord]]:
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


def one_conformer(atoms: list[AtomRecord], record: Record) -> list[AtomRecord]:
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
