import numpy as np
import openmm
import pytest
from plugin_cases import KT, Case, on_first_particle, simulation_of, springs, tempered_wells, wells
from support.molecular import Oracle, platform_or_skip, small

from openmm_tss import InputError, TimesSquareIntegrator, TimesSquareSampler, with_cpu_kernels
from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.plugin.context_states import ContextStates
from openmm_tss.plugin.state_energies import StateEnergies, decoupling_batch
from openmm_tss.plugin.states import read_states

POINT = np.array([[0.1, 0.2, -0.3], [0, 0, 0]])


def states_of(system, states, positions=POINT, platform="Reference"):
    integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.001)
    context = simulation_of(system, integrator, positions, platform).context
    result = ContextStates(context, read_states(states, system))
    result.apply(0)
    return result


def spy_on(context):
    """The list into which the arguments of each getState go."""
    calls, original = [], context.getState
    context.getState = lambda **asked: calls.append(asked) or original(**asked)
    return calls


def evaluated(states, **settings):
    energies, everything = StateEnergies(states, **settings), np.arange(states.table.size)
    energies.check(0, everything)
    calls = spy_on(states.context)
    potentials = energies(0, everything)
    assert states.difference(0) is None
    return potentials - potentials[0], calls


def with_constant(system, energy, group):
    system.addForce(on_first_particle(f"{energy}+x", group))
    return system


def test_temperatures_need_one_evaluation():
    case = tempered_wells()
    potentials, calls = evaluated(states_of(case.system, case.states))
    assert potentials == pytest.approx(200 * 0.14 / KT * (np.geomspace(1, 1 / 3, 5) - 1))
    assert calls == [{"energy": True, "groups": 1}]


def test_only_groups_that_change_are_evaluated():
    case = springs()
    case.system.getForce(0).setForceGroup(31)
    potentials, calls = evaluated(states_of(with_constant(case.system, -4e5, 0), case.states))
    assert potentials == pytest.approx([(state["k"] - 100) * 0.07 / KT for state in case.states])
    assert calls == [{"energy": True, "groups": -(2**31)}] * 6


def test_a_parameter_inside_a_collective_variable_is_found():
    system, outer = with_constant(wells("0*k"), 0, 1), openmm.CustomCVForce("2*inner")
    outer.addCollectiveVariable("inner", on_first_particle("j*x", j=1.0))
    outer.setForceGroup(2)
    system.addForce(outer)
    potentials, calls = evaluated(states_of(system, [{"j": 1}, {"j": 3}]))
    assert potentials == pytest.approx([0, 0.4 / KT])
    assert {call["groups"] for call in calls} == {4}


def test_linear_parameters_need_one_evaluation_each_and_one_more():
    rows = np.array([(a, b, c) for a in (1, 2) for b in (0, 1e-6, 3e-6) for c in (1e3, 2e3, 5e3)])
    states = states_of(
        wells("a^2*(x+1e6*b*y)+c*z", a=1.0, b=0.0, c=0.0), [dict(zip("abc", r, strict=True)) for r in rows]
    )
    potentials, calls = evaluated(states, linear=["b", "c"])
    exact = (rows[:, 0] ** 2 * (0.1 + 2e5 * rows[:, 1]) - 0.3 * rows[:, 2]) / KT
    assert potentials == pytest.approx(exact - exact[0], abs=1e-9)
    assert len(calls) == 2 * 3


def test_a_false_declaration_stops_the_run_and_gives_no_number():
    case = Case(wells("k^2*(x^2+y^2+z^2)/2", k=10.0), [{"k": k} for k in (10, 15, 20)], None)
    simulation, sampler = case.start(linear=["k"])
    with pytest.raises(InputError, match=r"not linear in k.*state 1 \(k = 15\)"):
        simulation.step(100)
    with pytest.warns(RuntimeWarning, match="not linear"):
        assert np.isnan(sampler.free_energies().values[1:]).all()


def test_groups_that_the_context_does_not_have_are_caught():
    """A GPU fixes the groups when the Context is made, and ignores a later setForceGroup."""
    states = states_of(with_constant(wells(), 0, 1), springs().states)
    states.system = with_constant(wells(), 0, 0)
    states.system.getForce(0).setForceGroup(1)
    with pytest.raises(InputError, match="before making the Simulation"):
        evaluated(states)


@pytest.mark.parametrize(("platform", "group"), [("Reference", 0), ("CPU", 0), ("OpenCL", 1), ("CUDA", 1)])
def test_a_thousandth_of_kt_is_resolved_beside_a_large_energy(platform, group):
    platform_or_skip(platform)
    states = [{"k": 100 + step * 0.001 * KT / 0.07} for step in range(3)]
    potentials, _ = evaluated(states_of(with_constant(wells(), -4e5, group), states, platform=platform))
    assert potentials == pytest.approx([0, 0.001, 0.002], abs=2e-5)


def solvated_states(rungs, change=lambda system: system):
    plain_system, solute, snapshot = small(box_shape="cube")
    system = decouple(plain_system, solute)
    system.setDefaultPeriodicBoxVectors(*snapshot["box"].tolist())
    states = states_of(change(system), rungs, snapshot["positions"])
    oracle, kelvin = Oracle(system), np.array([rung.get("temperature", 300) for rung in rungs])
    settings = [{name: value for name, value in rung.items() if name != "temperature"} for rung in rungs]
    exact = np.array([oracle(snapshot["positions"], **each)[0] for each in settings]) / (
        GAS_CONSTANT * kelvin
    )
    return states, exact - exact[0]


@pytest.mark.parametrize("change", [lambda system: system, with_cpu_kernels], ids=["openmm", "kernels"])
def test_our_alchemical_systems_are_recognised_and_batched(change):
    states, exact = solvated_states(decoupling_path(2, 2), change)
    potentials, calls = evaluated(states, batch=decoupling_batch(states))
    assert potentials == pytest.approx(exact, abs=1e-3)
    assert calls == [{"positions": True}]


def test_a_batch_and_temperatures_together():
    rungs = [rung | {"temperature": 300 + index} for index, rung in enumerate(decoupling_path(1, 1))]
    states, exact = solvated_states(rungs)
    potentials, calls = evaluated(states, batch=decoupling_batch(states))
    assert potentials == pytest.approx(exact, abs=1e-3)
    assert len(calls) == 2


def test_a_batch_that_misses_a_force_of_the_user_is_given_up():
    def with_restraint(system):
        system.addForce(on_first_particle("5*lambda_sterics", lambda_sterics=1.0))
        return system

    states, exact = solvated_states(decoupling_path(1, 1), with_restraint)
    assert evaluated(states, batch=decoupling_batch(states))[0] == pytest.approx(exact, abs=1e-3)


def test_wrong_energies_of_the_integrator_are_caught():
    """This one was made before the second force came to read k."""
    system = with_constant(wells("0*k"), 0, 1)
    integrator = TimesSquareIntegrator(system, springs().states, 300, 20, 0.03)
    system.getForce(1).setEnergyFunction("k*x^2")
    system.getForce(1).addGlobalParameter("k", 100)
    simulation = simulation_of(system, integrator, POINT)
    sampler = TimesSquareSampler(springs().states, simulation, 5)
    with pytest.raises(InputError, match="integrator's energies are wrong"):
        simulation.step(20)
    assert "wrong" in sampler.warnings[0]
