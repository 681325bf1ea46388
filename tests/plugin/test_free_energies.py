import numpy as np
import openmm
import pytest
from openmm import unit
from plugin_cases import (
    KT,
    Case,
    ideal_gas,
    on_first_particle,
    simulation_of,
    springs,
    tempered_wells,
    umbrellas,
    wells,
)
from support.molecular import platform_or_skip

from openmm_tss import TimesSquareSampler
from openmm_tss.sams import SamsOptions
from openmm_tss.tss import TssOptions, star_graph

pytestmark = pytest.mark.filterwarnings("ignore:The free energies have not converged")
BOTH_MOVES = pytest.mark.parametrize("on_device", [False, True], ids=["python", "device"])


def assert_exact(sampler, exact, largest_error=0.25):
    found = sampler.free_energies()
    assert found.values[0] == found.errors[0] == 0
    assert found.errors.max() < largest_error
    assert (np.abs(found.values - exact) <= 3.5 * found.errors).all(), (found.values, found.errors, exact)


@BOTH_MOVES
@pytest.mark.parametrize("platform", ["Reference", "CPU", "OpenCL", "CUDA", "HIP"])
def test_harmonic_oscillators(platform, on_device):
    platform_or_skip(platform)
    case = springs()
    assert_exact(case.run(400, on_device, platform), case.exact)


@BOTH_MOVES
def test_umbrellas_over_several_windows(on_device):
    case = umbrellas(spacing=0.5)
    sampler = case.run(1500, on_device)
    assert_exact(sampler, case.exact, 0.4)
    assert sampler.converged
    assert sampler.warnings == []


@BOTH_MOVES
@pytest.mark.parametrize("pressures", [None, (20, 21, 21, 24)])
def test_tempering_an_ideal_gas_at_constant_pressure(on_device, pressures):
    case = ideal_gas(pressures=pressures)
    assert_exact(case.run(800, on_device), case.exact)


@BOTH_MOVES
def test_tempering_a_membrane_includes_its_surface_tension(on_device):
    """With the height fixed, the tension acts as a pressure of -γ / height."""
    kind = openmm.MonteCarloMembraneBarostat
    case = ideal_gas(barostat=kind(0, -140, 300, kind.XYIsotropic, kind.ZFixed, 1))
    assert_exact(case.run(800, on_device), case.exact)


@BOTH_MOVES
def test_sams(on_device):
    case = springs()
    sampler = case.run(600, on_device, options=SamsOptions(moves_per_update=4))
    assert_exact(sampler, case.exact)
    assert abs(sampler.analysis().estimates["sams"].value - case.exact[-1]) < 0.5


def test_a_grid_of_temperatures_and_springs_is_found_and_sampled():
    pairs = np.array([(t, k) for t in (300, 400, 500) for k in np.geomspace(100, 600, 5)])
    exact = 1.5 * np.log(pairs[:, 1] / pairs[:, 0] * 3)
    assert_exact(Case(wells(), [{"temperature": t, "k": k} for t, k in pairs], exact).run(800), exact)


def test_a_star_reaches_every_edge():
    constants = 200 * np.array([ratio ** np.arange(4) for ratio in (1.4, 0.7, 1.2)]).ravel()
    case = Case(wells(), [{"k": k} for k in constants], 1.5 * np.log(constants / 200))
    graph = star_graph(3, 4, window_size=2, hub_depth=3)
    assert_exact(case.run(1200, graph=graph, options=TssOptions(moves_per_update=2)), case.exact)


def verlet_with_andersen(system):
    system.addForce(openmm.AndersenThermostat(300, 20))
    return openmm.VerletIntegrator(0.015)


def compound(system):
    integrator = openmm.CompoundIntegrator()
    for part in (openmm.VerletIntegrator(0.01), openmm.LangevinMiddleIntegrator(300, 20, 0.03)):
        integrator.addIntegrator(part)
    integrator.getIntegrator(1).setRandomNumberSeed(1)
    integrator.setCurrentIntegrator(1)
    return integrator


def multiple_time_steps(system):
    return openmm.MTSLangevinIntegrator(
        300 * unit.kelvin, 20 / unit.picosecond, 0.03 * unit.picosecond, [(0, 1)]
    )


@pytest.mark.parametrize("make", [verlet_with_andersen, compound, multiple_time_steps])
def test_tempering_with_other_thermostats(make):
    case = tempered_wells()
    simulation = simulation_of(case.system, make(case.system), [(0.1, 0.1, 0.1)] * 2)
    sampler = TimesSquareSampler(case.states, simulation, 8)
    simulation.step(4000)
    assert_exact(sampler, case.exact)


def three_springs():
    system = wells(k=100.0)
    for group in (1, 2):
        system.addForce(on_first_particle(f"{50 * group}*(x^2+y^2+z^2)", group))
    return system


def test_states_that_switch_force_groups_switch_the_dynamics_too():
    states = [{"groups": groups} for groups in ({0}, {0, 1}, {0, 2}, {0, 1, 2})]
    case = Case(three_springs(), states, 1.5 * np.log([1, 2, 3, 4]))
    assert_exact(case.run(500), case.exact)


def test_weighted_groups_with_a_variable_of_the_integrator():
    integrator = openmm.CustomIntegrator(0.03)
    integrator.addGlobalVariable("scale", 0)
    for variable, expression in [
        ("v", "v+dt*f0/m"),
        ("v", "v+dt*scale*f2/m"),
        ("x", "x+dt*v/2"),
        ("v", f"0.6*v+0.8*sqrt({KT}/m)*gaussian"),
        ("x", "x+dt*v/2"),
    ]:
        integrator.addComputePerDof(variable, expression)
    simulation, scales = simulation_of(three_springs(), integrator, [(0, 0, 0)] * 2), np.array([0, 0.5, 1, 2])
    states = [{"temperature": 300, "scale": scale, "groups": {0: 1, 2: scale}} for scale in scales]
    sampler = TimesSquareSampler(states, simulation, 5)
    simulation.step(2500)
    assert_exact(sampler, 1.5 * np.log(1 + 2 * scales))


@BOTH_MOVES
def test_an_infinite_energy_in_another_state_is_a_zero_weight(on_device):
    """The wall exerts no force, so only a move could put the particle behind it."""
    case = Case(
        wells("50*(x^2+y^2+z^2)+exp(1000*wall)-1", wall=0.0), [{"wall": w} for w in (0, 1e-3, 1)], None
    )
    sampler = case.run(200, on_device)
    assert 2 not in sampler.states_at(np.arange(1, 1001))
    assert abs(sampler.analysis().profiles["mbar"].values[1] - np.expm1(1) / KT) < 1e-6
    assert not sampler.converged


@BOTH_MOVES
def test_asking_too_early_gives_no_number(on_device):
    simulation, sampler = umbrellas().start(on_device)
    for steps in (0, 3, 20, 200):
        simulation.step(steps)
        with pytest.warns(RuntimeWarning, match="round trips"):
            found = sampler.free_energies()
        assert np.isnan([found.values[1:], found.errors[1:]]).all()
        assert found.difference(0, 1) is None
        assert not sampler.converged


def test_the_first_moves_do_not_jump_far_uphill():
    case = umbrellas(states=16, spacing=2.0)
    visited = case.run(150).states_at(np.arange(5, 751, 5))
    assert visited.max() > 8
    assert np.abs(np.diff(visited)).max() <= 3
