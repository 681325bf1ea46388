import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymbar import MBAR
from scipy.signal import lfilter
from scipy.special import logsumexp

from openmm_tss.errors import InputError
from openmm_tss.estimators import Profile, forward_backward, likelihood, mbar, unstratified_mbar

CENTERS, WIDTHS = np.array([0.0, 1.0, 1.6, 2.5, 3.0]), np.array([1.0, 0.8, 0.7, 0.9, 0.6])
EXACT = -np.log(WIDTHS / WIDTHS[0])


def energies(x, centers=CENTERS, widths=WIDTHS):
    return 0.5 * ((x - np.c_[centers]) / np.c_[widths]) ** 2


def draw(counts, seed=0, correlation=0.0):
    states = np.repeat(np.arange(len(counts)), counts)
    noise = np.random.default_rng(seed).standard_normal(len(states) + 100)
    noise = lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], noise)[100:]
    x = CENTERS[states] + WIDTHS[states] * noise
    return x, energies(x), states


def wells(centers, count=200):
    x = np.random.default_rng(1).normal(np.repeat(centers, count))
    return energies(x, centers, np.ones(len(centers))), [count] * len(centers)


@pytest.mark.parametrize("counts", [[200, 50, 300, 120, 80], [0, 150, 0, 200, 1]])
@pytest.mark.parametrize("shuffle", [False, True])
def test_everything_equals_pymbar_in_any_order(counts, shuffle):
    x, u_kn, _ = draw(counts)
    peer = MBAR(u_kn, counts)
    order = np.random.default_rng(0).permutation(len(x)) if shuffle else slice(None)
    found = mbar(u_kn[:, order], counts)
    expected = peer.compute_free_energy_differences()
    assert isinstance(found, Profile)
    np.testing.assert_allclose(found.values, expected["Delta_f"][0], atol=1e-6)
    np.testing.assert_allclose(found.errors, expected["dDelta_f"][0], atol=1e-6)
    assert found.difference(3, 1) == pytest.approx((expected["Delta_f"][3, 1], expected["dDelta_f"][3, 1]))
    assert np.diag(found.covariance) == pytest.approx(found.errors**2)
    np.testing.assert_allclose(found.overlap, peer.compute_overlap()["matrix"], atol=1e-6)
    for observable in (x**2, u_kn):
        means = peer.compute_expectations(observable.copy(), state_dependent=observable.ndim == 2)
        averages = found.expectations(observable[..., order])
        np.testing.assert_allclose(averages.values, means["mu"], atol=1e-6)
        np.testing.assert_allclose(averages.errors, means["sigma"], atol=1e-6)


def test_pymbars_padded_layout_and_a_single_state():
    counts = [30, 50, 20, 40, 10]
    _, u_kn, states = draw(counts)
    u_kln = np.full((5, 5, 50), np.nan)
    for state, count in enumerate(counts):
        u_kln[state, :, :count] = u_kn[:, states == state]
    np.testing.assert_array_equal(mbar(u_kln, np.array(counts, float)).values, mbar(u_kn, counts).values)
    alone = mbar([[1.0, 2.0, 3.0]], [3])
    assert (alone.values, alone.errors, alone.expectations([1, 2, 6]).values) == (
        [0],
        [0],
        pytest.approx([3]),
    )


@settings(max_examples=25)
@given(st.lists(st.floats(-1e5, 1e5), min_size=5, max_size=5), st.integers(0, 1000), st.booleans())
def test_offsets_of_states_and_of_samples_change_nothing_else(offsets, seed, shuffle):
    counts, rng = [40] * 5, np.random.default_rng(seed)
    _, u_kn, _ = draw(counts, seed)
    shifted = u_kn + np.c_[offsets] + rng.normal(-160_000, 300, 200)
    plain, found = mbar(u_kn, counts), mbar(rng.permutation(shifted, axis=1) if shuffle else shifted, counts)
    np.testing.assert_allclose(found.values, plain.values + offsets - offsets[0], atol=1e-6, rtol=0)
    np.testing.assert_allclose(found.errors, plain.errors, atol=1e-6)


@pytest.mark.parametrize("wall", [np.inf, 1e23])
def test_forbidden_samples_have_no_weight(wall):
    rng, lengths = np.random.default_rng(2), 2.0 ** -np.arange(6)
    x = rng.permutation(rng.random(3000) * lengths.repeat(500))
    found = mbar(np.where(x < lengths[:, None], 0.0, wall), [500] * 6)
    assert (np.abs(found.values + np.log(lengths)) <= 3 * found.errors).all()
    assert 0.05 < found.errors[-1] < 0.15


