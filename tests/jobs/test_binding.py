import json

import numpy as np
import openmm
import pytest
from binding_models import CASES, exact, protocol_for
from openmm import app
from scipy.spatial import KDTree
from support.molecular import ETHANOL, METHANE, SYSTEMS
from support.runs import export, state_of

import openmm_tss
from openmm_tss.api import resume_observed
from openmm_tss.cli.terminal import print_result
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.kernels.reading import read_nonbonded
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.runs import lifecycle as runs
from openmm_tss.runs.job import setup_of
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.store.encoding import decode_snapshot
from openmm_tss.store.reader import StoredRun

CROWN = SYSTEMS / "crown-potassium" / "crown-potassium.prmtop"
SMALL = {"system": {"cutoff": "0.6 nm", "image_gap": "0.9 nm"}, "seed": 1}


def prepared(**settings):
    protocol = protocol_from(Document(SMALL | settings, "test"))
    return setup_of(protocol).prepare(protocol.resolved(1))


@pytest.mark.parametrize(
    ("case", "time"), [("harmonic", "120 ps"), ("no_interaction", "40 ps"), ("boresch", "400 ps")]
)
def test_a_model_matches_quadrature(tmp_path, capsys, case, time):
    result = openmm_tss.run(protocol_for(case, tmp_path, time), tmp_path / "run")
    found = result.results[0]
    assert found.error < 0.25 and found.value == pytest.approx(exact(CASES[case][1]), abs=3 * found.error)
    assert sum(term["value"] for term in found.diagnostics["cycle"]) == pytest.approx(found.value)
    assert any("leaves its site" in warning for warning in found.warnings) or case == "harmonic"
    assert found.diagnostics["restraint"].get("equivalent_poses") == (2 if case == "boresch" else None)

    print_result(result, json=False, detailed=True)
    assert "releasing the restraint" in capsys.readouterr().out
    table = export(tmp_path / "run", "csv", tmp_path / "csv").read_text("utf-8-sig")
    assert table.splitlines()[-1].startswith("total")
    assert export(tmp_path / "run", "alchemlyb", tmp_path / "peer").exists()


def test_a_run_that_stops_before_and_after_choosing_its_restraint_equals_one_that_does_not(tmp_path):
    settings = protocol_for("boresch", tmp_path, "2 ps")
    settings["dynamics"]["equilibration"] = "0.1 ps"
    settings["compute"]["commit_interval"] = "0 s"
    openmm_tss.run(settings, tmp_path / "whole")

    class Stop(Exception):
        pass

    def stop_at(stage):
        def observe(progress):
            if progress.stage == stage:
                raise Stop

        return observe

    with pytest.raises(Stop):
        runs.start(
            protocol_from(Document(settings, "test")), tmp_path / "parts", stop_at("equilibrating 30%")
        )
    assert "restraint.poses" not in StoredRun(tmp_path / "parts").calculations[0].checkpoint
    for stage in ("equilibrating 50%", "sampling"):
        with pytest.raises(Stop):
            resume_observed(tmp_path / "parts", {}, stop_at(stage))
    assert json.loads(openmm_tss.resume(tmp_path / "parts").to_json())["converged"] is False
    assert state_of(tmp_path / "parts") == state_of(tmp_path / "whole")


