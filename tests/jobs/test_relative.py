"""From a file of ligands to the legs of a cycle."""

import json
import sys

import numpy as np
import parmed
import pytest
from openmm import app
from rdkit import Chem
from rdkit.Chem import rdDepictor
from support.hybrids import SMALL, assert_tip_is_plain, hybrid_of
from support.molecular import ALANINE, ETHANOL, METHANE, SYSTEMS, nonbonded_of

from openmm_tss.cli.main import main
from openmm_tss.errors import InputError
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.jobs.relative import preparation
from openmm_tss.molecules.ligands.chemistry import embedded
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.plain import particle_parameters
from openmm_tss.settings.yaml_reader import Document

AROMATICS = SYSTEMS / "aromatics" / "aromatics.sdf"
SUPPLIED = {"CCO": str(ETHANOL), "C": str(METHANE)}


def protocol_for(path, **settings):
    data = {"job": "relative", "ligands": str(path), "seed": 1, **settings}
    protocol = protocol_from(Document(data, "test"))
    return protocol.resolved(1)


def legs_of(protocol, monkeypatch):
    monkeypatch.setattr(preparation, "prepare_cycle", lambda _, *legs, **others: legs[:2])
    return preparation.prepare(protocol)


def written(path, series, flat=False, shift=(0, 0, 0)):
    """A drawing has neither hydrogens nor a third dimension. `shift` is in Å."""
    with Chem.SDWriter(str(path)) as writer:
        for smiles in series.split():
            molecule = Chem.MolFromSmiles(smiles)
            if flat:
                rdDepictor.Compute2DCoords(molecule)
            else:
                molecule = embedded(Chem.AddHs(molecule))
                points = molecule.GetConformer().GetPositions()
                molecule.GetConformer().SetPositions(points - points[0] + shift)
            molecule.SetProp("_Name", smiles)
            writer.write(molecule)
    return path


def test_each_gaff_ligand_in_water_is_its_plain_system_at_its_tip(monkeypatch):
    water, vacuum = legs_of(protocol_for(AROMATICS), monkeypatch)
    assert (water.solvent, vacuum.solvent) == ("water", "vacuum")
    hybrid = hybrid_of(water.states, "water")
    waters = [atom.index for atom in hybrid.model.topology.atoms() if atom.residue.name == "HOH"]
    for index, state in enumerate(water.states):
        ligand = parmed.openmm.load_topology(state.model.topology, state.model.system)
        solvent = app.Modeller(hybrid.model.topology, hybrid.model.positions)
        solvent.delete([residue for residue in solvent.topology.residues() if residue.name != "HOH"])
        flexible = app.ForceField("tip3p.xml").createSystem(solvent.topology, rigidWater=False)
        whole = ligand + parmed.openmm.load_topology(solvent.topology, flexible)
        whole.box_vectors = hybrid.model.topology.getPeriodicBoxVectors()
        limits = {"nonbondedCutoff": SMALL.cutoff, "switchDistance": SMALL.cutoff - SMALL.switch_width}
        system = whole.createSystem(app.PME, constraints=app.HBonds, flexibleConstraints=False, **limits)
        nonbonded_of(system).setPMEParameters(*nonbonded_of(hybrid.model.system).getPMEParameters())
        assert_tip_is_plain(hybrid, index, system, [*hybrid.edges[index].numbering, *waters], 0.003)


def test_drawings_without_hydrogens_and_repeated_titles_are_completed_and_named(tmp_path):
    record = Record()
    series = preparation.series_of(
        protocol_for(written(tmp_path / "x.sdf", "CCO C[C@H](N)O CCO", flat=True)), record
    )
    assert list(series.ligands) == ["CCO", "C[C@H](N)O", "CCO (3)"]
    chiral = series.ligands["C[C@H](N)O"].molecule
    Chem.AssignStereochemistryFrom3D(chiral)
    assert Chem.MolToSmiles(Chem.RemoveHs(chiral)) == Chem.CanonSmiles("C[C@H](N)O")
    assert any("record 3" in text and "used by an earlier record" in text for text in record.warnings)
    assert sum("missing hydrogens were added" in text for text in record.warnings) == 3
    assert sum("no 3-D coordinates" in text for text in record.notes) == 3


@pytest.mark.parametrize(
    ("series", "settings", "cause"),
    [
        ("CCO CC(N)O", {}, r"record 2 .*stereocentre at atom 1"),
        ("c1ccccc1 C1CCCCC1", {}, "no common core"),
        ("CCO C", {"receptor": str(ALANINE)}, "needs a 3-D pose"),
    ],
)
def test_a_drawing_that_cannot_be_used_is_named(tmp_path, series, settings, cause):
    with pytest.raises(InputError, match=rf"x\.sdf.*{cause}"):
        preparation.prepare(protocol_for(written(tmp_path / "x.sdf", series, flat=True), **settings))


def test_the_user_chooses_the_core_and_sees_it_drawn(tmp_path, capsys):
    path = written(tmp_path / "x.sdf", "CCO CCCO")
    assert preparation.series_of(protocol_for(path), Record()).core.shape[1] > 4
    listed = {"CCO": [2, 8], "CCCO": [3, 11]}
    assert preparation.series_of(protocol_for(path, core_atoms=listed), Record()).core.tolist() == [
        *listed.values()
    ]
    with pytest.raises(SystemExit, match="0"):
        main(["relative", str(path), "--core", "O", "--draw", str(tmp_path / "core.png"), "--json"])
    assert json.loads(capsys.readouterr().out)["core_atoms"] == listed
    assert (tmp_path / "core.png").read_bytes().startswith(b"\x89PNG")


def test_supplied_parameters_need_no_ambertools_and_its_absence_is_explained(tmp_path, monkeypatch):
    path = written(tmp_path / "x.sdf", "CCO C")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    ethanol = legs_of(protocol_for(path, parameters=SUPPLIED), monkeypatch)[0].states[0].model
    charges = particle_parameters(nonbonded_of(ethanol.system))[:, 0]
    assert charges == pytest.approx([atom.charge for atom in parmed.load_file(str(ETHANOL))], abs=1e-6)
    with pytest.raises(
        InputError, match=r"antechamber was not found. Install it with '\w+ install .*ambertools"
    ):
        preparation.prepare(protocol_for(path))


def test_poses_must_lie_in_the_receptors_frame(tmp_path):
    atoms = np.array(app.PDBFile(str(ALANINE)).positions._value) * 10
    top = atoms[atoms[:, 2].argmax()]

    def prepared(shift):
        path = written(tmp_path / "x.sdf", "C CCO", shift=shift)
        system = {"solvent": "implicit"}
        return preparation.prepare(
            protocol_for(path, receptor=str(ALANINE), parameters=SUPPLIED, system=system)
        )

    free, bound = prepared(top + np.array([0, 0, 3.5]))
    assert (free.name, free.facts["sign"], bound.name, bound.facts["sign"]) == ("free", -1, "bound", 1)
    assert bound.facts["atoms"] == free.facts["atoms"] + len(atoms)
    with pytest.raises(InputError, match="clashes with the receptor"):
        prepared(atoms[8])
    with pytest.raises(InputError, match="nm from the receptor"):
        prepared(top + 30)
