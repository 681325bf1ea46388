"""Small versions of the studies in tests/validation. Bounds are three standard errors for their size."""

import numpy as np
import pytest
from tss_cases import ladder, md_like, score
from tss_graphs import grid, star
from tss_uniforms import mbar_theory, mbar_variance, tss_theory, tss_variance


@pytest.mark.parametrize("moves", [1, 4])
def test_tss_variance_on_two_uniforms_is_equation_47(moves):
    found = tss_variance(0.15, moves, cycles=400, seeds=120)
    assert found == pytest.approx(tss_theory(0.15, moves), rel=3 * np.sqrt(2 / 120))


def test_mbar_variance_on_two_uniforms():
    assert mbar_variance(0.15, 400, seeds=300) == pytest.approx(mbar_theory(0.15), rel=3 * np.sqrt(2 / 300))


def test_the_long_ladder_stalls_without_visit_control_and_says_so():
    stalled = ladder(64, 64, 20_000, visit_control=0).run(0)
    assert abs(stalled.estimates["tss"].value) > 100
    assert not stalled.converged
    assert "round trips" in stalled.warnings[0]


def test_the_long_ladder_converges_with_visit_control():
    analysis = ladder(64, 64, 20_000, visit_control=4, moves=8).run(0)
    assert analysis.converged
    for value, error in analysis.estimates.values():
        assert abs(value) < 3 * error < 3


def test_more_moves_per_update_cut_the_variance():
    def variance(moves):
        runs = [ladder(10, 10, 800, moves=moves).run(seed) for seed in range(20)]
        return score(runs, "tss", 0.0).rmse ** 2

    assert variance(1) > 3 * variance(16)


@pytest.mark.parametrize("case", [star(4, 12, 4, 3000, 4), grid(5, 7, 3000, 4)], ids=["star", "grid"])
def test_free_energies_on_graphs_are_exact(case):
    for profile in case.run(0).profiles.values():
        assert profile.errors.max() < 0.3
        assert (np.abs(profile.values - case.exact) <= 4 * profile.errors).all()


@pytest.mark.parametrize(
    "case",
    [md_like(200, moves=5), ladder(16, 8, 1000, replicas=2, correlation=0.7)],
    ids=["solute", "ladder"],
)
def test_error_bars_of_short_correlated_runs_cover_the_truth(case):
    runs = [case.run(seed) for seed in range(60)]
    for estimator in ("mbar", "tss"):
        found = score(runs, estimator, case.exact[-1])
        assert found.coverage >= 0.85
        assert 0.7 < found.median_error / found.rmse < 1.5


def test_runs_stopped_at_a_target_error_converge_and_cover_the_truth():
    case = md_like(3000, moves=3)
    runs = [case.run_to_target(seed, 0.4) for seed in range(25)]
    assert all(run.converged and run.headline.error <= 0.4 for run in runs)
    assert score(runs, "mbar", case.exact[-1]).coverage >= 0.8
