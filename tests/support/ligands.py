"""Small SDF files with partial charges, and their models."""

from pathlib import Path

import numpy as np
from rdkit import Chem

from openmm_tss.molecules.ligands.chemistry import embedded, read_ligand
from openmm_tss.molecules.ligands.parameters import ligand_models
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.reading.sdf import read_entries
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.plain import particle_parameters


def with_charges(smiles):
    """Every atom has another charge, so that any change in their order shows."""
    molecule = embedded(Chem.AddHs(Chem.MolFromSmiles(smiles)))
    charges = np.random.default_rng(0).uniform(-0.3, 0.3, molecule.GetNumAtoms())
    charges += (Chem.GetFormalCharge(molecule) - charges.sum()) / len(charges)
    for atom, charge in zip(molecule.GetAtoms(), charges.tolist(), strict=True):
        atom.SetDoubleProp("PartialCharge", charge)
    Chem.CreateAtomDoublePropertyList(molecule, "PartialCharge")
    molecule.SetProp("_Name", smiles)
    return molecule, charges


def write_charged(path, series):
    """As the OpenFF toolkit writes them, through RDKit. It returns each molecule's charges."""
    pairs = [with_charges(smiles) for smiles in series.split()]
    with Chem.SDWriter(str(path)) as writer:
        for molecule, _ in pairs:
            writer.write(molecule)
    return [charges for _, charges in pairs]


def models_of(*paths, record=None, **options):
    entries = [entry for path in paths for entry in read_entries(Path(path), Record())]
    ligands = [read_ligand(entry, Record()) for entry in entries]
    return ligand_models(ligands, SystemOptions(**options), record or Record())


def charges_of(model):
    return particle_parameters(nonbonded_force(model.system))[:, 0]
