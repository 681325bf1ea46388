"""Between a job's settings, the preparation of its molecules and the store."""

import io
import itertools
from contextvars import ContextVar
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.kernels.reading import box_of
from openmm_tss.md.engine import starting_snapshot
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.masses import lighten_water
from openmm_tss.molecules.system.model import Model
from openmm_tss.runs.system_settings import (
    AssemblySettings,
    MoleculeSettings,
    StructureSettings,
    SystemSettings,
)
from openmm_tss.store.encoding import decode_snapshot, encode_snapshot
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


def model_files(stem: str, model: Model) -> dict[str, bytes]:
    """All that `stored_model` needs. A PDB file would round the positions and lose bonds."""
    atoms, residues = list(model.topology.atoms()), list(model.topology.residues())
    arrays = {
        "positions": model.positions,
        "names": np.array([atom.name for atom in atoms]),
        "elements": np.array([atom.element.atomic_number if atom.element else 0 for atom in atoms]),
        "sizes": np.array([len(residue) for residue in residues]),
        "residues": np.array([(each.name, each.id, each.insertionCode, each.chain.id) for each in residues]),
        "chains": np.array([residue.chain.index for residue in residues]),
        "bonds": np.array([(a.index, b.index) for a, b in model.topology.bonds()], np.int64),
        **({} if model.box is None else {"box": model.box}),
    }
    system = openmm.XmlSerializer.serialize(model.system).encode()
    return {f"{stem}.xml": system, f"{stem}.npz": encode_snapshot(arrays)}


def stored_model(stored: StoredCalculation, stem: str) -> Model:
    arrays, topology, chains, atoms = decode_snapshot(stored.file(f"{stem}.npz")), app.Topology(), {}, []
    described = zip(arrays["names"].tolist(), arrays["elements"].tolist(), strict=True)
    rows = zip(*(arrays[key].tolist() for key in ("residues", "chains", "sizes")), strict=True)
    for (name, number, code, label), chain, size in rows:
        if chain not in chains:
            chains[chain] = topology.addChain(label)
        residue = topology.addResidue(name, chains[chain], number, code)
        for atom, element in itertools.islice(described, size):
            atoms.append(
                topology.addAtom(atom, app.Element.getByAtomicNumber(element) if element else None, residue)
            )
    for first, second in arrays["bonds"].tolist():
        topology.addBond(atoms[first], atoms[second])
    system = openmm.XmlSerializer.deserialize(stored_system_xml(stored, f"{stem}.xml"))
    return Model(system, topology, arrays["positions"], arrays.get("box"))


def stored_system_xml(stored: StoredCalculation, name: str = "system.xml") -> str:
    return checked_system_xml(stored.file(name), stored.directory / stored.record.files[name].path)


def checked_system_xml(data: bytes, path: Path) -> str:
    """XML that is safe to deserialise: OpenMM would unpickle a PythonForce. It sees only the checked tree."""
    try:
        root = ElementTree.fromstring(data)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}.") from None
    if any("Python" in element.get("type", "") for element in root.iter()):
        raise InputError(f"{path}: it holds a PythonForce, which is code and is never loaded.")
    return ElementTree.tostring(root, encoding="unicode")
