"""The faults of an input that show without solvating it or giving it charges."""

from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.programs import require_rdkit
from openmm_tss.molecules.reading.formats import check_source, read_topology
from openmm_tss.molecules.reading.sdf import read_entries
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import AMBER_TOPOLOGIES, MoleculeSource, is_ligand, is_smiles, suffix_of
from openmm_tss.runs.system_settings import MoleculeSettings


def screen(molecule: MoleculeSettings, in_full: bool) -> None:
    """`in_full` also parses Amber, GROMACS and ligand files, which takes a good part of a second for some."""
    path, number = molecule.path, molecule.record
    try:
        if not is_smiles(path) and not path.stat().st_size:
            raise InputError(f"{path}: the file is empty.")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    source = MoleculeSource(path, molecule.coordinates, include_dirs=molecule.include_dirs, record=number)
    check_source(source, Record())
    if is_ligand(path):
        require_rdkit(path)
        from openmm_tss.molecules.ligands.chemistry import read_ligand

        for entry in read_entries(path, Record())[number and number - 1 : number] if in_full else ():
            read_ligand(entry, Record())
    elif in_full and suffix_of(path) in (*AMBER_TOPOLOGIES, ".top"):
        read_topology(source, Record())
