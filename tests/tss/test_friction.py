"""The density that allows for correlation in time, and the tally of all of a cycle's evaluations."""

import numpy as np
import pytest
from scipy.special import logsumexp

from openmm_tss.models import GaussianLadder, HarmonicStates, simulate
from openmm_tss.tss import Coordinator, TssOptions, analyze, grid_graph, line_graph, run_cycle, star_graph
from openmm_tss.tss.target import METRIC_SHARE

FRICTION = TssOptions(moves_per_update=2, target_density="friction", average_moves=True)


def half_slow(seed, correlation=0.9):
    """Every step is equally long. The first twelve move a fast coordinate, and the rest a slow one."""
    rungs = np.arange(25.0)
    centers = np.c_[np.minimum(rungs, 12), np.maximum(rungs - 12, 0)]
    return HarmonicStates(centers, 1.0, np.random.default_rng(seed), rungs, [0.0, correlation])


def test_time_goes_as_the_root_of_the_statistical_inefficiency():
    analyses = []
    for seed, window in enumerate([10, 10, 25, 25]):
        coordinator = Coordinator(line_graph(25, window), FRICTION, [0, 24], seed)
        replicas = [half_slow([seed, index]) for index in range(2)]
        analyses.append(analyze(coordinator, simulate(coordinator, replicas, 10_000)))
    target, visits = np.mean([(each.target, each.visits / each.visits.sum()) for each in analyses], axis=0)
    by_friction = target - METRIC_SHARE / 25
    # The ideal is √19. Reweighting's own noise doubles the fast half's variance, and a run scatters by 15%.
    assert by_friction[15:22].mean() / by_friction[3:10].mean() == pytest.approx((19 / 2) ** 0.5, rel=0.4)
    assert visits[13:].sum() == pytest.approx(target[13:].sum(), abs=0.1)
    assert all(abs(each.headline.value - 24) < 3 * each.headline.error < 4 for each in analyses)


def test_no_friction_passes_between_the_edges_of_a_star():
    rungs = np.tile(np.arange(8.0), 2)
    centers = np.c_[rungs * (np.arange(16) < 8), rungs * (np.arange(16) >= 8)] / 2
    coordinator = Coordinator(star_graph(2, 8, 4), FRICTION, [0], 1)
    simulate(coordinator, [HarmonicStates(centers, 1.0, np.random.default_rng(1), 0.0, [0.0, 0.9])], 8000)
    assert coordinator.target[8:].sum() > 2 * coordinator.target[:8].sum()


def test_averaged_weights_are_the_mean_over_all_evaluations():
    options = TssOptions(moves_per_update=3, forget_fraction=0.0, average_moves=True)
    coordinator, replica = (
        Coordinator(line_graph(4, 4), options, [0], 1),
        GaussianLadder(4, np.random.default_rng(1)),
    )
    simulate(coordinator, [replica], 5)
    before, (order,) = coordinator.save(), coordinator.orders()
    coordinator.update([report := run_cycle(replica, order)])
    after, energies = coordinator.save(), report.reduced_potentials
    ratios = np.exp(-energies - logsumexp(order.log_weights - energies, axis=1, keepdims=True))
    added = np.exp(after["log_ratio_sums"]).sum(axis=0) - np.exp(before["log_ratio_sums"]).sum(axis=0)
    assert added == pytest.approx(ratios.mean(axis=0))
    assert after["window_counts"].sum(axis=0).tolist() == [6] * 4 and after["rung_visits"].sum() == 6


def test_identical_rungs_have_no_friction_and_share_the_time():
    coordinator = Coordinator(line_graph(6, 4), FRICTION, [0], 1)
    simulate(coordinator, [HarmonicStates(np.zeros(6), 1.0, np.random.default_rng(1))], 200)
    assert coordinator.target == pytest.approx(np.full(6, 1 / 6), rel=0.2)


def test_what_cannot_be_done_is_refused():
    with pytest.raises(ValueError, match="not a grid"):
        Coordinator(grid_graph((4, 4)), FRICTION, [0], 1)
    with pytest.raises(ValueError, match="rule out average_moves"):
        Coordinator(line_graph(4), FRICTION, [0], 1, n_observables=1)


def test_a_window_of_one_rung_does_not_starve_it():
    coordinator = Coordinator(line_graph(9, 8), TssOptions(average_moves=True), [0], 1)
    simulate(coordinator, [GaussianLadder(9, np.random.default_rng(1))], 4000)
    assert coordinator.target == pytest.approx(np.full(9, 1 / 9), rel=0.15)
