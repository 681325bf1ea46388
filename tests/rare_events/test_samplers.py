"""What both methods must do, whatever the dynamics."""

from dataclasses import replace

import numpy as np
import pytest
from rare_cases import METHODS, barrier, chain, dipeptide, hopping, intermediate

from openmm_tss.errors import InputError
from openmm_tss.models.walkers import Walkers
from openmm_tss.rare_events import (
    EnsembleOptions,
    Grid,
    Pool,
    Records,
    Region,
    SplittingOptions,
    analyze,
    lineage,
)
from openmm_tss.store.encoding import decode_snapshot, encode_snapshot

each_method = pytest.mark.parametrize("method", METHODS)


def assert_agrees(rate, exact, precision):
    value, error, _, _ = rate.passage_time
    assert error < precision * exact
    assert abs(value - exact) < 3 * error


@each_method
@pytest.mark.parametrize("steps", [1, 7])
def test_time_held_in_the_sink_is_not_counted(method, steps):
    """A passage takes 7 steps, so one step too many or a whole last segment would show."""
    case = chain(hopping([0, 0.5, 0]), [1], steps)
    assert_agrees(case.run(method, 40_000, 1, walkers=128), case.exact(), 0.025)


@each_method
def test_a_rare_chain_whose_levels_all_tie(method):
    case = chain(hopping([0, 2, 4, 6, 8, 7, 3]), [1])
    assert_agrees(case.run(method, 100_000, 2, walkers=100), case.exact(), 0.3)


@each_method
def test_overdamped_dynamics_crosses_from_one_start(method):
    case = barrier(8)
    assert_agrees(case.run(method, 50_000, 3), case.exact(), 0.3)


@pytest.mark.parametrize(
    ("method", "case"),
    [("ensemble", intermediate()), ("ensemble", dipeptide(0.1)), ("splitting", barrier(4))],
)
def test_an_interrupted_run_equals_an_uninterrupted_one(method, case):
    whole = case.records(method, 10_000, 4)
    walkers, parts, sampler = Walkers(case.dynamics, case.starts, 4), [], case.sampler(method, 10_000, 4)
    for stop in (1, 900, 2100, 5000, 10_000):
        parts.append(walkers.run(sampler, stop))
        stored = encode_snapshot(sampler.save())
        sampler = case.sampler(method, 10_000, 4)
        sampler.restore(decode_snapshot(stored))
    for found, expected in zip(Records.join(parts), whole, strict=True):
        np.testing.assert_equal(found, expected)
    assert len(whole.summary["repeat"]) > 4
    assert not np.array_equal(
        case.records(method, 900, 5).segments["coordinates"], whole.segments["coordinates"][:900]
    )


@each_method
def test_a_lineage_is_one_trajectory_from_source_to_sink(method):
    segments = chain(hopping([0, 1, 2, 3, 2, 1]), [1]).records(method, 5000, 6).segments
    path = lineage(segments["parent"], np.flatnonzero(segments["arrived"])[-1])
    places = np.append(0, segments["coordinates"][path, 0])
    assert segments["source"][path[0]] == 0
    assert abs(np.diff(places)).max() == 1
    assert np.flatnonzero(places == 5).tolist() == [len(path)]
    assert len(set(segments["repeat"][path])) == 1


@each_method
def test_few_states_are_kept(method):
    case = barrier(6)
    sampler, walkers = (
        case.sampler(method, 0, 7, repeats=2, walkers=16),
        Walkers(case.dynamics, case.starts, 7),
    )
    for segments in range(1000, 9000, 1000):
        walkers.run(sampler, segments)
        assert 0 < len(walkers.states) <= 32 * (1 if method == "ensemble" else 10)


@each_method
def test_no_arrival_gives_no_number(method):
    rate = chain([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]], [1]).run(method, 2000, 8)
    assert rate.passage_time is None
    assert not rate.converged
    assert rate.warnings[0].startswith("No transition seen")
    assert analyze({}).passage_time is None


@each_method
def test_a_start_inside_the_sink_is_refused(method):
    with pytest.raises(InputError, match=r"Source state 1 .* inside the sink"):
        replace(barrier(5), starts=np.array([[0.0, 0], [-3, 0]])).sampler(method, 1000, 0)


@each_method
def test_a_blown_up_segment_is_refused_and_can_be_told_again(method):
    sampler = barrier(5).sampler(method, 1000, 0)
    count = len(sampler.ask().ids)
    with pytest.raises(ValueError, match="finite"):
        sampler.tell(np.full((count, 1), np.nan), np.zeros(count, bool), np.ones(count))
    sampler.tell(np.zeros((count, 1)), np.zeros(count, bool), np.ones(count))
    assert sampler.ask().ids[0] == count


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: replace(barrier(5), source=Region(-1, 3, 2 * np.pi)).sampler("splitting", 1, 0), "overlap"),
        (lambda: replace(barrier(5), source=Region(1, 2, 2 * np.pi)).sampler("splitting", 1, 0), "outside"),
        (lambda: barrier(5).sampler("ensemble", 1, 0, bins=Grid([[0], [0]])), "2 coordinates"),
        (lambda: Pool([[0.0]], [-1]), "probability"),
        (lambda: Pool([]), "at least one state"),
        (lambda: Grid([[1, 0]]), "rising"),
        (lambda: EnsembleOptions(walkers=4, bins=Grid([range(9)])), "10 bins"),
        (lambda: EnsembleOptions(allocation="uniform"), "fixed bins"),
        (lambda: EnsembleOptions(resampler="stratified"), "resampler"),
        (lambda: SplittingOptions(kill_fraction=1), "kill_fraction"),
    ],
)
def test_bad_input_is_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_splitting_finds_the_committor():
    energies = np.array([0, 2, 4, 5, 3, 1.0])
    resistances = np.exp(np.maximum(energies[1:], energies[:-1]))
    rate = chain(hopping(energies), [1]).run("splitting", 60_000, 9, walkers=100)
    tolerance = 3 * rate.passage_time.error / rate.passage_time.value
    assert tolerance < 0.5
    assert rate.probability == pytest.approx(resistances[0] / resistances.sum(), rel=tolerance)
