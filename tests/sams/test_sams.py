import itertools
from dataclasses import fields

import numpy as np
import pytest
from tss_graphs import grid, star

from openmm_tss.models import GaussianLadder, HarmonicStates, TwoUniforms, simulate
from openmm_tss.sams import GainOptions, SamsCoordinator, SamsOptions, make_coordinator
from openmm_tss.tss import Samples, TssOptions, analyze, grid_graph, line_graph, run_cycle
from openmm_tss.tss.cycle import local_jump
from openmm_tss.tss.graph import neighbor_table, rung_links


def start(options, seed=0, rungs=6, window=4, tilt=1.0, replicas=2, n_observables=0):
    coordinator = make_coordinator(line_graph(rungs, window), options, [0] * replicas, seed, n_observables)
    models = [GaussianLadder(rungs, np.random.default_rng([seed, i]), tilt=tilt) for i in range(replicas)]
    return coordinator, models


@pytest.mark.parametrize("update", ["binary", "global", "local"])
def test_each_step_is_the_papers(update):
    target = np.array([0.1, 0.2, 0.3, 0.4])
    gain = GainOptions(burn_in=40, exponent=0.8)
    options = SamsOptions("local", update, target_density=tuple(target), warm_start=False, gain=gain)
    coordinator, models = start(options, rungs=4, replicas=1)
    zeta, proposals = np.zeros(4), np.eye(4, k=1) + np.eye(4, k=-1)
    proposals /= proposals.sum(axis=1, keepdims=True)
    for t in range(1, 81):
        samples = simulate(coordinator, models, 1)
        label, density = samples.rung[0], target * np.exp(-zeta - samples.reduced_potentials[0])
        local = np.minimum(proposals[label], proposals[:, label] * density / density[label])
        local[label] = 1 - local.sum()
        shares = {"binary": np.eye(4)[label], "global": density / density.sum(), "local": local}[update]
        zeta += np.minimum(target, t**-0.8 if t <= 40 else 1 / (t - 40 + 40**0.8)) * shares / target
        np.testing.assert_allclose(coordinator.profile().values, zeta[0] - zeta, atol=1e-12)


def test_a_local_jump_keeps_detailed_balance():
    graph, rng = grid_graph((2, 3), 3), np.random.default_rng(0)
    neighbors = neighbor_table(rung_links(graph), graph.windows[0])
    energies, log_weights = rng.normal(size=(2, 6))
    moves = np.zeros((6, 6))
    for own, uniform in itertools.product(range(6), (np.arange(3000) + 0.5) / 3000):
        moves[own, local_jump(energies - energies[own], own, log_weights, neighbors, uniform)] += 1 / 3000
    flows = np.exp(log_weights - energies)[:, None] * moves
    np.testing.assert_allclose(flows, flows.T, rtol=0.03)
    assert np.count_nonzero(np.triu(moves, 1)) == 7


@pytest.mark.parametrize(
    ("jump", "update"), list(itertools.product(["global", "local"], ["binary", "global", "local"]))
)
def test_every_scheme_finds_the_exact_answers_across_huge_offsets(jump, update):
    weights = (1.0, 1.0, 2.0, 2.0, 1.0, 1.0)
    coordinator, models = start(SamsOptions(jump, update, 3, weights), tilt=-3e4, n_observables=2)
    analysis = analyze(coordinator, simulate(coordinator, models, 1000))
    assert list(analysis.estimates) == ["sams", "mbar"]
    for estimate in analysis.estimates.values():
        assert abs(estimate.value + 1.5e5) < 3.5 * estimate.error < 1
    # A flat target would give the middle rungs a third of the visits.
    assert analysis.visits[2:4].sum() / analysis.visits.sum() == pytest.approx(0.5, abs=0.08)
    exact = np.c_[np.arange(6), np.arange(6) ** 2 + 1]
    assert (np.abs(analysis.averages.values - exact) < 4 * analysis.averages.errors).all()
    assert (analysis.averages.errors[:, 0] < 0.2).all()


