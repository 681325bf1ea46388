"""The chains of a structure: the order of their residues, their ends, and their gaps."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from openmm import app
from pdbfixer import pdbfixer
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from openmm_tss.arrays import Ints
from openmm_tss.errors import Problems
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.loops import build_loop, caps_between, missing_sequence, number_step
from openmm_tss.molecules.repair.residues import CAPS, LONGEST_MENDED, Atom, Residue
from openmm_tss.molecules.system.connectivity import Molecules, molecules_from
from openmm_tss.molecules.system.elements import describe_residue, list_some

NUCLEOTIDES = {*pdbfixer.dnaResidues, *pdbfixer.rnaResidues}
POLYMER = {*pdbfixer.proteinResidues, *NUCLEOTIDES, *CAPS}
_PHOSPHATE = {"P", "OP1", "OP2", "OP3", "O3P"}
_CHARMM_CAPS = {
    "ACE": {"CAY": "CH3", "CY": "C", "OY": "O"},
    "NME": {"NT": "N", "CAT": "C"},
    "NH2": {"NT": "N"},
}
# In nm: the longest link between residues, and the longest step from one CA to the next.
_LONGEST_LINK = 0.2
_LONGEST_STEP = 0.45
# In nm. With a residue missing between them, C and N are farther apart than this.
_NO_ROOM = 0.25
_PEPTIDE_BOND = (0.11, 0.17)


def thread(residues: list[Residue], record: Record) -> list[Residue]:
    """The residues in the order of their peptide bonds, which sorting by insertion code upsets."""
    following = _peptide_bonds(residues)
    if all(j == i + 1 and residues[i].strand == residues[j].strand for i, j in following.items()):
        return residues
    preceding = {j: i for i, j in following.items()}
    order: dict[int, None] = {}
    for index in range(len(residues)):
        if index in order:
            continue
        first = index
        while first in preceding and preceding[first] != index:
            first = preceding[first]
        # A ring starts where the file starts it.
        member: int | None = index if first in preceding else first
        while member is not None and member not in order:
            order[member] = None
            residues[member].strand = residues[index].strand
            member = following.get(member)
    moved = [
        describe_residue(residues[j]) for i, j in itertools.pairwise(order) if following.get(i) == j != i + 1
    ]
    if moved:
        record.warnings.append(f"Residues were put in the order of their peptide bonds: {list_some(moved)}.")
    return [residues[index] for index in order]


def _peptide_bonds(residues: list[Residue]) -> dict[int, int]:
    """For each residue, the one whose N its C is bonded to. A neighbour in the file has the first claim."""
    places = [r.places if r.name in POLYMER or "CA" in r.heavy_names else {} for r in residues]
    carbons = {i: p["C"] for i, p in enumerate(places) if "C" in p and residues[i].name != "NME"}
    nitrogens = {i: p["N"] for i, p in enumerate(places) if "N" in p}
    following = {
        i: i + 1
        for i in carbons
        if i + 1 in nitrogens
        and residues[i].strand == residues[i + 1].strand
        and np.linalg.norm(carbons[i] - nitrogens[i + 1]) < _NO_ROOM
    }
    free = sorted(nitrogens.keys() - following.values())
    if not free:
        return following
    tree = KDTree([nitrogens[j] for j in free])
    for i in sorted(carbons.keys() - following.keys()):
        length, nearest = tree.query(carbons[i])
        is_bond = _PEPTIDE_BOND[0] < length < _PEPTIDE_BOND[1] and "OXT" not in places[i]
        if is_bond and free[nearest] != i and free[nearest] not in following.values():
            following[i] = free[nearest]
    return following


def mend_chains(
    residues: list[Residue], sequences: dict[str, list[str]], options: SystemOptions, record: Record
) -> list[Residue]:
    """The residues with any caps and loops, each with its strand.

    Files often lack the TER record after a finished chain, and hydrogens and OXT depend on it.
    """
    mended, starts = residues[:1], [True]
    gaps = [_gap(*pair, options) for pair in itertools.pairwise(residues)]
    rng = np.random.default_rng(options.seed)
    with Problems() as problems:
        for index, (before, after) in enumerate(itertools.pairwise(residues)):
            added: list[Residue] = []
            if gaps[index] is None:
                starts.append(_starts_chain(before, after, record))
            elif options.loops == "refuse" or before.name in NUCLEOTIDES:
                problems.found.append(_broken(before, after, gaps[index], before.chain in sequences))
            elif options.loops == "cap":
                with problems.noting():
                    added = caps_between(before, after, [*mended, *residues[index + 1 :]], record)
                starts += [False, True, False]
            else:
                with problems.noting():
                    names = missing_sequence(
                        _run(residues, gaps, index, -1), _run(residues, gaps, index + 1, 1), sequences
                    )
                    added = build_loop(before, after, names, [*mended, *residues[index + 1 :]], rng, record)
                starts += [False] * (len(added) + 1)
            mended += [*added, after]
    for residue, start, strand in zip(mended, starts, itertools.accumulate(starts), strict=True):
        residue.strand = strand
        if start and residue.name in NUCLEOTIDES and residue.heavy_names >= {"P", "C1'"}:
            _drop_phosphate(residue, record)
    for residue, neighbour in itertools.zip_longest(mended, mended[1:]):
        if residue.name in pdbfixer.proteinResidues:
            _mend_carbonyl(
                residue, neighbour if neighbour and neighbour.strand == residue.strand else None, record
            )
    return mended


def split_caps(residue: Residue) -> list[Residue]:
    """CHARMM lists a cap among its neighbour's atoms, and other force fields take it for a residue."""
    before: list[Residue] = []
    after: list[Residue] = []
    for name, own in _CHARMM_CAPS.items():
        if residue.name in pdbfixer.proteinResidues and residue.heavy_names >= own.keys():
            staying = _without(residue, own)
            kept, renamed = {id(atom) for atom in staying}, app.PDBFile._atomNameReplacements[name] | own
            atoms = [a._replace(name=renamed.get(a.name, a.name)) for a in residue.atoms if id(a) not in kept]
            residue.atoms = staying
            cap = replace(residue, name=name, insertionCode="X", variant=None, alias=None, atoms=atoms)
            (before if name == "ACE" else after).append(cap)
    return [*before, residue, *after]


