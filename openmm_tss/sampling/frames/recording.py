"""Which configurations become frames, and how they are stored.

A frame is due by the clock of its own replica alone. So the frames of a state are a fair sample of it, and
a resumed run has the frames of an uninterrupted one.
"""

import numpy as np

from openmm_tss.arrays import Snapshot, joined_rows
from openmm_tss.runs.settings import FrameSettings
from openmm_tss.sampling.frames.structure import Structure
from openmm_tss.store.reader import StoredCalculation

GRID = 0.001  # nm. Positions are stored as whole multiples, as in an XTC file.
_FIRST_INTERVAL = 2.0  # ps.
# The default interval doubles after so many frames, or so many atoms in frames, summed over the replicas.
_FRAMES_PER_DOUBLING, _ATOMS_PER_DOUBLING = 2000, 2_000_000


class FrameRecorder:
    def __init__(
        self, settings: FrameSettings, stored: StoredCalculation, timestep: float, replicas: int
    ) -> None:
        self._is_on, self._timestep = settings.atoms != "none", timestep
        self._atoms = Structure(stored).chosen(settings.atoms)
        interval = settings.interval.value if settings.interval else _FIRST_INTERVAL
        self._interval = max(1, round(interval / timestep))
        affordable = min(_FRAMES_PER_DOUBLING, _ATOMS_PER_DOUBLING // max(len(self._atoms), 1))
        self._per_doubling = None if settings.interval else max(1, affordable // replicas)
        self._rows: list[Snapshot] = []

    def is_due(self, before: int, after: int) -> bool:
        """For a replica whose steps of production have gone from one count to the other."""
        return self._is_on and self._marks(after) > self._marks(before)

    def add(self, snapshot: Snapshot, steps: int, replica: int, state: int) -> None:
        """`state` is the rung or the window that produced the configuration."""
        self._rows.append(
            {
                "time": np.array([round(steps * self._timestep, 9)]),
                "replica": np.array([replica]),
                "state": np.array([state]),
                "box": np.array(snapshot["box"], np.float32).reshape(1, 9),
                "positions": np.rint(snapshot["positions"][self._atoms] / GRID)
                .astype(np.int32)
                .reshape(1, -1),
            }
        )

    def take(self) -> Snapshot | None:
        """The frames since the last call."""
        rows, self._rows = self._rows, []
        return joined_rows(rows) or None

    def _marks(self, steps: int) -> int:
        intervals = steps // self._interval
        if (each := self._per_doubling) is None:
            return intervals
        doublings = (intervals // each + 1).bit_length() - 1
        return doublings * each + (intervals - each * (2**doublings - 1)) // 2**doublings
