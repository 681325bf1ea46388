"""Coordinates that show a transition coming, for inertial dynamics.

At low friction a molecule crosses a barrier on energy that it gathered half a picosecond before, in motions
that its variables do not show. So a copy of each walker coasts on without friction or noise, and the walker
is binned by the copy's nearest approach to the sink. Bins may depend on anything: they change the variance of
a weighted ensemble and never its mean.
"""

from dataclasses import dataclass

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import UnstableError
from openmm_tss.md.guided import GuidedEngine
from openmm_tss.rare_events import Region

STEPS_PER_LOOK = 5


@dataclass(frozen=True)
class Foresight:
    """With no `looks`, walkers are binned on the variables themselves."""

    source: Region
    sink: Region
    looks: int

    def coast(self, engine: GuidedEngine, values: Floats) -> Floats:
        """The path of the engine's state, starting with `values`. The state is used up."""
        try:
            return np.vstack([values, engine.coast(self.looks, STEPS_PER_LOOK).trace])
        except UnstableError:
            return values[None]

    def nearest(self, paths: list[Floats]) -> Floats:
        """Each path's nearest point to the sink, by the variables that set it apart from the source."""
        gaps = self.source.separation(self.sink)
        distances = self.sink.distance(np.concatenate(paths), np.where(gaps > 0, gaps, np.inf))
        parts = np.split(distances, np.cumsum([len(path) for path in paths])[:-1])
        return np.array([path[part.argmin()] for path, part in zip(paths, parts, strict=True)])
