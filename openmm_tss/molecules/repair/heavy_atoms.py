"""Mends a structure as deposited: modified residues, chain ends and missing heavy atoms.

PDBFixer lays a template over all of a residue's atoms and then minimises with no regard to handedness.
Given only a backbone, it makes about half of the residues D-amino acids.
"""

import io
import itertools

import numpy as np
import openmm
from openmm import app
from pdbfixer import pdbfixer
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.residues import Atom, Residue, broken_chain, build_topology, check_bonds
from openmm_tss.molecules.system.connectivity import Molecules, molecules_from
from openmm_tss.molecules.system.elements import describe_residue, list_some
from openmm_tss.molecules.system.plain import as_quantity, nanometres

_NUCLEOTIDES = {*pdbfixer.dnaResidues, *pdbfixer.rnaResidues}
CAPS = ("ACE", "NME", "NH2")
_POLYMER = {*pdbfixer.proteinResidues, *_NUCLEOTIDES, *CAPS}
_PHOSPHATE = {"P", "OP1", "OP2", "OP3", "O3P", "HOP2", "HOP3"}
# In nm: the longest link between residues, and the longest step from one CA to the next.
_LONGEST_LINK = 0.2
_LONGEST_STEP = 0.45
# PDBFixer cannot be made without a file.
_ANY_ATOM = "ATOM      1  O   HOH A   1       0.000   0.000   0.000  1.00  0.00           O\n"
# Each stereocentre, then three of its neighbours.
_ALPHA = ("CA", "N", "C", "CB")
_BETA = {"ILE": ("CB", "CA", "CG1", "CG2"), "THR": ("CB", "CA", "OG1", "CG2")}
_SUGAR = (
    ("C1'", "O4'", "C2'", "N1"),
    ("C1'", "O4'", "C2'", "N9"),
    ("C2'", "C1'", "C3'", "O2'"),
    ("C3'", "C2'", "C4'", "O3'"),
    ("C4'", "C3'", "O4'", "C5'"),
)


def repair(
    residues: list[Residue], box: Floats | None, seed: int, record: Record
) -> tuple[app.Topology, Floats]:
    """Edit the residues, whose molecules are whole, and return their topology and positions."""
    # Reference is the one platform whose minimisation repeats exactly.
    fixer = pdbfixer.PDBFixer(
        pdbfile=io.StringIO(_ANY_ATOM), platform=openmm.Platform.getPlatform("Reference")
    )
    for residue in residues:
        _substitute(residue, fixer, record)
    _mark_chain_ends(residues, record)
    topology, positions = _checked_topology(residues, box)
    if not (incomplete := _find_missing(residues, topology, fixer)):
        return topology, positions
    sizes, others = [len(residue.atoms) for residue in incomplete], KDTree(positions)
    for residue in incomplete:
        _build_stereocentres(residue, _template(fixer, residue.name), others)
    _build_the_rest(residues, box, fixer, seed)
    built = []
    for residue, size in zip(incomplete, sizes, strict=True):
        names = [atom.name for atom in residue.atoms[size:]]
        check_handedness(residue, _template(fixer, residue.name), set(names))
        built.append(f"{describe_residue(residue)} ({' '.join(names)})")
    record.notes.append(f"Built the missing heavy atoms of {list_some(built)}. Their positions are guesses.")
    return _checked_topology(residues, box)


def molecules_once_repaired(residues: list[Residue], topology: app.Topology, bonds: Ints) -> Molecules:
    """A missing atom does not divide a standard residue, or its chain. `bonds` are those that are there."""
    starts = np.cumsum([0, *(len(residue.atoms) for residue in residues)]).tolist()
    pairs = bonds.tolist()
    for index, residue in enumerate(residues):
        if residue.name in _POLYMER:
            pairs += itertools.pairwise(range(starts[index], starts[index + 1]))
    for start, (before, after) in zip(starts[1:], itertools.pairwise(residues), strict=False):
        if before.strand == after.strand and _is_open_ended(before, after):
            pairs.append((start - 1, start))
    return molecules_from(topology, pairs)


def _checked_topology(residues: list[Residue], box: Floats | None) -> tuple[app.Topology, Floats]:
    topology, positions = build_topology(residues, box)
    check_bonds(topology, positions)
    return topology, positions


