"""The shared state of a SAMS run. Each window is sampled as in §3.2, and all share one set of estimates."""

from collections.abc import Iterator, Sequence

import numpy as np

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.estimators.results import Averages, Profile
from openmm_tss.sams.gain import Gain, add_global_shares, add_local_shares, adjust
from openmm_tss.sams.options import SamsOptions
from openmm_tss.sams.trace import Trace, error_of_total
from openmm_tss.sams.warm_start import WARM_VISITS, WarmStart
from openmm_tss.tss import Coordinator, Order, Report, RungGraph, Sampler, TssOptions
from openmm_tss.tss.graph import neighbor_table, rung_links
from openmm_tss.tss.options import starting_density


class SamsCoordinator(Sampler):
    """Self-adjusted mixture sampling."""

    name = "sams"

    def __init__(
        self,
        graph: RungGraph,
        options: SamsOptions,
        start_rungs: Sequence[int],
        seed: int,
        n_observables: int = 0,
    ) -> None:
        super().__init__(graph, options.moves_per_update, start_rungs, seed, n_observables)
        self.options = options
        self.target = starting_density(graph.n_rungs, options.target_density)
        self._log_target = np.log(self.target)
        self._free_energies = np.zeros(graph.n_rungs)
        # Σ w_j, then Σ w_j φ for each observable, over the second stage.
        self._moments = np.zeros((graph.n_rungs, 1 + n_observables))
        self._gain = Gain(self.target, options.gain)
        self._trace = Trace(graph.n_rungs * (2 + n_observables))

        links = rung_links(graph)
        self._warm_start = WarmStart(links, options.warm_start)
        self._neighbors = [neighbor_table(links, window) for window in graph.windows]
        self._positions = [{rung: i for i, rung in enumerate(window.tolist())} for window in graph.windows]
        self._refresh()

    def orders(self) -> list[Order]:
        return [
            Order(
                self.cycle,
                replica,
                window,
                rung,
                self.graph.windows[window].copy(),
                self._log_weights[self.graph.windows[window]],
                True,
                self._uniforms_of(replica),
                self.graph.widest_window,
                self.n_observables,
                self._neighbors[window].copy() if self.options.jump == "local" else None,
            )
            for replica, (rung, window) in enumerate(zip(self.rungs, self.windows, strict=True))
        ]

    def update(self, reports: Sequence[Report]) -> None:
        reports = self._in_order(reports)
        shares = np.zeros(self.graph.n_rungs)
        for report in reports:
            self._add_shares(shares, report)
            if self.n_observables and self._gain.burn_in:
                self._observe(report)
            self.rungs[report.replica] = report.final_rung
            self.windows[report.replica] = self._other_window(report)
        gain = self._gain.count([rung for report in reports for rung in report.rungs])
        adjust(self._free_energies, shares, self.target, gain)
        if self._warm_start.active:
            self._warm_up(reports)
        if self._gain.burn_in and self._trace.tick():
            self._trace.mark(
                np.column_stack([self._gain.weight * self._free_energies, self._moments]).ravel()
            )
        self._finish_cycle()

    def profile(self, reference: int = 0) -> Profile:
        """With the optimal gain, F is the running mean of F - shares / π, and has that mean's error."""
        reference = self.graph.rung_index(reference)
        terms = self._increments()[:, :, 0] / max(self._gain.weight, 1.0)
        values = self._free_energies - self._free_energies[reference]
        return Profile(values, reference, lambda a, b: error_of_total(terms[:, b] - terms[:, a]))

    def averages(self) -> Averages:
        weights = np.where(self._moments[:, :1] > 0, self._moments[:, :1], np.nan)
        values = self._moments[:, 1:] / weights
        increments = self._increments()
        terms = (increments[:, :, 2:] - values * increments[:, :, 1:2]) / weights
        return Averages(values, error_of_total(terms.reshape(len(terms), values.size)).reshape(values.shape))

    @property
    def burn_in_cycles(self) -> int:
        first_stage = self._gain.burn_in // (len(self.rungs) * self.moves_per_update) or self.cycle
        return max(int(self.options.forget_fraction * self.cycle), min(first_stage, self.cycle // 2))

    def warnings(self) -> Iterator[str]:
        if self.options.gain.schedule != "optimal":
            yield "A flat-histogram gain biases the samples and has no error bar. Use the optimal gain."
        elif not 0 < 2 * self._gain.burn_in <= self._gain.samples:
            yield "SAMS has spent over half the run finding its first free energies. Run for longer."

    def _add_shares(self, shares: Floats, report: Report) -> None:
        if self.options.update == "binary":
            for rung in report.rungs:
                shares[rung] += 1.0
            return
        rungs, neighbors = self.graph.windows[report.window], self._neighbors[report.window]
        log_weights = self._log_weights[rungs]
        for move, rung in enumerate(report.rungs):
            energies = report.reduced_potentials[move]
            if self.options.update == "global":
                add_global_shares(shares, rungs, energies, log_weights)
            else:
                position = self._positions[report.window][rung]
                add_local_shares(shares, rungs, energies, log_weights, position, neighbors)

    def _observe(self, report: Report) -> None:
        rungs, weights = self.graph.windows[report.window], np.zeros(self.graph.n_rungs)
        add_global_shares(weights, rungs, report.reduced_potentials[0], self._log_weights[rungs])
        self._moments[:, 0] += weights
        self._moments[rungs, 1:] += weights[rungs, None] * report.observables

    def _warm_up(self, reports: Sequence[Report]) -> None:
        for report in reports:
            for rung, energies in zip(report.rungs, report.reduced_potentials, strict=True):
                places = self._neighbors[report.window][self._positions[report.window][rung]]
                places = places[places >= 0]
                others = self.graph.windows[report.window][places]
                self._warm_start.learn(self._free_energies, rung, others, energies[places])
        if self._gain.burn_in or self._gain.visits.min() >= WARM_VISITS or self._gain.flat_histograms:
            self._warm_start.active = False
            self._gain.visits[:] = 0

    def _increments(self) -> Floats:
        return self._trace.increments().reshape(-1, self.graph.n_rungs, 2 + self.n_observables)

    def _refresh(self) -> None:
        self._log_weights = self._log_target + self._free_energies

    def _save_estimates(self) -> Snapshot:
        return {
            "free_energies": self._free_energies.copy(),
            "observable_sums": self._moments.copy(),
            **self._gain.save(),
            **self._trace.save(),
            **self._warm_start.save(),
        }

    def _restore_estimates(self, snapshot: Snapshot) -> None:
        for part in (self._trace, self._gain, self._warm_start):
            part.restore(snapshot)
        self._free_energies = snapshot["free_energies"].copy()
        self._moments = snapshot["observable_sums"].copy()


def make_coordinator(
    graph: RungGraph,
    options: TssOptions | SamsOptions,
    start_rungs: Sequence[int],
    seed: int,
    n_observables: int = 0,
) -> Sampler:
    """TSS or SAMS, according to the options given."""
    if isinstance(options, SamsOptions):
        return SamsCoordinator(graph, options, start_rungs, seed, n_observables)
    return Coordinator(graph, options, start_rungs, seed, n_observables)
