import numpy as np
import openmm
import pytest
from openmm import unit
from plugin_cases import simulation_of

from openmm_tss import InputError, TimesSquareIntegrator, TimesSquareSampler
from openmm_tss.plugin.context_states import ContextStates
from openmm_tss.plugin.state_energies import StateEnergies
from openmm_tss.plugin.states import read_states

openmmtools = pytest.importorskip("openmmtools")
from plugin_openmmtools import alchemical_states  # noqa: E402


@pytest.fixture(scope="module")
def water():
    box = openmmtools.testsystems.WaterBox(
        box_edge=1.3 * unit.nanometer, cutoff=0.6 * unit.nanometer, switch_width=None
    )
    states = alchemical_states(box.system, range(3), [(1, 1), (0.5, 1), (0, 0.6)], unit.bar)
    for index, state in enumerate(states):
        state.temperature, state.pressure = (300 + index) * unit.kelvin, (1 + 50 * index) * unit.bar
    return states, box.positions


def test_reduced_potentials_are_those_of_openmmtools(water):
    states, positions = water
    system, integrator = states[0].system, openmm.LangevinMiddleIntegrator(300, 1, 0.001)
    context = simulation_of(system, integrator, positions).context
    ours = ContextStates(context, read_states(states, system))
    ours.apply(0)
    found, expected = StateEnergies(ours)(0, np.arange(3)), []
    for state in states:
        state.apply_to_context(context)
        expected.append(state.reduced_potential(context))
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("on_device", [False, True])
def test_a_system_of_the_alchemical_factory_runs(water, on_device):
    states, positions = water
    system = states[0].system
    if on_device:
        integrator = TimesSquareIntegrator(system, states, 300, 1, 0.0005, moves_per_update=1)
    else:
        integrator = openmmtools.integrators.LangevinIntegrator(timestep=0.5 * unit.femtosecond)
    simulation = simulation_of(system, integrator, positions)
    sampler = TimesSquareSampler(states, simulation, 2)
    simulation.step(16)
    assert sampler.states_at(range(1, 17)).any()
    assert integrator.getTemperature() / unit.kelvin == pytest.approx(300 + sampler.current_state)


def test_states_of_other_systems_are_refused(water):
    states, _ = water
    without_barostat = states[0].get_system(remove_barostat=True)
    at_constant_volume = openmmtools.states.ThermodynamicState(without_barostat, 300 * unit.kelvin)
    with pytest.raises(InputError, match="State 1 has a different System"):
        read_states([states[0], at_constant_volume], states[0].system)
    with pytest.raises(InputError, match="State 0 cannot be applied"):
        read_states(states, without_barostat)