def _template(fixer: pdbfixer.PDBFixer, name: str) -> dict[str, Atom]:
    template = fixer.templates[name]
    positions = nanometres(template.positions)
    return {a.name: Atom(a.name, a.element, positions[a.index]) for a in template.topology.atoms()}


def _template_names(fixer: pdbfixer.PDBFixer, name: str) -> set[str]:
    return {*_template(fixer, name), "OXT"}


def _substitute(residue: Residue, fixer: pdbfixer.PDBFixer, record: Record) -> None:
    """A modified residue that comes with hydrogens may have a template of the user's, so it stays."""
    standard, label = pdbfixer.substitutions.get(residue.name), describe_residue(residue)
    if standard is None or not residue.heavy_names >= {"N", "CA", "C"}:
        return
    if residue.name == "MSE":
        sulfur = {"name": "SD", "element": app.element.sulfur}
        residue.atoms = [atom._replace(**sulfur) if atom.name == "SE" else atom for atom in residue.atoms]
        record.notes.append(f"The selenomethionine {label} is treated as methionine.")
    elif all(atom.is_heavy for atom in residue.atoms):
        residue.atoms = [atom for atom in residue.atoms if atom.name in _template_names(fixer, standard)]
        record.warnings.append(
            f"The modified residue {label} was replaced by {standard}. To keep it, supply it with its "
            "hydrogens and a force field file that has its template."
        )
    else:
        return
    residue.name = standard


def _mark_chain_ends(residues: list[Residue], record: Record) -> None:
    """Files often lack the TER record after a finished chain, and hydrogens and OXT depend on it."""
    starts = [True, *(_starts_chain(*pair, record) for pair in itertools.pairwise(residues))]
    for residue, start, strand in zip(residues, starts, itertools.accumulate(starts), strict=True):
        residue.strand = strand
        if start and residue.name in _NUCLEOTIDES and residue.heavy_names >= {"P", "C1'"}:
            residue.atoms = [atom for atom in residue.atoms if atom.name not in _PHOSPHATE]
            record.notes.append(f"The 5' phosphate of {describe_residue(residue)} was left out.")


def _is_open_ended(before: Residue, after: Residue) -> bool:
    return (
        {before.name, after.name} <= _POLYMER
        and (before.name in _NUCLEOTIDES) == (after.name in _NUCLEOTIDES)
        and before.name not in ("NME", "NH2")
        and after.name != "ACE"
        and "OXT" not in before.heavy_names
    )


def _starts_chain(before: Residue, after: Residue, record: Record) -> bool:
    open_ended = _is_open_ended(before, after)
    if before.strand != after.strand:
        if open_ended and before.chain == after.chain and before.name not in _NUCLEOTIDES:
            record.warnings.append(
                f"The chain is divided between {describe_residue(before)} and {describe_residue(after)}, so "
                "both become charged ends. If residues are missing there, supply them."
            )
        return True
    small = [len(residue.heavy_names) <= 1 and residue.name not in _POLYMER for residue in (before, after)]
    if all(small):
        return False
    if "HOH" in (before.name, after.name) or any(small) or not (before.heavy_names and after.heavy_names):
        return True
    if not open_ended:
        return _distance(before, after, None) > _LONGEST_LINK
    # The linking atoms themselves may be missing.
    distance = _distance(before, after, "CA" if "CA" in before.heavy_names & after.heavy_names else None)
    if distance > _LONGEST_STEP:
        raise broken_chain(before, after, distance)
    return False


def _distance(before: Residue, after: Residue, name: str | None) -> float:
    """Between the atoms of this name, or else between the nearest heavy atoms."""
    heavy = ([a.position for a in r.atoms if a.is_heavy and name in (None, a.name)] for r in (before, after))
    return float(cdist(*heavy).min())


def _find_missing(residues: list[Residue], topology: app.Topology, fixer: pdbfixer.PDBFixer) -> list[Residue]:
    """Tell the fixer what to build, and return the residues concerned."""
    fixer.topology, fixer.missingResidues = topology, {}
    fixer.findMissingAtoms()
    linked = {atom for bond in topology.bonds() if bond[0].residue != bond[1].residue for atom in bond}
    incomplete = []
    for given, residue in zip(topology.residues(), residues, strict=True):
        if any(atom.name == "C" and atom in linked for atom in given.atoms()):
            fixer.missingTerminals.pop(given, None)
        if given not in fixer.missingAtoms and given not in fixer.missingTerminals:
            continue
        # With foreign atoms it is patched or named in another way, and the force field decides.
        if not residue.heavy_names <= _template_names(fixer, residue.name):
            fixer.missingAtoms.pop(given, None)
            fixer.missingTerminals.pop(given, None)
        elif len(residue.heavy_names) < (1 if residue.name in CAPS else 3):
            raise InputError(
                f"{describe_residue(residue)} has too few atoms to build the rest on. Supply its backbone, "
                "or leave it out with --solute."
            )
        else:
            incomplete.append(residue)
    return incomplete