def molecules_once_repaired(residues: list[Residue], topology: app.Topology, bonds: Ints) -> Molecules:
    """A missing atom does not divide a standard residue, or its chain. `bonds` are those that are there."""
    starts = np.cumsum([0, *(len(residue.atoms) for residue in residues)]).tolist()
    pairs = bonds.tolist()
    for index, residue in enumerate(residues):
        if residue.name in POLYMER:
            pairs += itertools.pairwise(range(starts[index], starts[index + 1]))
    for start, (before, after) in zip(starts[1:], itertools.pairwise(residues), strict=False):
        if before.strand == after.strand and _is_open_ended(before, after):
            pairs.append((start - 1, start))
    return molecules_from(topology, pairs)


def _is_open_ended(before: Residue, after: Residue) -> bool:
    return (
        {before.name, after.name} <= POLYMER
        and (before.name in NUCLEOTIDES) == (after.name in NUCLEOTIDES)
        and before.name not in ("NME", "NH2")
        and after.name != "ACE"
        and "OXT" not in before.heavy_names
    )


def _gap(before: Residue, after: Residue, options: SystemOptions) -> float | None:
    """Its width, if residues are missing between these two."""
    if not _is_open_ended(before, after) or not (before.heavy_names and after.heavy_names):
        return None
    step = number_step(before, after)
    if before.strand != after.strand:
        # A TER record declares two ends, unless something was asked for loops.
        asked = options.loops != "refuse" and before.name not in NUCLEOTIDES
        if not (asked and before.chain == after.chain and step > 1):
            return None
    ends = ("O3'", "P") if before.name in NUCLEOTIDES else ("C", "N")
    if ends[0] in before.places and ends[1] in after.places:
        length = float(np.linalg.norm(before.places[ends[0]] - after.places[ends[1]]))
        is_next = abs(step) <= 1 or before.name in CAPS or after.name in CAPS
        return length if length > (LONGEST_MENDED if is_next else _NO_ROOM) else None
    # The linking atoms themselves are missing.
    length = _distance(before, after, "CA" if "CA" in before.heavy_names & after.heavy_names else None)
    return length if length > _LONGEST_STEP else None


def _run(residues: list[Residue], gaps: list[float | None], start: int, step: int) -> list[Residue]:
    """The amino acids from `start` to the next gap or end in this direction, in the chain's order."""
    run, index = [residues[start]], start
    while 0 <= index + step < len(residues) and gaps[min(index, index + step)] is None:
        index += step
        if residues[index].strand != run[0].strand or not residues[index].heavy_names >= {"CA", "N"}:
            break
        run.append(residues[index])
    return run[::step]


