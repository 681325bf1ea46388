"""Charging together the molecules that a job will prepare one by one. RDKit is imported only if needed."""

from collections.abc import Iterable

from openmm_tss.errors import Problems
from openmm_tss.molecules.ligands.programs import require_rdkit
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.reading.sdf import chosen_entry, read_entries
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource, is_ligand


def charge_beforehand(sources: Iterable[MoleculeSource], options: SystemOptions) -> None:
    """Into the cache, in parallel. A source without a `record` stands for every molecule in its file.

    Other formats are passed over. Nothing is charged if any molecule is refused.
    """
    wanted = [source for source in sources if is_ligand(source.path)]
    if not wanted or options.dry_run or options.charges == "file":
        return
    require_rdkit(wanted[0].path)
    from openmm_tss.molecules.ligands.am1bcc import compute_charges
    from openmm_tss.molecules.ligands.chemistry import read_ligand
    from openmm_tss.molecules.ligands.parameters import lacking_charges

    ligands, record = [], Record()
    with Problems() as problems:
        for source in wanted:
            with problems.noting():
                path, number = source.path, source.record
                for entry in [chosen_entry(path, number, record)] if number else read_entries(path, record):
                    with problems.noting():
                        ligands.append(read_ligand(entry, record))
        lacking = lacking_charges(ligands, options)
    compute_charges(lacking)
