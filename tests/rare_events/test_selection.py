from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openmm_tss.rare_events.resampling import RESAMPLERS, resample
from openmm_tss.rare_events.selection import allocate, choose_bins

WEIGHTS = np.array([0.05, 0.3, 0.15, 0.1, 0.4])


def copies(method, trials=4000, children=7):
    bins = np.repeat(np.arange(trials), len(WEIGHTS))
    rng = np.random.default_rng(1)
    parents, _ = resample(np.tile(WEIGHTS, trials), bins, np.full(trials, children), method, rng)
    return np.bincount(parents, minlength=len(bins)).reshape(trials, -1)


@pytest.mark.parametrize("method", RESAMPLERS)
def test_the_mean_number_of_copies_follows_the_weight(method):
    found = copies(method)
    assert (abs(found.mean(axis=0) - 7 * WEIGHTS) < 4 * found.std(axis=0) / np.sqrt(len(found))).all()


def test_each_resampler_has_its_own_scatter():
    expected, left = 7 * WEIGHTS, 7 * WEIGHTS % 1
    assert copies("multinomial").var(axis=0) == pytest.approx(expected * (1 - WEIGHTS), rel=0.1)
    assert copies("residual").var(axis=0) == pytest.approx(left * (1 - left / left.sum()), abs=0.03)
    assert (copies("residual") >= np.floor(expected)).all()
    assert (abs(copies("systematic") - expected) < 1).all()


@given(
    st.lists(st.tuples(st.floats(-300, 0), st.integers(0, 5)), min_size=1, max_size=30),
    st.sampled_from(RESAMPLERS),
    st.integers(1, 9),
)
def test_every_bin_keeps_its_weight_however_small(walkers, method, count):
    exponents, bins = map(np.array, zip(*walkers, strict=True))
    totals = np.bincount(bins, 10**exponents)
    parents, weights = resample(10**exponents, bins, count * (totals > 0), method, np.random.default_rng(0))
    assert np.bincount(bins[parents], weights) == pytest.approx(totals, rel=1e-12, abs=0)
    assert np.array_equal(np.bincount(bins[parents]), count * (totals > 0))


def test_a_bin_with_weight_cannot_go_childless():
    with pytest.raises(ValueError, match="needs a child"):
        resample(
            np.array([0.5, 0.5]), np.array([0, 1]), np.array([2, 0]), "residual", np.random.default_rng(0)
        )


@given(st.lists(st.floats(1e-3, 10), min_size=3, max_size=3), st.integers(3, 20))
def test_no_allocation_has_less_variance(scores, walkers):
    scores = np.array(scores)
    children = allocate(scores, walkers)
    rivals = [(a, b, walkers - a - b) for a, b in product(range(1, walkers), repeat=2) if a + b < walkers]
    assert tuple(children) in rivals
    assert (scores**2 / children).sum() == pytest.approx((scores**2 / rivals).sum(axis=1).min())


def test_parents_merge_when_alike_and_never_across_groups():
    groups = np.array([0, 0, 0, 0, 1])
    weights = np.array([0.3, 0.3, 1e-6, 1e-6, 1e-6])
    means = np.array([0, 0.1, 1e6, 1.1e6, 1.1e6])
    spreads = np.array([0.1, 0.1, 1e5, 1e5, 1e5])
    assert choose_bins(groups, weights, means, spreads, 3).tolist() == [0, 0, 1, 1, 2]
    assert choose_bins(groups, weights, means, spreads, 50).tolist() == [0, 1, 2, 3, 4]