def _build_the_rest(residues: list[Residue], box: Floats | None, fixer: pdbfixer.PDBFixer, seed: int) -> None:
    topology, positions = build_topology(residues, box)
    _find_missing(residues, topology, fixer)
    fixer.positions = as_quantity(positions)
    # OpenMM takes a seed of 0 to mean a random one.
    fixer.addMissingAtoms(seed=seed % (2**31 - 1) + 1)
    positions = nanometres(fixer.positions)
    for residue, fixed in zip(residues, fixer.topology.residues(), strict=True):
        new = list(fixed.atoms())[len(residue.atoms) :]
        residue.atoms += [Atom(atom.name, atom.element, positions[atom.index]) for atom in new]


def _build_stereocentres(residue: Residue, template: dict[str, Atom], others: KDTree) -> None:
    """Add an amino acid's CB, and the branches of isoleucine and threonine, in the template's geometry."""
    if "CB" in template and "CB" not in residue.heavy_names and residue.heavy_names >= set(_ALPHA[:3]):
        residue.atoms += _overlaid(residue, template, _ALPHA[:3], ["CB"])
    branches = _BETA.get(residue.name, ())[2:]
    missing = [name for name in branches if name not in residue.heavy_names]
    if not missing or not residue.heavy_names >= {"N", "CA", "CB"}:
        return
    third = next((name for name in branches if name not in missing), "N")
    built = _overlaid(residue, template, ("CB", "CA", third), missing)
    residue.atoms += built if third != "N" else _roomiest_rotamer(residue, built, others)


def check_handedness(residue: Residue, template: dict[str, Atom], built: set[str]) -> None:
    atoms = _by_name(residue)
    for centre in (_ALPHA, _BETA.get(residue.name, _ALPHA), *_SUGAR):
        if built.isdisjoint(centre) or not atoms.keys() >= set(centre):
            continue
        if np.linalg.det(_arms(atoms, centre)) * np.linalg.det(_arms(template, centre)) <= 0:
            raise InputError(
                f"the missing atoms of {describe_residue(residue)} could not be built with the right "
                f"handedness at {centre[0]}. Supply {' '.join(sorted(built.intersection(centre)))}."
            )


def _by_name(residue: Residue) -> dict[str, Atom]:
    return {atom.name: atom for atom in residue.atoms}


def _arms(atoms: dict[str, Atom], names: tuple[str, ...]) -> Floats:
    """From the first atom to each of the others."""
    return np.array([atoms[name].position for name in names[1:]]) - atoms[names[0]].position


def _overlaid(
    residue: Residue, template: dict[str, Atom], anchors: tuple[str, ...], names: list[str]
) -> list[Atom]:
    atoms = _by_name(residue)
    turn = Rotation.align_vectors(_arms(atoms, anchors), _arms(template, anchors))[0]
    positions = atoms[anchors[0]].position + turn.apply(_arms(template, (anchors[0], *names)))
    return [template[name]._replace(position=row) for name, row in zip(names, positions, strict=True)]


def _roomiest_rotamer(residue: Residue, branches: list[Atom], others: KDTree) -> list[Atom]:
    atoms = _by_name(residue)
    origin, (axis,) = atoms["CB"].position, _arms(atoms, ("CB", "CA"))
    arms = np.array([atom.position for atom in branches]) - origin
    turns = [
        Rotation.from_rotvec(axis / np.linalg.norm(axis) * angle, degrees=True) for angle in (0, 120, 240)
    ]

    def crowding(positions: Floats) -> float:
        return float((others.query(positions, k=6)[0] ** -6.0).sum())

    best = min((origin + turn.apply(arms) for turn in turns), key=crowding)
    return [atom._replace(position=row) for atom, row in zip(branches, best, strict=True)]
