import numpy as np
import pytest
from tss_cases import Case, ladder, md_like
from tss_verdict import STUDIES

from openmm_tss.models import GaussianLadder, HarmonicStates, simulate
from openmm_tss.tss import Coordinator, Samples, TssOptions, analyze, line_graph
from openmm_tss.tss.verdict import check_visits, count_round_trips

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def finished():
    coordinator, replicas = md_like(0, moves=2).start(1)
    return coordinator, simulate(coordinator, replicas, 3000)


@pytest.mark.parametrize("case", [md_like(0), md_like(0, 16, 3), ladder(2, 2, 0), ladder(64, 64, 0)])
def test_very_short_runs_analyse_as_not_converged(case):
    coordinator, replicas = case.start(1)
    samples = Samples.concatenate([])
    assert analyze(coordinator, samples).estimates == {"tss": None, "mbar": None}
    for _ in range(8):
        samples = Samples.concatenate([samples, simulate(coordinator, replicas, 1)])
        analysis = analyze(coordinator, samples)
        assert not analysis.converged
        assert "round trips" in analysis.warnings[0]
        for name, profile in analysis.profiles.items():
            assert np.isfinite(profile.covariance[-1, -1]) == (analysis.estimates[name] is not None)


def test_rungs_not_reached_have_no_value():
    analysis = md_like(6).run(1)
    assert analysis.headline is None
    assert all(np.isnan(profile.values[-1]) for profile in analysis.profiles.values())
    assert any("no samples from rungs" in warning for warning in analysis.warnings)


def test_identical_rungs_converge_to_their_offset():
    case = Case(lambda rng: HarmonicStates(np.zeros(12), 1.0, rng, np.arange(12)), line_graph(12), 500)
    analysis = case.run(1)
    assert analysis.converged
    assert analysis.headline == pytest.approx((11, 0), abs=1e-6)


def test_the_order_of_the_rows_does_not_matter(finished):
    coordinator, samples = finished
    shuffled = samples.select(np.random.default_rng(1).permutation(len(samples)))
    assert analyze(coordinator, shuffled).estimates == analyze(coordinator, samples).estimates


def test_repeated_or_missing_rows_are_refused(finished):
    coordinator, samples = finished
    for wrong in (samples.select(slice(-1)), Samples.concatenate([samples, samples.select(slice(-4, None))])):
        with pytest.raises(ValueError, match="each move"):
            analyze(coordinator, wrong)


def test_the_burn_in_is_discarded(finished):
    coordinator, samples = finished
    spoiled = samples.select(np.arange(len(samples)))
    spoiled.reduced_potentials[spoiled.cycle < 0.19 * 3000 - 1] *= 5
    assert analyze(coordinator, spoiled).headline == analyze(coordinator, samples).headline


def test_estimates_that_disagree_are_not_converged(finished):
    coordinator, samples = finished
    steeper = samples.select(np.arange(len(samples)))
    first_rungs = np.array([window[0] for window in coordinator.graph.windows])[samples.window]
    steeper.reduced_potentials[:] += 0.2 * ((first_rungs - samples.rung)[:, None] + np.arange(8))
    assert analyze(coordinator, samples).converged
    (warning,) = analyze(coordinator, steeper).warnings
    assert "estimates differ by 6." in warning


def test_starved_rungs_are_named():
    visits = np.array([100, 10, 10, 100, 100, 10, 10])
    (warning,) = check_visits(visits, np.array([1, 1, 1, 1, 1, 1, 0.1]) / 6.1)
    assert "rungs 1-2, 5 got under 25%" in warning


def test_any_pair_has_the_same_value_and_error_by_every_route(finished):
    whole, part = analyze(*finished), analyze(*finished, pair=(20, 5))
    for name, profile in whole.profiles.items():
        covariance = profile.covariance
        error = np.sqrt(covariance[5, 5] + covariance[20, 20] - 2 * covariance[5, 20])
        assert part.estimates[name] == pytest.approx((profile.values[5] - profile.values[20], error))
        assert profile.errors[-1] == pytest.approx(whole.estimates[name].error)


def test_round_trips_are_counted_within_replicas():
    rung = np.array([1, 0, 1, 2, 2, 1, 0, 0, 2, 0, 1, 2])
    replica = np.array([0] * 9 + [1] * 3)
    assert count_round_trips(Samples(rung, replica, rung, rung, rung, np.zeros((12, 1))), 0, 2) == 2


@pytest.mark.parametrize(
    ("study", "advice"),
    [
        ("trapped-apart", "replicas give different"),
        ("gap", "Rungs 2 and 3 barely overlap"),
        ("crowded-start", "Too few round trips"),
        ("relaxing-far", "still drifting"),
    ],
)
def test_unhealthy_runs_are_not_converged_and_say_why(study, advice):
    runs = [STUDIES[study].case.run(seed) for seed in range(5)]
    assert not any(run.converged for run in runs)
    assert sum(advice in " ".join(run.warnings) for run in runs) >= 3


@pytest.mark.parametrize("study", STUDIES)
def test_no_study_of_the_verdict_allows_it_to_judge_every_run_wrongly(study):
    assert not STUDIES[study].allows(converged=float(study != "healthy"), wrong=0.0)
    assert not STUDIES[study].allows(converged=STUDIES[study].most_converged, wrong=0.5)


def test_a_run_too_short_to_lose_its_burn_in_gives_a_provisional_value():
    coordinator = Coordinator(line_graph(6, 6), TssOptions(), [0, 5], seed=1)
    replicas = [GaussianLadder(6, np.random.default_rng(index), tilt=1.0) for index in range(2)]
    samples = simulate(coordinator, replicas, 300)
    # As if the replicas had never come back to rung 0: its later samples are redrawn at rung 1.
    moved = (samples.rung == 0) & (samples.cycle >= 57)
    x = np.random.default_rng(2).normal(1.0, 1.0, (moved.sum(), 1))
    energies = (x - np.arange(6)) ** 2 / 2 + np.arange(6)
    samples.rung[moved], samples.reduced_potentials[moved] = 1, energies - energies[:, 1:2]
    analysis = analyze(coordinator, samples)
    assert not analysis.converged and "provisional" in analysis.warnings[-1]
    assert analysis.headline.value == pytest.approx(5.0, abs=3 * analysis.headline.error)
    assert analysis.headline.error < 0.5
