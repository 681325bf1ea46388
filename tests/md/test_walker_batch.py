import numpy as np
import openmm
import pytest
from support.cv_systems import BATH, PHI, alanine, engine_for
from support.molecular import Oracle

from openmm_tss.kernels.small_systems.forces import SmallSystemForces
from openmm_tss.kernels.small_systems.lane_forces import lane_forces
from openmm_tss.kernels.variables import NOWHERE, Stops
from openmm_tss.md.cv_engine import CvTracking
from openmm_tss.md.engine import Dynamics
from openmm_tss.md.walker_batch import WalkerBatch
from openmm_tss.molecules.system.plain import masses_of, plain
from openmm_tss.variables.forces import KernelMeter

FAR = Stops(np.array([[50.0]]), np.array([[80.0]]))


@pytest.fixture(scope="module")
def states():
    """Twenty hot states, far from the origin."""
    engine = engine_for("kernels", alanine("vacuum"), [PHI], Dynamics(700.0, 0.002, 5.0))
    snapshots = [engine.run(1, 300) and engine.save() for _ in range(20)]
    return np.array([(each["positions"] + 500, each["velocities"]) for each in snapshots])


def batch(stops=FAR, dynamics=BATH):
    return WalkerBatch(alanine("vacuum").system, dynamics, CvTracking([PHI], stops))


def test_forces_in_every_lane_equal_the_reference_platform(states):
    system, positions = alanine("vacuum").system, states[:16, 0] - states[:16, 0, :1]
    lanes, forces = (
        np.ascontiguousarray(positions.reshape(16, -1).T, np.float32).ravel(),
        np.zeros(16 * 66, np.float32),
    )
    lane_forces(SmallSystemForces(system).terms, lanes, forces)
    oracle = Oracle(system)
    expected = np.array([oracle(each)[1] for each in positions])
    assert (
        np.abs(forces.reshape(-1, 16).T.reshape(16, 22, 3) - expected).max() < 3e-5 * np.abs(expected).max()
    )


def test_coasting_follows_the_reference_platform(states):
    integrator = openmm.LangevinMiddleIntegrator(0, 0, BATH.timestep)
    context = openmm.Context(
        alanine("vacuum").system, integrator, openmm.Platform.getPlatformByName("Reference")
    )
    meter, expected = KernelMeter([PHI], False), []
    for positions, velocities in states:
        context.setPositions(positions)
        context.setVelocities(velocities)
        integrator.step(100)
        expected.append(meter.measure(plain(context.getState(positions=True).getPositions(True)), np.eye(3)))
    found = batch(Stops(np.empty((0, 1)), np.empty((0, 1)))).coast(states, 4, 25)
    assert found.sound.all() and found.traces[:, -1] == pytest.approx(np.array(expected), abs=0.2)


def test_the_bath_gives_the_right_temperature_and_diffusion(states):
    masses, many = masses_of(alanine("vacuum").system), np.tile(states, (32, 1, 1, 1))
    runner = batch(Stops(np.empty((0, 1)), np.empty((0, 1))), Dynamics(300.0, 0.002, 20.0))
    runner.run(many, [(1, copy) for copy in range(640)], 250)
    before = np.average(many[:, 0], 1, masses)
    runner.run(many, [(2, copy) for copy in range(640)], 250)
    # Twelve bonds are constrained. After the thermostat, velocities carry some noise along them.
    freedom = np.einsum("i,cij,cij->", masses, many[:, 1], many[:, 1]) / (640 * BATH.thermal_energy)
    assert freedom == pytest.approx(66 - 12, abs=3 * np.sqrt(2 * 54 / 640))
    spread = 2 * BATH.thermal_energy / (masses.sum() * 20) * 0.5 * (1 - 1 / 10)
    assert (np.average(many[:, 0], 1, masses) - before).var() == pytest.approx(
        spread, rel=3 * np.sqrt(2 / 1920)
    )


def test_a_copy_is_held_where_it_touches_and_does_not_depend_on_the_others(states):
    runner, seeds = batch(Stops(np.array([[-100.0]]), np.array([[-90.0]]))), [(1, copy) for copy in range(20)]
    together = states.copy()
    ran = runner.run(together, seeds, 200)
    held = ran.regions != NOWHERE
    assert 2 < held.sum() < 18 and np.all(ran.steps[held] < 200) and np.all(ran.steps[~held] == 200)
    values = np.array([KernelMeter([PHI], False).measure(each, np.eye(3)) for each in together[:, 0]])
    assert np.array_equal(values, ran.traces[:, 0]) and np.array_equal(np.abs(values[:, 0] + 95) <= 5, held)
    for copy in (0, 7, 19):
        alone = states[copy : copy + 1].copy()
        runner.run(alone, seeds[copy : copy + 1], 200)
        assert np.array_equal(alone[0], together[copy])
