import io

import numpy as np
import pytest
from openmm import app
from plugin_cases import KT, Case, springs, tempered_wells, wells

from openmm_tss import InputError, TimesSquareSampler
from openmm_tss.molecules.system.plain import plain
from openmm_tss.tss import TssOptions

BOTH_MOVES = pytest.mark.parametrize("on_device", [False, True], ids=["python", "device"])


class Frames:
    def __init__(self, interval, periodic, read):
        self.interval, self.periodic, self.read, self.rows = interval, periodic, read, []

    def describeNextReport(self, simulation):
        steps = self.interval - simulation.currentStep % self.interval
        return {"steps": steps, "periodic": self.periodic, "include": ["positions", "velocities", "energy"]}

    def report(self, simulation, state):
        self.rows.append((simulation.currentStep, *self.read(state)))


@BOTH_MOVES
def test_each_frame_is_seen_in_the_state_that_produced_it(on_device):
    """Labels from after a move would give the right variances too, but not that of the steps before."""
    case = springs(4, 600)
    simulation = case.simulation(on_device)

    def read(state):
        squared = (plain(state.getPositions(asNumpy=True))[0] ** 2).sum()
        return sampler.current_state, state.getParameters()["k"], plain(state.getPotentialEnergy()), squared

    before, after = Frames(1, True, read), Frames(1, False, read)
    simulation.reporters.append(before)
    sampler = TimesSquareSampler(case.states, simulation, 5)
    simulation.reporters.append(after)
    simulation.step(2000)

    assert [row[:-1] for row in before.rows] == [row[:-1] for row in after.rows]  # Only positions wrap.
    steps, labels, constants, energies, squares = np.array(after.rows).T
    assert (labels == sampler.states_at(steps.astype(int))).all()
    assert (labels.reshape(-1, 5) == labels[::5, None]).all()
    assert constants == pytest.approx([case.states[int(label)]["k"] for label in labels])
    assert energies == pytest.approx(constants * squares / 2)
    kept = labels[4::5][sampler.analysis().burn_in_cycles * (4 if on_device else 1) :]
    assert (np.bincount(kept.astype(int)) == sampler.analysis().visits).all()
    for label in range(4):
        assert energies[labels == label].mean() == pytest.approx(1.5 * KT, rel=0.25)


@BOTH_MOVES
def test_a_change_of_temperature_rescales_the_velocities(on_device):
    case = tempered_wells()
    case.system, case.step_size = wells("0*k"), 1e-12  # The velocities change through moves alone.
    simulation, sampler = case.start(on_device)
    frames = Frames(1, None, lambda state: [(plain(state.getVelocities(asNumpy=True)) ** 2).sum()])
    simulation.reporters.append(frames)
    simulation.step(200)
    steps, squares = np.array(frames.rows).T
    temperatures = np.array(
        [plain(case.states[k]["temperature"]) for k in sampler.states_at(steps.astype(int))]
    )
    assert len(set(temperatures)) == 5
    assert squares / temperatures == pytest.approx(squares[0] / 300, rel=2e-3)


@BOTH_MOVES
def test_pieces_of_any_size_give_the_same_run(on_device):
    found = []
    for pieces in ([600], [1, 2, 7, 0, 5, 33, 152, 399, 1]):
        case = springs(10)
        if on_device:
            case.friction = 1e-30  # On Reference, a reporter's energy uses up a CustomIntegrator's noise.
        simulation, sampler = case.start(on_device)
        if len(pieces) > 1:
            simulation.reporters.insert(0, app.StateDataReporter(io.StringIO(), 7, potentialEnergy=True))
        for steps in pieces:
            simulation.step(steps)
        found.append([*sampler.states_at(np.arange(1, 601)), *sampler.analysis().profiles["mbar"].values])
    np.testing.assert_allclose(*found, atol=1e-9)


def test_the_integrator_draws_what_python_would_have_drawn():
    """Both add noise once per step, but not the same noise. So the particle is held still."""
    paths = []
    for on_device in (False, True):
        case = springs(12)
        case.system.setParticleMass(0, 0)
        case.system.setParticleMass(1, 1)
        sampler = case.run(200, on_device, options=TssOptions(moves_per_update=4))
        paths.append(sampler.states_at(np.arange(1, 1001)))
    assert len(set(paths[0])) == 12
    assert (paths[0] == paths[1]).all()


@BOTH_MOVES
def test_anything_may_be_prepared_before_the_first_step(on_device):
    case = Case(wells("k*((x-shift)^2+y^2+z^2)/2", k=100.0, shift=0.0), springs().states, None)
    simulation, sampler = case.start(on_device)
    simulation.context.setParameter("shift", 1.0)
    simulation.context.setParameter("k", case.states[3]["k"])
    simulation.minimizeEnergy(tolerance=0.01)
    assert plain(simulation.context.getState(positions=True).getPositions())[0].x == pytest.approx(
        1, abs=0.01
    )
    simulation.currentStep = 1003
    simulation.step(40)
    assert sampler.states_at([1004, 1005]).tolist() == [3, 3]
    simulation.minimizeEnergy()
    simulation.step(40)
    with pytest.raises(InputError, match="above 1003 and at most 1083"):
        sampler.states_at([1003])


@pytest.mark.parametrize(
    ("meddle", "message"),
    [
        (lambda simulation: simulation.context.setParameter("k", 7), "k is 7"),
        (lambda simulation: simulation.integrator.setTemperature(350), "temperature is 350"),
        (lambda simulation: simulation.context.setStepCount(0), "at step 0"),
        (lambda simulation: simulation.integrator.step(50), "only with simulation.step"),
    ],
)
@BOTH_MOVES
def test_a_change_behind_the_back_of_the_sampler_is_named(on_device, meddle, message):
    simulation, _ = springs().start(on_device)
    simulation.step(42)
    meddle(simulation)
    with pytest.raises(InputError, match=message):
        simulation.step(10)


@BOTH_MOVES
def test_a_second_sampler_replaces_the_first(on_device):
    case = springs()
    simulation, first = case.start(on_device)
    simulation.step(102)
    visits = first.analysis().visits.sum()
    second = TimesSquareSampler(case.states, simulation, 5)
    simulation.step(400)
    assert first.analysis().visits.sum() == visits < second.analysis().visits.sum()


def test_a_sampler_that_was_taken_off_says_so():
    simulation, sampler = springs().start()
    simulation.reporters = []
    simulation.step(50)
    assert "simulation.reporters" in sampler.warnings[0]