@pytest.mark.parametrize("seed", range(4))
def test_shuffled_samples_of_hard_windows_with_huge_offsets_converge(seed):
    rng = np.random.default_rng(seed)
    counts, starts = rng.integers(20, 100, 25), 0.45 * np.arange(25)[:, None]
    states, offsets = np.repeat(np.arange(25), counts), rng.normal(0, 1e5, (25, 1))
    x = starts[states, 0] + rng.random(len(states))
    u_kn = np.where((starts <= x) & (x <= starts + 1), offsets - offsets[states, 0], np.inf)
    found = mbar(rng.permutation(u_kn, axis=1), counts)
    assert (np.abs(found.values - (offsets - offsets[0])[:, 0]) <= 4 * found.errors).all()
    assert found.errors.max() < 2


@pytest.mark.parametrize("far", [14.0, 60.0, 3000.0])
@pytest.mark.parametrize("shuffle", [False, True])
def test_a_gap_is_named(far, shuffle):
    u_kn, counts = wells([0.0, 1.0, 2.0, far, far + 1])
    u_kn = np.random.default_rng(0).permutation(u_kn, axis=1) if shuffle else u_kn
    with pytest.raises(InputError, match="no overlap between states 0-2 and states 3-4"):
        mbar(u_kn, counts)


@pytest.mark.parametrize("one_way", [np.inf, 0.0])
def test_a_gap_of_infinite_energies_is_named(one_way):
    with pytest.raises(InputError, match="no overlap between state 0 and state 1"):
        mbar([[0, 0, one_way, one_way], [np.inf, np.inf, 0, 0]], [2, 2])


def test_little_overlap_draws_a_warning():
    with pytest.warns(RuntimeWarning, match="little overlap between state 0 and state 1"):
        assert mbar(*wells([0.0, 6.5])).errors[1] > 1


def test_an_unsampled_state_out_of_reach_has_no_error_bar_or_no_value():
    x = np.random.default_rng(0).standard_normal(500)
    with pytest.warns(RuntimeWarning, match="unsampled state 2"):
        found = mbar(energies(x, [0, 0.5, 4], [1, 1, 1]), [500, 0, 0])
    assert np.isnan(found.errors).tolist() == np.isnan(found.expectations(x).errors).tolist() == [0, 0, 1]
    assert found.difference(0, 2) is None
    for row in (0.5 * (x - 300) ** 2, np.full(500, np.inf)):
        with pytest.raises(InputError, match="no overlap between the unsampled state 1"):
            mbar([x**2 / 2, row], [500, 0])


def test_a_solution_that_is_not_reached_is_an_error(monkeypatch):
    # States 0 and 1 each allow the same three samples, but should have produced four between them.
    u_kn = np.zeros((3, 6))
    u_kn[:2, 3:] = np.inf
    with pytest.raises(InputError, match="did not converge"):
        mbar(u_kn, [2, 2, 2])
    monkeypatch.setattr(likelihood, "_MOST_STEPS", 1)
    with pytest.raises(InputError, match="did not converge"):
        mbar(*wells([0.0, 1.0, 2.0]))


@pytest.mark.parametrize(
    ("u_kn", "counts", "states", "message"),
    [
        ([[0, 1], [np.nan, 0]], [1, 1], None, "NaN at state 1, sample 0"),
        ([[0, -np.inf], [1, 0]], [1, 1], None, "-inf at state 0, sample 1"),
        ([[0, np.inf], [1, np.inf]], [1, 1], None, "Sample 1 has infinite energy in every state"),
        ([[0, np.inf, np.inf], [1, 0, 0]], [2, 1], None, "State 0 should have produced 2"),
        ([0, 1], [1, 1], None, "table of states × samples"),
        (np.empty((2, 0)), [0, 0], None, "table of states × samples"),
        ([[0, 1], [1]], [1, 1], None, "rectangular"),
        ([["a", "b"]], [2], None, "real numbers"),
        (np.ma.masked_equal([[0, 1], [1, 0]], 1), [1, 1], None, "masked"),
        (np.zeros((3, 2)), [2, 1], None, "Transpose"),
        (np.zeros((2, 3)), [1, 1], None, "sums to 2, but u_kn has 3"),
        (np.zeros((2, 3)), [4, -1], None, r"N_k\[1\] is -1"),
        (np.zeros((2, 3)), [1.5, 1.5], None, "whole number"),
        (np.zeros((2, 3)), [2, 1], [0, 1], "2 entries for 3"),
        (np.zeros((2, 3)), [2, 1], [0, 0, 2], "names state 2"),
        (np.zeros((2, 3)), [2, 1], [0, 1, 1], "different samples from state 0"),
        ([[0, np.inf], [1, 0]], [1, 1], [1, 0], "Sample 1 has infinite energy in the state it came from"),
    ],
)
def test_bad_arrays_are_refused(u_kn, counts, states, message):
    with pytest.raises(InputError, match=message):
        mbar(u_kn, counts, generating_states=states)


