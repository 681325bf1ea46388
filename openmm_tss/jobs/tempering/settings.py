"""The settings of a tempering run."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from openmm_tss.runs.system_settings import AssemblySettings, StructureSettings
from openmm_tss.sampling.ladder.settings import LadderProtocol
from openmm_tss.settings.section import Section
from openmm_tss.settings.units import AS_WRITTEN, Quantity, Temperature, bounded, written

MAX_TEMPERATURES = 1000


class TemperingSettings(Section):
    """The ladder of temperatures."""

    highest: Temperature = written("500 K")
    """The lowest is the protocol's `temperature`."""
    rungs: Annotated[int, Field(ge=2, le=MAX_TEMPERATURES)] | None = None
    """In a geometric series. By default 1 + ln(highest/lowest) √(n/2) for n degrees of freedom."""


class TemperingProtocol(LadderProtocol):
    job: Literal["tempering"]
    target_error: Annotated[Quantity, bounded("free energy", "0.0001 kT", "100 kT"), AS_WRITTEN] | None = None
    """Of the reduced free energy of the highest temperature. An energy is divided by the lowest kT."""
    structure: StructureSettings
    """What is simulated."""
    system: AssemblySettings = AssemblySettings()
    tempering: TemperingSettings = TemperingSettings()

    default_target_error = "0.05 kT"
    variables: ClassVar[tuple[()]] = ()

    @model_validator(mode="after")
    def _check_temperatures(self) -> Self:
        if self.tempering.highest.value <= self.temperature.value:
            raise ValueError(
                f"tempering.highest is {self.tempering.highest}, "
                f"and must be above the temperature of {self.temperature}"
            )
        return self
