"""What each job makes of a supplied bilayer, or of a tall box."""

import numpy as np
import openmm
import pytest
from molecules.molecule_files import write_structure, write_system
from openmm import app
from support.bilayers import write_bilayer
from support.series import moved, posed, write

import openmm_tss
from openmm_tss.errors import InputError
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.partners import receptor_of
from openmm_tss.molecules.preparation import read_assembly
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.runs.job import setup_of
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.store.reader import StoredRun

DEPTH = "projection(resname XYZ, 0, z)"


def facts_of(path, cv=DEPTH, reach="0:2", **changes):
    settings = {
        "job": "pmf",
        "structure": path,
        "variables": [{"cv": cv, "range": reach, "windows": 8, "bins": 8}],
        "system": {"cutoff": "0.6 nm"},
        "dynamics": {"timestep": "2 fs"},
        "time": "1 ns",
        "seed": 1,
    }
    protocol = protocol_from(Document(settings | changes, "protocol")).located(path.parent)
    return setup_of(protocol).prepare(protocol)[0].facts


def test_only_the_height_counts_for_a_depth_and_a_split_bilayer_has_its_centre(tmp_path):
    path = write_bilayer(tmp_path, lift=2.3)
    facts = facts_of(path, reach="0:1.9")
    assert facts["starts"] == pytest.approx([1.9], abs=1e-3)
    assert facts["barostat"] == "membrane" and not facts["warnings"]
    with pytest.raises(InputError, match="nm wide along z"):
        facts_of(path, reach="0:2.3")
    with pytest.raises(InputError, match="nm wide along x"):
        facts_of(path, "projection(0, 1, x)", "0:1.5")


@pytest.mark.parametrize("cv", ["distance(resname XYZ, 0)", "gyration()"])
def test_a_bilayer_has_no_place_in_its_plane(tmp_path, cv):
    with pytest.raises(InputError, match="the bilayer"):
        facts_of(write_bilayer(tmp_path), cv)


def test_a_split_bilayer_under_restraints_is_not_moved(tmp_path):
    with pytest.raises(InputError, match="across a face of the box"):
        facts_of(write_bilayer(tmp_path, openmm.CustomExternalForce("z^2"), lift=2.3))


def test_a_tall_box_of_water_follows_its_membrane_barostat_and_stays_wide_enough(tmp_path):
    modeller = app.Modeller(app.Topology(), [])
    forcefield = app.ForceField("tip3p.xml")
    modeller.addSolvent(forcefield, boxSize=(1.4, 1.4, 2.8))
    system = forcefield.createSystem(modeller.topology, app.PME, 0.6)
    system.addForce(openmm.MonteCarloMembraneBarostat(1, 0, 300, 0, 0))
    write_structure(
        tmp_path / "tall.pdb",
        modeller.topology,
        np.array(modeller.positions.value_in_unit(openmm.unit.nanometer)),
    )
    path = write_system(tmp_path / "tall.xml", system)
    facts = facts_of(path, "projection(0, 3, z)", "0:1", structure={"path": path, "solute": "resid 0 1"})
    assert facts["membrane"]["shapeless"] and "No bilayer was found" in " ".join(facts["warnings"])
    assert min(facts["membrane"]["least_widths"]) >= 1.2 and facts["membrane"]["least_widths"][2] > 2


def test_lipids_do_not_mark_a_binding_site(tmp_path):
    assembly = read_assembly(MoleculeSource(write_bilayer(tmp_path)), SystemOptions(), Environment())
    assert receptor_of(assembly, np.arange(1, 11)).tolist() == [0]


def test_a_series_on_a_receptor_in_a_bilayer_keeps_the_box_and_its_barostat(tmp_path):
    molecules = posed("CF CCl CC")
    for molecule in molecules.values():
        moved(molecule, np.array([4.0, 0, 19.0]) - molecule.GetConformer().GetPositions()[0])
    protocol = {"job": "relative", "ligands": write(tmp_path / "x.sdf", molecules), "seed": 1}
    protocol |= {"receptor": write_bilayer(tmp_path), "system": {"cutoff": "0.6 nm", "charges": "file"}}
    protocol |= {"time": "1.2 ps", "dynamics": {"equilibration": "0.8 ps"}, "tss": {"replicas": 1}}
    openmm_tss.run(protocol | {"compute": {"workers": 1, "platform": "CPU"}}, tmp_path / "run")
    for each in StoredRun(tmp_path / "run").calculations:
        is_free = each.record.facts.get("leg") == "free"
        assert each.record.facts["barostat"] == ("isotropic" if is_free else "membrane")
        assert ("replica0.area_step" in each.checkpoint) != is_free
        assert each.record.facts.get("site", {"receptor": [0]})["receptor"] == [0]
