"""What TSS and SAMS have in common, which is all that a caller needs of either."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.estimators.results import Averages, Profile
from openmm_tss.tss.cycle import Order, Report
from openmm_tss.tss.graph import RungGraph

SNAPSHOT_FORMAT = 1
# Random numbers are made for this many cycles at once, which changes their cost and not their values.
_CYCLES_PER_DRAW = 64


class Sampler(ABC):
    """Runs no dynamics itself: give each of `orders()` to `run_cycle`, and the reports to `update`.

    `cycle` counts the cycles done, `rungs` and `windows` say where each replica runs next, and `target`
    is the present target density over the rungs.
    """

    name: ClassVar[str]
    """The key of its on-the-fly estimate in an `Analysis`."""
    target: Floats

    def __init__(
        self,
        graph: RungGraph,
        moves_per_update: int,
        start_rungs: Sequence[int],
        seed: int,
        n_observables: int,
    ) -> None:
        if len(start_rungs) == 0:
            raise ValueError("At least one replica is needed.")
        self.graph = graph
        self.moves_per_update = moves_per_update
        self.n_observables = n_observables
        self.cycle = 0
        self.rungs = [graph.rung_index(rung) for rung in start_rungs]
        self.windows = [int(graph.rung_windows[rung, 0]) for rung in self.rungs]
        self._keys = np.random.SeedSequence(seed).generate_state(len(self.rungs), np.uint64).astype(np.uint64)
        self._window_sums = graph.rung_windows.sum(axis=1).tolist()
        self._draw_uniforms()

    @abstractmethod
    def orders(self) -> list[Order]:
        """The next cycle's order for each replica. Changes nothing."""

    @abstractmethod
    def update(self, reports: Sequence[Report]) -> None:
        """Finish the cycle with one report from each replica, in any order."""

    @abstractmethod
    def profile(self, reference: int = 0) -> Profile:
        """The on-the-fly free energies, relative to the `reference` rung."""

    @abstractmethod
    def averages(self) -> Averages:
        """The on-the-fly mean of each observable at each rung."""

    @property
    @abstractmethod
    def burn_in_cycles(self) -> int:
        """How many of the first cycles an analysis leaves out, at most."""

    @property
    def measures_burn_in(self) -> bool:
        """Whether it may leave out fewer, where the samples show that fewer will do."""
        return False

    def warnings(self) -> Iterator[str]:
        """Reasons not to trust the run that only this kind of sampler knows."""
        return iter(())

    def save(self) -> Snapshot:
        """All that a sampler with the same graph and options needs to continue bit for bit."""
        return {
            "format": np.array(SNAPSHOT_FORMAT, dtype=np.int64),
            "cycle": np.array(self.cycle, dtype=np.int64),
            "slot_windows": self.graph.slot_windows.copy(),
            "slot_rungs": self.graph.slot_rungs.copy(),
            "replica_rungs": np.array(self.rungs, dtype=np.int64),
            "replica_windows": np.array(self.windows, dtype=np.int64),
            "replica_keys": self._keys.copy(),
            **self._save_estimates(),
        }

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot["format"].item() != SNAPSHOT_FORMAT:
            raise ValueError(f"The saved sampler has format {snapshot['format']}, which is not known here.")
        if not self._save_estimates().keys() <= snapshot.keys():
            raise ValueError(f"The saved sampler is not {self.name.upper()}.")
        if not (
            np.array_equal(snapshot["slot_windows"], self.graph.slot_windows)
            and np.array_equal(snapshot["slot_rungs"], self.graph.slot_rungs)
        ):
            raise ValueError("The saved sampler has different rungs or windows.")
        if (saved := len(snapshot["replica_rungs"])) != len(self.rungs):
            raise ValueError(f"The saved sampler has {saved} replicas, not {len(self.rungs)}.")
        self._restore_estimates(snapshot)
        self.cycle = snapshot["cycle"].item()
        self.rungs = snapshot["replica_rungs"].tolist()
        self.windows = snapshot["replica_windows"].tolist()
        self._keys = snapshot["replica_keys"].astype(np.uint64)
        self._draw_uniforms()
        self._refresh()

    @abstractmethod
    def _save_estimates(self) -> Snapshot: ...

    @abstractmethod
    def _restore_estimates(self, snapshot: Snapshot) -> None: ...

    @abstractmethod
    def _refresh(self) -> None:
        """Derive what the next orders need from the state that is saved."""

    def _in_order(self, reports: Sequence[Report]) -> list[Report]:
        reports = sorted(reports, key=lambda report: report.replica)
        expected = [(self.cycle, replica, window) for replica, window in enumerate(self.windows)]
        if [(report.cycle, report.replica, report.window) for report in reports] != expected:
            raise ValueError(f"Cycle {self.cycle} needs exactly one report on each of its orders.")
        return reports

    def _other_window(self, report: Report) -> int:
        """The second window of the rung at which the replica ended (eq. 51)."""
        return self._window_sums[report.final_rung] - report.window

    def _uniforms_of(self, replica: int) -> Floats:
        return self._uniforms[replica, self.cycle % _CYCLES_PER_DRAW].copy()

    def _finish_cycle(self) -> None:
        self.cycle += 1
        if self.cycle % _CYCLES_PER_DRAW == 0:
            self._draw_uniforms()
        self._refresh()

    def _draw_uniforms(self) -> None:
        moves = self.moves_per_update
        start = self.cycle - self.cycle % _CYCLES_PER_DRAW
        block = uniforms(self._keys, start * moves, _CYCLES_PER_DRAW * moves)
        self._uniforms = block.reshape(len(self._keys), _CYCLES_PER_DRAW, moves)


def uniforms(keys: NDArray[np.uint64], start: int, count: int) -> Floats:
    """Numbers `start` to `start + count` of each key's SplitMix64 stream, as a row in [0, 1) per key.

    They are addressed by position, so that a retry or a resume repeats them.
    """
    steps = np.arange(start + 1, start + count + 1, dtype=np.uint64)
    bits = keys[:, None] + steps * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> 31)) >> 11) * 2.0**-53
