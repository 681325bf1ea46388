"""From a file of ligands to the legs of a cycle."""

import json
import sys

import numpy as np
import parmed
import pytest
from openmm import app
from rdkit import Chem
from rdkit.Chem import rdDepictor
from support.hybrids import SMALL, assert_tip_is_plain, hybrid_of, rungs_of, shaken
from support.ligands import write_charged
from support.molecular import ALANINE, ETHANOL, METHANE, Oracle, nonbonded_of
from support.series import IMPLICIT, TOP, moved, posed, write

from openmm_tss.cli.main import main
from openmm_tss.errors import InputError
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.jobs.relative import preparation
from openmm_tss.kernels.reading import box_of
from openmm_tss.md.kernel_engine import forces_for
from openmm_tss.molecules.ligands.chemistry import embedded
from openmm_tss.molecules.parameters.conditions import configure_forces, constrain
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.solvation.solvent import obc2_force
from openmm_tss.molecules.system.box import set_box
from openmm_tss.molecules.system.model import joined
from openmm_tss.molecules.system.plain import particle_parameters
from openmm_tss.runs.planning import plan
from openmm_tss.sampling.network.preparation import states_of
from openmm_tss.sampling.star import preparation as star_preparation
from openmm_tss.settings.yaml_reader import Document

SUPPLIED = {"CCO": str(ETHANOL), "C": str(METHANE)}


def protocol_for(path, **settings):
    data = {"job": "relative", "ligands": str(path), "seed": 1, **settings}
    protocol = protocol_from(Document(data, "test"))
    return protocol.resolved(1)


def selected(protocol, record=None):
    return preparation.series_of(protocol, record or Record())[1].completed()


def plan_of(path, **settings):
    """The plan of a dry run, and its warnings."""
    planned = plan(protocol_for(path, **settings))
    return planned.contents, " ".join(planned.sentences("warnings"))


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


@pytest.mark.parametrize("series", ["c1ccccc1 Cc1ccccc1 Oc1ccccc1", "Clc1ccccc1 Brc1ccncc1 Cc1cnccn1"])
def test_each_gaff_ligand_in_water_is_its_plain_system_at_its_tip(tmp_path, series):
    write_charged(tmp_path / "x.sdf", series)
    core = "c1ccccc1" if series.startswith("c") else "*a1aaaaa1"
    (star,), members = selected(protocol_for(tmp_path / "x.sdf", core=core, system={"charges": "file"}))
    states = states_of(star, members)
    hybrid = hybrid_of(states, "water")
    waters = [atom.index for atom in hybrid.model.topology.atoms() if atom.residue.name == "HOH"]
    for index, state in enumerate(states):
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
    path = written(tmp_path / "x.sdf", "CCO C[C@H](N)O CCO", flat=True)
    series = preparation.series_of(protocol_for(path), record)[0]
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
        ("c1ccccc1 C1CCCCC1", {"core": "c1ccccc1"}, "does not match"),
        ("CCO C", {"receptor": str(ALANINE)}, "needs a 3-D pose"),
    ],
)
def test_a_drawing_that_cannot_be_used_is_named(tmp_path, series, settings, cause):
    with pytest.raises(InputError, match=rf"x\.sdf.*{cause}"):
        preparation.prepare(protocol_for(written(tmp_path / "x.sdf", series, flat=True), **settings))


def test_the_user_chooses_the_core_and_sees_it_drawn(tmp_path, capsys):
    path = written(tmp_path / "x.sdf", "CCO CCCO")

    def core(**settings):
        return preparation.series_of(protocol_for(path, **settings), Record())[1].planned().stars[0].core

    assert core().shape[1] > 4
    listed = {"CCO": [2, 8], "CCCO": [3, 11]}
    assert core(core_atoms=listed).tolist() == [*listed.values()]
    with pytest.raises(SystemExit, match="0"):
        main(["relative", str(path), "--core", "O", "--draw", str(tmp_path / "core.png"), "--json"])
    assert json.loads(capsys.readouterr().out)["core_atoms"] == listed
    assert (tmp_path / "core.png").read_bytes().startswith(b"\x89PNG")


def test_supplied_parameters_need_no_ambertools_and_its_absence_is_explained(tmp_path, monkeypatch):
    path = written(tmp_path / "x.sdf", "CCO C")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    ethanol = selected(protocol_for(path, parameters=SUPPLIED))[1]["CCO"].model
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

    _, free, bound = prepared(top + np.array([0, 0, 3.5]))
    assert (free.name, free.facts["sign"], bound.name, bound.facts["sign"]) == ("free", -1, "bound", 1)
    assert bound.facts["atoms"] == free.facts["atoms"] + len(atoms)
    with pytest.raises(InputError, match="clashes with the receptor"):
        prepared(atoms[8])
    with pytest.raises(InputError, match="nm from the receptor"):
        prepared(top + 30)


