import numpy as np
import pytest

from openmm_tss.rare_events import analyze
from openmm_tss.rare_events.intervals import ratio_interval

REPEATS, ROUNDS = 8, 200


def summary(profile=1.0, **columns):
    noise = np.random.default_rng(0).gamma(2, 0.5, (ROUNDS, REPEATS))
    count, flux = noise.size, (1e-6 * noise * np.reshape(profile, (-1, 1))).ravel()
    constants = {"moving": 1.0, "reweighted": False, "accumulation": 0.0, "lag": 3.0, "source_range": 0.0}
    constants |= {"source_gain": 1.0, "selection_deviation": 0.0, "mutation_deviation": 1e-6, **columns}
    rounds, repeats = np.divmod(np.arange(count), REPEATS)
    table = {name: np.full(count, value) for name, value in constants.items()}
    return table | {"round": rounds, "repeat": repeats, "flux": flux, "arrivals": (flux > 0).astype(int)}


def test_a_steady_flux_gives_its_reciprocal_after_the_burn_in():
    rate = analyze(summary(np.arange(ROUNDS) >= 15), segment_time=0.5)
    assert rate.converged and rate.is_steady
    assert rate.burn_in == 30
    assert rate.passage_time.low < 5e5 < rate.passage_time.high < 5.5e5
    assert rate.flux[:, 30:].mean() == pytest.approx(1 / rate.passage_time.value)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (summary(np.linspace(0.1, 1, ROUNDS)), "still rising"),
        (summary(np.linspace(1, 0.1, ROUNDS)), "still falling"),
        (summary(accumulation=1e-6), "piling up"),
        (summary(lag=80.0), "about 80 to settle"),
    ],
)
def test_an_unsteady_flux_is_named(table, words):
    rate = analyze(table)
    assert not rate.is_steady
    assert [words in warning for warning in rate.warnings] == [True]


def test_one_repeat_with_most_of_the_flux_is_named():
    table = summary()
    table["flux"][-1] = 0.1
    assert "repeats disagree" in analyze(table).warnings[-1]


def test_arrivals_only_in_the_burn_in_give_no_number():
    assert analyze(summary(np.arange(ROUNDS) < 5)).passage_time is None


@pytest.mark.parametrize("shape", [0.5, 2, 30])
def test_the_interval_covers_skewed_fluxes(shape):
    fluxes = np.random.default_rng(1).gamma(shape, 1 / shape, (1000, REPEATS))
    _, _, low, high = np.transpose([ratio_interval(np.ones(REPEATS), row) for row in fluxes])
    assert 0.9 < ((low < 1) & (high > 1)).mean() < 0.98
