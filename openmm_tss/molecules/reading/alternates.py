"""The atom records of a structure, and the choice among its alternate locations."""

import itertools
from collections import defaultdict
from statistics import fmean
from typing import NamedTuple

from scipy.spatial import KDTree

from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.elements import list_some, name_letters

# In Å. Heavy atoms of two molecules cannot both be this close, unless one is a metal.
_EXCLUSIVE = 2.2
_EXCLUSIVE_OF_ION = 1.5
# Occupancies are rounded to two decimals.
_WHOLE = 1.02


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
    serial: str = ""


Group = tuple[Place, str]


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

    A residue that lacks this label keeps the best one it has. Of different residues at one place, the one
    of highest occupancy is kept.
    """
    occupancies: dict[str, list[float]] = defaultdict(list)
    alternates: dict[Place, list[AtomRecord]] = defaultdict(list)
    for atom in atoms:
        if atom.conformer:
            occupancies[atom.conformer].append(atom.occupancy)
            alternates[atom.place].append(atom)
    if not alternates:
        return _without_rivals(atoms, record)
    ranking = sorted(occupancies, key=lambda label: (-fmean(occupancies[label]), label))
    record.notes.append(
        f"Of the alternate locations {', '.join(sorted(ranking))}, {ranking[0]} is used: it has the "
        f"highest mean occupancy, {fmean(occupancies[ranking[0]]):.2f}."
    )
    chosen = {place: _main_alternate(found, ranking, record) for place, found in alternates.items()}
    rivals = {place: {atom.residue for atom in found} for place, found in alternates.items()}
    kept = []
    for atom in atoms:
        if atom.residue not in rivals.get(atom.place, ()):
            kept.append(atom)
        elif not atom.conformer or (atom.residue, atom.conformer) == chosen[atom.place]:
            # Atoms that two residues share are listed once, under either name.
            kept.append(atom._replace(residue=chosen[atom.place][0]))
    return _without_rivals(kept, record)


def _main_alternate(atoms: list[AtomRecord], ranking: list[str], record: Record) -> tuple[str, str]:
    """The residue's name and its label."""
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for atom in atoms:
        found[atom.residue][atom.conformer].append(atom.occupancy)
    shares = {name: round(sum(map(fmean, labels.values())), 3) for name, labels in found.items()}
    best = {name: min(labels, key=ranking.index) for name, labels in found.items()}
    main = min(found, key=lambda name: (-shares[name], ranking.index(best[name])))
    if len(found) > 1:
        listed = " or ".join(f"{name} (occupancy {share:.2f})" for name, share in shares.items())
        place = atoms[0].place
        record.warnings.append(f"Residue {place.number}{place.insertion} is {listed}. {main} is used.")
    return main, best[main]


def _without_rivals(atoms: list[AtomRecord], record: Record) -> list[AtomRecord]:
    """Leave out molecules of partial occupancy that take the room of something more likely."""
    heavy = [atom for atom in atoms if (atom.symbol or name_letters(atom.name)[:1]) not in ("H", "D")]
    partial = [atom for atom in heavy if atom.conformer or 0 < atom.occupancy < 1]
    if not partial:
        return atoms
    members: dict[Group, list[AtomRecord]] = defaultdict(list)
    for atom in heavy:
        members[atom.place, atom.residue].append(atom)
    clashes = []
    for i, j in sorted(KDTree([atom.angstroms for atom in partial]).query_pairs(_EXCLUSIVE)):
        pair = partial[i], partial[j]
        if _exclude_each_other(*pair, members):
            loser, winner = sorted(
                (partial[j], partial[i]), key=lambda a: (_is_in_chain(a, members), a.occupancy)
            )
            clashes.append((winner, loser))
    dropped: dict[Group, str] = {}
    for winner, loser in sorted(clashes, key=lambda pair: -pair[0].occupancy):
        if (winner.place, winner.residue) not in dropped:
            dropped.setdefault((loser.place, loser.residue), f"{_label(loser)} (for {_label(winner)})")
    if dropped:
        record.warnings.append(
            f"Left out, as alternates of something else in their place: {list_some(list(dropped.values()))}."
        )
    return [atom for atom in atoms if (atom.place, atom.residue) not in dropped]


def _exclude_each_other(
    first: AtomRecord, second: AtomRecord, members: dict[Group, list[AtomRecord]]
) -> bool:
    pair = first, second
    groups = [members[atom.place, atom.residue] for atom in pair]
    if groups[0] is groups[1] or (
        first.place != second.place and all(_is_in_chain(a, members) for a in pair)
    ):
        return False
    gap = sum((a - b) ** 2 for a, b in zip(first.angstroms, second.angstroms, strict=True)) ** 0.5
    waters = [atom.residue in ("HOH", "WAT") for atom in pair]
    if first.conformer and second.conformer:
        has_ion = any(len(group) == 1 and not water for group, water in zip(groups, waters, strict=True))
        return first.conformer != second.conformer and (gap < _EXCLUSIVE_OF_ION or not has_ion)
    # Without labels, only the overlap tells: it must be closer than any bond. Waters can make way.
    return not any(waters) and gap < 1.0 and first.occupancy + second.occupancy < _WHOLE


def _is_in_chain(atom: AtomRecord, members: dict[Group, list[AtomRecord]]) -> bool:
    names = {each.name for each in members[atom.place, atom.residue]}
    return names >= {"N", "CA", "C"} or (names >= {"P", "O3'"} and len(atom.residue) < 3)


def _label(atom: AtomRecord) -> str:
    return f"{atom.residue} {atom.place.number}{atom.place.insertion}"
