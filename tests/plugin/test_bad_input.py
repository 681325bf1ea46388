import math

import openmm
import pytest
from openmm import unit
from plugin_cases import Case, ideal_gas, simulation_of, springs, wells

from openmm_tss import InputError, RunError, TimesSquareIntegrator, TimesSquareSampler
from openmm_tss.plugin.states import read_states
from openmm_tss.tss import TssOptions, line_graph

TWO = [{"k": 100}, {"k": 200}]


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ([{"kk": 1}, {"kk": 2}], "'kk'.*Did you mean 'k'"),
        ([{"lambda": 1}, {"lambda": 2}], "'lambda'.*Those are: k"),
        ([{"k": 1}, {"k": 2, "temperature": 300}], "state 1 has 'temperature' and state 0 does not"),
        ([{"k": 1}, {"k": math.nan}], "state 1, 'k' must be a finite number"),
        ([{"k": 1}, {"k": "2"}], "state 1, 'k' must be a finite number"),
        ([{"temperature": 300}, {"temperature": -1}], "above 0 K"),
        ([{"temperature": 300}, {"temperature": 3 * unit.nanometer}], "above 0 K"),
        ([{"groups": {0}}, {"groups": {32}}], "0 to 31"),
        ([{"groups": {0: 1}}, {"groups": {0: 0.5}}], "cannot follow"),
        ([{"k": 1}], "At least two"),
        ([1, 2], "State 0 must be a dict"),
        ({"k": [1, 2]}, "one dict per state"),
    ],
)
def test_bad_states(states, message):
    simulation = springs().simulation()
    with pytest.raises(InputError, match=message):
        TimesSquareSampler(states, simulation)
    assert simulation.reporters == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"steps_per_move": 0}, "steps_per_move"),
        ({"steps_per_move": 2.5}, "steps_per_move"),
        ({"seed": -1}, "seed"),
        ({"graph": line_graph(3)}, "3 rungs, but there are 2 states"),
        ({"linear": ["j"]}, "'j' is declared linear"),
        ({"options": "sams"}, "SamsOptions"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        TimesSquareSampler(TWO, springs().simulation(), **settings)


@pytest.mark.parametrize("on_device", [False, True])
def test_a_nan_energy_names_its_state(on_device):
    case = Case(wells("50*(x^2+y^2+z^2)+sqrt(a)", a=1.0), [{"a": 1}, {"a": 0.5}, {"a": -1}], None)
    simulation, _ = case.start(on_device)
    with pytest.raises(RunError, match=r"step 5, running in state 0 .* state 2 \(a = -1\) is NaN"):
        simulation.step(20)


@pytest.mark.parametrize(
    ("integrator", "states", "message"),
    [
        (lambda: openmm.VerletIntegrator(0.001), TWO, "no temperature"),
        (
            lambda: openmm.VerletIntegrator(0.001),
            [{"temperature": 300}, {"temperature": 310}],
            "no temperature",
        ),
        (
            lambda: openmm.CustomIntegrator(0.001),
            [{"temperature": 300}, {"temperature": 310}],
            "cannot be set",
        ),
        (lambda: openmm.LangevinMiddleIntegrator(0, 1, 0.001), TWO, "above 0 K"),
        (lambda: openmm.QTBIntegrator(300, 1, 0.001), TWO, "Boltzmann"),
    ],
)
def test_dynamics_with_no_ensemble(integrator, states, message):
    with pytest.raises(InputError, match=message):
        TimesSquareSampler(states, simulation_of(wells(), integrator(), [(0, 0, 0)] * 2))


def test_barostats_with_no_ensemble():
    simulation = ideal_gas(barostat=openmm.MonteCarloBarostat(1, 310)).simulation()
    with pytest.raises(InputError, match="MonteCarloTemperature differs"):
        TimesSquareSampler([{"MonteCarloPressure": 1}, {"MonteCarloPressure": 2}], simulation)
    with pytest.raises(InputError, match="differs between axes"):
        ideal_gas(barostat=openmm.MonteCarloAnisotropicBarostat((1, 1, 2), 300)).start()


def test_an_integrator_made_for_something_else():
    case = springs()
    simulation = case.simulation(on_device=True)
    with pytest.raises(InputError, match="not those of the TimesSquareIntegrator"):
        TimesSquareSampler(TWO, simulation)
    with pytest.raises(InputError, match="moves_per_update"):
        TimesSquareSampler(case.states, simulation, options=TssOptions(moves_per_update=3))
    with pytest.raises(InputError, match="'kk'"):
        Case(wells(), [{"kk": 1}, {"kk": 2}], None).start(on_device=True)
    integrator = TimesSquareIntegrator(case.system, case.states, 300, 1, 0.002)
    case.system.addForce(openmm.CustomExternalForce("0"))
    with pytest.raises(InputError, match="Make the integrator last"):
        TimesSquareSampler(case.states, simulation_of(case.system, integrator, [(0, 0, 0)] * 2))


@pytest.mark.parametrize(
    ("rows", "axes"),
    [
        ([(a, b, 7) for a in (1, 2, 3) for b in (5, 6)], 2),
        ([(a, b, c) for a in (1, 2) for b in (5, 6) for c in (1, 2, 3)], 3),
        ([(a, 2 * a, c) for a in (1, 2) for c in (1, 2, 3)], 2),
        ([(1, 1, 0), (0.5, 1, 0), (0, 1, 0), (0, 0.6, 0), (0, 0.3, 0), (0, 0, 0)], 1),
        ([(1, 1, 0), (1, 2, 0), (2, 2, 0), (2, 1, 0)], 1),
        ([(1, 1, 1)] * 4, 1),
    ],
)
def test_only_nested_loops_make_a_grid(rows, axes):
    table = read_states([dict(zip("abc", row, strict=True)) for row in rows], wells())
    assert table.graph(None).dimensions == axes
