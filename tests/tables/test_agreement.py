"""Statistics of agreement, against scipy's."""

import itertools
import json
import math

import numpy as np
import pytest
from scipy import stats

from openmm_tss.tables.agreement import Point, agreement_of, relative_agreement


def points_of(measured, computed):
    return [Point("", x, y, 0.1, True) for x, y in zip(measured, computed, strict=True)]


def test_statistics_and_intervals_match_scipys():
    rng = np.random.default_rng(1)
    measured = rng.normal(0, 3, 60).round()
    computed = measured + rng.normal(0.5, 1, 60)
    found, deviations = agreement_of(points_of(measured, computed), 5), computed - measured
    assert found == agreement_of(points_of(measured, computed), 5)
    assert found.rmse.value == pytest.approx(np.linalg.norm(deviations) / math.sqrt(60))
    assert found.mean_deviation.value == pytest.approx(deviations.mean())
    assert found.spearman.value == pytest.approx(stats.spearmanr(measured, computed)[0])
    assert found.kendall.value == pytest.approx(stats.kendalltau(measured, computed)[0])
    theirs = stats.bootstrap([abs(deviations)], np.mean, method="percentile", random_state=rng)
    assert (found.mae.low, found.mae.high) == pytest.approx(
        theirs.confidence_interval, abs=theirs.standard_error / 3
    )


def test_too_few_or_equal_values_have_no_correlation():
    two, level = agreement_of(points_of([0, 1], [1, 2]), 1), agreement_of(points_of([1, 1, 1], [1, 2, 3]), 1)
    assert (two.rmse.value, two.rmse.low, two.spearman.value, level.kendall.value) == (1, None, None, None)


def test_relative_values_are_centred_in_the_sample_and_in_each_resample():
    rng = np.random.default_rng(1)
    measured = rng.normal(-9, 2, 8).round(1)
    computed = measured + rng.normal(9, 1, 8)
    found = relative_agreement(points_of(measured, computed), 5)
    assert found == json.loads(json.dumps(found, allow_nan=False))
    assert (found["unit"], found["count"]) == ("kcal/mol", 8)
    assert np.mean(computed + found["shift"]) == pytest.approx(measured.mean())

    def pairwise(x, y):
        pairs = itertools.combinations(range(8), 2)
        return math.sqrt(np.mean([((x[i] - x[j]) - (y[i] - y[j])) ** 2 for i, j in pairs]))

    definitions = {
        "rmse": lambda x, y: np.std(x - y),
        "pairwise_rmse": pairwise,
        "mae": lambda x, y: np.mean(abs((x - x.mean()) - (y - y.mean()))),
    }
    for name, statistic in definitions.items():
        # From the same seed, scipy draws the same resamples.
        options = {"paired": True, "n_resamples": 1000, "random_state": np.random.default_rng(5)}
        theirs = stats.bootstrap((computed, measured), statistic, method="percentile", **options)
        expected = [statistic(computed, measured), *theirs.confidence_interval]
        assert [found[name][key] for key in ("value", "low", "high")] == pytest.approx(expected)
    assert found["spearman"]["value"] == pytest.approx(stats.spearmanr(measured, computed)[0])
    assert found["kendall"]["value"] == pytest.approx(stats.kendalltau(measured, computed)[0])


def test_one_relative_value_says_nothing_and_two_give_one_difference():
    none, one, two = (relative_agreement(points_of([-9, -8][:n], [0, 4][:n]), 1) for n in range(3))
    assert (none["shift"], one["shift"], two["shift"]) == (None, -9, -10.5)
    assert none["rmse"] == one["rmse"] == two["kendall"] == {"value": None, "low": None, "high": None}
    assert two["pairwise_rmse"] == {"value": 3, "low": None, "high": None}
