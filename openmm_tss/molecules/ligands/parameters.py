"""Parameters for small molecules that are given by their chemistry alone."""

from collections.abc import Sequence

from openmm_tss.molecules.ligands.chemistry import Ligand
from openmm_tss.molecules.ligands.gaff import gaff_model
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.model import Model


def ligand_models(ligands: Sequence[Ligand], options: SystemOptions, record: Record) -> list[Model]:
    """Each in its own pose and order of atoms."""
    return [gaff_model(ligand, record) for ligand in ligands]
