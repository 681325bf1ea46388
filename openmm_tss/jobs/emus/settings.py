"""How another program's umbrella data are to be read, and what is asked of them."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from openmm_tss.sampling.umbrellas.settings import MAX_BINS
from openmm_tss.settings.ranges import parse_number
from openmm_tss.settings.section import Section, any_case
from openmm_tss.settings.units import AS_WRITTEN, Quantity, bounded

EnergyUnit = Literal["kcal/mol", "kJ/mol", "kT"]


class EmusSettings(Section):
    """Tuples have one entry for each variable, or one for all."""

    energy_unit: Annotated[EnergyUnit, any_case(EnergyUnit)]
    temperature: Annotated[Quantity, bounded("temperature", "0.001 K", "100000 K"), AS_WRITTEN] | None = None
    period: tuple[Annotated[float, Field(ge=0)], ...] = ()
    range: tuple[str, ...] = ()
    bins: tuple[Annotated[int, Field(ge=1, le=MAX_BINS)], ...] = ()
    jacobian: tuple[Literal["none", "distance", "angle"], ...] = ()
    iterate: bool = False
    discard: str | None = None
    column: tuple[str, ...] = ()
    dimensions: Annotated[int, Field(ge=1, le=8)] | None = None
    full_spring: bool = False
    spring_per_radian: bool = False
    region_a: str | None = None
    region_b: str | None = None

    @field_validator("period", mode="before")
    @classmethod
    def _with_pi(cls, periods: Any) -> Any:
        return [0.0 if str(each).lower() == "none" else parse_number(str(each)) for each in periods]

    @field_validator("discard")
    @classmethod
    def _known_form(cls, discard: str | None) -> str | None:
        if discard is not None and not re.fullmatch(r"auto|[0-9]{1,9}|[0-9]{1,2}(\.[0-9]+)?%", discard):
            raise ValueError("write 'auto', a number of samples, or a share such as 10%")
        return discard

    @model_validator(mode="after")
    def _both_regions(self) -> Self:
        if (self.region_a is None) != (self.region_b is None):
            raise ValueError("--region-a and --region-b go together: give both")
        return self
