"""The settings of a hydration run."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from openmm_tss.runs.system_settings import StructureSettings, SystemSettings, check_hydrogen_mass
from openmm_tss.sampling.decoupling.settings import DecouplingProtocol
from openmm_tss.settings.section import OneOrMany

MAX_MOLECULES = 1000


class MoleculesProtocol(DecouplingProtocol):
    molecules: Annotated[tuple[StructureSettings, ...], OneOrMany]
    """They run one after another."""
    system: SystemSettings = SystemSettings()

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if not 1 <= len(self.molecules) <= MAX_MOLECULES:
            raise ValueError(f"molecules: give from 1 to {MAX_MOLECULES:,}, not {len(self.molecules):,}")
        check_hydrogen_mass(self.dynamics, self.system)
        return self


class HydrationProtocol(MoleculesProtocol):
    job: Literal["hydration"]
