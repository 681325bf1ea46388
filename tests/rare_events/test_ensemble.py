from dataclasses import replace

import numpy as np
import pytest
from rare_cases import TURN, barrier, chain, hopping, intermediate

from openmm_tss.models.walkers import Langevin, Walkers
from openmm_tss.rare_events import EnsembleOptions, Grid, Pool, Voronoi, WeightedEnsemble, analyze, average


def total_weights(segments):
    return np.bincount(
        segments["round"] * (segments["repeat"].max() + 1) + segments["repeat"], segments["weight"]
    )


@pytest.mark.parametrize(
    "chosen",
    [
        {"bins": Grid([np.linspace(-2, 2, 14)]), "allocation": "uniform", "resampler": "multinomial"},
        # The sink lies within the outer bins here, and its edge is no bin's edge.
        {"bins": Voronoi(np.linspace(-1.7, 1.7, 11)[:, None]), "resampler": "residual"},
        {"repeats": 1, "walkers": 200, "source_sampling": "plain"},
    ],
)
def test_one_rate_under_every_binning(chosen):
    case = barrier(5, steps=8)
    records = case.records("ensemble", 60_000, 1, **chosen)
    value, error, _, _ = analyze(records.summary, case.segment_time).passage_time
    assert abs(value - case.exact()) < 3 * error < 0.5 * case.exact()
    assert total_weights(records.segments) == pytest.approx(1, abs=1e-12)
    assert np.ptp(np.bincount(records.segments["round"])) == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bins", [None, Grid([[0.5, 1.5]])])
def test_weights_of_1e_300_survive(bins):
    """All that ever arrives is the weight that starts on state 1, and it takes until long after the start."""
    case = chain([[1, 0, 0, 0], [0, 0.95, 0.05, 0], [0, 0, 0.5, 0.5], [0, 0, 0, 1]], [1, 1e-300])
    records = case.records("ensemble", 16_000, 2, repeats=2, walkers=32, reweight_until=0, bins=bins)
    assert records.segments["weight"].min() > 0
    assert total_weights(records.segments) == pytest.approx(1, abs=1e-12)
    assert records.summary["flux"].sum() / 2 == pytest.approx(1e-300, rel=0.01, abs=0)
    assert not analyze(records.summary).converged


def test_only_importance_sampling_finds_a_rare_part_of_the_source():
    case = chain([[1, 0, 0], [0, 0.5, 0.5], [0, 0, 1]], [1 - 1e-6, 1e-6])
    plain, sampled = (
        case.records("ensemble", 2000, 0, source_sampling=way, reweight_until=0).summary["flux"].sum()
        for way in ("plain", "importance")
    )
    assert plain == 0
    assert sampled / 4 == pytest.approx(1e-6, rel=0.01)


def test_reweighting_hastens_the_steady_state_and_stays_in_the_burn_in():
    """The well on the way takes 400 steps to fill, and the run has 200."""
    case = chain(hopping([0, 3, 6, 3, 1.4, 4, 6, 3, 0]), [1])
    records = case.records("ensemble", 80_000, 3, repeats=4, walkers=100)
    hastened = analyze(records.summary)
    plain = case.run("ensemble", 80_000, 3, repeats=4, walkers=100, reweight_until=0)
    assert 0 < records.summary["round"][records.summary["reweighted"]].max() < hastened.burn_in
    assert total_weights(records.segments) == pytest.approx(1, abs=1e-12)
    assert hastened.passage_time.low < case.exact() < hastened.passage_time.high
    assert plain.passage_time.low > case.exact()
    assert not plain.is_steady


def test_equilibrium_averages_in_two_dimensions():
    terms = np.array([(-2, 0, 1, 0), (-1, 0.5, 0, 1), (1, 0, 1, -1)], float)
    dynamics = Langevin(terms, sink=(0, -1), timestep=0.01, steps=20, seen=2)
    sampler = WeightedEnsemble(Pool([[0, 0]]), None, EnsembleOptions(), 4, periods=TURN)
    records = Walkers(dynamics, np.zeros((1, 4)), 4).run(sampler, 50_000)
    grid = np.stack(np.meshgrid(*2 * [np.linspace(-np.pi, np.pi, 200, endpoint=False)]), -1).reshape(-1, 2)
    boltzmann = np.exp(-dynamics.potential(grid))
    for observable in (lambda x: np.sin(x[:, 1]), lambda x: np.cos(x[:, 0]) < -0.8):
        exact = boltzmann @ observable(grid) / boltzmann.sum()
        value, error = average(records.segments, observable(records.segments["coordinates"]), burn_in=40)
        assert abs(value - exact) < 3 * error < 0.4 * abs(exact)


def test_the_predicted_variance_is_that_between_repeats():
    """With a bin per state, selection adds nothing and the model is the true chain."""
    case, bins = chain(hopping([0, 1.5, 3, 1.5, 0]), [1]), Grid([[0.5, 1.5, 2.5]])
    rate = case.run("ensemble", 150_000, 5, repeats=50, walkers=10, bins=bins, reweight_until=0)
    assert rate.selection_variance == pytest.approx(0, abs=1e-12)
    assert rate.mutation_variance**0.5 == pytest.approx(
        rate.passage_time.error / rate.passage_time.value, rel=0.3
    )


@pytest.mark.parametrize("sampling", ["importance", "plain"])
def test_the_pool_is_populated_as_given(sampling):
    case = chain(hopping([0, 0, 0, 0]), [0.1, 0.2, 0.7], steps=2)
    value, error, _, _ = case.run("ensemble", 30_000, 6, source_sampling=sampling).passage_time
    assert abs(value - case.exact()) < 3 * error < 0.15 * case.exact()


def test_a_batch_larger_than_the_memory_runs():
    case = replace(intermediate(), starts=np.linspace(-0.1, 0.1, 2000).reshape(-1, 2))
    segments = case.records("ensemble", 140_000, 7, repeats=2, walkers=35_000).segments
    assert total_weights(segments) == pytest.approx(np.ones(4))
