import numpy as np
import openmm
import pytest
from support.molecular import ALANINE, KT, ROOM, Oracle, nonbonded_of, small, solvated

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.replica import AlchemicalReplica
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.md.kernel_engine import KernelEngine

RUNGS = decoupling_path(4, 9)
EVERY_RUNG = np.arange(len(RUNGS))


def assert_equal_to_reference(system, state, sampled_at):
    engine, energies, oracle = KernelEngine(system, ROOM), WindowEnergies(system, RUNGS), Oracle(system)
    engine.restore(state, [2])
    for rung in sampled_at:
        engine.set_parameters(RUNGS[rung])
        engine.step(200)
        positions, box = engine.configuration()
        batched = energies(positions, box, EVERY_RUNG) / KT
        expected = np.array([oracle(positions, box, **each)[0] for each in RUNGS]) / KT
        batched, expected = batched - batched[rung], expected - expected[rung]
        weighty = expected < 100
        assert weighty.sum() > 1
        assert batched[weighty] == pytest.approx(expected[weighty], abs=0.002)
        assert batched[~weighty] == pytest.approx(expected[~weighty], rel=1e-5)
        assert energies(positions, box, EVERY_RUNG[6:9]) == pytest.approx(
            energies(positions, box, EVERY_RUNG)[6:9]
        )


@pytest.mark.parametrize("form", ["linear", "beutler"])
@pytest.mark.parametrize("options", [{}, {"path": ALANINE}, {"water": "tip4pew"}], ids=str)
def test_batched_energies_equal_reference_at_every_rung(form, options):
    system, solute, state = small(box_shape="cube", **options)
    assert_equal_to_reference(decouple(system, solute, form), state, (0, 3, 9, 13))


def test_with_the_default_cutoff():
    system, solute, state = solvated(box_shape="cube")
    assert_equal_to_reference(decouple(system, solute), state, (1, 11))


def test_with_net_charges_on_both_sides():
    system, solute, state = small(box_shape="cube")
    for atom, charge in ((0, 0.5), (system.getNumParticles() - 3, -1.5)):
        nonbonded_of(system).setParticleParameters(
            atom, charge, *nonbonded_of(system).getParticleParameters(atom)[1:]
        )
    assert_equal_to_reference(decouple(system, solute), state, (2,))


@pytest.mark.parametrize("shape", ["octahedron", "dodecahedron"])
def test_in_triclinic_boxes(shape):
    # The CPU platform is the oracle here (see support.brute_force), so the bar is its single precision.
    system, solute, state = small(box_shape=shape)
    system = decouple(system, solute)
    oracle, positions, box = Oracle(system, "CPU"), state["positions"], state["box"]
    expected = np.array([oracle(positions, box, **each)[0] for each in RUNGS]) / KT
    batched = WindowEnergies(system, RUNGS)(positions, box, EVERY_RUNG) / KT
    assert batched - batched[0] == pytest.approx(expected - expected[0], abs=0.002)


def test_differences_keep_their_precision_beside_a_huge_total():
    system, solute, state = small(box_shape="cube")
    system = decouple(system, solute)
    offset = openmm.CustomExternalForce("-400000")
    offset.addParticle(0)
    system.addForce(offset)
    assert_equal_to_reference(system, state, (0,))


@pytest.mark.parametrize("form", ["linear", "beutler"])
@pytest.mark.parametrize(("atom", "onto"), [(0, -3), (0, -1), (8, -3), (8, -1)])
def test_exact_overlap_is_finite_at_every_rung(form, atom, onto):
    system, solute, state = small()
    assert nonbonded_of(system).getParticleParameters(8)[2]._value == 0  # The hydroxyl hydrogen.
    system, positions, box = decouple(system, solute, form), state["positions"], state["box"]
    positions[solute] += positions[onto] - positions[atom]
    positions[atom] = positions[onto]
    assert np.isfinite(WindowEnergies(system, RUNGS)(positions, box, EVERY_RUNG)).all()
    kernels = SystemForces(system)
    for rung in RUNGS:
        kernels.set_parameters(rung)
        assert np.isfinite(kernels.compute(positions, box, True))
        assert np.isfinite(kernels.forces).all()


def reported_and_exact(system, state, rung):
    """In kT above the rung that the configuration is said to come from. The second are OpenMM's."""
    replica = AlchemicalReplica(KernelEngine(system, ROOM), WindowEnergies(system, RUNGS), RUNGS, 1, KT, [1])
    replica.restore(state)
    replica.advance(rung, 0)
    reported, oracle = replica.reduced_potentials(EVERY_RUNG), Oracle(system)
    exact = np.array([oracle(*replica.engine.configuration(), **each)[0] for each in RUNGS]) / KT
    return reported - reported[rung], exact - exact[rung]


def test_a_replica_reports_only_weightless_rungs_as_infinite():
    system, solute, state = small(box_shape="cube")
    state["positions"][solute] += state["positions"][-3] - state["positions"][0] + 0.03
    reported, exact = reported_and_exact(decouple(system, solute), state, len(RUNGS) - 1)
    finite = np.isfinite(reported)
    assert 1 < finite.sum() < len(RUNGS) and reported[finite] == pytest.approx(exact[finite], abs=0.002)
    # Ethanol's rungs differ in free energy by under 20 kT, which is the most that a weight could make up.
    assert np.exp(20 - exact[~finite]).sum() < 1e-15


def test_a_repulsion_that_the_own_rung_has_too_is_no_clash():
    """As about a small ion, whose charge holds its waters far up its wall."""
    system, solute, state = small(box_shape="cube")
    charge, _, epsilon = nonbonded_of(system).getParticleParameters(2)
    nonbonded_of(system).setParticleParameters(2, charge, 0.55, epsilon)
    reported, exact = reported_and_exact(decouple(system, solute), state, 0)
    assert exact[-1] < -150 and reported == pytest.approx(exact, abs=0.01)
