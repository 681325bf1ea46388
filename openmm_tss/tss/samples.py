"""The record of every energy evaluation, from which the offline estimate is made."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.tss.cycle import Report


@dataclass(frozen=True, eq=False)
class Samples:
    """Columns of equal length, with one row per evaluation. Cycles and moves count from 0."""

    cycle: Ints
    replica: Ints
    move: Ints
    window: Ints
    rung: Ints
    """The rung that produced the configuration, not the one drawn afterwards."""
    reduced_potentials: Floats
    """Rows × widest window: relative to `rung`, in the order of the window's rungs, padded with +inf."""

    def __post_init__(self) -> None:
        if any(len(getattr(self, column.name)) != len(self) for column in fields(self)):
            raise ValueError("The columns of the samples differ in length.")

    def __len__(self) -> int:
        return len(self.cycle)

    def select(self, rows: Bools | Ints | slice) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    @classmethod
    def from_reports(cls, reports: Sequence[Report]) -> Self:
        """The rows of any number of reports, from one cycle or many."""
        rows = [
            (report.cycle, report.replica, move, report.window, rung)
            for report in reports
            for move, rung in enumerate(report.rungs)
        ]
        cycle, replica, move, window, rung = np.array(rows, dtype=np.int64).reshape(-1, 5).T.copy()
        potentials = np.concatenate([report.reduced_potentials for report in reports] or [np.empty((0, 0))])
        return cls(cycle, replica, move, window, rung, potentials)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        parts = [part for part in parts if len(part)]
        if not parts:
            return cls.from_reports([])
        return cls(
            *(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls))
        )
