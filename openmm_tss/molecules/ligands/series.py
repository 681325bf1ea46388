"""A series of ligands before any parameters: their common core, and their poses in a receptor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rdkit import Chem

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError, Problems
from openmm_tss.molecules.ligands.chemistry import Ligand, positions_of, read_ligand
from openmm_tss.molecules.networks.core import common_core
from openmm_tss.molecules.networks.drawing import draw_stars
from openmm_tss.molecules.networks.shapes import core_distance
from openmm_tss.molecules.networks.stars import Star
from openmm_tss.molecules.reading.sdf import distinct_names, read_entries
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.source import is_ligand

_SAME_POSE = 0.2


@dataclass(frozen=True, eq=False)
class Series:
    ligands: dict[str, Ligand]
    core: Ints
    picture: bytes

    @property
    def charge(self) -> int:
        """Of the first ligand."""
        return int(Chem.GetFormalCharge(next(iter(self.ligands.values())).molecule))

    @property
    def branch_sizes(self) -> list[int]:
        """Each ligand's heavy atoms outside the core."""
        flags = map(heavy_atoms, self.ligands.values())
        return [int(heavy.sum() - heavy[core].sum()) for heavy, core in zip(flags, self.core, strict=True)]


def read_series(
    path: Path, wanted: str | Mapping[str, Sequence[int]] | None, same_frame: bool, most: int, record: Record
) -> Series:
    """`wanted` is the core, as SMARTS or as atoms by title. `same_frame` says that the poses count."""
    if not is_ligand(path):
        raise InputError(f"{path}: the ligands must be in one SDF or MOL2 file.")
    entries = read_entries(path, record)
    if not 2 <= len(entries) <= most:
        raise InputError(f"{path}: from 2 to {most} ligands can be compared, not {len(entries):,}.")
    names = distinct_names(entries, record)
    ligands = {}
    with Problems() as problems:
        for name, entry in zip(names, entries, strict=True):
            with problems.noting():
                ligands[name] = read_ligand(entry, record)
    molecules = {name: ligand.molecule for name, ligand in ligands.items()}
    with naming(path):
        core = common_core(molecules, wanted, same_frame=same_frame)
    record.notes += [
        f"The core of {name} is atoms {row}." for name, row in zip(names, core.tolist(), strict=True)
    ]
    return Series(ligands, core, draw_stars([Star(tuple(names), core)], molecules))


def poses_of(series: Series, record: Record) -> dict[str, Floats]:
    """By place in the file, the heavy atoms of each ligand whose core lies on the first one's."""
    poses, reference = {}, None
    with Problems() as problems:
        for ligand, core in zip(series.ligands.values(), series.core, strict=True):
            if not ligand.posed:
                problems.found.append(
                    f"{ligand.place}: with a receptor, it needs a 3-D pose in the receptor's frame."
                )
                continue
            heavy, positions = heavy_atoms(ligand), positions_of(ligand.molecule)
            placed = positions[core[heavy[core]]]
            reference = placed if reference is None else reference
            if (shift := core_distance(reference, placed, same_frame=True)) > _SAME_POSE:
                record.warnings.append(
                    f"{ligand.place}: its core is {shift:.2f} nm (RMS) from the first ligand's, whose pose "
                    "is used instead."
                )
            else:
                poses[ligand.place] = positions[heavy]
    return poses


def heavy_atoms(ligand: Ligand) -> Bools:
    return np.array([atom.GetAtomicNum() > 1 for atom in ligand.molecule.GetAtoms()])
