"""Lowered barriers leave the end states alone and turn the torsion between them. The verdict watches it."""

import functools

import numpy as np
import openmm
import pytest
from support.molecular import ETHANOL, KT, Oracle, relative_error, small
from support.runs import tiny_protocol

import openmm_tss
from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.turning import lowered_barriers
from openmm_tss.alchemy.window_energies import SLOPES, WindowEnergies
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.plain import bond_lengths, forces_of
from openmm_tss.molecules.torsions.profiles import slow_torsions
from openmm_tss.molecules.torsions.rotors import find_rotors
from openmm_tss.sampling.decoupling.torsions import census, doubts

RUNGS = decoupling_path(3, 4)
HYDROXYL = (0, 1, 2, 8)


@functools.cache
def ethanol():
    return prepare_solvated(MoleculeSource(ETHANOL), SystemOptions())


def stiffened(system, twofold=20.0):
    """Ethanol's hydroxyl with a barrier like an acid's, between wells that are unlike and off the plane."""
    torsions = forces_of(system, openmm.PeriodicTorsionForce)[0]
    torsions.addTorsion(*HYDROXYL, 2, 1.0, twofold)
    torsions.addTorsion(*HYDROXYL, 1, 2.0, 6.0)
    return system


def torsions_of(system, positions):
    rotors = find_rotors(ethanol().topology, ethanol().solute, positions, bond_lengths(system))
    return slow_torsions(system, ethanol().solute, positions, rotors, KT)


def test_a_quick_torsion_and_a_pair_of_atropisomers_are_left_alone():
    system, _, state = small(box_shape="cube")
    assert not torsions_of(system, state["positions"])
    assert not torsions_of(stiffened(system, 60.0), state["positions"])


def test_the_profile_is_levelled_in_the_middle_and_untouched_at_both_ends_on_the_kernels_as_in_openmm():
    original, solute, state = small(box_shape="cube")
    positions, box = state["positions"], state["box"]
    (torsion,), plain = torsions_of(stiffened(original), positions), decouple(original, solute)
    system = decouple(original, solute)
    system.addForce(lowered_barriers([torsion], KT))
    oracle, without, kernels = Oracle(system), Oracle(plain), SystemForces(system)
    assert not kernels.reference_terms

    expected = []
    for index, rung in enumerate(RUNGS):
        energy, forces = oracle(positions, box, **rung)
        expected.append(energy)
        kernels.set_parameters(rung)
        assert kernels.compute(positions, box, True) == pytest.approx(energy, abs=0.05)
        assert relative_error(kernels.forces, forces) < 1e-5
        assert (abs(energy - without(positions, box, **rung)[0]) < 1e-6) == (index in (0, len(RUNGS) - 1))
    energies = WindowEnergies(system, RUNGS)
    for found in (
        energies(positions, box, np.arange(len(RUNGS))),
        energies.with_slopes(positions, box, 0)[0],
    ):
        assert np.diff(found) == pytest.approx(np.diff(expected), abs=0.002 * KT)
    for index in (1, 5):
        for name, slope in zip(SLOPES, energies.with_slopes(positions, box, index)[1], strict=True):
            up, down = (RUNGS[index] | {name: RUNGS[index][name] + step} for step in (1e-4, -1e-4))
            rise = oracle(positions, box, **up)[0] - oracle(positions, box, **down)[0]
            assert slope == pytest.approx(rise / 2e-4, abs=0.01)

    turned = [torsion.rotor.turned(positions, angle) for angle in np.linspace(0, 2 * np.pi, 18)]
    added = [oracle(each, box, **RUNGS[3])[0] - without(each, box, **RUNGS[3])[0] for each in turned]
    bare = np.array([without(each, box, **RUNGS[-1])[0] for each in turned])
    assert np.ptp(bare) > 15 * KT and np.ptp(bare + added) < 6 * KT


def warnings_for(angles, rungs, replicas=1):
    facts = {"rungs": RUNGS, "torsions": [{"name": "A–B–C–D", "atoms": [4, 5, 6, 7], "period": 360}]}
    facts["torsions"][0] |= {"wells": [0, 180], "is_lowered": True}
    cycles = len(angles) // replicas
    columns = {"cycle": np.arange(len(angles)) % cycles, "replica": np.arange(len(angles)) // cycles}
    columns |= {"move": np.zeros(len(angles)), "rung": np.array(rungs), "torsions": np.array(angles)[:, None]}
    return list(doubts(census(facts, columns, 0)))


def test_the_verdict_needs_every_well_entered_and_the_main_ones_carried_to_the_ends_more_than_once():
    angles, rungs = [5, 170, -175, 170, -5, 5], [3, 3, 0, 3, 3, 7]
    assert not warnings_for(4 * angles, 4 * rungs)
    (rattling,) = warnings_for(10 * [5, 120, -20], 10 * [0, 3, 7])
    assert "A–B–C–D (atoms 4, 5, 6, 7) never turned to its conformer near 180°" in rattling
    assert "never turned" in warnings_for(6 * [0] + 6 * [180], 4 * [0, 3, 7], replicas=2)[0]
    assert "seldom" in warnings_for(4 * angles, rungs + 3 * [3, 3, 3, 3, 3, 7])[0]


@pytest.mark.parametrize("turn", [True, False])
def test_a_run_turns_the_torsion_or_else_is_not_converged(tmp_path, turn):
    protocol = tiny_protocol(
        molecules=["smiles:OC=O"], time="60 ps", compute={"workers": 1, "platform": "CPU"}
    )
    protocol["alchemy"] = {"electrostatic_steps": 4, "steric_steps": 6, "turn_torsions": turn}
    found = openmm_tss.run(protocol, tmp_path / "run").results[0]
    (torsion,) = found.diagnostics["torsions"]
    assert (min(well["entries"] for well in torsion["wells"]) > 0) == turn
    assert any("never turned" in warning for warning in found.warnings) != turn
