"""Picks the reader for a source."""

from openmm_tss.molecules.checks import check_system
from openmm_tss.molecules.formats.amber import read_amber
from openmm_tss.molecules.formats.parsing import naming
from openmm_tss.molecules.formats.restart import read_restart
from openmm_tss.molecules.model import Model
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import AMBER_COORDINATES, MoleculeSource, find_coordinates


def load(source: MoleculeSource, options: SystemOptions, record: Record) -> Model:
    text = record.read(source.path)
    model = read_amber(source.path, text, read_restart(find_coordinates(source, AMBER_COORDINATES), record))
    with naming(source.path):
        check_system(model.system)
    return model
