"""Errors and importances. Quick versions of the studies in tests/validation."""

import numpy as np
import pytest
from emus_cases import Surface, correlated_normals, double_well, gaussian_windows, normalized
from emus_coverage import WELL_EDGES, coverage
from emus_mixture import by_quadrature, by_umbrellas, draw_observations
from emus_scaling import end_to_end, exponent
from emus_tail import tail

from openmm_tss.emus import HarmonicBias, solve
from openmm_tss.emus.batches import centered, variance_of_batches

WELL = Surface(double_well(10, 4))


def test_errors_match_the_scatter_of_correlated_repeats():
    study = (WELL, [WELL_EDGES], np.resize([600, 3000], 10), 0.8)
    for kind, (covered, size) in coverage(study, repeats=50).items():
        assert covered >= 0.88, kind
        assert 0.65 < size < 1.2, kind


def test_the_error_is_flat_in_the_number_of_windows():
    sizes = (10, 20, 46)
    variances = [np.mean([end_to_end(size, seed).error ** 2 for seed in range(3)]) for size in sizes]
    assert abs(exponent(sizes, variances)) < 0.25


def test_a_tail_of_1e_30():
    for distance, error in tail(0):
        assert abs(distance) < 3 * error < 4


def test_a_mixture_posterior_matches_quadrature():
    observations = draw_observations()
    marginal, _ = by_umbrellas(observations, steps=2000, seed=0)
    assert np.all(
        np.abs(normalized(marginal.free_energy) - by_quadrature(observations)) < 3.5 * marginal.error
    )
    assert np.ptp(marginal.free_energy) > 15 * marginal.error.max()


def test_variances_add_up_and_importances_do_not_follow_the_lengths():
    results = np.zeros((2, 10))
    for row, seed in np.ndindex(2, 5):
        samples = WELL.draw(seed, np.resize([2000, 20_000], 10) if row else 2000)
        fit = solve(samples, WELL.bias)
        across = fit.difference([x < -0.5 for x in samples], [x > 0.5 for x in samples])
        assert across.variance_by_window.sum() == pytest.approx(across.error**2)
        assert across.importances.mean() == pytest.approx(1)
        results[row] += across.importances / 5
    assert results[0] == pytest.approx(results[1], abs=0.35)
    assert results[0][3:7].min() > 3 * results[0][[0, -1]].max()

    marginal = fit.marginal(np.linspace(-3, 3, 25))
    left = marginal.centers[0] < 0
    assert marginal.variance_by_window.sum() == pytest.approx(np.nansum(marginal.error**2))
    assert marginal.variance_by_window_for(left).sum() == pytest.approx(np.nansum(marginal.error[left] ** 2))


@pytest.mark.parametrize("shift", [0.2, 1.0])
def test_two_chains_that_disagree_widen_the_error(shift):
    """Even when the shift is far smaller than the spread of the samples."""
    for seed in range(10):
        x = correlated_normals(np.random.default_rng(seed), 8000, 0.3) + np.repeat([0, shift], 4000)
        assert solve([x], HarmonicBias([0], 0)).average([x]).error > shift / 4


def test_a_bin_visited_once_claims_no_small_error():
    samples, bias = gaussian_windows(0, [0, 0.5], spring=0.1, length=5000)
    samples[0][1000:1012] = 4.5
    marginal = solve(samples, bias, iterate=True).marginal([-4, 0, 4, 5])
    assert marginal.counts[2] == 12
    assert marginal.error[2] > 0.7


def test_the_first_iterate_admits_its_failure_on_a_steep_slope():
    """Samples lie ten widths from their centres, where the first iterate has almost nothing to go on."""
    centers = np.arange(0, 4, 0.2)
    noise = np.random.default_rng(0).standard_normal((20, 1000)) / 10
    samples, exact = centers[:, None] - 1 + noise, 100 * (centers[-1] - centers[0])
    first, iterated = (
        solve(samples, HarmonicBias(centers, 100), iterate).windows.difference(0, -1)
        for iterate in (False, True)
    )
    assert iterated.value == pytest.approx(exact, abs=3 * iterated.error)
    assert iterated.error < 0.4
    assert first.value == pytest.approx(exact, abs=3.5 * first.error)


def test_many_quantities_at_once_get_the_variances_they_get_alone():
    random = np.random.default_rng(0)
    modes = np.column_stack([correlated_normals(random, 128, correlation) for correlation in (0, 0.8)])
    series = np.hstack([modes @ random.standard_normal((2, 300)), random.standard_normal((128, 20))])
    series = centered(np.hstack([np.zeros((128, 1)), series]), 128)
    alone = [variance_of_batches(column[:, None])[0][0] for column in series.T]
    ratios = np.sqrt(variance_of_batches(series)[0][1:] / alone[1:])
    assert np.abs(ratios - 1).mean() < 0.03
    assert np.abs(ratios - 1).max() < 0.25
    assert variance_of_batches(series)[0][0] == 0
