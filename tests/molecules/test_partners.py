"""A ligand from a file joins a receptor that has waters of its own, or a whole box of them."""

import numpy as np
import pytest
from molecules.molecule_files import ALANINE, METHANE, write_structure
from openmm import app, unit

from openmm_tss.errors import InputError
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.partners import with_ligand
from openmm_tss.molecules.preparation import prepare_solvated, read_assembly, read_model
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.forces import net_charge, nonbonded_force

OPTIONS = SystemOptions(cutoff=0.6, image_gap=1.2, box_shape="cube")
WATER = np.array([[0, 0, 0], [0.0957, 0, 0], [-0.024, 0.0927, 0]])


def joined_at(path, point, charge=0):
    """Methane, with its carbon at that point."""
    ligand = read_model(MoleculeSource(METHANE), OPTIONS, Record())
    ligand.positions = ligand.positions - ligand.positions[0] + point
    own, *others = (force := nonbonded_force(ligand.system)).getParticleParameters(0)
    force.setParticleParameters(0, own + charge * unit.elementary_charge, *others)
    return with_ligand(read_assembly(MoleculeSource(path), OPTIONS, Environment()), ligand, METHANE)


def oxygens(assembly):
    return assembly.positions[[a.index for a in assembly.topology.atoms() if a.residue.name == "HOH"][::3]]


def test_only_the_water_that_the_ligand_overlaps_is_removed_and_the_files_numbers_hold(tmp_path):
    peptide = app.PDBFile(str(ALANINE))
    topology, positions = peptide.topology, peptide.getPositions(asNumpy=True) / unit.nanometer
    site, chain = positions[positions[:, 2].argmax()] + [0, 0, 0.45], topology.addChain()
    places = site + np.array([[0, 0, 0.2], [0.26, 0, 0], [-0.6, 0, 0]])
    for _ in places:
        residue = topology.addResidue("HOH", chain)
        for name in ("O", "H1", "H2"):
            topology.addAtom(name, app.Element.getBySymbol(name[0]), residue)
    path = write_structure(tmp_path / "wet.pdb", topology, np.vstack([positions, *(WATER + places[:, None])]))

    complex_, ligand = joined_at(path, site)
    assert oxygens(complex_) == pytest.approx(places[1:], abs=1e-4)
    assert complex_.index_of[21:].tolist() == [21, -1, -1, -1, *range(22, 33)]
    assert ligand.tolist() == [*range(28, 33)] and complex_.solute.tolist() == [*range(33)]
    assert ["HOH" in each for each in complex_.record.warnings if "overlaps" in each] == [True]
    with pytest.raises(InputError, match=r"methane.prmtop: it clashes .* CA .*--solute"):
        joined_at(path, positions[8] + 0.02)


@pytest.mark.parametrize("charge", [0, 1])
def test_a_box_of_water_is_kept_neutral_and_makes_room_across_its_faces(tmp_path, charge):
    wet = prepare_solvated(MoleculeSource(ALANINE), OPTIONS, Environment("water", ionic_strength=0.8))
    path = write_structure(tmp_path / "box.pdb", wet.topology, wet.positions)
    waters = oxygens(wet)
    site = waters[np.abs(np.linalg.norm(waters - wet.positions[8], axis=1) - 0.5).argmin()]

    complex_, ligand = joined_at(path, site + wet.box[0], charge)
    assert complex_.box == pytest.approx(wet.box, abs=1e-3)
    assert len(oxygens(complex_)) == len(waters) - 1
    assert round(net_charge(complex_.model.system)) == 0
    assert np.linalg.norm(complex_.positions[ligand[0]] - complex_.positions[8]) == pytest.approx(
        0.5, abs=0.05
    )
