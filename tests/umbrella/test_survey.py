import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pmf_models import WELLS, carry_out, energy, exact, first_states, plan_for, run, scores

from openmm_tss.errors import CalculationError
from openmm_tss.rare_events import Region
from openmm_tss.umbrella.series import Traces
from openmm_tss.umbrella.survey import Survey


def test_the_time_asked_for_is_spent_and_the_pmf_is_right():
    survey = run(plan_for(60_000), 1, barrier=8.0)
    assert survey.spent == 60_000 and not survey.assess().doubts
    assert np.abs(scores(survey, 8.0)).max() < 3.5 and survey.assess().answer.error < 0.4


def test_a_sharp_barrier_gets_stiffer_and_more_windows():
    plain, adapted = (run(plan_for(120_000, refine=refine), 1, barrier=50.0) for refine in (False, True))
    assert "Add a window" in plain.assess().doubts[0]
    left_out = np.isnan(plain.assess().answer.marginal.free_energy)
    assert left_out[:13].all() or left_out[13:].all()

    assert adapted.bias.n_windows > 16 and not adapted.assess().doubts
    assert np.nanmax(np.abs(scores(adapted, 50.0))) < 3.5


def test_a_hidden_barrier_is_reported_where_the_directions_part():
    (doubt,) = (
        each for each in run(plan_for(100_000), 1, 8.0, hidden=14.0).assess().doubts if "hidden" in each
    )
    assert "opposite directions" in doubt


def test_a_target_error_stops_the_run_and_a_difference_is_right():
    survey = run(plan_for(10**7, target=0.3, regions=WELLS), 2, barrier=8.0)
    difference, (left, right) = survey.assess().answer.difference, exact(np.array([-1.3, 0, 1.3]), 8.0)
    assert 0.2 < difference.error <= 0.3 and survey.spent < 10**6
    assert difference.value == pytest.approx(right - left, abs=3 * difference.error)
    counts = [len(up) for up, _ in survey.chains()]
    # The walls beyond the two wells do not matter to their difference.
    assert max(counts[0], counts[15]) < np.mean(counts[4:12]) / 2


def test_scouting_ends_the_range_at_the_walls():
    (axis,) = run(plan_for(1000, -5.0, 3.0, scouted=[0], pull=400), 1, barrier=8.0).axes
    rises = energy(np.array([axis.low, axis.high]), 0.0, 8.0, 0.0) - energy(-1.0, 0.0, 8.0, 0.0)
    assert np.all((rises > 20) & (rises < 40))


def test_a_survey_restored_at_every_step_equals_one_that_was_not():
    plan = plan_for(30_000, -3.0, 3.0, windows=6, scouted=[0], first_round=100, longest=700)
    whole, survey, states = run(plan, 3, barrier=20.0), Survey(plan), first_states()
    assert whole.outdated.any() and whole.bias.n_windows > 6
    while not survey.is_finished():
        carry_out(survey, states, 3, 20.0, pieces=3)
        earlier, survey = survey, Survey(plan)
        survey.restore(earlier.save())
        for slot in earlier._traces.recorded:
            survey.record(slot, earlier._traces.since(slot, 0, 1))
    assert np.array_equal(
        survey.assess().answer.marginal.free_energy, whole.assess().answer.marginal.free_energy, True
    )


def test_a_thinned_survey_keeps_few_samples_and_its_pmf_is_right():
    survey, states = Survey(plan_for(60_000), most_samples=20_000), first_states()
    while not survey.is_finished():
        carry_out(survey, states, 1, 8.0, pieces=3)
    assert sum(len(chain) for both in survey.chains() for chain in both) < 20_000 < survey.lengths().sum()
    assert np.abs(scores(survey, 8.0)).max() < 3.5 and survey.assess().answer.error < 0.4


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 40))), st.integers(0, 30))
def test_thinning_does_not_depend_on_the_pieces_in_which_samples_come(pieces, first):
    traces = Traces(most=25)
    for slot, length in pieces:
        traces.add(slot, traces.recorded[slot] + np.arange(length, dtype=float)[:, None])
    assert traces.total / traces.stride <= 25 and (traces.stride == 1 or traces.total / traces.stride > 12.5)
    for slot in range(3):
        expected = [number for number in range(first, traces.recorded[slot]) if number % traces.stride == 0]
        assert traces.since(slot, first, 1)[:, 0].tolist() == expected


def test_a_region_that_goes_on_past_the_windows_is_not_passed_off_as_whole():
    regions = Region(-np.inf, 0.0), Region(0.0, np.inf)
    whole, cut = (run(plan_for(60_000, -1.5, high, regions=regions), 1, barrier=8.0) for high in (1.5, 0.9))
    assert not whole.assess().doubts
    assert ["Region b goes on past the last window at 0.9" in each for each in cut.assess().doubts] == [True]


def test_a_region_that_scouting_cannot_reach_ends_the_run():
    with pytest.raises(CalculationError, match="Region b lies outside"):
        run(plan_for(10**7, -3.0, 3.0, scouted=[0], regions=(WELLS[0], Region(2.5, 3.0))), 1, barrier=8.0)