def _broken(before: Residue, after: Residue, length: float | None, has_sequence: bool) -> str:
    where = (
        f"the chain is broken between {describe_residue(before)} and {describe_residue(after)}"
        f"{f' of chain {before.chain}' * bool(before.chain)}, which are {length:.2f} nm apart."
    )
    if before.name in NUCLEOTIDES:
        return f"{where} Supply the missing residues, or put a TER record between them."
    if before.name in CAPS or after.name in CAPS:
        return f"{where} Supply the cap in its place, or remove it."
    build = "--loops build to build them" + " (once the file has SEQRES records)" * (not has_sequence)
    return f"{where} Supply the missing residues, or use --loops cap to cap both ends, or {build}."


def _starts_chain(before: Residue, after: Residue, record: Record) -> bool:
    open_ended = _is_open_ended(before, after)
    if before.strand != after.strand:
        if open_ended and before.chain == after.chain and before.name not in NUCLEOTIDES:
            record.warnings.append(
                f"The chain is divided between {describe_residue(before)} and {describe_residue(after)}, so "
                "both become charged ends. If residues are missing there, supply them."
            )
        return True
    small = [len(residue.heavy_names) <= 1 and residue.name not in POLYMER for residue in (before, after)]
    if all(small):
        return False
    if "HOH" in (before.name, after.name) or any(small) or not (before.heavy_names and after.heavy_names):
        return True
    if open_ended:
        return False
    if {before.name, after.name} <= POLYMER and "C" in before.places and "N" in after.places:
        # Two finished ends may touch without being bonded.
        length = np.linalg.norm(before.places["C"] - after.places["N"])
        return before.name == "NME" or bool(length > _PEPTIDE_BOND[1])
    if before.name in ("NME", "NH2") or after.name == "ACE":
        return True
    return _distance(before, after, None) > _LONGEST_LINK


def _distance(before: Residue, after: Residue, name: str | None) -> float:
    """Between the atoms of this name, or else between the nearest heavy atoms."""
    heavy = ([a.position for a in r.atoms if a.is_heavy and name in (None, a.name)] for r in (before, after))
    return float(cdist(*heavy).min())


def _without(residue: Residue, names: Iterable[str]) -> list[Atom]:
    """The residue's atoms less these heavy ones and their hydrogens."""
    heavy, leaving = [atom for atom in residue.atoms if atom.is_heavy], set(names)
    nearest = cdist([atom.position for atom in residue.atoms], [atom.position for atom in heavy]).argmin(
        axis=1
    )
    return [
        atom for atom, host in zip(residue.atoms, nearest, strict=True) if heavy[host].name not in leaving
    ]


def _drop_phosphate(residue: Residue, record: Record) -> None:
    residue.atoms = _without(residue, _PHOSPHATE)
    record.warnings.append(f"The 5' phosphate of {describe_residue(residue)} was left out.")


def _mend_carbonyl(residue: Residue, following: Residue | None, record: Record) -> None:
    """Maestro ends a chain as an aldehyde, and a residue that was once an end may still have its OXT."""
    places, label = residue.places, describe_residue(residue)
    if "C" not in places:
        return
    if "OXT" in places:
        nitrogen = following.places.get("N") if following else None
        if nitrogen is not None and np.linalg.norm(places["C"] - nitrogen) < _PEPTIDE_BOND[1]:
            residue.atoms = _without(residue, ["OXT"])
            record.warnings.append(f"OXT of {label} was left out, since the chain goes on.")
        return
    for index, atom in enumerate(residue.atoms):
        if atom.element is not app.element.hydrogen or atom.name in ("H", "HA", "HA2", "HA3"):
            continue
        bond = atom.position - places["C"]
        if not 0.08 < (length := float(np.linalg.norm(bond))) < 0.13 or atom.name[:2] not in (
            "HC",
            "HX",
            "HO",
        ):
            continue
        del residue.atoms[index]
        if following is None:
            oxygen = Atom("OXT", app.element.oxygen, places["C"] + bond * 0.125 / length, is_built=True)
            residue.atoms.append(oxygen)
            record.warnings.append(
                f"The chain ends at {label} with a hydrogen (HXT) on its carbonyl. That was replaced by OXT, "
                "which makes a charged end."
            )
        else:
            record.warnings.append(
                f"The hydrogen on the carbonyl of {label} was left out: the chain goes on."
            )
        return
