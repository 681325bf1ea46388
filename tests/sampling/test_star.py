"""A whole cycle on a star, against free energies that OpenMM alone gives."""

import csv
import math
from dataclasses import replace

import numpy as np
import openmm
import pytest
from openmm import app
from openmm.app.internal.customgbforces import GBSAOBC2Force
from scipy.special import logsumexp
from support.hybrids import amber_state
from support.molecular import ALANINE, ETHANOL, KT, METHANE, Oracle, nonbonded_of
from support.runs import export

import openmm_tss
from openmm_tss.api import result_in
from openmm_tss.jobs.mutate import preparation
from openmm_tss.molecules.record import Record
from openmm_tss.sampling.star.preparation import Leg, prepare_cycle


def implicit_hydration(path):
    """In kcal/mol, by exponential averaging over plain dynamics in vacuum."""
    topology = app.AmberPrmtopFile(str(path))
    vacuum = topology.createSystem(constraints=app.HBonds)
    solvated, solvent = topology.createSystem(constraints=app.HBonds), GBSAOBC2Force(SA="ACE")
    for atom, sphere in enumerate(solvent.getStandardParameters(topology.topology)):
        solvent.addParticle([nonbonded_of(vacuum).getParticleParameters(atom)[0]._value, *sphere])
    solvent.finalize()
    solvated.addForce(solvent)
    dry, wet = Oracle(vacuum), Oracle(solvated)
    integrator = openmm.LangevinMiddleIntegrator(298.15, 5.0, 0.002)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(vacuum, integrator, openmm.Platform.getPlatform("Reference"))
    context.setPositions(app.AmberInpcrdFile(str(path.with_suffix(".inpcrd"))).positions)
    works = []
    for _ in range(500):
        integrator.step(100)
        positions = context.getState(positions=True).getPositions(asNumpy=True)
        works.append((wet(positions)[0] - dry(positions)[0]) / KT)
    return -KT / 4.184 * (logsumexp(-np.array(works)) - math.log(len(works)))


@pytest.fixture(scope="module")
def cycle(tmp_path_factory):
    """Ethanol, methane, and ethanol again but joined by its other carbon."""
    cores = [(ETHANOL, [0, 3, 4]), (METHANE, [0, 1, 2]), (ETHANOL, [1, 6, 7])]
    states = [amber_state(path, core) for path, core in cores]
    states[2] = replace(states[2], name="=again")
    legs = Leg("solvent", states, "implicit"), Leg("vacuum", states, "vacuum")
    protocol = {
        "job": "mutate",
        "structure": str(ALANINE),
        "residue": 2,
        "to": "GLY",
        "time": "0.4 ns",
        "seed": 1,
        "alchemy": {"rungs_per_edge": 12},
        "tss": {"move_interval": "0.1 ps"},
        "dynamics": {"friction": "5/ps"},
        "compute": {"workers": 1},
    }
    directory = tmp_path_factory.mktemp("star") / "run"
    with pytest.MonkeyPatch.context() as patch:
        record = Record(files=[ETHANOL])
        setup = replace(
            preparation.SETUP,
            prepare=lambda given: prepare_cycle(given, *legs, "{state} - {reference}", record, True),
        )
        patch.setattr(preparation, "SETUP", setup)
        openmm_tss.run(protocol, directory)
    return directory, result_in(directory, compare=True)


def test_the_cycle_gives_the_differences_of_the_plain_molecules(cycle):
    _, result = cycle
    reference, methane, again = result.results
    assert result.converged and (reference.value, reference.error) == (0, 0)
    assert methane.quantity == "methane - ethanol"
    assert 0 < methane.error < 0.15 and 0 < again.error < 0.15
    expected = implicit_hydration(METHANE) - implicit_hydration(ETHANOL)
    assert expected > 3
    assert methane.value == pytest.approx(expected, abs=3 * methane.error)
    assert again.value == pytest.approx(0, abs=3 * again.error)


def test_pymbar_agrees_on_the_same_samples(cycle):
    for finding in cycle[1].results[1:]:
        theirs = finding.estimates["pymbar"]
        assert theirs["value"] == pytest.approx(finding.value, abs=finding.error)
        assert 0.3 < theirs["error"] / finding.error < 3


def test_every_pair_is_given_and_its_error_leaves_out_the_shared_edge(cycle, tmp_path):
    directory, result = cycle
    _, methane, again = result.results
    assert [(pair["first"], pair["second"]) for pair in result.pairs] == [
        ("ethanol", "methane"),
        ("ethanol", "=again"),
        ("methane", "=again"),
    ]
    assert result.pairs[0]["error"] == pytest.approx(methane.error)
    assert result.pairs[2]["value"] == pytest.approx(again.value - methane.value)
    assert result.pairs[2]["error"] < 0.95 * math.hypot(methane.error, again.error)
    with export(directory, "csv", tmp_path / "out").open(encoding="utf-8") as file:
        assert list(csv.reader(file))[3][:2] == ["methane", "'=again"]
