"""Small versions of tests/validation/rare_*.py."""

import numpy as np
import pytest
from rare_allocation import variances
from rare_barriers import continuous_and_extrapolated
from rare_cases import METHODS, Score, barrier, dipeptide, hopping, reactive_flux
from rare_source import TABLE_3_5, gaussian, is_warned, on_lattice, relative_change, sinusoid, three_states

from openmm_tss.rare_events.markov import RecycledChain


@pytest.mark.parametrize("epsilon", TABLE_3_5)
def test_table_3_5(epsilon):
    exact = RecycledChain(three_states(epsilon))
    assert (*exact.source_gains(), exact.passage_time) == pytest.approx(TABLE_3_5[epsilon], abs=0.01)
    assert 1 / exact.flux - exact.passage_time == pytest.approx(1)


def test_a_chain_keeps_its_accuracy_at_a_barrier_of_600_kt():
    energies = np.arange(0, 601, 20.0)
    matrix = hopping(energies)
    matrix[-1] = np.arange(len(energies)) == 0
    steps_up = 2 * np.exp(energies[1:]) * np.exp(-energies[:-1]).cumsum()
    assert RecycledChain(matrix).passage_time == pytest.approx(steps_up.sum(), rel=1e-10)


def test_tables_3_1_and_3_2():
    found = [relative_change(sinusoid, 1), relative_change(sinusoid, 5), relative_change(gaussian, 5)]
    assert [float(f"{value:.2g}") for value in found] == [1.2e-4, 4.6e-7, 0.047]


def test_only_a_source_that_spans_a_barrier_is_warned_of():
    stable = on_lattice(sinusoid, 3).run("ensemble", 20_000, 0)
    assert stable.passage_time and not is_warned(stable)
    assert stable.source_gain == pytest.approx(1, abs=0.01)
    assert is_warned(on_lattice(gaussian, 3).run("ensemble", 20_000, 0))


@pytest.mark.parametrize("height", [5, 10])
def test_the_time_step_explains_the_difference_from_the_quadrature(height):
    continuous, extrapolated = continuous_and_extrapolated(barrier(height))
    assert extrapolated == pytest.approx(continuous, rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover(method):
    case = barrier(4, steps=20)
    score = Score.of([case.run(method, 4000, seed) for seed in range(10)], case.exact())
    assert score.covered >= 0.8
    assert score.stated_error < 2 * score.log_error


def test_the_predicted_variance_is_lower_with_learnt_bins():
    uniform, learnt = (variances(choice, 30_000, 2)[:, 2].mean() for choice in ("uniform", "default"))
    assert uniform > 2 * learnt


def test_inertial_dynamics_with_a_hidden_coordinate_and_two_routes():
    barriers = (8.0, 8.0)
    value, error, _, _ = dipeptide(0.1, barriers).run("ensemble", 80_000, 0).passage_time
    exact = reactive_flux(barriers, shots=2000)
    assert abs(value - exact) < 3 * error < exact
