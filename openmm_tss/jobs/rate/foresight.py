"""Coordinates that show a transition coming, for inertial dynamics.

At low friction a molecule crosses a barrier on energy that it gathered half a picosecond before, in motions
that its variables do not show. So a copy of each walker coasts on without friction or noise, and the walker
is binned by the copy's nearest approach to the sink. Bins may depend on anything: they change the variance of
a weighted ensemble and never its mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.rare_events import Region

STEPS_PER_LOOK = 5


@dataclass(frozen=True)
class Foresight:
    """With no `looks`, walkers are binned on the variables themselves."""

    source: Region
    sink: Region
    looks: int

    def nearest(self, paths: Floats) -> Floats:
        """Each path's nearest point to the sink, by the variables that set the sink apart from the source."""
        distances = self.sink.distance(paths, self._scales)
        return paths[np.arange(len(paths)), distances.argmin(axis=1)]

    @cached_property
    def _scales(self) -> Floats:
        gaps = self.source.separation(self.sink)
        return np.where(gaps > 0, gaps, np.inf)
