"""Hydration takes the road that a PMF takes."""

from pathlib import Path

import numpy as np
import pytest
from molecules.assembly_files import add_side_chain, assemble, backbone, pdb, record, records, says
from molecules.molecule_files import ALANINE, force_of, prepare, refusal, solute_in_vacuum, write_structure
from openmm import unit

from openmm_tss.jobs.hydration import preparation as hydration
from openmm_tss.jobs.hydration.settings import HydrationProtocol
from openmm_tss.jobs.solvation import preparation as solvation
from openmm_tss.jobs.solvation.settings import SolvationProtocol

ATOMS = [line for line in ALANINE.read_text().splitlines() if line.startswith("ATOM")]
HEAVY = [line for line in ATOMS if not line.endswith("H")]
LIQUID = ALANINE.parents[1] / "liquid-ethanol" / "liquid-ethanol.top"
SMALL = {"cutoff": 0.6, "image_gap": 0.9}


def with_side_chain(name, *links):
    residues = backbone(f"GLY {name} GLY")
    add_side_chain(residues[1][1], *links)
    return records(residues)


DAMAGED = {
    "no oxygen": [line for line in HEAVY if " O   ALA" not in line],
    "no alpha carbon": [line for line in HEAVY if " CA " not in line],
    "no link": [line for line in HEAVY if " N   ALA" not in line],
    "only a backbone": records(backbone("GLY THR VAL")),
    "selenomethionine": with_side_chain("MSE", ("CG", 1.52), ("SE", 1.95), ("CE", 1.95)),
    "phosphoserine": with_side_chain("SEP", ("OG", 1.42), ("P", 1.6)),
}


def solute_of(prepared):
    atoms, nonbonded = list(prepared.topology.atoms()), force_of(prepared.system)
    return [
        (atoms[i].residue.name, atoms[i].name, nonbonded.getParticleParameters(i)[0] / unit.elementary_charge)
        for i in prepared.solute.tolist()
    ]


def facts_of(job, protocol, molecule, system=None, **settings):
    system = {"cutoff": "0.6 nm", "image_gap": "0.9 nm"} | (system or {})
    given = {"job": Path(job.__file__).parent.name, "seed": 1, "molecules": molecule, "system": system}
    return job.prepare(protocol.model_validate(given | settings))[0].facts


@pytest.mark.parametrize("damage", DAMAGED)
def test_hydration_gets_the_solute_that_a_pmf_gets(tmp_path, damage):
    path = pdb(tmp_path, DAMAGED[damage])
    decoupled, expected = prepare(path, **SMALL), assemble(path, "vacuum")
    assert solute_of(decoupled) == solute_of(expected)
    assert solute_in_vacuum(decoupled) == pytest.approx(solute_in_vacuum(expected), rel=1e-6)
    assert decoupled.warnings == expected.warnings
    assert len(set(decoupled.notes)) == len(decoupled.notes)


def test_a_solute_that_fits_the_force_field_is_not_repaired_into_another(tmp_path):
    prepared = prepare(pdb(tmp_path, [line.replace("ALA", "PHE") for line in ATOMS]), **SMALL)
    assert solute_in_vacuum(prepared) == pytest.approx(solute_in_vacuum(prepare(ALANINE, **SMALL)))


def test_a_repaired_solute_gets_the_water_of_a_complete_one(tmp_path):
    for path in (pdb(tmp_path, DAMAGED["no oxygen"]), ALANINE):
        assert says(prepare(path, forcefields=["amber19-all.xml"], **SMALL).notes, "Solute and water mix")


def test_only_the_solute_has_to_be_repairable(tmp_path):
    lines = [*DAMAGED["no alpha carbon"], "TER", record("CA", "ALA", 9, (30, 0, 0), "C", "B")]
    path = pdb(tmp_path, lines)
    assert "2 molecules could be the solute" in refusal(path)
    assert len(prepare(path, solute="chainid 0", **SMALL).solute) == 22


def test_chains_that_lack_a_ter_record_are_two_molecules(tmp_path):
    far = [
        f"{line[:22]}{int(line[22:26]) + 3:4}{line[26:30]}{float(line[30:38]) + 20:8.3f}{line[38:]}"
        for line in HEAVY
    ]
    path = pdb(tmp_path, [*HEAVY, *far])
    assert "2 molecules could be the solute" in refusal(path)


def test_a_solute_is_repaired_in_its_box_of_water(tmp_path):
    wet = prepare(ALANINE, cutoff=0.6, image_gap=1.3)
    lines = write_structure(tmp_path / "x.pdb", wet.topology, wet.positions).read_text().splitlines()
    prepared = prepare(pdb(tmp_path, [line for line in lines if " O   ALA" not in line]), **SMALL)
    assert sorted(solute_of(prepared)) == sorted(solute_of(wet))
    assert len(prepared.positions) == len(wet.positions)
    np.testing.assert_allclose(prepared.box.diagonal(), wet.box.diagonal(), atol=1e-3)


def test_hydrogens_are_added_afresh_only_if_all_are_left_out():
    assert says(prepare(ALANINE, solute="not element H", **SMALL).notes, "Added 12 hydrogens")
    assert "only part of a molecule" in refusal(ALANINE, solute="not name HA")


@pytest.mark.parametrize(
    ("job", "protocol", "settings"),
    [(hydration, HydrationProtocol, {}), (solvation, SolvationProtocol, {"solvent_box": LIQUID})],
)
def test_model_and_ph_reach_the_solute(tmp_path, job, protocol, settings):
    lines = ["MODEL 1", *ATOMS, "ENDMDL", "MODEL 2", *records(backbone("GLY ASP GLY")), "ENDMDL"]
    facts = facts_of(job, protocol, {"path": pdb(tmp_path, lines), "model": 2}, {"ph": 2}, **settings)
    # Two glycines, aspartic acid, and the chain's charged ends.
    assert len(facts["solute"]) == 7 + 13 + 7 + 3
