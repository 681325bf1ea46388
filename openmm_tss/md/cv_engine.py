"""Dynamics that follows collective variables: under a restraint, or until they reach a region."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.kernels.variables import NOWHERE, Stops
from openmm_tss.variables.definition import Variable


@dataclass(frozen=True)
class CvTracking:
    """An engine without `stops` can be restrained. One with them runs free."""

    variables: Sequence[Variable]
    stops: Stops | None = None
    overdamped: bool = False

    def stops_or_none(self) -> Stops:
        empty = np.empty((0, len(self.variables)))
        return self.stops or Stops(empty, empty)


class Stretch(NamedTuple):
    trace: Floats
    """The variables after each interval. If a region stopped the run, the last row is where it stopped."""
    steps: int
    region: int = NOWHERE


class CvEngine(Protocol):
    """One long-lived copy of a System, into which states are loaded in turn. See `Engine` for the errors."""

    def restore(self, snapshot: Snapshot, seed: Sequence[int]) -> None:
        """On OpenMM's platforms only the first seed is used, and its stream runs on through later states."""

    def save(self) -> Snapshot: ...

    def minimize(self) -> None: ...

    def restrain(self, centers: Floats, springs: Floats) -> None:
        """Springs are in kJ/mol per squared unit of their variable."""

    def run(self, intervals: int, interval: int) -> Stretch:
        """That many times `interval` steps, unless a region stops them."""

    def coast(self, intervals: int, interval: int) -> Stretch:
        """As `run`, without friction or noise. Only for a Langevin engine with stops."""
