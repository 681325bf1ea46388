"""A series of ligands before any parameters: those that can be read and placed, and why the others cannot."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from rdkit import Chem
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.chemistry import Ligand, positions_of, read_ligand
from openmm_tss.molecules.partners import CLASH, STILL_THERE
from openmm_tss.molecules.reading.sdf import Entry, distinct_names, read_entries
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import is_ligand
from openmm_tss.molecules.system.box import lattice_shifts
from openmm_tss.molecules.system.elements import describe, is_hydrogen
from openmm_tss.molecules.system.model import Model

MAX_LIGANDS = 256
# In nm, between heavy atoms: touching the receptor, sharing a site, and the same pose of a core.
_CONTACT, _SAME_SITE, _SAME_POSE = 0.5, 0.3, 0.2
# With this share of its atoms in a clash, a ligand lies on top of something and cannot be relaxed.
_BURIED = 1 / 3


@dataclass
class Series:
    path: Path
    entries: dict[str, Entry]
    ligands: dict[str, Ligand] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    """The cause, with the place in the file."""

    @property
    def molecules(self) -> dict[str, Chem.Mol]:
        return {name: ligand.molecule for name, ligand in self.ligands.items()}

    def leave_out(self, name: str, cause: str) -> None:
        self.ligands.pop(name, None)
        place = self.entries[name].place
        self.left_out[name] = cause if cause.startswith(place) else f"{place}: {cause}"

    @contextmanager
    def trying(self, name: str) -> Iterator[None]:
        """A refusal leaves that ligand out."""
        try:
            yield
        except InputError as error:
            self.leave_out(name, " ".join(str(error).split("\n")))

    def require(self, least: int) -> None:
        if len(self.ligands) < least:
            count = f"{self.path}: {len(self.ligands)} of its ligands can be used, and {least} must be."
            raise InputError("\n".join([*self.left_out.values(), count]))


def read_series(path: Path, most: int, record: Record) -> Series:
    if not is_ligand(path):
        raise InputError(f"{path}: the ligands must be in one SDF or MOL2 file.")
    entries = read_entries(path, record)
    if len(entries) > most:
        raise InputError(f"{path}: from 2 to {most} ligands can be compared, not {len(entries):,}.")
    series = Series(path, dict(zip(distinct_names(entries, record), entries, strict=True)))
    for name, entry in series.entries.items():
        with series.trying(name):
            series.ligands[name] = read_ligand(entry, record)
    return series


def pose_of(molecule: Chem.Mol) -> Floats:
    """Of its heavy atoms."""
    return np.asarray(positions_of(molecule)[_heavy(molecule)])


def require_poses(series: Series) -> None:
    for name in [name for name, ligand in series.ligands.items() if not ligand.posed]:
        series.leave_out(name, "with a receptor, it needs a 3-D pose in the receptor's frame.")


def borrowing_a_pose(series: Series, cores: Mapping[str, tuple[Chem.Mol, Ints]], record: Record) -> set[str]:
    """Those whose given core lies elsewhere than the first of `cores`, and so takes that one's pose."""
    placed = {name: positions_of(each)[row[_heavy(each)[row]]] for name, (each, row) in cores.items()}
    names, first = set(), next(iter(placed.values()))
    for name, ligand in series.ligands.items():
        if (shift := np.sqrt(((placed[name] - first) ** 2).sum(axis=1).mean())) > _SAME_POSE:
            names.add(name)
            record.warnings.append(
                f"{ligand.place}: its core is {shift:.2f} nm (RMS) from the first ligand's, whose pose "
                "is used instead."
            )
    return names


class Placing:
    """Checks of poses against the `atoms` of a receptor. `shift` takes a pose to its frame."""

    def __init__(self, receptor: Model, atoms: Ints, shift: Floats | None = None) -> None:
        every = list(receptor.topology.atoms())
        self._atoms = [every[atom] for atom in atoms if every[atom].element and not is_hydrogen(every[atom])]
        self._positions = receptor.positions[[atom.index for atom in self._atoms]] - (
            0 if shift is None else shift
        )
        # The box of a receptor that is already solvated is not the user's.
        self._box = receptor.box if shift is None else None

    def clash(self, molecule: Chem.Mol) -> str | None:
        """One that can be relaxed, in words. A pose that cannot be used is refused."""
        pose, points = pose_of(molecule), self._positions
        if self._box is not None:
            points = points - lattice_shifts(points - pose.mean(axis=0), self._box)
        gaps, nearest = KDTree(points).query(pose)
        if gaps.min() > _CONTACT:
            raise InputError(f"it is {gaps.min():.2f} nm from the receptor. Give its pose in that frame.")
        closest = f"{gaps.min():.2f} nm from {describe(self._atoms[nearest[gaps.argmin()]])}"
        if (count := int((gaps < CLASH).sum())) > _BURIED * len(pose):
            raise InputError(
                f"it clashes with the receptor by {count} of its {len(pose)} heavy atoms, one of which is "
                f"{closest}. {STILL_THERE}"
            )
        return f"a heavy atom is {closest}" if count else None


def keep_to_one_site(series: Series, known: Mapping[str, Chem.Mol]) -> None:
    """That of the `known` ligands, or else the one that most ligands share."""
    poses = [pose_of(molecule) for molecule in (*known.values(), *series.molecules.values())]
    if not poses:
        return
    owners = np.repeat(np.arange(len(poses)), [len(pose) for pose in poses])
    touching = np.zeros((len(poses), len(poses)), bool)
    touching[tuple(owners[KDTree(np.vstack(poses)).query_pairs(_SAME_SITE, output_type="ndarray")].T)] = True
    sites = connected_components(touching, directed=False)[1]
    main = 0 if known else np.bincount(sites).argmax()
    for name, site in zip(list(series.ligands), sites[len(known) :], strict=True):
        if site != main:
            series.leave_out(
                name,
                "it lies in another place than the other ligands. Pose it in their site, or run it apart.",
            )


def _heavy(molecule: Chem.Mol) -> Bools:
    return np.array([atom.GetAtomicNum() > 1 for atom in molecule.GetAtoms()])
