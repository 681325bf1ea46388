"""Hydrogens whose names and positions disagree."""

import numpy as np
from openmm import app
from scipy.spatial.distance import cdist

from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.residues import CAPS, Residue, standard_bonds
from openmm_tss.molecules.system.elements import describe_residue, list_some

# In nm: the longest bond to a hydrogen, which is sulfur's and a little more.
_BONDED = 0.15


def rename_hydrogens(residues: list[Residue], record: Record) -> None:
    """A hydrogen that sits on another atom than its name says takes a name of that atom's.

    One that sits on no atom keeps a standard name, and is moved later. Without such a name it is dropped.
    """
    renamed, dropped = [], []
    for residue in residues:
        if residue.has_hydrogens and residue.heavy_names and (parents := _parents(residue.name)):
            for name, new in _settle(residue, parents):
                where = f"{name} of {describe_residue(residue)}"
                renamed.append(f"{where} is {new}") if new else dropped.append(where)
    if renamed:
        record.warnings.append(f"Hydrogens were renamed after the atoms they sit on: {list_some(renamed)}.")
    if dropped:
        record.warnings.append(f"Hydrogens that belong to no atom were left out: {list_some(dropped)}.")


def _parents(name: str) -> dict[str, str]:
    """The atom that each standard hydrogen is bonded to."""
    pairs = [pair for bond in standard_bonds(name) for pair in (bond, bond[::-1])]
    return {light: heavy for light, heavy in pairs if light.startswith("H")}


def _settle(residue: Residue, parents: dict[str, str]) -> list[tuple[str, str | None]]:
    """Edit the residue, and return each changed hydrogen's old name and new one."""
    heavy = [atom for atom in residue.atoms if atom.is_heavy]
    light = [i for i, atom in enumerate(residue.atoms) if atom.element is app.element.hydrogen]
    distances = cdist([residue.atoms[i].position for i in light], [atom.position for atom in heavy])
    column = {atom.name: k for k, atom in enumerate(heavy)}
    strays, taken = {}, set()
    for row, index in zip(distances, light, strict=True):
        name = residue.atoms[index].name
        host = heavy[int(np.argmin(row))].name if row.min() < _BONDED else None
        parent = parents.get(name)
        if host is not None and (parent is None or (parent in column and row[column[parent]] < _BONDED)):
            taken.add(name)
        else:
            strays[index] = host
    changes: list[tuple[str, str | None]] = []
    gone = set()
    for index, host in strays.items():
        atom = residue.atoms[index]
        own = [name for name, parent in parents.items() if parent == host]
        if host == "N" and residue.name not in CAPS and not taken & {"H2", "H3"}:
            # Only a chain's first residue has more.
            own = ["H"]
        if host == "C" and residue.name not in CAPS and "OXT" not in column:
            own = ["HC"]
        elif host is not None and not any(host in bond for bond in standard_bonds(residue.name)):
            own = [f"H{host}{number}" for number in (1, 2, 3)]
        if new := next((name for name in own if name not in taken), None):
            residue.atoms[index] = atom._replace(name=new)
            taken.add(new)
            # An aldehyde at a chain's end is reported where it is mended.
            changes += [(atom.name, new)] * (new != "HC")
        elif parents.get(atom.name) in column and atom.name not in taken:
            taken.add(atom.name)
        else:
            gone.add(index)
            changes.append((atom.name, None))
    residue.atoms = [atom for index, atom in enumerate(residue.atoms) if index not in gone]
    return changes
