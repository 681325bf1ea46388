"""The settings of a run over umbrella centres."""

from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from openmm_tss.sampling.cv.settings import CvProtocol
from openmm_tss.sampling.ladder.settings import LadderProtocol
from openmm_tss.sampling.umbrellas.settings import UmbrellaVariable, laid_out
from openmm_tss.settings.section import OneOrMany
from openmm_tss.settings.units import AS_WRITTEN, Quantity, bounded

MAX_CENTERS, MAX_BINS = 500, 2000


class UmbrellaLadderProtocol(LadderProtocol, CvProtocol):
    job: Literal["umbrella_ladder"]
    variables: Annotated[tuple[UmbrellaVariable, ...], OneOrMany]
    target_error: Annotated[Quantity, bounded("free energy", "0.0001 kT", "100 kT"), AS_WRITTEN] | None = None
    """The root mean square over the bins."""

    default_target_error = "0.1 kT"

    @model_validator(mode="after")
    def _check_variable(self) -> Self:
        if len(self.variables) > 1:
            raise ValueError("variables: this job takes one. For more, use 'job: pmf'")
        (variable,) = self.variables
        if variable.range is None and not variable.full_period:
            raise ValueError("variables: one that is not periodic needs a 'range', such as 0.3:1.2")
        for key, limit in (("windows", MAX_CENTERS), ("bins", MAX_BINS)):
            if (count := getattr(variable, key) or 0) > limit:
                raise ValueError(f"variables: that makes {count:,} {key}; the limit is {limit:,}")
        return self

    def _filled_in(self, workers: int) -> dict[str, Any]:
        variables = [each.model_dump(mode="json") for each in laid_out(self.variables)]
        return super()._filled_in(workers) | {"variables": variables}
