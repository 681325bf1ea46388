"""The shared state of a TSS run: it hands out orders, and learns from the reports (§2.4)."""

import math
from collections.abc import Sequence

import numpy as np

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.tss.cycle import Order, Report
from openmm_tss.tss.graph import RungGraph
from openmm_tss.tss.history import History
from openmm_tss.tss.options import TssOptions
from openmm_tss.tss.stitching import window_offsets
from openmm_tss.tss.streams import stream_keys, uniforms
from openmm_tss.tss.tally import merge, tally_of_sample, window_free_energies
from openmm_tss.tss.target import metric_density, within_windows
from openmm_tss.tss.visit_control import control_gaps, move_log_weights, slot_occupancies

SNAPSHOT_FORMAT = 1

# Random numbers are made for this many cycles at once, which changes their cost and not their values.
_CYCLES_PER_DRAW = 64


class Coordinator:
    """Runs no dynamics itself: give each of `orders()` to `run_cycle`, and the reports to `update`.

    `cycle` counts the cycles done, `rungs` and `windows` say where each replica runs next, and `target`
    is the present target density γ over the rungs.
    """

    def __init__(
        self,
        graph: RungGraph,
        options: TssOptions,
        start_rungs: Sequence[int],
        seed: int,
        n_observables: int = 0,
    ) -> None:
        if len(start_rungs) == 0:
            raise ValueError("At least one replica is needed.")
        self.graph = graph
        self.options = options
        self.n_observables = n_observables
        self.cycle = 0
        self.rungs = [graph.rung_index(rung) for rung in start_rungs]
        self.windows = [int(graph.rung_windows[rung, 0]) for rung in self.rungs]
        self.history = History(len(graph.slot_rungs), graph.dimensions, n_observables, options)
        self.target = _starting_density(graph, options)
        self._keys = stream_keys(seed, len(self.rungs))

        self._evaluated = [
            graph.with_border(index) if options.target_density == "metric" else window
            for index, window in enumerate(graph.windows)
        ]
        self._positions = [{rung: i for i, rung in enumerate(rungs.tolist())} for rungs in self._evaluated]
        self._stencils = [self._stencil(index) for index in range(graph.n_windows)]
        self._slots = [slice(*graph.window_starts[j : j + 2].tolist()) for j in range(graph.n_windows)]
        self._window_sums = graph.rung_windows.sum(axis=1).tolist()
        self._draw_uniforms()
        self._refresh()

    def orders(self) -> list[Order]:
        """The next cycle's order for each replica. Changes nothing."""
        return [
            Order(
                self.cycle,
                replica,
                window,
                rung,
                self._evaluated[window].copy(),
                self._log_weights[self._slots[window]].copy(),
                self._may_move[replica],
                self._uniforms[replica, self.cycle % _CYCLES_PER_DRAW].copy(),
                self.graph.widest_window,
                self.n_observables,
            )
            for replica, (rung, window) in enumerate(zip(self.rungs, self.windows, strict=True))
        ]

    def update(self, reports: Sequence[Report]) -> None:
        """Finish the cycle with one report from each replica, in any order."""
        reports = sorted(reports, key=lambda report: report.replica)
        expected = [(self.cycle, replica, window) for replica, window in enumerate(self.windows)]
        if [(report.cycle, report.replica, report.window) for report in reports] != expected:
            raise ValueError(f"Cycle {self.cycle} needs exactly one report on each of its orders.")
        epoch = self.history.begin(self.cycle)
        for report in reports:
            window, rung = report.window, report.final_rung
            slots = self._slots[window]
            sample = tally_of_sample(
                report.first_potentials,
                report.observables,
                self._positions[window][rung],
                self._log_weights[slots],
                self._slot_target[slots],
                self._stencils[window],
                self._total[slots],
            )
            merge(epoch[slots], sample, self.graph.dimensions)
            self.rungs[report.replica] = rung
            if self._may_move[report.replica]:
                self.windows[report.replica] = self._window_sums[rung] - window  # the other one: eq. 51
        self.cycle += 1
        if self.cycle % _CYCLES_PER_DRAW == 0:
            self._draw_uniforms()
        self._refresh()

    def save(self) -> Snapshot:
        """All that a coordinator with the same graph and options needs to continue bit for bit."""
        return {
            "format": np.array(SNAPSHOT_FORMAT, dtype=np.int64),
            "cycle": np.array(self.cycle, dtype=np.int64),
            "slot_windows": self.graph.slot_windows.copy(),
            "slot_rungs": self.graph.slot_rungs.copy(),
            "replica_rungs": np.array(self.rungs, dtype=np.int64),
            "replica_windows": np.array(self.windows, dtype=np.int64),
            "replica_keys": self._keys.copy(),
            **self.history.save(),
        }

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot["format"].item() != SNAPSHOT_FORMAT:
            raise ValueError(f"The saved sampler has format {snapshot['format']}, which is not known here.")
        if not (
            np.array_equal(snapshot["slot_windows"], self.graph.slot_windows)
            and np.array_equal(snapshot["slot_rungs"], self.graph.slot_rungs)
        ):
            raise ValueError("The saved sampler has different rungs or windows.")
        if (saved := len(snapshot["replica_rungs"])) != len(self.rungs):
            raise ValueError(f"The saved sampler has {saved} replicas, not {len(self.rungs)}.")
        self.history.restore(snapshot)
        self.cycle = snapshot["cycle"].item()
        self.rungs = snapshot["replica_rungs"].tolist()
        self.windows = snapshot["replica_windows"].tolist()
        self._keys = snapshot["replica_keys"].astype(np.uint64)
        self._draw_uniforms()
        self._refresh()

    def _refresh(self) -> None:
        """Derive γ and π from the history alone, so that neither needs saving."""
        graph, options = self.graph, self.options
        windows, partners, strength = graph.slot_windows, graph.slot_partners, float(options.visit_control)
        self._total = total = self.history.total()
        if options.target_density == "metric":
            self.target = metric_density(
                total, graph.slot_rungs, graph.n_rungs, graph.dimensions, float(options.target_floor)
            )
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

    def _draw_uniforms(self) -> None:
        moves = self.options.moves_per_update
        start = self.cycle - self.cycle % _CYCLES_PER_DRAW
        block = uniforms(self._keys, start * moves, _CYCLES_PER_DRAW * moves)
        self._uniforms = block.reshape(len(self._keys), _CYCLES_PER_DRAW, moves)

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


def _starting_density(graph: RungGraph, options: TssOptions) -> Floats:
    if isinstance(options.target_density, str):
        return np.full(graph.n_rungs, 1 / graph.n_rungs)
    weights = np.array(options.target_density, dtype=np.float64)
    if len(weights) != graph.n_rungs:
        raise ValueError(f"target_density has {len(weights)} weights for {graph.n_rungs} rungs.")
    return weights / weights.sum()
