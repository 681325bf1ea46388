import tracemalloc

import numpy as np
import pytest
from scipy.optimize import minimize

from openmm_tss.errors import InputError
from openmm_tss.estimators import local_wham, mbar, unstratified_mbar

CENTERS, WIDTHS = np.array([0.0, 1.0, 1.6, 2.5, 3.0]), np.array([1.0, 0.8, 0.7, 0.9, 0.6])
NEIGHBORS = [[1], [0, 2, 3], [1, 3], [2, 1, 4], [3]]


def energy(x, state):
    return 0.5 * ((x - CENTERS[state]) / WIDTHS[state]) ** 2


def table(x, states, neighbors=NEIGHBORS, offsets=(0, 0, 0, 0, 0)):
    potentials = np.full((len(x), 1 + max(map(len, neighbors))), np.nan)
    for state, row in enumerate(neighbors):
        for column, other in enumerate([state, *row]):
            potentials[states == state, column] = energy(x[states == state], other) + offsets[other]
    return potentials


def draw(counts, rng):
    states = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    return rng.normal(CENTERS[states], WIDTHS[states]), states


def line(n_states):
    return [[other for other in (k - 1, k + 1) if 0 <= other < n_states] for k in range(n_states)]


@pytest.mark.parametrize("shares", [None, [0.2, 0.15, 0.3, 0.2, 0.15]])
def test_it_minimises_the_papers_function(shares):
    counts = np.array([90, 60, 130, 70, 50])
    x, states = draw(counts, np.random.default_rng(0))
    weights = counts / counts.sum() if shares is None else np.array(shares)

    def kappa(zeta):
        zeta, total = np.r_[0, zeta], 0.0
        for own, row in enumerate(NEIGHBORS):
            for other in row:
                terms = [
                    weights[k] * np.exp(-zeta[k] - energy(x[states == own], k)) / len(NEIGHBORS[k])
                    for k in (own, other)
                ]
                total += np.log(sum(terms)).sum() / len(row)
        return total / len(x) + weights @ zeta

    offsets = np.array([-160_000, -60_000, -160_000, -260_000, -160_003])
    found = local_wham(table(x, states, offsets=offsets), states, NEIGHBORS, mixture_weights=shares)
    expected = -minimize(kappa, np.zeros(4), tol=1e-9, jac="3-point").x
    np.testing.assert_allclose((found.values - offsets + offsets[0])[1:], expected, atol=1e-5)
    assert found.overlap.sum(axis=1) == pytest.approx([1] * 5)


@pytest.mark.parametrize(("counts", "shares"), [([900, 1200], None), ([900, 0], None), ([900, 1200], [1, 1])])
def test_with_two_states_it_is_mbar(counts, shares):
    x, states = draw(counts, np.random.default_rng(1))
    u_kn = np.array([energy(x, 0), energy(x, 1)])
    found = local_wham(table(x, states, line(2)), states, line(2), mixture_weights=shares)
    expected = mbar(u_kn, counts) if shares is None else unstratified_mbar(u_kn, shares)
    np.testing.assert_allclose(found.values, expected.values, atol=1e-6)
    np.testing.assert_allclose(found.errors, expected.errors, rtol=0.05)
    np.testing.assert_allclose(found.expectations(x).values, expected.expectations(x).values, atol=1e-6)
    np.testing.assert_allclose(found.expectations(x).errors, expected.expectations(x).errors, rtol=0.05)


@pytest.mark.parametrize(("stratified", "repeats"), [(True, 1), (True, 4), (False, 1)])
def test_errors_match_the_scatter_about_the_exact_answers(stratified, repeats):
    shares, sigmas = np.array([0.3, 0.2, 0.0, 0.3, 0.2]), []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x, states = (each.repeat(repeats) for each in draw(rng.multinomial(600, shares), rng))
        weights = None if stratified else shares
        found = local_wham(
            table(x, states), states, NEIGHBORS, mixture_weights=weights, time_ordered=repeats > 1
        )
        means = found.expectations(x)
        deviations = np.r_[(found.values + np.log(WIDTHS))[1:], means.values - CENTERS]
        sigmas.append(deviations / np.r_[found.errors[1:], means.errors])
    assert np.sqrt(np.mean(np.square(sigmas), axis=0)) == pytest.approx([1] * 9, abs=0.25)


def ladder(n_states, count, spacing=1.0):
    states = np.repeat(np.arange(n_states), count)
    others = np.array([[k, *row, k][:3] for k, row in enumerate(line(n_states))])[states]
    centers = np.cumsum(np.broadcast_to(spacing, n_states))
    x = np.random.default_rng(0).normal(centers[states])
    return 0.5 * (x[:, None] - centers[others]) ** 2, states, line(n_states)


def test_memory_follows_the_neighbours():
    arguments = ladder(400, 200)
    tracemalloc.start()
    found = local_wham(*arguments)
    assert (np.abs(found.values) <= 4 * found.errors).all() and found.errors.max() < 2
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 400 * 80_000 / 4


def test_a_far_neighbour_does_not_spoil_an_unsampled_state():
    centers, states = np.array([0.0, 0.2, 30.0]), np.repeat([0, 2], 500)
    x = np.random.default_rng(0).normal(centers[states])
    # States 0 and 2 are tied by being given equal energies at every sample.
    own = 0.5 * (x - centers[states]) ** 2
    potentials = np.column_stack([own, 0.5 * (x - centers[1]) ** 2, own])
    found = local_wham(potentials, states, [[1, 2], [0, 2], [1, 0]])
    assert abs(found.values[1]) < 3 * found.errors[1] < 0.05


def test_a_state_with_few_samples_draws_a_warning():
    with pytest.warns(RuntimeWarning, match="come from states 0-2"):
        local_wham(*ladder(3, 5, 0.1))


@pytest.mark.parametrize("gap", [14.0, 500.0])
def test_a_gap_is_named(gap):
    with pytest.raises(InputError, match="no overlap between states 0-1 and states 2-3"):
        local_wham(*ladder(4, 100, [1, 1, gap, 1]))


@pytest.mark.parametrize(
    ("potentials", "states", "neighbors", "message"),
    [
        ([[0, 1], [0, np.nan]], [0, 1], line(2), "NaN at sample 1, column 1"),
        ([[0, 1], [np.inf, 0]], [0, 1], line(2), "Sample 1 has infinite energy"),
        ([[0, np.inf], [0, np.inf]], [0, 1], line(2), "no overlap between state 0 and state 1"),
        (np.zeros((30, 3)), [0] * 30, line(3), "no overlap between the unsampled state 2"),
        (np.zeros((2, 3)), [0, 1], line(2), "samples × 2"),
        (np.zeros((2, 2)), [0, 1], [[1], [1]], "does not list it in turn"),
        (np.zeros((2, 2)), [0, 1], [[2], [0]], "other states below 2"),
        (np.zeros((2, 2)), [0, 2], line(2), "names state 2"),
    ],
)
@pytest.mark.filterwarnings("ignore:Under 10 samples")
def test_bad_input_is_refused(potentials, states, neighbors, message):
    with pytest.raises(InputError, match=message):
        local_wham(potentials, states, neighbors)