def test_a_ligand_that_cannot_be_read_placed_or_given_parameters_is_left_out_by_name(tmp_path):
    molecules = posed("CCO CC CCC CCN CCF CCCl CO CCCCCC")
    moved(molecules["CC"], (0, 0, 40))
    moved(molecules["CCN"], (0, 0, -8.5))
    molecules["CCF"].ClearProp("atom.dprop.PartialCharge")
    # It stands on end, with one carbon in the receptor.
    chain = np.roll(molecules["CCCCCC"].GetConformer().GetPositions(), -1, axis=1)
    molecules["CCCCCC"].GetConformer().SetPositions(chain - chain[chain[:6, 2].argmin()] + TOP + (0, 0, 1.2))
    path = write(tmp_path / "x.sdf", molecules)
    path.write_text(path.read_text("utf-8").replace(" O   0", " Xx  0", 1), "utf-8")
    planned, warnings = plan_of(path, receptor=str(ALANINE), system=IMPLICIT)
    causes = {each["name"]: each["cause"] for each in planned["left_out"]}
    assert planned["ligands"] == ["CCC", "CCCl", "CO", "CCCCCC"] and list(causes) == [
        "CCO",
        "CC",
        "CCN",
        "CCF",
    ]
    for name, cause in zip(
        causes, ("cannot be read", "nm from the rec", "another place", "charges"), strict=True
    ):
        assert cause in causes[name] and f"x.sdf, record {list(molecules).index(name) + 1} (" in causes[name]
        assert f"{name} is left out" in warnings
    assert "(CCCCCC)" in warnings and "clash is relaxed" in warnings and "values are against CCC." in warnings
    assert {name for edge in planned["edges"] for name in (edge["from"], edge["to"])} == set(
        planned["ligands"]
    )


def test_a_users_pairs_are_the_edges_and_a_core_makes_one_star(tmp_path):
    write_charged(path := tmp_path / "x.sdf", "CCO CCCO CCCCO NCCO")
    (tmp_path / "pairs.csv").write_text("from,to\nCCO,CCCO\nCCCCO,CCCO\n", "utf-8")
    planned, _ = plan_of(path, network=str(tmp_path / "pairs.csv"), system=IMPLICIT)
    assert [{edge["from"], edge["to"]} for edge in planned["edges"]] == [{"CCO", "CCCO"}, {"CCCO", "CCCCO"}]
    assert [each["name"] for each in planned["left_out"]] == ["NCCO"]
    planned, _ = plan_of(path, core="CO", system=IMPLICIT)
    assert [edge["heavy_atoms_changed"] for edge in planned["edges"]] == [3, 4, 3, 5, 4, 5]
    assert {edge["star"] for edge in planned["edges"]} == {1}


@pytest.mark.parametrize("solvent", ["implicit", "vacuum", "water"])
def test_each_ligand_with_its_receptor_is_the_plain_complex_at_its_tip(tmp_path, solvent):
    """The elements, and so the implicit solvent's radii, change within the core."""
    path = write(tmp_path / "x.sdf", posed("Clc1ccccc1 Oc1ccncc1"))
    system = {"charges": "file", "solvent": solvent, "cutoff": "0.6 nm", "box_shape": "cube"}
    system["image_gap"] = "0.9 nm"
    protocol = protocol_for(path, receptor=str(ALANINE), system=system)
    built = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(star_preparation, "hybrid_of", recording(star_preparation.hybrid_of, built))
        preparation.prepare(protocol)
    ((_, leg, *_), hybrid), _ = built
    assert len({tuple(elements_of(state.model)[state.core]) for state in leg.states}) == 2
    around = np.arange(len(leg.receptor.positions))
    for index, state in enumerate(leg.states):
        whole = joined(leg.receptor, state.model)
        constrain(whole)
        configure_forces(whole, SMALL, Record())
        if solvent == "implicit":
            whole.system.addForce(obc2_force(whole.system, whole.topology))
        if solvent == "water":
            set_box(whole.system, whole.topology, hybrid.model.box)
            nonbonded_of(whole.system).setPMEParameters(*nonbonded_of(hybrid.model.system).getPMEParameters())
        assert_tip_is_plain(hybrid, index, whole.system, [*around, *hybrid.edges[index].numbering], 0.003)
        positions, rung = shaken(hybrid, index), rungs_of(hybrid)[6 * index + 2]
        kernels = forces_for(hybrid.model.system)
        kernels.set_parameters(rung)
        energy = kernels.compute(positions, box_of(hybrid.model.system), with_energy=True)
        assert energy == pytest.approx(Oracle(hybrid.model.system)(positions, **rung)[0], abs=0.05)


def recording(function, calls):
    def recorded(*arguments):
        calls.append((arguments, function(*arguments)))
        return calls[-1][1]

    return recorded


def elements_of(model):
    return np.array([atom.element.atomic_number for atom in model.topology.atoms()])


def test_a_ligand_whose_pose_the_others_take_cannot_be_left_out(tmp_path):
    molecules = posed("CCBr CCCl CCC")
    moved(molecules["CCCl"], (0, 3, -3.5))
    settings = {"receptor": str(ALANINE), "system": IMPLICIT, "core": "CC"}
    assert "whose pose is used instead" in plan_of(write(tmp_path / "x.sdf", molecules), **settings)[1]
    molecules["CCBr"].ClearProp("atom.dprop.PartialCharge")
    with pytest.raises(InputError, match=r"\(CCBr\).*take its pose"):
        plan_of(write(tmp_path / "x.sdf", molecules), **settings)
