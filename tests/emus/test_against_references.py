"""Values against pymbar, dense linear algebra and closed forms."""

import numpy as np
import pytest
from emus_cases import Surface, double_well, gaussian_windows, normalized, torsion
from pymbar import MBAR
from scipy.special import log_ndtr, logsumexp, softmax
from scipy.stats import gamma, truncnorm

from openmm_tss.emus import CustomBias, HarmonicBias, HatBias, IndicatorBias, solve


@pytest.fixture(scope="module")
def irregular():
    """Periodic in one dimension, with a duplicate, zero springs and lengths that differ 100-fold."""
    random = np.random.default_rng(0)
    centers = random.uniform([-1, -180], [1, 180], (14, 2))
    springs = random.uniform([2, 2e-4], [9, 2e-3], (14, 2))
    centers[1], springs[1], springs[2, 1], springs[3] = centers[0], springs[0], 0, 0
    lengths = np.resize([300, 20, 2000, 150], 14)
    widths = 1 / np.sqrt(springs + np.array([1, 1e-4]))
    samples = [random.normal(*row, (n, 2)) for *row, n in zip(centers, widths, lengths, strict=True)]
    differences = np.concatenate(samples) - centers[:, None]
    differences[..., 1] = (differences[..., 1] + 180) % 360 - 180
    potentials = (springs[:, None] * differences**2).sum(axis=2) / 2
    return samples, HarmonicBias(centers, springs, [None, 360]), potentials, lengths


def test_the_first_iterate_is_the_eigenvector(irregular):
    samples, bias, potentials, lengths = irregular
    shares = np.split(softmax(-potentials, axis=0), lengths.cumsum()[:-1], axis=1)
    values, vectors = np.linalg.eig(np.transpose([part.mean(axis=1) for part in shares]))
    z = np.abs(vectors[:, values.real.argmax()])
    fit = solve(samples, bias)
    assert fit.windows.free_energy == pytest.approx(np.log(z[0] / z), abs=1e-7)
    logs = np.repeat(np.log(z / lengths), lengths) - logsumexp(-potentials, axis=0)
    assert np.concatenate(fit.log_weights) == pytest.approx(logs - logsumexp(logs), abs=1e-7)


def test_iteration_gives_mbar(irregular):
    samples, bias, potentials, lengths = irregular
    peer = MBAR(potentials, lengths, relative_tolerance=1e-12)
    fit = solve(samples, bias, iterate=True)
    assert fit.windows.free_energy == pytest.approx(peer.f_k, abs=1e-6)
    assert solve(samples, bias).iterated.windows.free_energy == pytest.approx(peer.f_k, abs=1e-6)
    shares = np.split(peer.W_nk * lengths, lengths.cumsum()[:-1])
    assert fit.overlap.toarray() == pytest.approx(np.array([part.mean(axis=0) for part in shares]), abs=1e-6)
    weights = softmax(-logsumexp(peer.f_k[:, None] - potentials, b=lengths[:, None], axis=0))
    average = fit.average([points[:, 0] for points in samples])
    assert average.value == pytest.approx(weights @ np.concatenate(samples)[:, 0], abs=1e-6)


def test_errors_of_independent_samples_match_pymbar():
    surface = Surface(double_well())
    lengths = np.resize([500, 3000], 16)
    samples = surface.draw(0, lengths)
    potentials = [surface.bias.energies(window, np.concatenate(samples)) for window in range(16)]
    theirs = MBAR(np.array(potentials), lengths).compute_free_energy_differences()["dDelta_f"]
    windows = solve(samples, surface.bias, iterate=True).windows
    for pair in ((0, 15), (3, 12), (9, 5)):
        assert windows.difference(*pair).error == pytest.approx(theirs[pair], rel=0.2)


@pytest.mark.parametrize("iterate", [False, True])
def test_a_surface_has_the_exact_marginals(iterate):
    surface = Surface(double_well(8, 3), torsion(10))
    samples = surface.draw(1, 1500, 0.5)
    edges = [np.array([-1.5, -1, -0.75, 0, 0.25, 1.5]), np.linspace(-180, 180, 7)]
    fit = solve(samples, surface.bias, iterate)
    marginal = fit.marginal(edges)
    log_masses = normalized(marginal.free_energy - np.log(np.diff(edges[0]))[:, None])
    assert np.all(np.abs(log_masses - surface.log_probabilities(edges)) < 4 * marginal.error)
    assert marginal.error.max() < 0.2
    assert marginal.free_energy.min() == 0

    # The projection keeps its period, so these bins take in every sample.
    angle = fit.marginal(np.linspace(0, 360, 7), [points[:, 1] for points in samples])
    exact = np.roll(surface.axes[1].log_probabilities(edges[1]), 3)
    assert angle.counts.sum() == 80 * 1500
    assert np.all(np.abs(normalized(angle.free_energy) - exact) < 4 * angle.error)


@pytest.mark.parametrize("kind", [HatBias, IndicatorBias])
@pytest.mark.parametrize("iterate", [False, True])
def test_bounded_windows_give_a_gaussian_tail(kind, iterate):
    random = np.random.default_rng(2)
    centers, samples = np.arange(-4, 7.1, 0.25), []
    for center in centers:
        x = truncnorm.rvs(center - 0.25, center + 0.25, size=2000, random_state=random)
        samples.append(x[random.random(2000) < 1 - np.abs(x - center) / 0.25] if kind is HatBias else x)
    result = solve(samples, kind(centers, 0.25), iterate).log_probability([x > 6 for x in samples])
    assert result.value == pytest.approx(log_ndtr(-6), abs=3 * result.error)
    # A hat adds about √(6/N) to the error, and 24 of them lie between the peak and the tail.
    assert result.error < 1.3 * np.sqrt(24 * 6 / 1000)


@pytest.mark.parametrize("iterate", [False, True])
def test_any_bias_of_any_samples(iterate):
    """Tempering in six dimensions: ψ = exp((1 - β) |x|²/2) on the standard normal distribution."""
    random = np.random.default_rng(3)
    betas = np.geomspace(1, 0.1, 6)
    samples = [random.standard_normal((2000, 2, 3)) / np.sqrt(beta) for beta in betas]

    def energy(x):
        return (x**2).sum(axis=(1, 2)) / 2

    fit = solve(samples, CustomBias(lambda window, x: (1 - betas[window]) * energy(x), 6), iterate)
    ends = fit.windows.difference(0, 5)
    assert ends.value == pytest.approx(3 * np.log(0.1), abs=3 * ends.error)
    tail = fit.log_probability([energy(x) > 40 for x in samples])
    assert tail.value == pytest.approx(gamma.logsf(40, 3), abs=3 * tail.error)
    assert tail.error < 0.15


def test_one_window_is_plain_reweighting():
    samples, bias = gaussian_windows(4, [0.5], spring=0.3, length=4000)
    fit = solve(samples, bias)
    weights = softmax(bias.energies(0, samples[0]))
    mean = fit.average(samples)
    assert mean.value == pytest.approx(weights @ samples[0])
    assert mean.error == pytest.approx(np.linalg.norm(weights * (samples[0] - mean.value)), rel=0.3)
    assert (fit.windows.free_energy, fit.windows.error, fit.windows.importances) == (0, 0, 1)
