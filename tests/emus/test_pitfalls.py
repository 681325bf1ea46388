"""Ways in which umbrella estimators give wrong numbers."""

import pickle
import tracemalloc

import numpy as np
import pytest
from emus_cases import Surface, double_well, gaussian_windows, normalized, torsion
from hypothesis import given, settings
from hypothesis import strategies as st

from openmm_tss.emus import (
    ConvergenceError,
    CustomBias,
    DisconnectedError,
    HarmonicBias,
    HatBias,
    IndicatorBias,
    iteration,
    solve,
)
from openmm_tss.errors import InputError

RING = Surface(torsion())


def ring_without(missing):
    kept = np.delete(np.arange(20), missing)
    samples = RING.draw(0, 500)
    return (
        [samples[i] for i in kept],
        HarmonicBias(RING.bias.centers[kept], RING.bias.springs[kept], 360),
        kept,
    )


def test_179_and_minus_179_degrees_are_2_apart():
    assert HarmonicBias([179], 1, [360]).energies(0, [-179, 270, -90]) == pytest.approx(
        [2, 91**2 / 2, 91**2 / 2]
    )
    assert HarmonicBias([179], 1).energies(0, [-179]) == pytest.approx(358**2 / 2)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([HarmonicBias, HatBias, IndicatorBias]), st.floats(0.01, 9))
def test_no_neighbor_is_beyond_reach(seed, kind, spread):
    random = np.random.default_rng(seed)
    bias = kind(random.uniform(-9, 9, (30, 2)), random.uniform(0.5, 4, (30, 2)), [5, None])
    points = random.normal(random.uniform(-9, 9, 2), spread, (20, 2))
    logs = bias.log_values(np.arange(30), points)
    assert np.all(logs.max(axis=1) <= bias.reach(points, np.zeros(20)) + 1e-9)
    if kind is HarmonicBias:
        assert -logs == pytest.approx(np.array([bias.energies(window, points) for window in range(30)]))


def test_whole_turns_change_nothing():
    samples, random = RING.draw(0, 300), np.random.default_rng(0)
    turned = [x + 360 * random.integers(-2, 3, x.shape) for x in samples]
    plain = solve(samples, RING.bias, iterate=True).marginal(np.linspace(-180, 180, 13))
    bias = HarmonicBias(RING.bias.centers % 360, RING.bias.springs, 360)
    moved = solve(turned, bias, iterate=True).marginal(np.linspace(0, 360, 13))
    assert np.roll(moved.free_energy, 6) == pytest.approx(plain.free_energy, abs=1e-6)
    assert np.roll(moved.error, 6) == pytest.approx(plain.error, rel=1e-4)


def test_uniform_data_are_flat_in_unequal_bins_with_the_gap_marked():
    x = np.linspace(0, 10, 20_000, endpoint=False) + 1e-6
    samples = [np.random.default_rng(0).permutation(x[(x < 4) | (x > 5)])]
    marginal = solve(samples, HarmonicBias([0], 0)).marginal([1, 1.5, 4, 5, 5.25, 9])
    assert marginal.free_energy == pytest.approx([0, 0, np.nan, 0, 0], abs=1e-9, nan_ok=True)
    assert marginal.counts.tolist() == [1000, 5000, 0, 500, 7500]
    assert np.isnan(marginal.error).tolist() == [False, False, True, False, False]


def test_samples_out_of_range_still_weigh_the_windows():
    fit = solve(RING.draw(0, 300), RING.bias)
    whole, part = fit.marginal(np.linspace(-180, 180, 13)), fit.marginal(np.linspace(-60, 90, 6))
    assert np.diff(part.free_energy) == pytest.approx(np.diff(whole.free_energy[4:9]))
    assert np.array_equal(part.counts, whole.counts[4:9])


def test_a_region_without_samples_has_no_number():
    samples, bias = gaussian_windows(0, [0, 1], 2, 100)
    fit, far, near = solve(samples, bias), [x > 50 for x in samples], [x < 50 for x in samples]
    for result in (fit.log_probability(far), fit.difference(near, far), fit.difference(far, near)):
        assert np.isnan([result.value, result.error, *result.importances]).all()
    with pytest.raises(InputError, match="No sample lies"):
        fit.marginal([50, 60])


@pytest.mark.parametrize("iterate", [False, True])
@pytest.mark.parametrize("gap", [1.0, 3.0, 500.0])
def test_a_gap_is_named_with_the_window_to_add(iterate, gap):
    centers = [0, 0.15, 0.3, 0.3 + gap, 0.45 + gap]
    samples = np.random.default_rng(0).normal(np.array(centers)[:, None], 0.1, (5, 500))
    with pytest.raises(
        DisconnectedError, match=f"window 2 at 0.3 and window 3 .* at {0.3 + gap / 2:g}"
    ) as caught:
        solve(samples, HarmonicBias(centers, 100), iterate)
    error = pickle.loads(pickle.dumps(caught.value))
    assert ([group.tolist() for group in error.groups], error.gap) == ([[0, 1, 2], [3, 4]], (2, 3))


def test_a_ring_survives_one_break_but_not_two():
    samples, bias, kept = ring_without([7, 8, 9, 10, 11])
    windows = solve(samples, bias, iterate=True).windows
    assert np.all(np.abs(normalized(windows.free_energy) - normalized(-RING.log_z[kept])) < 4 * windows.error)
    assert windows.error.max() < 1
    with pytest.raises(DisconnectedError, match=r"centred at -?180") as caught:
        solve(*ring_without([7, 8, 9, 10, 11, 18, 19, 0, 1])[:2])
    assert caught.value.gap == (0, 10)


