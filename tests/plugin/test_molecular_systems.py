import copy

import numpy as np
import openmm
import pytest
from openmm import unit
from plugin_cases import simulation_of, wells
from support.molecular import Oracle, nonbonded_of, relative_error, small

from openmm_tss import InputError, TimesSquareIntegrator, TimesSquareSampler, with_cpu_kernels
from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.molecules.system.plain import plain
from openmm_tss.plugin.multiple_time_step import MultipleTimeStepIntegrator


def liquid(alchemical=False, **options):
    system, solute, snapshot = small(box_shape="cube", **options)
    system.setDefaultPeriodicBoxVectors(*snapshot["box"].tolist())
    return decouple(system, solute) if alchemical else system, snapshot


@pytest.mark.parametrize("water", ["tip3p", "tip4pew"])
def test_the_kernels_give_the_energy_and_forces_of_reference(water):
    system, snapshot = liquid(alchemical=True, water=water)
    before = openmm.XmlSerializer.serialize(system)
    fast, on_openmm = Oracle(copy.deepcopy(with_cpu_kernels(system))), Oracle(system)
    assert openmm.XmlSerializer.serialize(system) == before
    assert fast.context.getMolecules() == on_openmm.context.getMolecules()
    for scale, rung in zip((1, 1.002, 1), decoupling_path(1, 2)[1:], strict=True):
        box = scale * snapshot["box"]
        positions = snapshot["positions"] + 2.5 * box[0]
        (energy, forces), (true_energy, true_forces) = (
            each(positions, box, **rung) for each in (fast, on_openmm)
        )
        assert energy == pytest.approx(true_energy, abs=0.05)
        assert relative_error(forces, true_forces) < 2e-5


@pytest.mark.parametrize("on_device", [False, True])
def test_the_kernels_run_with_a_barostat_and_the_sampler(on_device):
    system, snapshot = liquid(alchemical=True)
    system.addForce(openmm.MonteCarloBarostat(1, 300, 5))
    system, states, dynamics = with_cpu_kernels(system), decoupling_path(4, 8), (300, 1, 0.004)
    integrator = (
        TimesSquareIntegrator(system, states, *dynamics)
        if on_device
        else openmm.LangevinMiddleIntegrator(*dynamics)
    )
    simulation = simulation_of(system, integrator, snapshot["positions"])
    sampler = TimesSquareSampler(states, simulation, 10)
    simulation.step(160)
    assert len(set(sampler.states_at(range(1, 161)))) > 1
    assert (
        0
        < abs(
            plain(simulation.context.getState().getPeriodicBoxVolume()) / np.linalg.det(snapshot["box"]) - 1
        )
        < 0.1
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda system: nonbonded_of(system).setNonbondedMethod(openmm.NonbondedForce.LJPME), "with PME"),
        (lambda system: system.addForce(openmm.CustomNonbondedForce("r")), "CustomNonbondedForce"),
        (lambda system: nonbonded_of(system).setReciprocalSpaceForceGroup(3), "split between force groups"),
    ],
)
def test_a_system_that_is_not_covered_says_why(change, message):
    system, _ = liquid()
    change(system)
    with pytest.raises(InputError, match=message):
        with_cpu_kernels(system)


def test_multiple_time_steps_follow_the_trajectory_of_the_short_step():
    def after_12_fs(make):
        system, snapshot = liquid()
        simulation = simulation_of(system, make(system), snapshot["positions"])
        simulation.context.setVelocities(snapshot["velocities"])
        simulation.step(round(0.012 / plain(simulation.integrator.getStepSize())))
        return (
            plain(simulation.context.getState(positions=True).getPositions(asNumpy=True))
            - snapshot["positions"]
        )

    def without_mesh(system):
        nonbonded_of(system).setReciprocalSpaceForceGroup(1)
        integrator = openmm.LangevinMiddleIntegrator(300, 1e-9, 0.002)
        integrator.setIntegrationForceGroups({0})
        return integrator

    expected = after_12_fs(lambda system: openmm.LangevinMiddleIntegrator(300, 1e-9, 0.002))
    single = after_12_fs(lambda system: MultipleTimeStepIntegrator(system, 300, 1e-9, 0.002))
    split = after_12_fs(lambda system: MultipleTimeStepIntegrator(system, 300, 1e-9, 0.006, 3))
    assert relative_error(single, expected) < 1e-4
    # The first outer kick is 2 fs longer than the leapfrog start of the others calls for.
    assert 1e-4 < relative_error(split, expected) < 0.4 * relative_error(after_12_fs(without_mesh), expected)


def test_multiple_time_steps_need_a_mesh():
    with pytest.raises(InputError, match="PME"):
        MultipleTimeStepIntegrator(wells(), 300 * unit.kelvin, 1, 0.006, 3)
