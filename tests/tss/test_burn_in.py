"""A measured burn-in is short where the start was good, and the whole share where it was not."""

from dataclasses import replace

import numpy as np
import pytest

from openmm_tss.models import HarmonicStates, simulate
from openmm_tss.tss import TssOptions, analyze, burn_in, line_graph
from openmm_tss.tss.coordinator import Coordinator

CYCLES = 4000


def run(correlation=0.0):
    model = HarmonicStates(np.arange(6.0) / 2, 1.0, np.random.default_rng(0), np.arange(6.0), correlation)
    coordinator = Coordinator(line_graph(6), TssOptions(measure_burn_in=True), [0], 1)
    return coordinator, simulate(coordinator, [model], CYCLES)


def test_a_run_that_mixes_at_once_keeps_nearly_everything_and_its_error_falls():
    coordinator, samples = run()
    measured = analyze(coordinator, samples)
    coordinator.options = replace(coordinator.options, measure_burn_in=False)
    fixed = analyze(coordinator, samples)
    assert fixed.burn_in_cycles == 0.19 * CYCLES and 0 < measured.burn_in_cycles < 0.05 * CYCLES
    assert measured.visits.sum() == CYCLES - measured.burn_in_cycles
    assert measured.headline.error < fixed.headline.error
    assert measured.headline.value == pytest.approx(5, abs=3 * measured.headline.error)


def test_a_long_memory_keeps_the_whole_share():
    assert analyze(*run(0.99)).burn_in_cycles == 0.19 * CYCLES


def test_so_does_a_start_with_other_values_which_would_otherwise_spoil_the_estimate(monkeypatch):
    coordinator, samples = run()
    samples.reduced_potentials[samples.cycle < 0.18 * CYCLES] += np.arange(6) / 2
    guarded = analyze(coordinator, samples)
    assert guarded.burn_in_cycles == 0.19 * CYCLES
    monkeypatch.setattr(burn_in, "_STRAY", np.inf)
    assert analyze(coordinator, samples).headline.value - 5 > 3 * guarded.headline.error
