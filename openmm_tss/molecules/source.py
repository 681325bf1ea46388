"""Which files describe a molecule. Nothing here opens them."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from openmm_tss.errors import InputError

AMBER_TOPOLOGIES = (".prmtop", ".parm7", ".parm", ".prm7")
PSF = ".psf"
TOPOLOGIES = (*AMBER_TOPOLOGIES, ".top", ".xml", PSF)
AMBER_COORDINATES = (".inpcrd", ".rst7", ".crd", ".rst", ".restrt", ".ncrst")
CHARMM_COORDINATES = (".crd", ".cor")
CHARMM_PARAMETERS = (".rtf", ".prm", ".par", ".str", ".inp")
COORDINATES = (*AMBER_COORDINATES, ".gro", ".cor")
PDB_STRUCTURES = (".pdb", ".ent")
STRUCTURES = (*PDB_STRUCTURES, ".cif", ".mmcif", ".pdbx")
LIGANDS = (".sdf", ".sd", ".mol", ".mol2")
_SMILES = "smiles:"


@dataclass(frozen=True)
class MoleculeSource:
    """The files of one molecule.

    `path` is a topology, a System XML, a structure, an SDF or MOL2 file, or `smiles:` and a SMILES string.
    `solute` is an MDTraj selection; by default the solute is the one molecule that is neither water nor a
    monatomic ion. `record` counts the molecules of an SDF or MOL2 file from 1.
    """

    path: Path
    coordinates: Path | None = None
    forcefields: tuple[str, ...] = ()
    solute: str | None = None
    include_dirs: tuple[Path, ...] = ()
    record: int | None = None
    cofactors: tuple[Path, ...] = ()


def is_smiles(path: Path | str) -> bool:
    """A Path keeps a valid SMILES intact, since that has no doubled or final slash, and no "/./"."""
    return str(path).lower().startswith(_SMILES)


def smiles_of(path: Path) -> str:
    return str(path)[len(_SMILES) :].strip()


def is_ligand(path: Path) -> bool:
    return is_smiles(path) or suffix_of(path) in LIGANDS


def suffix_of(path: Path) -> str:
    """The format's suffix, which for a gzipped structure is the one before .gz."""
    if is_smiles(path):
        return ""
    inner = Path(path.stem).suffix.lower()
    return inner if path.suffix.lower() == ".gz" and inner in STRUCTURES else path.suffix.lower()


def stem_of(path: Path) -> str:
    """A name that is safe for a directory."""
    if is_smiles(path):
        smiles = smiles_of(path)
        safe = re.sub(r"[^A-Za-z0-9]+", "_", smiles)[:40]
        return safe if safe == smiles else f"{safe}-{hashlib.sha256(ascii(smiles).encode()).hexdigest()[:6]}"
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def forcefields_for(path: Path, forcefields: Sequence[str]) -> list[str]:
    """Of the force fields named for a mixed list of molecules, those that this one can take."""
    if suffix_of(path) not in (PSF, *STRUCTURES):
        return []
    return [
        name
        for name in forcefields
        if (suffix_of(Path(str(name))) in CHARMM_PARAMETERS) == (suffix_of(path) == PSF)
    ]


def group_arguments(args: list[str]) -> list[MoleculeSource]:
    """One source per molecule on a command line, in the order given.

    A coordinate or structure file goes with the topology of the same stem, or else with the one
    just before it, or else with the one just after it.
    """
    paths = [Path(argument) for argument in args]
    topologies = [i for i, path in enumerate(paths) if suffix_of(path) in TOPOLOGIES]
    if any(suffix_of(path) == PSF for path in paths):
        for path in paths:
            if suffix_of(path) in CHARMM_PARAMETERS:
                raise InputError(f"{path}: put --forcefield before each of CHARMM's parameter files.")
    unpaired = [i for i, path in enumerate(paths) if suffix_of(path) in COORDINATES + STRUCTURES]
    partner: dict[int, int] = {}
    for belongs in (_shares_stem, _follows, _precedes):
        for topology in topologies:
            found = next((i for i in unpaired if belongs(paths, i, topology)), None)
            if topology not in partner and found is not None:
                partner[topology] = found
                unpaired.remove(found)
    return [
        MoleculeSource(path, paths[partner[i]] if i in partner else None)
        for i, path in enumerate(paths)
        if i not in partner.values()
    ]


def find_coordinates(source: MoleculeSource, suffixes: tuple[str, ...]) -> Path:
    """The coordinates given, or the first file beside the topology with its stem and such a suffix."""
    if source.coordinates is not None:
        return source.coordinates
    for suffix in suffixes:
        for candidate in (source.path.with_suffix(suffix), source.path.with_suffix(suffix.upper())):
            if candidate.exists():
                return candidate
    raise InputError(
        f"{source.path}: no coordinates were found beside it ({source.path.stem} with "
        f"{', '.join(suffixes)}). Name the coordinate file after it."
    )


def _shares_stem(paths: list[Path], coordinates: int, topology: int) -> bool:
    suffixes = {suffix_of(paths[coordinates]), suffix_of(paths[topology])}
    # In `x.*`, the .gro file belongs to x.top and not to x.prmtop.
    foreign = ".gro" in suffixes and ".top" not in suffixes
    # And x.crd belongs to x.psf, if there is one.
    if suffix_of(paths[coordinates]) in CHARMM_COORDINATES and PSF not in suffixes:
        foreign = paths[coordinates].with_suffix(PSF) in paths
    return not foreign and paths[coordinates].with_suffix("") == paths[topology].with_suffix("")


def _follows(paths: list[Path], coordinates: int, topology: int) -> bool:
    return coordinates == topology + 1


def _precedes(paths: list[Path], coordinates: int, topology: int) -> bool:
    # A structure is a molecule in its own right, so only a System XML takes one from its left.
    needed = suffix_of(paths[coordinates]) in COORDINATES or suffix_of(paths[topology]) == ".xml"
    # Or a PSF, if the structure is named after it, as NAMD's x.min.pdb is.
    stem = paths[topology].stem
    needed |= suffix_of(paths[topology]) == PSF and paths[coordinates].name.startswith(
        (f"{stem}.", f"{stem}_")
    )
    return needed and coordinates == topology - 1
