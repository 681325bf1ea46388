"""Double bonds, amides and pyramids stay as they were given."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.hybrids import hybrid_of, rungs_of
from support.molecular import KT, Oracle

from openmm_tss.alchemy.restraints.symmetry import images
from openmm_tss.molecules.ligands.chemistry import read_ligand
from openmm_tss.molecules.ligands.parameters import ligand_models
from openmm_tss.molecules.networks.core import common_core
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.reading.sdf import chosen_entry
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.isomers import is_cis, stiff_bonds
from openmm_tss.molecules.system.model import EndState


def parameterised(smiles):
    ligand = read_ligand(chosen_entry(Path(f"smiles:{smiles}"), None, Record()), Record())
    return ligand.molecule, ligand_models([ligand], SystemOptions(), Record())[0]


def turned_over(model, dihedral):
    """With all that lies beyond the dihedral's bond turned by half a circle."""
    _, near, far, _ = dihedral
    side, bonds = {far}, [(a.index, b.index) for a, b in model.topology.bonds()]
    for _ in model.positions:
        side |= {atom for bond in bonds for atom in bond if side.intersection(bond) and atom != near}
    positions, side = model.positions.copy(), sorted(side)
    axis = positions[far] - positions[near]
    turn = Rotation.from_rotvec(np.pi * axis / np.linalg.norm(axis))
    positions[side] = turn.apply(positions[side] - positions[far]) + positions[far]
    return positions


@pytest.mark.parametrize(
    ("series", "dihedral"), [("CC(=O)NC CC(=O)N(C)O", (2, 1, 3, 4)), ("C/C=N/O CC(/F)=N/O", (0, 1, 2, 3))]
)
def test_the_hub_does_not_let_a_stiff_bond_turn_over(series, dihedral):
    molecules, models = zip(*map(parameterised, series.split()), strict=True)
    names = series.split()
    cores = common_core(dict(zip(names, molecules, strict=True)), "CC(=O)N" if "(=O)" in series else None)
    hybrid = hybrid_of([EndState(*each) for each in zip(names, models, cores, strict=True)], "vacuum")
    assert dihedral in [
        each for bond in stiff_bonds(models[0].system, models[0].topology).values() for each in bond
    ]
    oracle, hub = Oracle(hybrid.model.system), rungs_of(hybrid)[0]
    given, flipped = hybrid.model.positions, turned_over(hybrid.model, dihedral)
    assert is_cis(given, dihedral) != is_cis(flipped, dihedral)
    assert oracle(flipped, **hub)[0] - oracle(given, **hub)[0] > 30 * KT


@pytest.mark.parametrize(
    ("smiles", "marked", "count"),
    [("FC=C(C)C", [1, 2, 3], 1), ("CS(=O)C", [0, 1, 2], 1), ("CC(=O)C", [0, 1, 2], 2)],
)
def test_a_symmetry_that_no_simulation_could_reach_is_not_counted(smiles, marked, count):
    model = parameterised(smiles)[1]
    stiff = [each for bond in stiff_bonds(model.system, model.topology).values() for each in bond]
    assert (
        len(images(model.topology, model.positions, np.arange(len(model.positions)), marked, stiff)) == count
    )
