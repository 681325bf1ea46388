"""Between a job's settings, the preparation of its molecules and the store."""

import io
from contextvars import ContextVar
from pathlib import Path
from xml.etree import ElementTree

import openmm
from openmm import app

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.kernels.reading import box_of
from openmm_tss.md.engine import starting_snapshot
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.masses import lighten_water
from openmm_tss.runs.system_settings import (
    AssemblySettings,
    MoleculeSettings,
    StructureSettings,
    SystemSettings,
)
from openmm_tss.store.encoding import encode_snapshot
from openmm_tss.store.reader import StoredCalculation

DRY_RUN = ContextVar("dry_run", default=False)
"""Set while a job is prepared only to be planned."""


def system_options(system: SystemSettings, seed: int) -> SystemOptions:
    return SystemOptions(
        water=system.water,
        cutoff=system.cutoff.value,
        switch_width=system.switch_width.value,
        ewald_tolerance=system.ewald_tolerance,
        hydrogen_mass=system.hydrogen_mass.value if system.hydrogen_mass else None,
        image_gap=system.image_gap.value,
        box_shape=system.box_shape,
        seed=seed,
        loops=system.loops,
        ligand_forcefield=system.ligand_forcefield,
        charges=system.charges,
        barostat=system.barostat,
        dry_run=DRY_RUN.get(),
    )


def source_of(settings: MoleculeSettings) -> MoleculeSource:
    return MoleculeSource(**settings.model_dump(exclude={"model"}))


def environment_of(system: AssemblySettings, structure: StructureSettings) -> Environment:
    return Environment(system.solvent, system.ionic_strength.value, system.ph, structure.model)


def set_water_masses(
    system: openmm.System, topology: app.Topology, light_water: bool, settings: SystemSettings
) -> list[str]:
    """Returns notes for the log."""
    return lighten_water(system, topology) if light_water and settings.hydrogen_mass else []


def molecule_files(
    system: openmm.System, topology: app.Topology, positions: Floats, box: Floats | None
) -> dict[str, bytes]:
    structure = io.StringIO()
    app.PDBFile.writeFile(topology, positions * openmm.unit.nanometer, structure)
    return {
        "system.xml": openmm.XmlSerializer.serialize(system).encode(),
        "structure.pdb": structure.getvalue().encode(),
        "start.npz": encode_snapshot(starting_snapshot(positions, box_of(system) if box is None else box)),
    }


def stored_system_xml(stored: StoredCalculation) -> str:
    path = stored.directory / stored.record.files["system.xml"].path
    return checked_system_xml(stored.file("system.xml"), path)


def checked_system_xml(data: bytes, path: Path) -> str:
    """XML that is safe to deserialise: OpenMM would unpickle a PythonForce. It sees only the checked tree."""
    try:
        root = ElementTree.fromstring(data)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}.") from None
    if any("Python" in element.get("type", "") for element in root.iter()):
        raise InputError(f"{path}: it holds a PythonForce, which is code and is never loaded.")
    return ElementTree.tostring(root, encoding="unicode")
