"""The compiled estimator against the paper's equations, written out directly."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from openmm_tss.models import HarmonicStates
from openmm_tss.tss import (
    Coordinator,
    TssOptions,
    grid_graph,
    line_graph,
    run_cycle,
    star_graph,
)
from openmm_tss.tss.sampler import uniforms

GRAPHS = {
    "one": line_graph(5),
    "line": line_graph(9, 4),
    "star": star_graph(3, 6, 2),
    "grid": grid_graph((3, 5), 2),
}


def run_and_recount(graph, options, cycles=2000):
    """A run, and its F_jk and tilts as windows × rungs, summed afresh from its orders and reports."""
    rungs = np.arange(graph.n_rungs)
    coordinator = Coordinator(graph, options, [0, -1], seed=1)
    replicas = [HarmonicStates(0.1 * rungs, 1.0, np.random.default_rng(i), np.sin(rungs)) for i in range(2)]
    log = []
    for _ in range(cycles):
        orders = coordinator.orders()
        reports = [run_cycle(*job) for job in zip(replicas, orders, strict=True)]
        coordinator.update(reports)
        log += zip(orders, reports, strict=True)

    bounds = [0, 1]
    while bounds[-1] < 0.19 * cycles:
        bounds.append(int(np.ceil(bounds[-1] * 0.19 ** (-1 / 32))))
    member = np.array([np.isin(rungs, window) for window in graph.windows])
    target = member * np.array(options.target_density)
    target /= target.sum(axis=1, keepdims=True)
    counts, ratios, visits = np.zeros((graph.n_windows, 1)), np.zeros(member.shape), np.zeros(member.shape)
    for order, report in log[2 * bounds[-2] :]:
        window = graph.windows[order.window]
        energies = report.reduced_potentials[0, : len(window)]
        counts[order.window] += 1
        ratios[order.window, window] += np.exp(-energies - logsumexp(order.log_weights - energies))
        visits[order.window, report.final_rung] += 1
    assert counts.all(), "the equations below assume that every window has estimates"
    local = -np.log(np.where(member, ratios / counts, 1.0))
    return coordinator, target, local, visits


def stationary(shares):
    """Eq. 60."""
    matrix = (shares > 0) @ shares.T
    values, vectors = np.linalg.eig(matrix)
    vector = vectors[:, values.real.argmax()].real
    return vector / vector.sum()


@pytest.fixture(scope="module", params=GRAPHS)
def recounted(request):
    graph = GRAPHS[request.param]
    density = tuple(2 + np.cos(np.arange(graph.n_rungs)))
    return run_and_recount(graph, TssOptions(target_density=density, moves_per_update=2))


def test_reported_free_energies_solve_equations_69_to_73(recounted):
    coordinator, target, local, _ = recounted
    weights = stationary(target)[:, None] * target
    weights /= weights.sum(axis=0)
    right = (target * (local - (weights * local).sum(axis=0))).sum(axis=1)
    offsets = np.linalg.lstsq(np.eye(len(target)) - target @ weights.T, right, rcond=1e-10)[0]
    expected = (weights * (local - offsets[:, None])).sum(axis=0)
    assert coordinator.profile().values == pytest.approx(expected - expected[0], abs=1e-9)


def test_sampling_density_solves_equations_61_to_65(recounted):
    coordinator, target, local, visits = recounted
    shares = (visits + target) / (visits + target).sum(axis=1, keepdims=True)
    window_weights = stationary(shares)
    rung_weights = window_weights @ shares
    terms, scales = target * np.exp(local / 3), np.ones(len(target))
    for _ in range(5000):
        control = (window_weights / scales) @ terms / rung_weights
        scales = terms @ (1 / control)
    for order in coordinator.orders():
        j, window = order.window, coordinator.graph.windows[order.window]
        density = softmax(np.log(target[j, window]) + 2 * (np.log(control[window]) - local[j, window] / 3))
        expected = np.log(0.999 * density + 0.001 * target[j, window]) + local[j, window]
        assert order.log_weights == pytest.approx(expected, abs=1e-3)


def test_random_numbers_are_splitmix64():
    def reference(state):
        while True:
            bits = state = (state + 0x9E3779B97F4A7C15) % 2**64
            bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
            bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
            yield ((bits ^ bits >> 31) >> 11) / 2**53

    stream = reference(2**63 + 5)
    expected = [next(stream) for _ in range(9)]
    assert uniforms(np.array([2**63 + 5], dtype=np.uint64), 4, 5)[0].tolist() == expected[4:]
