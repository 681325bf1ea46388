import json

import numpy as np
import openmm
import pytest
from molecules.assembly_files import backbone, pdb, records, says
from support.molecular import ALANINE, nonbonded_of
from support.runs import TINY_FLAGS

from openmm_tss.alchemy.hybrid.forces import context_parameters
from openmm_tss.jobs.mutate.preparation import cycle_of, prepare
from openmm_tss.jobs.mutate.settings import MutateProtocol
from openmm_tss.molecules.mutations.names import STANDARD
from openmm_tss.molecules.record import Record
from openmm_tss.store.reader import StoredRun


def protocol(path, forcefield="amber14/protein.ff14SB.xml", **settings):
    structure = {"path": path, "forcefields": forcefield}
    given = {"job": "mutate", "structure": structure, "residue": 2, "to": "V", "seed": 1}
    return MutateProtocol.model_validate(given | {"tss": {"window_size": 10}} | settings)


@pytest.mark.parametrize(
    ("sequence", "settings", "legs", "word"),
    [
        ("GLY GLY GLY", {}, "water in water, vacuum in vacuum", "hydration"),
        ("GLY GLY GLY", {"against": "peptide"}, "folded in water, peptide in water", "destabilises"),
        ("GLY GLY GLY", {"system": {"solvent": "vacuum"}}, "folded in vacuum, peptide in vacuum", "folding"),
        ("GLY GLY GLY GLY", {}, "folded in water, peptide in water", "folding"),
    ],
)
def test_the_second_leg_follows_the_question(tmp_path, sequence, settings, legs, word):
    record = Record()
    *found, quantity = cycle_of(protocol(pdb(tmp_path, records(backbone(sequence))), **settings), record)
    assert ", ".join(f"{leg.name} in {leg.solvent}" for leg in found) == legs
    assert word in quantity and not record.warnings


def test_a_partner_asks_for_binding(tmp_path):
    other = [(name, {atom: xyz + 9 for atom, xyz in atoms.items()}) for name, atoms in backbone("GLY GLY")]
    path = pdb(tmp_path, [*records(backbone("GLY GLY")), "TER", *records(other, "B")])
    bound, free, quantity = cycle_of(protocol(path, residue="B:2", partner="chainid 0"), Record())
    assert [(leg.name, leg.states[1].model.topology.getNumChains()) for leg in (bound, free)] == [
        ("bound", 2),
        ("free", 1),
    ]
    assert "binding" in quantity


@pytest.mark.parametrize("forcefield", ["amber14-all.xml", "amber19-all.xml"])
def test_every_side_chain_has_dummies_that_cancel(tmp_path, forcefield):
    """The preparation refuses legs whose dummy terms differ."""
    path, targets = pdb(tmp_path, records(backbone("GLY GLY GLY"))), [n for n in STANDARD if n != "PRO"]
    peptide, folded = prepare(protocol(path, forcefield, to=targets, system={"solvent": "vacuum"}))
    assert (peptide.name, folded.name) == ("peptide", "folded")
    assert [state["name"] for state in folded.facts["states"]] == ["GLY2", *targets]


def test_a_short_run_names_its_results_and_warns_of_equal_legs(command):
    flags = ["--solvent", "vacuum", "--time", "4ps", "--workers", "1", "--seed", "1", "--json"]
    brief = ["--set", "dynamics.equilibration=0.2ps"]
    ran = command("mutate", ALANINE, "--residue", "2", "--to", "ala, g", "--to", "Ser", *flags, *brief)
    result = json.loads(ran.out)
    assert [found["name"] for found in result["results"]] == ["ALA", "G", "SER"]
    assert "with SER minus that with ALA2" in result["results"][2]["quantity"]
    assert says(result["warnings"], "zero by construction")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--to", "PRO"], "--to: to: proline"),
        (["--to", "ALA,XYZ"], "'XYZ' is not a standard residue"),
        (["--to", "ala,ALA"], "listed twice"),
        (["--to", ","], "at least one"),
        (["--residue", "2,3"], "--residue"),
        (["--residue", "7"], "no residue 7"),
        (["--against", "free"], "needs a partner"),
        (["--against", "peptide", "--partner", "all"], "no effect"),
        (["--against", "vacuum", "--solvent", "vacuum"], "compares a solvent with vacuum"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(command, tmp_path, flags, message):
    targets = [] if "--to" in flags else ["--to", "V"]
    brief = ["--time", "1ps", "--workers", "1", "-o", "run"]
    error = command("mutate", ALANINE, "--residue", "2", *targets, *flags, *brief, status=2).err
    assert message in error and not (tmp_path / "run").exists()


def charges_by_rung(leg):
    """Rungs × atoms, by OpenMM's rule for offsets."""
    system = openmm.XmlSerializer.deserialize(leg.file("system.xml").decode())
    force = nonbonded_of(system)
    rungs = [context_parameters(rung, len(leg.record.facts["states"])) for rung in leg.record.facts["rungs"]]
    base = [force.getParticleParameters(atom)[0]._value for atom in range(force.getNumParticles())]
    charges = np.tile(base, (len(rungs), 1))
    for index in range(force.getNumParticleParameterOffsets()):
        name, atom, charge, *_ = force.getParticleParameterOffset(index)
        charges[:, atom] += [charge * rung[name] for rung in rungs]
    return charges


def test_a_change_of_charge_makes_the_ion_that_the_result_states(command, tmp_path):
    flags = [*TINY_FLAGS, "--set", "dynamics.equilibration=0ps", "--time", "0.2ps", "--workers", 1, "--json"]
    flags += ["--set", "system.image_gap=1.6nm", "--forcefield", "amber14/protein.ff14SB.xml"]
    result = json.loads(
        command("mutate", ALANINE, "--residue", 2, "--to", "ASP,GLY", "-o", "run", *flags).out
    )
    charged, neutral = (" ".join(each["warnings"]) for each in result["results"][-2:])
    assert "water turns into" in charged and "neutral salt" in charged and "water turns into" not in neutral
    assert "1 Na+" in charged
    legs = {leg.record.name: leg for leg in StoredRun(tmp_path / "run").calculations}
    tips = [state["rung"] for state in legs["water"].record.facts["states"]]
    dry, wet = charges_by_rung(legs["vacuum"]), charges_by_rung(legs["water"])
    assert dry[tips].sum(axis=1) == pytest.approx([0, -1, 0], abs=1e-5)
    assert wet.sum(axis=1) == pytest.approx(0, abs=1e-5)
    # Aspartate's tip has one water fewer, and a whole cation for it.
    assert np.isclose(wet[tips], 1).sum(axis=1).tolist() == [0, 1, 0]
    assert np.diff(np.isclose(wet[tips], -0.834).sum(axis=1)).tolist() == [-1, 1]
