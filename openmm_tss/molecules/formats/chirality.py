"""Keeps the handedness of residues whose atoms are built.

PDBFixer lays a template over all of a residue's atoms and then minimises with no regard to handedness.
Given only a backbone, it makes about half of the residues D-amino acids.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.elements import describe_residue
from openmm_tss.molecules.formats.residues import Atom, Residue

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


def build_stereocentres(residue: Residue, template: dict[str, Atom], others: KDTree) -> None:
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
