import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

from openmm_tss.estimators import windowed_mbar

ONE_WINDOW = [np.arange(6)]
CENTERS, WIDTHS = np.array([0, 1, 1.5, 3, 4, 4.5]), np.array([1, 0.8, 1.2, 1, 0.6, 0.9])


def draw(counts, seed=0, centers=CENTERS):
    """Independent samples in random order: their states, and their potentials at every state."""
    rng = np.random.default_rng(seed)
    state = rng.permutation(np.repeat(np.arange(6), counts))
    positions = rng.normal(centers[state], WIDTHS[state])
    return state, ((positions[:, None] - centers) / WIDTHS) ** 2 / 2


def fit_one_window(state, potentials, **keywords):
    zeros = np.zeros_like(state)
    return windowed_mbar(ONE_WINDOW, zeros, state, potentials, zeros, **keywords)


def test_one_window_is_pymbar():
    pymbar = pytest.importorskip("pymbar")
    counts = np.array([300, 50, 200, 400, 80, 150])
    state, potentials = draw(counts)
    reference = pymbar.MBAR(potentials[np.argsort(state)].T, counts, relative_tolerance=1e-12)
    expected = reference.compute_free_energy_differences()
    fit = fit_one_window(state, potentials)
    assert fit.profile.values == pytest.approx(expected["Delta_f"][0], abs=1e-6)
    errors = fit.independent_errors(np.full(6, 2), np.arange(6))
    assert errors == pytest.approx(expected["dDelta_f"][2], abs=1e-6)


def test_several_windows_maximise_the_stated_likelihood():
    windows = [np.array(members) for members in ([0, 1], [3, 2, 1, 0], [2, 3, 4, 5], [5, 4])]
    state, potentials = draw(100)
    rng = np.random.default_rng(1)
    window = np.array([rng.choice([j for j, members in enumerate(windows) if k in members]) for k in state])
    counts = np.zeros((4, 6))
    np.add.at(counts, (window, state), 1)
    table = np.full((600, 4), np.inf)
    for row, j in enumerate(window):
        table[row, : len(windows[j])] = potentials[row, windows[j]]

    def loss(free):
        values = np.r_[0, free]
        return np.mean(logsumexp(values - potentials, b=counts[window], axis=1) - values[state])

    expected = minimize(loss, np.zeros(5), jac="3-point", tol=1e-10).x
    found = windowed_mbar(windows, window, state, table, np.zeros_like(state))
    assert found.profile.values[1:] == pytest.approx(expected, abs=1e-5)


def test_huge_offsets_and_constants_converge():
    state, potentials = draw(200)
    offsets = 1e5 * np.array([0, 1, -2, 3, 0.5, -1])
    constants = np.random.default_rng(1).normal(0, 1e5, (len(state), 1))
    plain = fit_one_window(state, potentials).profile
    shifted = fit_one_window(state, potentials + offsets + constants).profile
    assert shifted.values - offsets == pytest.approx(plain.values, abs=1e-6)
    assert shifted.errors == pytest.approx(plain.errors, abs=1e-6)


@pytest.mark.filterwarnings("error")
def test_infinite_energies_are_zero_weights():
    state, potentials = draw(200)
    far = (potentials > 6) & (np.arange(6) != state[:, None])
    infinite, large = (fit_one_window(state, np.where(far, big, potentials)) for big in (np.inf, 1e4))
    assert infinite.profile.values == pytest.approx(large.profile.values, abs=1e-6)


@pytest.mark.parametrize("value", [np.nan, -np.inf, np.inf])
def test_invalid_energies_are_errors(value):
    state, potentials = draw(10)
    potentials[7, state[7]] = value
    with pytest.raises(ValueError, match="Sample 7"):
        fit_one_window(state, potentials)


@pytest.mark.filterwarnings("error")
def test_states_not_tied_to_the_reference_have_no_value():
    state, potentials = draw([100, 100, 0, 100, 100, 100])
    potentials[state < 4, 4:] = np.inf
    assert np.isnan(fit_one_window(state, potentials).profile.values).tolist() == [0, 0, 1, 0, 1, 1]
    upper = fit_one_window(state, potentials, reference=4).profile
    assert upper.difference(0, 5) is None
    value, error = upper.difference(4, 5)
    assert abs(value - np.log(0.6 / 0.9)) < 4 * error < 0.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gap", [8, 15, 60])
def test_a_gap_without_overlap_never_gets_a_small_error(gap):
    fit = fit_one_window(*draw(200, centers=CENTERS + gap * (np.arange(6) > 2)))
    across = fit.profile.difference(0, 5)
    assert across is None or across.error > 3


def test_repeating_each_sample_does_not_shrink_the_error():
    state, potentials = draw(60)
    once = fit_one_window(state, potentials).profile.difference(0, 5)
    repeated = fit_one_window(state.repeat(20), potentials.repeat(20, axis=0)).profile.difference(0, 5)
    assert repeated == pytest.approx(once, rel=0.25)
