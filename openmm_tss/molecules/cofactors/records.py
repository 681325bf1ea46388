"""The cofactors that were supplied, and which hetero groups of a structure they are.

RDKit is imported late, since an input without cofactors does not need it.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from openmm import app

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError, Problems
from openmm_tss.molecules.ligands.programs import require_rdkit
from openmm_tss.molecules.reading.sdf import Entry, read_entries
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.residues import binds_tightly, standard_bonds
from openmm_tss.molecules.source import LIGANDS, is_ligand
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.elements import describe_residue

if TYPE_CHECKING:
    from openmm_tss.molecules.ligands.chemistry import Ligand

# In nm, between an ion in a record and the same ion in the structure.
_SAME_ION = 0.1


@dataclass(frozen=True, eq=False)
class Ion:
    """A record of one atom."""

    element: app.Element
    charge: int
    position: Floats
    place: str


@dataclass(frozen=True, eq=False)
class HeteroGroup:
    """A molecule of the structure, with the chemistry of the record `source`.

    `positions`, `names` and `numbers` follow the record's atoms. A number is an index in the file, or -1.
    """

    source: int
    residue: app.Residue
    positions: Floats
    names: list[str | None]
    numbers: Ints


@dataclass
class Cofactors:
    """`spent` holds the records that a structure has a group for, whether or not that group is kept."""

    ligands: list["Ligand"] = field(default_factory=list)
    ions: list[Ion] = field(default_factory=list)
    groups: list[HeteroGroup] = field(default_factory=list)
    spent: set[int] = field(default_factory=set)

    @property
    def metals(self) -> list[tuple[str, Floats]]:
        return [
            (f"The {ion.element.name} of {ion.place}", ion.position)
            for ion in self.ions
            if binds_tightly(ion.element)
        ]

    def read(self, paths: tuple[Path, ...], record: Record) -> None:
        with Problems() as problems:
            for path in dict.fromkeys(paths):
                with problems.noting():
                    if not is_ligand(path):
                        raise InputError(
                            f"{path}: cofactors come in SDF or MOL2 files ({', '.join(LIGANDS)})."
                        )
                    require_rdkit(path)
                    for entry in read_entries(path, record):
                        with problems.noting():
                            self._add(entry, record)

    def _add(self, entry: Entry, record: Record) -> None:
        from openmm_tss.molecules.cofactors.matching import lone_atom
        from openmm_tss.molecules.ligands.chemistry import read_ligand

        if (atom := lone_atom(entry)) is not None:
            self.ions.append(Ion(*atom, entry.place))
            return
        ligand = read_ligand(entry, record)
        if sorted(atom.GetAtomicNum() for atom in ligand.molecule.GetAtoms()) == [1, 1, 8]:
            raise InputError(
                f"{entry.place}: water is no cofactor. Put it in the receptor's file, where it is kept."
            )
        self.ligands.append(ligand)

    def claim(
        self, topology: app.Topology, positions: Floats, numbers: Ints, keep: Bools, record: Record
    ) -> Bools:
        """Flags the atoms of the structure's molecules that a record describes."""
        claimed = np.zeros(len(positions), dtype=bool)
        if not self.ligands and not self.ions:
            return claimed
        from openmm_tss.molecules.cofactors.matching import best_match

        atoms, molecules = list(topology.atoms()), find_molecules(topology)
        for index in np.flatnonzero(molecules.is_ion[molecules.labels] & keep):
            for ion in list(self.ions):
                if (
                    ion.element is atoms[index].element
                    and np.linalg.norm(ion.position - positions[index]) < _SAME_ION
                ):
                    record.notes.append(f"{ion.place}: the structure has this ion already.")
                    self.ions.remove(ion)
        # A free amino acid may be a cofactor, but a chain is not.
        chained = [
            first.index
            for first, second in topology.bonds()
            if first.residue is not second.residue
            and standard_bonds(first.residue.name)
            and standard_bonds(second.residue.name)
        ]
        for label in np.setdiff1d(
            np.flatnonzero(~molecules.is_water & ~molecules.is_ion), molecules.labels[chained]
        ):
            members = molecules.atoms(int(label))
            if (match := best_match(self.ligands, topology, members, positions)) is None:
                continue
            residue, place = atoms[members[0]].residue, self.ligands[match.source].place
            self.spent.add(match.source)
            if not keep[members].any():
                record.warnings.append(
                    f"{place}: this is {describe_residue(residue)}, which the solute leaves out."
                )
                continue
            claimed[members] = True
            record.notes.append(
                f"{place}: this gives {describe_residue(residue)} its chemistry, in the structure's pose."
            )
            record.warnings += [f"{place}: {describe_residue(residue)} {doubt}." for doubt in match.doubts]
            names = [atoms[index].name if index >= 0 else None for index in match.atoms]
            own = np.where(match.atoms >= 0, numbers[match.atoms], -1)
            self.groups.append(HeteroGroup(match.source, residue, match.positions, names, own))
        return claimed
