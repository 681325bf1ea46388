"""Times Square Sampling: the orders of each cycle (§2.4), and the estimates with their errors (§6)."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.estimators.correlation import widening
from openmm_tss.estimators.results import Averages, Profile
from openmm_tss.tss.cycle import Order, Report
from openmm_tss.tss.graph import RungGraph
from openmm_tss.tss.history import History
from openmm_tss.tss.options import TssOptions, starting_density
from openmm_tss.tss.sampler import Sampler
from openmm_tss.tss.stitching import window_offsets
from openmm_tss.tss.tally import (
    COUNT,
    LOG_RATIO_SUM,
    VISITS,
    merge,
    tally_of_cycle,
    tally_of_sample,
    window_free_energies,
)
from openmm_tss.tss.target import METRIC_SHARE, friction_density, metric_density, within_windows
from openmm_tss.tss.visit_control import control_gaps, move_log_weights, slot_occupancies

# Single epochs are shorter than a round trip in most MD runs, and their jackknife is then too small.
_JACKKNIFE_BLOCKS = 8


class Coordinator(Sampler):
    """Times Square Sampling."""

    name = "tss"

    def __init__(
        self,
        graph: RungGraph,
        options: TssOptions,
        start_rungs: Sequence[int],
        seed: int,
        n_observables: int = 0,
    ) -> None:
        super().__init__(graph, options.moves_per_update, start_rungs, seed, n_observables)
        if options.average_moves and n_observables:
            raise ValueError("Observables are taken once in a cycle, so they rule out average_moves.")
        if options.target_density == "friction" and graph.dimensions > 1:
            raise ValueError("The target_density 'friction' needs a line or a star of rungs, not a grid.")
        self.options = options
        self.history = History(len(graph.slot_rungs), graph.dimensions, n_observables, options)
        self.target = starting_density(graph.n_rungs, options.target_density)
        self._adapts = options.target_density in ("metric", "friction")
        self._friction: Floats | None = None
        self._friction_bounds: list[int] = []

        self._evaluated = [
            graph.with_border(index) if self._adapts and not options.average_moves else window
            for index, window in enumerate(graph.windows)
        ]
        self._positions = [{rung: i for i, rung in enumerate(rungs.tolist())} for rungs in self._evaluated]
        self._stencils = [self._stencil(index) for index in range(graph.n_windows)]
        self._slots = [slice(*graph.window_starts[j : j + 2].tolist()) for j in range(graph.n_windows)]
        self._alone = [self._slots[j].start for j, rungs in enumerate(self._evaluated) if len(rungs) == 1]
        self._refresh()

    def orders(self) -> list[Order]:
        return [
            Order(
                self.cycle,
                replica,
                window,
                rung,
                self._evaluated[window].copy(),
                self._log_weights[self._slots[window]].copy(),
                self._may_move[replica],
                self._uniforms_of(replica),
                self.graph.widest_window,
                self.n_observables,
            )
            for replica, (rung, window) in enumerate(zip(self.rungs, self.windows, strict=True))
        ]

    def update(self, reports: Sequence[Report]) -> None:
        reports = self._in_order(reports)
        epoch = self.history.begin(self.cycle)
        for report in reports:
            window, rung = report.window, report.final_rung
            slots = self._slots[window]
            setting = (
                self._positions[window][rung],
                self._log_weights[slots],
                self._slot_target[slots],
                self._stencils[window],
                self._total[slots],
            )
            if self.options.average_moves:
                sample = tally_of_cycle(report.reduced_potentials, *setting)
            else:
                sample = tally_of_sample(report.first_potentials, report.observables, *setting)
            merge(epoch[slots], sample, self.graph.dimensions)
            self.rungs[report.replica] = rung
            if self._may_move[report.replica]:
                self.windows[report.replica] = self._other_window(report)
        self._finish_cycle()

    def profile(self, reference: int = 0) -> Profile:
        """The reported free energies (eqs. 69-73), with jackknife errors."""
        reference = self.graph.rung_index(reference)
        values, deviations = _jackknife(self, partial(_free_energies, self, reference))
        return Profile(values, reference, lambda a, b: _jackknife_errors(deviations[:, b] - deviations[:, a]))

    def averages(self) -> Averages:
        """The mean of each observable at each rung (eq. 5.15)."""
        values, deviations = _jackknife(self, partial(_averages, self))
        return Averages(values, _jackknife_errors(deviations))

    @property
    def burn_in_cycles(self) -> int:
        return int(self.options.forget_fraction * self.cycle)

    @property
    def measures_burn_in(self) -> bool:
        return self.options.measure_burn_in

    def _save_estimates(self) -> Snapshot:
        return self.history.save()

    def _restore_estimates(self, snapshot: Snapshot) -> None:
        self.history.restore(snapshot)
        self._friction_bounds = []

    def _refresh(self) -> None:
        """Derive γ and π from the history alone, so that neither needs saving."""
        graph, options = self.graph, self.options
        windows, partners, strength = graph.slot_windows, graph.slot_partners, float(options.visit_control)
        self._total = total = self.history.total()
        if self._adapts:
            self.target = self._adapted_target()
        self._slot_target = target = within_windows(self.target, graph.slot_rungs, graph.window_starts)
        free_energies = window_free_energies(total)
        offsets = window_offsets(free_energies, self.target, graph.slot_rungs, windows, partners)
        occupancies = slot_occupancies(total, free_energies, target, windows, partners)
        gaps = control_gaps(free_energies, offsets, occupancies, target, windows, partners, strength)
        self._log_weights = move_log_weights(
            free_energies, gaps, target, graph.window_starts, strength, float(options.sampling_floor)
        )
        self._may_move = [
            free_energies.item(self._slots[window].start + self._positions[window][rung]) < math.inf
            for rung, window in zip(self.rungs, self.windows, strict=True)
        ]

    def _adapted_target(self) -> Floats:
        graph, history, floor = self.graph, self.history, float(self.options.target_floor)
        metric = metric_density(
            self._with_slopes(self._total), graph.slot_rungs, graph.n_rungs, graph.dimensions, floor
        )
        if self.options.target_density == "friction" and history.bounds != self._friction_bounds:
            self._friction = friction_density(self._with_slopes(np.array(history.epochs))[:-1], graph)
            self._friction_bounds = list(history.bounds)
        if self._friction is None:
            return metric
        return METRIC_SHARE * metric + (1 - METRIC_SHARE) * self._friction

    def _with_slopes(self, tallies: Floats) -> Floats:
        """A window of one rung that is evaluated alone has no slope, so its visits must carry no weight."""
        if not self._alone:
            return tallies
        tallies = tallies.copy()
        tallies[..., self._alone, VISITS] = 0.0
        return tallies

    def _stencil(self, window: int) -> Ints:
        """Where each rung's neighbours lie among the evaluated rungs; its own place if they are absent."""
        positions = self._positions[window]
        return np.array(
            [
                [[positions.get(neighbor, own) for neighbor in axis] for axis in axes]
                for own, axes in enumerate(self.graph.neighbors[self.graph.windows[window]].tolist())
            ],
            dtype=np.int64,
        )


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
    labels = np.unique((_JACKKNIFE_BLOCKS * (midpoints - bounds[0]) / span).astype(int), return_inverse=True)[
        1
    ]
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


def _jackknife_errors(deviations: Floats) -> Floats:
    freedom = len(deviations) - 1
    return np.sqrt((deviations**2).sum(axis=0) / freedom) * widening(freedom)
