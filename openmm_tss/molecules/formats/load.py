"""Picks the reader for a source."""

from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.molecules.checks import check_system
from openmm_tss.molecules.formats.amber import is_prmtop, read_amber
from openmm_tss.molecules.formats.coordinates import Coordinates
from openmm_tss.molecules.formats.forcefield import read_with_forcefield
from openmm_tss.molecules.formats.gro import read_gro
from openmm_tss.molecules.formats.gromacs import read_gromacs
from openmm_tss.molecules.formats.parsing import naming
from openmm_tss.molecules.formats.restart import read_restart
from openmm_tss.molecules.formats.structure import read_structure
from openmm_tss.molecules.formats.system_xml import join_structure, read_system
from openmm_tss.molecules.model import Model
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import (
    AMBER_COORDINATES,
    AMBER_TOPOLOGIES,
    COORDINATES,
    STRUCTURES,
    TOPOLOGIES,
    MoleculeSource,
    find_coordinates,
    suffix_of,
)

_ACCEPTED = (
    "Amber files (.prmtop and .inpcrd), GROMACS files (.top and .gro), a PDB or mmCIF file with "
    "--forcefield, or an OpenMM System (.xml) with a structure"
)


def load(source: MoleculeSource, options: SystemOptions, record: Record) -> Model:
    path, suffix = source.path, suffix_of(source.path)
    if suffix not in TOPOLOGIES + STRUCTURES or str(path).lower().startswith("smiles:"):
        raise InputError(f"{path}: {_why_not(path)}")
    if suffix in STRUCTURES:
        if source.coordinates is not None:
            raise InputError(
                f"{path}: a structure has its own coordinates, so {source.coordinates} has no use."
            )
        model = read_with_forcefield(source, options, record)
    else:
        model = _load_parameterised(source, record)
        if source.forcefields:
            record.warnings.append(
                f"{path.name} has its own parameters, so {' and '.join(source.forcefields)} was not used."
            )
    with naming(path):
        check_system(model.system)
    return model


def _load_parameterised(source: MoleculeSource, record: Record) -> Model:
    path, text = source.path, record.read(source.path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty.")
    if suffix_of(path) == ".xml":
        system = read_system(path, text)
        structure = _located(source, STRUCTURES, record)
        if suffix_of(structure) not in STRUCTURES:
            raise InputError(f"{structure}: a System XML needs a PDB or mmCIF file to name its atoms.")
        return join_structure(path, system, read_structure(structure, record))
    if is_prmtop(text):
        return read_amber(path, text, _read_coordinates(source, AMBER_COORDINATES, record))
    if suffix_of(path) in AMBER_TOPOLOGIES:
        raise InputError(f"{path}, line 1: an Amber topology starts with %VERSION or %FLAG.")
    coordinates = _read_coordinates(source, (".gro",), record)
    return read_gromacs(path, text, coordinates, source.include_dirs, record)


def _located(source: MoleculeSource, suffixes: tuple[str, ...], record: Record) -> Path:
    path = find_coordinates(source, suffixes)
    record.notes.append(f"Parameters are from {source.path.name} and coordinates from {path.name}.")
    return path


def _read_coordinates(source: MoleculeSource, native: tuple[str, ...], record: Record) -> Coordinates:
    path = _located(source, (*native, ".pdb"), record)
    if suffix_of(path) in STRUCTURES:
        return read_structure(path, record).coordinates
    return read_gro(path, record) if suffix_of(path) == ".gro" else read_restart(path, record)


def _why_not(path: Path) -> str:
    suffix = suffix_of(path)
    if str(path).lower().startswith("smiles:") or suffix in (".sdf", ".sd", ".mol", ".mol2", ".smi", ".xyz"):
        return (
            "this gives a molecule but no force field, and parameters are not assigned here. Make them "
            f"with AmberTools, ACPYPE or OpenFF, and supply {_ACCEPTED}."
        )
    if suffix in COORDINATES:
        return "this holds only coordinates. Name its topology (.prmtop or .top) before it."
    if suffix == ".itp":
        return "this is only part of a topology. Supply the .top file that includes it."
    if suffix in (".gz", ".bz2", ".xz", ".zip"):
        return "compressed files are not read. Unpack it first."
    return f"the file's extension is not a known one. Supply {_ACCEPTED}."
