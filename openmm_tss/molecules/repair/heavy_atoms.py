"""Builds the heavy atoms that the residues of a structure lack.

PDBFixer lays a template over all of a residue's atoms and then minimises with no regard to handedness.
Given only a backbone, it makes about half of the residues D-amino acids.
"""

import io

import numpy as np
import openmm
from openmm import app
from pdbfixer import pdbfixer
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.residues import CAPS, Atom, Residue, build_topology, check_bonds, cross_links
from openmm_tss.molecules.system.elements import describe_residue, list_some
from openmm_tss.molecules.system.plain import as_quantity, nanometres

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


def build_heavy_atoms(
    residues: list[Residue], box: Floats | None, seed: int, record: Record
) -> tuple[app.Topology, Floats]:
    """Edit the residues, whose molecules are whole, and return their topology and positions."""
    # Reference is the one platform whose minimisation repeats exactly.
    fixer = pdbfixer.PDBFixer(
        pdbfile=io.StringIO(_ANY_ATOM), platform=openmm.Platform.getPlatform("Reference")
    )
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
        if "OXT" in names and residue.has_hydrogens:
            record.warnings.append(
                f"The chain's bare end at {describe_residue(residue)} was made a carboxylate."
            )
    record.notes.append(f"Built the missing heavy atoms of {list_some(built)}. Their positions are guesses.")
    return _checked_topology(residues, box)


def _checked_topology(residues: list[Residue], box: Floats | None) -> tuple[app.Topology, Floats]:
    topology, positions = build_topology(residues, box)
    check_bonds(topology, positions, mend=True)
    return topology, positions


def _template(fixer: pdbfixer.PDBFixer, name: str) -> dict[str, Atom]:
    template = fixer.templates[name]
    positions = nanometres(template.positions)
    return {a.name: Atom(a.name, a.element, positions[a.index]) for a in template.topology.atoms()}


def _template_names(fixer: pdbfixer.PDBFixer, name: str) -> set[str]:
    return {*_template(fixer, name), "OXT"}


def _find_missing(residues: list[Residue], topology: app.Topology, fixer: pdbfixer.PDBFixer) -> list[Residue]:
    """Tell the fixer what to build, and return the residues concerned."""
    fixer.topology, fixer.missingResidues = topology, {}
    fixer.findMissingAtoms()
    linked = {atom for bond in topology.bonds() if bond[0].residue != bond[1].residue for atom in bond}
    # A link takes the place of an atom, as in a lactam.
    bridged = {a.residue for link in cross_links(topology) if {a.name for a in link} != {"SG"} for a in link}
    incomplete = []
    for given, residue in zip(topology.residues(), residues, strict=True):
        if any(atom.name == "C" and atom in linked for atom in given.atoms()):
            fixer.missingTerminals.pop(given, None)
        if given not in fixer.missingAtoms and given not in fixer.missingTerminals:
            continue
        # With foreign atoms it is patched or named in another way, and the force field decides.
        if given in bridged or not residue.heavy_names <= _template_names(fixer, residue.name):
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
        residue.atoms += [Atom(atom.name, atom.element, positions[atom.index], is_built=True) for atom in new]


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
    return [
        template[name]._replace(position=row, is_built=True)
        for name, row in zip(names, positions, strict=True)
    ]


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
