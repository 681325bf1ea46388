"""A structure's bonds, from standard atom names and from distances.

CONECT records play no part: editing and renumbering leave them stale, and a wrong bond would select
a wrong template.
"""

import numpy as np
from openmm import app, unit
from scipy.spatial import KDTree

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.box import with_images
from openmm_tss.molecules.elements import describe, describe_residue, is_hydrogen, longest_bond
from openmm_tss.molecules.plain import ordered

_REACH = 0.33


def add_bonds(topology: app.Topology, positions: Floats, box: Floats | None) -> None:
    """Give `box` only if it is the true periodic box of the positions."""
    topology.createStandardBonds()
    topology.createDisulfideBonds(unit.Quantity(positions, unit.nanometer))
    present = {ordered(first.index, second.index) for first, second in topology.bonds()}
    bonded = {index for pair in present for index in pair}
    named = frozenset(bonded)
    # Water and single ions bond to nothing else, however close they are.
    atoms = [
        atom
        for residue in topology.residues()
        if len(residue) > 1
        for atom in residue.atoms()
        if atom.element is not None and not (residue.name == "HOH" and _is_complete(residue, bonded))
    ]
    if not atoms:
        return
    points, owners = positions[[atom.index for atom in atoms]], np.arange(len(atoms))
    if box is not None:
        points, owners = with_images(points, box, _REACH)
    pairs = KDTree(points).query_pairs(_REACH, output_type="ndarray")
    distances = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    for index in np.lexsort((pairs[:, 1], pairs[:, 0], distances)):
        heavy, other = sorted((atoms[i] for i in owners[pairs[index]]), key=is_hydrogen)
        pair = ordered(heavy.index, other.index)
        if pair in present or distances[index] > longest_bond(heavy, other):
            continue
        # Between standard atoms a close contact is a clash, unless it closes a cyclic peptide.
        if named.issuperset(pair) and {heavy.name, other.name} != {"C", "N"}:
            continue
        # Pairs come nearest first, so a hydrogen goes to its nearest atom and no other.
        if is_hydrogen(other) and (other.index in bonded or other.residue is not heavy.residue):
            continue
        topology.addBond(heavy, other)
        present.add(pair)
        bonded.update(pair)


def _is_complete(water: app.Residue, bonded: set[int]) -> bool:
    return all(atom.index in bonded for atom in water.atoms() if is_hydrogen(atom))


def check_bonds(topology: app.Topology, positions: Floats) -> None:
    """Bonds that the names imply must be short enough to be real."""
    for first, second in topology.bonds():
        length = float(np.linalg.norm(positions[first.index] - positions[second.index]))
        if length <= longest_bond(first, second) + 0.03:
            continue
        if first.residue is not second.residue:
            before, after = sorted((first.residue, second.residue), key=lambda residue: residue.index)
            raise broken_chain(before, after, length)
        raise InputError(
            f"the bond from {describe(first)} to {describe(second)} is {length:.2f} nm long. "
            "Check their names and coordinates."
        )


def broken_chain(before: app.Residue, after: app.Residue, length: float) -> InputError:
    return InputError(
        f"the chain is broken between {describe_residue(before)} and {describe_residue(after)}, "
        f"which are {length:.2f} nm apart. Supply the missing residues (PDBFixer builds them), "
        "or cap both ends and put a TER record between them."
    )