@pytest.mark.parametrize(("observable", "message"), [([1, 2], "shape"), ([1, np.nan, 2], "at sample 1")])
def test_bad_observables_are_refused(observable, message):
    with pytest.raises(InputError, match=message):
        mbar(np.zeros((2, 3)), [2, 1]).expectations(observable)


def spread_over_error(results):
    values, errors = np.transpose(results)
    return values.std(axis=-1) / np.median(errors, axis=-1)


def summary(result, x):
    means = result.expectations(x)
    return result.difference(0, -1), (means.values[2], means.errors[2])


def test_errors_allow_for_correlation_when_the_order_is_given():
    counts, aware, blind = [1000, 1000, 0, 1000, 1000], [], []
    for seed in range(100):
        x, u_kn, states = draw(counts, seed, correlation=0.9)
        aware.append(summary(mbar(u_kn, counts, generating_states=states), x))
        blind.append(summary(mbar(u_kn, counts), x))
    assert spread_over_error(aware) == pytest.approx([1, 1], abs=0.25)
    assert (spread_over_error(blind) > 2).all()


@pytest.mark.parametrize("repeats", [1, 8])
def test_the_unstratified_estimate_solves_its_equation_and_has_the_right_error(repeats):
    shares, results = np.array([0.3, 0.1, 0.0, 0.25, 0.35]), []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x = rng.permutation(draw(rng.multinomial(401, shares), seed)[0]).repeat(repeats)
        found = unstratified_mbar(energies(x), 7 * shares, time_ordered=repeats > 1)
        results.append(summary(found, x))
    logs = found.values[:, None] - energies(x)
    assert np.exp(logs - logsumexp(logs, b=shares[:, None], axis=0)).mean(axis=1) == pytest.approx([1] * 5)
    assert spread_over_error(results) == pytest.approx([1, 1], abs=0.25)
    assert np.mean(results, axis=0)[:, 0] == pytest.approx([EXACT[-1], CENTERS[2]], abs=0.1)


@pytest.mark.parametrize("weights", [[1, -1], [0, 0], [1, np.nan], [1]])
def test_bad_mixture_weights_are_refused(weights):
    with pytest.raises(InputError, match="mixture_weights"):
        unstratified_mbar(np.zeros((2, 3)), weights)


def test_forward_and_backward_curves_show_a_poor_start():
    counts = [1000] * 5
    x, _, states = draw(counts)
    time = np.tile(np.arange(1000), 5)
    u_kn = energies(x + 1.0 * (time < 200))
    interleaved = np.argsort(time, kind="stable")
    curves = forward_backward(u_kn[:, interleaved], states[interleaved], points=5)
    assert curves.fractions == pytest.approx([0.2, 0.4, 0.6, 0.8, 1.0])
    assert curves.forward[1].value == pytest.approx(mbar(u_kn[:, time < 400], [400] * 5).values[-1])
    assert curves.backward[0].value == pytest.approx(mbar(u_kn[:, time >= 800], [200] * 5).values[-1])
    assert curves.forward[-1] == curves.backward[-1]
    assert abs(curves.forward[0].value - EXACT[-1]) > 5 * curves.forward[0].error
    assert abs(curves.backward[3].value - EXACT[-1]) < 3 * curves.backward[3].error


def test_a_share_without_overlap_has_no_estimate():
    u_kn = [[0, 0, 0, 0, np.inf, np.inf, 0, 0], [np.inf, np.inf, 0, 0, 0, 0, 0, 0]]
    curves = forward_backward(u_kn, [0] * 4 + [1] * 4, points=2)
    assert curves.forward[0] is None
    assert curves.backward[0].value == pytest.approx(0)
