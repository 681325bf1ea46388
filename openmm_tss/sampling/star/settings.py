"""The settings of a star of rungs."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from openmm_tss.runs.settings import Pressure
from openmm_tss.runs.system_settings import AssemblySettings, check_hydrogen_mass
from openmm_tss.sampling.ladder.settings import LadderProtocol, SiteMoveSettings
from openmm_tss.settings.units import written

MAX_STATES = 64


class StarSettings(SiteMoveSettings):
    """The path between the end states."""

    rungs_per_edge: Annotated[int, Field(ge=6, le=200)] | None = None
    """By default 32, or 56 where a state has another net charge."""
    hub_depth: Annotated[int, Field(ge=2, le=200)] | None = None
    """How many rungs of each edge the larger hub window holds. By default as many as make 256 in all."""
    softness: Annotated[float, Field(ge=0.1, le=1)] = 0.5
    """α of Beutler's soft core."""


class StarProtocol(LadderProtocol):
    pressure: Pressure = written("1 atm")
    """Of the barostat."""
    system: AssemblySettings = AssemblySettings()
    alchemy: StarSettings = StarSettings()

    default_target_error = "0.2 kcal/mol"
    default_window_size = 16
    may_be_local = True

    @model_validator(mode="after")
    def _check_star(self) -> Self:
        depth, window = self.alchemy.hub_depth, self.tss.window_size or self.default_window_size
        if depth is not None and depth <= window // 2:
            raise ValueError(f"alchemy.hub_depth must exceed half of tss.window_size, which is {window}")
        check_hydrogen_mass(self.dynamics, self.system)
        return self
