"""The on-the-fly results: reported free energies (eqs. 69-73) and averages, with jackknife errors (§6)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from openmm_tss.arrays import Floats
from openmm_tss.estimators.correlation import widening
from openmm_tss.estimators.results import Averages, Profile
from openmm_tss.tss.stitching import window_offsets
from openmm_tss.tss.tally import COUNT, LOG_RATIO_SUM, window_free_energies

if TYPE_CHECKING:
    from openmm_tss.tss.coordinator import Coordinator

# Single epochs are shorter than a round trip in most MD runs, and their jackknife is then too small.
BLOCKS = 8


def reported_profile(coordinator: Coordinator, reference: int = 0) -> Profile:
    """The TSS free energies relative to the `reference` rung."""
    reference = coordinator.graph.rung_index(reference)
    values, deviations = _jackknife(coordinator, partial(_free_energies, coordinator, reference))
    return Profile(values, reference, lambda a, b: _errors(deviations[:, b] - deviations[:, a]))


def reported_averages(coordinator: Coordinator) -> Averages:
    """The mean of each observable at each rung (eq. 5.15)."""
    values, deviations = _jackknife(coordinator, partial(_averages, coordinator))
    return Averages(values, _errors(deviations))


def _free_energies(coordinator: Coordinator, reference: int, tally: Floats) -> Floats:
    """Eq. 71; NaN for rungs that no chain of windows with estimates joins to the reference."""
    graph = coordinator.graph
    local = window_free_energies(tally)
    offsets = window_offsets(
        local, coordinator.target, graph.slot_rungs, graph.slot_windows, graph.slot_partners
    )
    known = np.isfinite(local)
    rungs, windows = graph.slot_rungs[known], graph.slot_windows[known]
    sums = np.bincount(rungs, local[known] - offsets[windows], graph.n_rungs)
    values = sums / np.bincount(rungs, minlength=graph.n_rungs).clip(min=1)
    if not known.all():
        size = graph.n_rungs + graph.n_windows
        links = coo_array((np.ones(len(rungs)), (rungs, graph.n_rungs + windows)), shape=(size, size))
        groups = connected_components(links, directed=False)[1][: graph.n_rungs]
        values[(groups != groups[reference]) | (reference not in rungs)] = np.nan
    return values - values[reference]


def _averages(coordinator: Coordinator, tally: Floats) -> Floats:
    slots = coordinator.graph.rung_slots
    weights = np.where(np.isfinite(tally[:, LOG_RATIO_SUM]), tally[:, COUNT], 0.0)[slots, None]
    sums = (weights * tally[:, coordinator.history.observable_columns][slots]).sum(axis=1)
    totals = weights.sum(axis=1)
    return sums / np.where(totals > 0, totals, np.nan)


def _jackknife(coordinator: Coordinator, statistic: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """The statistic, and its change on deleting each block of epochs, scaled as in eq. 6.3."""
    history = coordinator.history
    values = statistic(history.total())
    bounds = np.minimum(history.bounds, coordinator.cycle)
    span = max(bounds[-1] - bounds[0], 1)
    midpoints = (bounds[:-1] + bounds[1:]) / 2
    labels = np.unique((BLOCKS * (midpoints - bounds[0]) / span).astype(int), return_inverse=True)[1]
    shares = np.bincount(labels, np.diff(bounds)) / span
    if len(shares) < 2:
        return values, np.full((2, *values.shape), np.nan)
    blocks = [
        history.combine(history.epochs[epoch] for epoch in np.flatnonzero(labels == label))
        for label in range(len(shares))
    ]
    deviations = [
        (statistic(history.combine(blocks[:index] + blocks[index + 1 :])) - values) * (1 - share) / share**0.5
        for index, share in enumerate(shares)
    ]
    return values, np.array(deviations)


def _errors(deviations: Floats) -> Floats:
    freedom = len(deviations) - 1
    return np.sqrt((deviations**2).sum(axis=0) / freedom) * widening(freedom)
