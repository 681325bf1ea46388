"""The rule that shares a budget, on entries whose error is a constant over the root of their time."""

import math
from types import SimpleNamespace

import pytest

from openmm_tss.campaigns import allocation


def share(budget, noises, converging):
    entries = [
        SimpleNamespace(
            simulated_ns=0.0, calculations=1, excess=None, converged=False, goal={"target_error": "x"}
        )
        for _ in noises
    ]
    shortest, slices = allocation.first_slice(entries, budget), []
    while budget > 1e-6:
        entry = entries[index := allocation.most_urgent(entries, shortest)]
        slices.append(length := allocation.slice_for(entry, shortest, budget))
        budget -= length
        entry.simulated_ns += length / 1000
        entry.excess, entry.converged = noises[index] / math.sqrt(entry.simulated_ns), converging[index]
    return entries, slices


def test_the_errors_end_level_after_few_slices():
    entries, slices = share(210_000, [10, 20, 40], [True] * 3)
    assert sum(entry.simulated_ns for entry in entries) == pytest.approx(210)
    # The optimum is 10, 40 and 160 ns. A slice changes an error by at most the root of 1.5.
    assert max(entry.excess for entry in entries) <= math.sqrt(1.5 * 10)
    assert len(slices) < 40 and min(slices[:-1]) >= allocation.SHORTEST_SLICE


def test_a_small_budget_reaches_every_entry():
    entries, _ = share(300, [1, 1000, 1], [False] * 3)
    assert min(entry.simulated_ns for entry in entries) >= 0.05


def test_an_entry_that_never_converges_is_neither_starved_nor_given_everything():
    (stuck, other), _ = share(100_000, [1e4, 10], [False, True])
    assert other.simulated_ns > stuck.simulated_ns / 12
    (falsely_precise, other), _ = share(100_000, [1e-3, 10], [False, True])
    assert falsely_precise.simulated_ns > other.simulated_ns