@pytest.mark.parametrize("spring", [30, 1])
def test_windows_that_slid_off_a_barrier_are_disconnected(spring):
    samples = np.random.default_rng(0).normal([[-1.1], [-1], [1], [1.1]], 0.05, (4, 2000))
    bias = HarmonicBias([-0.6, -0.2, 0.2, 0.6], spring)
    with pytest.raises(DisconnectedError, match=r"centred at 0\. .* stiffer spring"):
        solve(samples, bias)
    with pytest.raises(DisconnectedError, match="windows 1 and 2"):
        solve(samples, CustomBias(lambda window, x: -bias.energies(window, x), 4))


def test_unrelated_windows_of_very_different_widths_are_disconnected():
    """The first guess is far off here, so the neighbours change on the way to the solution."""
    for seed in range(20):
        random = np.random.default_rng(seed)
        centers, springs = np.arange(8.0), np.append(10 ** random.uniform(-1, 4, 7), 1e6)
        samples = [
            random.normal(
                (center * spring - 30) / (spring + 1), (spring + 1) ** -0.5, random.integers(3, 200)
            )
            for center, spring in zip(centers, springs, strict=True)
        ]
        with pytest.raises(DisconnectedError):
            solve(samples, HarmonicBias(centers, springs))


@pytest.mark.parametrize("first_reaches", [0.9, 1.5])
def test_bounded_windows_need_samples_both_ways(first_reaches):
    samples = [np.linspace(0, first_reaches, 100), np.linspace(2.1, 3, 100)]
    with pytest.raises(DisconnectedError):
        solve(samples, IndicatorBias([1, 2], 1))
    with pytest.raises(DisconnectedError, match="windows 0 and 1"):
        solve(samples, CustomBias(lambda i, x: np.where(np.abs(x - i - 1) <= 1, 0, -np.inf), 2))


def test_offsets_of_1e5_kt_converge():
    well = Surface(double_well())
    samples, offsets = well.draw(0, 300), np.random.default_rng(0).uniform(-1e5, 1e5, 16)
    plain = solve(samples, well.bias, iterate=True).windows
    shifted = CustomBias(lambda window, x: -well.bias.energies(window, x) - offsets[window], 16)
    iterated, first = (solve(samples, shifted, iterate).windows for iterate in (True, False))
    assert iterated.free_energy - offsets + offsets[0] == pytest.approx(plain.free_energy, abs=1e-6)
    assert iterated.difference(2, 12).error == pytest.approx(plain.difference(2, 12).error, rel=1e-4)
    assert np.all(
        np.abs(normalized(first.free_energy) - normalized(iterated.free_energy)) <= 3 * first.error + 1e-6
    )


def test_a_slope_of_1e5_kt_converges():
    centers = np.linspace(0, 100, 101)
    samples = np.random.default_rng(0).normal(centers[:, None] - 1000, 1, (101, 100))
    ends = solve(samples, HarmonicBias(centers, 1), iterate=True).windows.difference(0, -1)
    assert ends.value == pytest.approx(1e5, abs=3 * ends.error)
    assert ends.error < 1.5


def test_failure_to_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_STEPS", 1)
    with pytest.raises(ConvergenceError):
        solve(RING.draw(0, 100), RING.bias, iterate=True)


def test_memory_follows_the_neighbors():
    samples, bias = gaussian_windows(0, np.arange(300) * 0.02, spring=1e4, length=1000)
    tracemalloc.start()
    fit = solve(samples, bias, iterate=True)
    assert np.isfinite(fit.marginal(np.linspace(0, 6, 31)).error).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    dense = 300 * 300_000 * 8
    assert peak < dense / 15
    assert fit.overlap.nnz < 15 * 300


PAIR = HarmonicBias([0, 1], 1)
X = np.linspace(-1, 2, 10)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: HarmonicBias([0, np.nan], 1), "centres"),
        (lambda: HarmonicBias([0, 1], -1), "not negative"),
        (lambda: HarmonicBias([0, 1], [1, 2, 3]), "does not fit"),
        (lambda: HarmonicBias([0, 1], 1, [360, 360]), "1 period"),
        (lambda: HatBias([0, 1], 0), "positive"),
        (lambda: solve([X], PAIR), "samples for 1 windows"),
        (lambda: solve([X, []], PAIR), "Window 1 has 0"),
        (lambda: solve([X, [0, np.inf]], PAIR), "Sample 1 of window 1"),
        (lambda: solve([X, X.reshape(5, 2)], PAIR), "1 dimension"),
        (lambda: solve([X, X], HatBias([0, 1], 2)), "Sample 9 of window 0 lies where"),
        (lambda: solve([X, X], CustomBias(lambda i, x: x * np.nan, 2)), "NaN"),
        (lambda: solve([X, X], CustomBias(lambda i, x: 0.0, 2)), "one value for each"),
        (lambda: solve([X, X], PAIR).average([X, X[1:]]), "window 1 have shape"),
        (lambda: solve([X, X], PAIR).average([X, X * np.nan]), "not all finite"),
        (lambda: solve([X, X], PAIR).log_probability([X, X]), "true or false"),
        (lambda: solve([X, X], PAIR).marginal([1, 0]), "increasing"),
        (lambda: solve([X, X], PAIR).marginal(10), "bin edges"),
        (lambda: solve([X, X], PAIR).marginal([0, 9], periods=4), "more than the period"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises(InputError, match=message):
        action()