@pytest.mark.parametrize("case", [star(3, 8, 4, 1200, 4), grid(4, 5, 1200, 4)], ids=["star", "grid"])
def test_local_jumps_reach_every_rung_of_any_graph(case):
    coordinator = SamsCoordinator(case.graph, SamsOptions("local", "local", 2), [0] * 4, 0)
    analysis = analyze(coordinator, simulate(coordinator, case.start(0)[1], case.cycles))
    for profile in analysis.profiles.values():
        assert (np.abs(profile.values - case.exact) <= 4 * profile.errors + 1e-6).all()
    assert analysis.visits.min() > 0.25 * analysis.visits.mean()
    assert analysis.profiles["mbar"].errors.max() < 0.5


def test_infinite_energies_are_zero_weights():
    coordinator = SamsCoordinator(line_graph(2), SamsOptions("local", "local"), [0], 0)
    analysis = analyze(coordinator, simulate(coordinator, [TwoUniforms(0.2, np.random.default_rng(0))], 2000))
    assert analysis.converged
    assert all(abs(value) < 3 * error < 0.6 for value, error in analysis.estimates.values())


def test_the_online_error_matches_the_scatter():
    sigmas = []
    for seed in range(40):
        coordinator, models = start(SamsOptions(moves_per_update=2), seed, rungs=3, replicas=1)
        simulate(coordinator, models, 400)
        value, error = coordinator.profile().difference(0, 2)
        sigmas.append((value - 2) / error)
    assert np.sqrt(np.mean(np.square(sigmas))) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("pause", [0, 5, 90, 700])
def test_a_restored_run_equals_an_uninterrupted_one(pause):
    options = SamsOptions("local", "local", 2)
    whole, models = start(options, n_observables=2)
    expected = simulate(whole, models, 800)
    first, models = start(options, n_observables=2)
    before = simulate(first, models, pause)
    second, _ = start(options, seed=99, n_observables=2)
    second.restore(first.save())
    found = Samples.concatenate([before, simulate(second, models, 800 - pause)])
    for column in fields(Samples):
        np.testing.assert_array_equal(getattr(found, column.name), getattr(expected, column.name))
    np.testing.assert_equal(second.save(), whole.save())


def test_a_saved_state_fits_only_its_own_kind_of_sampler():
    tss, sams = start(TssOptions())[0], start(SamsOptions())[0]
    with pytest.raises(ValueError, match="not SAMS"):
        sams.restore(tss.save())
    with pytest.raises(ValueError, match="not TSS"):
        tss.restore(sams.save())
    with pytest.raises(ValueError, match="observables"):
        sams.restore(start(SamsOptions(), n_observables=2)[0].save())


def test_reports_may_come_in_any_order_but_only_once():
    (first, models), (second, _) = start(SamsOptions()), start(SamsOptions())
    reports = [run_cycle(*job) for job in zip(models, first.orders(), strict=True)]
    first.update(reports)
    second.update(reports[::-1])
    np.testing.assert_equal(first.save(), second.save())
    with pytest.raises(ValueError, match="exactly one report"):
        first.update(reports)


@pytest.mark.parametrize(
    ("gain", "cycles", "warning"),
    [
        (GainOptions(), 0, "first free energies"),
        (GainOptions(), 30, "first free energies"),
        (GainOptions(burn_in=900), 600, "first free energies"),
        (GainOptions("flat-histogram"), 600, "flat-histogram gain"),
    ],
)
def test_an_unsettled_gain_is_not_converged(gain, cycles, warning):
    coordinator, models = start(SamsOptions(gain=gain))
    analysis = analyze(coordinator, simulate(coordinator, models, cycles))
    assert not analysis.converged
    assert warning in analysis.warnings[0]
    assert analysis.burn_in_cycles == cycles // 2


def test_a_gap_is_not_converged():
    coordinator = SamsCoordinator(line_graph(4), SamsOptions(), [0, 3], 0)
    models = [HarmonicStates([0, 1, 13, 14], 1.0, np.random.default_rng(k), start_rung=k) for k in (0, 3)]
    assert not analyze(coordinator, simulate(coordinator, models, 1000)).converged


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (SamsOptions, "jump", "far"),
        (SamsOptions, "update", "all"),
        (SamsOptions, "target_density", "metric"),
        (SamsOptions, "moves_per_update", 0),
        (SamsOptions, "forget_fraction", 1.0),
        (GainOptions, "schedule", "fast"),
        (GainOptions, "burn_in", 0),
        (GainOptions, "exponent", 1.0),
    ],
)
def test_bad_options_are_refused(kind, name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        kind(**{name: value})
