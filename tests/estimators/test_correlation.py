import numpy as np
import pytest
from scipy.signal import lfilter

from openmm_tss.estimators.correlation import chains_p_value, trend_p_value, variance_of_sum, widening


def autoregressive(correlation, chains, length, repeats):
    noise = np.random.default_rng(0).standard_normal((chains, length + 200, repeats))
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, axis=1)[:, 200:]


@pytest.mark.parametrize(("chains", "length"), [(1, 256), (2, 128), (16, 16)])
@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_variance_of_an_autoregressive_sum(correlation, chains, length):
    series = autoregressive(correlation, chains, length, 2000)
    times = np.arange(length)
    exact = chains * (correlation ** np.abs(times[:, None] - times)).sum()
    variance, freedom = variance_of_sum(series)
    assert variance.mean() == pytest.approx(exact, rel=0.2)
    covered = np.abs(series.sum(axis=(0, 1))) < 2 * np.sqrt(variance) * widening(freedom)
    assert 0.92 < covered.mean() < 0.98


def test_widening_is_students_t():
    # With one degree of freedom t is Cauchy.
    assert widening(1) == pytest.approx(np.tan(np.pi * 0.47725) / 2, rel=1e-4)
    assert widening(1e9) == pytest.approx(1)


@pytest.mark.parametrize(
    ("p_value", "fault"),
    [(trend_p_value, np.linspace(0, 2.5, 128)), (chains_p_value, np.array([[0.0], [1.5]]))],
)
def test_stationarity_tests_pass_noise_and_catch_their_fault(p_value, fault):
    repeats = autoregressive(0.5, 2, 128, 400).transpose(2, 0, 1)
    assert np.mean([p_value(series) < 0.01 for series in repeats]) < 0.03
    assert np.mean([p_value(series + fault) < 0.01 for series in repeats]) > 0.95
