"""Tells the formats apart, and pairs a topology with its coordinates."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import openmm

from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.amber import is_prmtop, read_amber, read_restart
from openmm_tss.molecules.reading.charmm import read_charmm
from openmm_tss.molecules.reading.charmm_coordinates import is_crd, read_crd
from openmm_tss.molecules.reading.gromacs.coordinates import read_gro
from openmm_tss.molecules.reading.gromacs.topology import read_gromacs
from openmm_tss.molecules.reading.parsing import Coordinates
from openmm_tss.molecules.reading.pdb import Structure, read_structure
from openmm_tss.molecules.reading.system_xml import read_system
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import (
    AMBER_COORDINATES,
    AMBER_TOPOLOGIES,
    CHARMM_COORDINATES,
    CHARMM_PARAMETERS,
    COORDINATES,
    PSF,
    STRUCTURES,
    TOPOLOGIES,
    MoleculeSource,
    find_coordinates,
    is_ligand,
    suffix_of,
)
from openmm_tss.molecules.system.model import Model

_ACCEPTED = (
    "Amber files (.prmtop and .inpcrd), GROMACS files (.top and .gro), CHARMM files (.psf and .crd), "
    "a PDB or mmCIF file with --forcefield, an OpenMM System (.xml) with a structure, an SDF or MOL2 "
    "file, or smiles:CCO"
)


def check_source(source: MoleculeSource, record: Record) -> None:
    path, suffix = source.path, suffix_of(source.path)
    if suffix not in TOPOLOGIES + STRUCTURES and not is_ligand(path):
        raise InputError(f"{path}: {_why_not(path)}")
    if source.record is not None and not is_ligand(path):
        raise InputError(f"{path}: only SDF and MOL2 files have records to choose from.")
    if is_ligand(path) and source.forcefields:
        record.warnings.append(f"{path} gets GAFF2, so {' and '.join(source.forcefields)} was not used.")
    if (suffix in STRUCTURES or is_ligand(path)) and source.coordinates is not None:
        raise InputError(f"{path}: a structure has its own coordinates, so {source.coordinates} has no use.")
    if suffix in STRUCTURES:
        for name in source.forcefields:
            if suffix_of(Path(name)) in CHARMM_PARAMETERS:
                raise InputError(f"{name}: CHARMM's parameter files need a PSF. Name it before {path.name}.")
    if suffix in TOPOLOGIES and suffix != PSF and source.forcefields:
        record.warnings.append(
            f"{path.name} has its own parameters, so {' and '.join(source.forcefields)} was not used."
        )


def read_system_files(
    source: MoleculeSource, record: Record, model: int | None, any_forces: bool
) -> tuple[openmm.System, Structure]:
    system = read_system(source.path, _text_of(source.path, record), any_forces)
    path = _located(source, STRUCTURES, record)
    if suffix_of(path) not in STRUCTURES:
        raise InputError(f"{path}: a System XML needs a PDB or mmCIF file to name its atoms.")
    structure = read_structure(path, record, model)
    structure.coordinates.check_count(system.getNumParticles(), source.path)
    return system, structure


def read_topology(source: MoleculeSource, record: Record, model: int | None = None) -> Model:
    """Amber, GROMACS or CHARMM files. `model` chooses among those of a structure with the coordinates."""
    path, text = source.path, _text_of(source.path, record)
    if suffix_of(path) == PSF:
        read = partial(_read_coordinates, source, CHARMM_COORDINATES, model, record)
        return read_charmm(source, text, read, _in_other_formats, record)
    if is_prmtop(text):
        return read_amber(path, text, _read_coordinates(source, AMBER_COORDINATES, model, record))
    if suffix_of(path) in AMBER_TOPOLOGIES:
        raise InputError(f"{path}, line 1: an Amber topology starts with %VERSION or %FLAG.")
    coordinates = _read_coordinates(source, (".gro",), model, record)
    return read_gromacs(path, text, coordinates, source.include_dirs, record)


def _text_of(path: Path, record: Record) -> str:
    text = record.read(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty.")
    return text


def _located(source: MoleculeSource, suffixes: tuple[str, ...], record: Record) -> Path:
    path = find_coordinates(source, suffixes)
    what = "Atoms and bonds" if suffix_of(source.path) == PSF else "Parameters"
    record.notes.append(f"{what} are from {source.path.name} and coordinates from {path.name}.")
    return path


def _read_coordinates(
    source: MoleculeSource, native: tuple[str, ...], model: int | None, record: Record
) -> Coordinates:
    return _coordinates_in(_located(source, (*native, ".pdb"), record), model, record)


def _coordinates_in(path: Path, model: int | None, record: Record) -> Coordinates:
    if suffix_of(path) in STRUCTURES:
        return read_structure(path, record, model).coordinates
    if model is not None:
        raise InputError(f"{path}: only PDB and mmCIF files have models, so model {model} cannot be chosen.")
    if suffix_of(path) == ".cor" or (suffix_of(path) == ".crd" and _holds_cards(path)):
        return read_crd(path, record.read(path))
    return read_gro(path, record) if suffix_of(path) == ".gro" else read_restart(path, record)


def _holds_cards(path: Path) -> bool:
    try:
        return not (text := Record().read(path)).strip() or is_crd(text)
    except InputError:
        return False  # It may be Amber's NetCDF, whose reader names any other cause.


def _in_other_formats(path: Path) -> Iterator[Coordinates]:
    """The readable files with this stem whose formats can hold a box."""
    for other in map(path.with_suffix, (".pdb", ".rst7", ".inpcrd", ".gro")):
        if other != path:
            with suppress(InputError):
                yield _coordinates_in(other, None, Record())


def _why_not(path: Path) -> str:
    suffix = suffix_of(path)
    if suffix in (".smi", ".xyz"):
        return f"this gives a molecule but no force field, in a format that is not read. Supply {_ACCEPTED}."
    if suffix in COORDINATES:
        return "this holds only coordinates. Name its topology (.prmtop, .top or .psf) before it."
    if suffix in CHARMM_PARAMETERS:
        return "this is no molecule. Name the PSF, and put --forcefield before each of its parameter files."
    if suffix == ".itp":
        return "this is only part of a topology. Supply the .top file that includes it."
    if suffix in (".gz", ".bz2", ".xz", ".zip"):
        return "of compressed files, only gzipped structures are read. Unpack it first."
    return f"the file's extension is not a known one. Supply {_ACCEPTED}."