def test_an_ion_in_a_symmetric_host_is_held_by_its_centre_and_every_rung_is_neutral():
    legs = prepared(job="binding", structure=CROWN, ligand="element K")
    assert [leg.name for leg in legs] == ["solvent", "complex"]
    assert legs[1].facts["restraint"]["kind"] == "harmonic"
    assert sum(leg.facts["error_share"] ** 2 for leg in legs) == pytest.approx(1)
    for leg in legs:
        nonbonded = read_nonbonded(openmm.XmlSerializer.deserialize(leg.files["system.xml"].decode()))
        charges = np.array([nonbonded.charges(rung) for rung in leg.facts["rungs"]])
        assert np.ptp(charges.sum(axis=1)) < 1e-9 and round(charges[0].sum()) == 0
        assert charges[[0, -1], leg.facts["solute"][0]] == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ligand": "resname XYZ"}, "ligand: 'resname XYZ' selects no atoms"),
        ({"ligand": "all"}, "selects 2 molecules"),
        ({"ligand": "index 3"}, "only part of a molecule"),
        ({"restraint": {"anchors": [3, 4, 5, 0, 1, 2]}}, "first three must be in the receptor"),
        ({"restraint": {"anchors": [0, 1, 2, 3, 4, 9]}}, "there is no atom 9"),
        ({"restraint": {"anchors": [0, 1, 2, 3, 4, 4]}}, "six different atoms"),
        ({"restraint": {"anchors": [1, 0, 2, 3, 4, 5]}}, "near a line"),
        ({"restraint": {"site_radius": "0.1 nm"}}, "outside the restraint.site_radius"),
        ({"system": {"solvent": "implicit"}}, "explicit water"),
        ({"structure": ETHANOL, "ligand": "all"}, "no receptor"),
        ({"structure": CROWN, "ligand": "element K"}, "no charges"),
        (
            {"structure": CROWN, "ligand": "element K", "restraint": {"kind": "boresch"}} | SMALL,
            "three bonded heavy atoms",
        ),
    ],
)
def test_bad_input_is_refused(tmp_path, changes, message):
    with pytest.raises(openmm_tss.InputError, match=message):
        prepared(**protocol_for("boresch", tmp_path, "1 ps") | changes)


@pytest.fixture
def water_box(tmp_path):
    """Methane in about 120 waters."""
    made = prepare_solvated(
        MoleculeSource(METHANE), SystemOptions(cutoff=0.65, image_gap=1.0, box_shape="cube")
    )
    (tmp_path / "box.xml").write_text(openmm.XmlSerializer.serialize(made.system), encoding="utf-8")
    with (tmp_path / "box.pdb").open("w", encoding="utf-8") as file:
        app.PDBFile.writeFile(made.topology, 10 * made.positions, file)
    return tmp_path / "box.xml"


def test_a_small_box_is_tiled_around_the_solute(water_box):
    system = {"cutoff": "0.8 nm", "image_gap": "0.9 nm"}
    (calculation,) = prepared(job="solvation", molecules=ETHANOL, solvent_box=water_box, system=system)
    assert "2 × 2 × 2 copies" in " ".join(calculation.facts["notes"])
    assert calculation.facts["solute"] == list(range(9))
    start = decode_snapshot(calculation.files["start.npz"])
    tree = KDTree(start["positions"] % start["box"].diagonal(), boxsize=start["box"].diagonal())
    assert not tree.query_pairs(0.08) and tree.query(tree.data[:9], k=10)[0][:, -1].min() > 0.2
    assert 95 < tree.n / start["box"].diagonal().prod() < 105


def test_a_transfer_is_the_solvent_leg_less_the_water_leg(water_box, tmp_path):
    settings = SMALL | {
        "job": "solvation",
        "molecules": water_box,
        "transfer": True,
        "time": "6 ps",
        "alchemy": {"electrostatic_steps": 1, "steric_steps": 5},
        "dynamics": {"equilibration": "0.4 ps"},
        "tss": {"move_interval": "0.04 ps", "moves_per_update": 1},
        "compute": {"workers": 1, "platform": "CPU"},
    }
    (found,) = openmm_tss.run(settings, tmp_path / "run").results
    legs = found.diagnostics["legs"]
    assert found.value == pytest.approx(legs["box in solvent"]["value"] - legs["box in water"]["value"])
    assert found.value == pytest.approx(sum(term["value"] for term in found.diagnostics["cycle"]))


@pytest.mark.parametrize(("box", "message"), [(None, "solvent_box=FILE"), (METHANE, "not a periodic box")])
def test_solvation_needs_a_liquid(box, message):
    with pytest.raises(openmm_tss.InputError, match=message):
        prepared(job="solvation", molecules=ETHANOL, solvent_box=box)
