"""The settings of umbrella windows."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from openmm_tss.regions import Region
from openmm_tss.runs.settings import FrameSettings
from openmm_tss.sampling.cv.settings import CvProtocol, VariableSettings
from openmm_tss.settings.ranges import WrittenRange, WrittenRegion, parse_range, parse_spring
from openmm_tss.settings.section import OneOrMany, Section
from openmm_tss.settings.units import AS_WRITTEN, Quantity, bounded, written

MAX_WINDOWS, MAX_BINS = 4000, 20_000
_NATURAL_LIMITS = {
    "angle": (0.0, 180.0),
    "distance": (0.0, math.inf),
    "gyration": (0.0, math.inf),
    "rmsd": (0.0, math.inf),
}


class UmbrellaVariable(VariableSettings):
    range: WrittenRange | None = None
    """`LOW:HIGH`. By default the whole period, or as far as the variable can be pulled."""
    windows: Annotated[int, Field(ge=2, le=MAX_WINDOWS)] | None = None
    """By default 24 for one variable, and 20, 10 or 6 each for two, three or four."""
    bins: Annotated[int, Field(ge=2, le=MAX_BINS)] | None = None
    """By default 48 for one variable, and 30, 12 or 6 each for two, three or four."""
    spring: str | None = None
    """k in ½ k (x - centre)², as `200 kJ/mol/rad^2`. By default a window's width is half the spacing."""

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if self.spring is not None:
            parse_spring(self.spring, self.unit)
        if (bounds := self.bounds) is not None:
            least, most = _NATURAL_LIMITS.get(self.kind, (-math.inf, math.inf))
            if not math.isfinite(bounds[1] - bounds[0]):
                raise ValueError(f"the range {self.range!r} needs both ends")
            if bounds[0] < least or bounds[1] > most * (1 + 1e-3):
                raise ValueError(f"the range {self.range!r} goes beyond {least:g}:{most:g} {self.unit}")
        return self

    @property
    def bounds(self) -> tuple[float, float] | None:
        return None if self.range is None else parse_range(self.range, self.unit, self.full_period)


class UmbrellaSettings(Section):
    """How the windows are started and sampled."""

    sample_interval: Annotated[Quantity, bounded("time", "0.1 fs", "100 ps"), AS_WRITTEN] = written("0.1 ps")
    """The time between stored values of the variables."""
    pull_time: Annotated[Quantity, bounded("time", "1 fs", "100 ns"), AS_WRITTEN] = written("2 ps")
    """To pull from one window to the next and to settle there. Raise it for large, slow molecules."""
    allocation: Literal["importance", "uniform"] = "importance"
    """How each round's time is shared among the windows."""
    refine: bool = True
    """Stiffen windows that straddle a barrier, and add windows where overlap is poor."""


class UmbrellaProtocol(CvProtocol):
    variables: Annotated[tuple[UmbrellaVariable, ...], OneOrMany]
    target_error: Annotated[Quantity, bounded("free energy", "0.0001 kT", "100 kT"), AS_WRITTEN] | None = None
    """Of the difference between the regions, or else the root mean square over the bins."""
    region_a: WrittenRegion | None = None
    """One range for each variable, between commas."""
    region_b: WrittenRegion | None = None
    """With `region_a`, makes G(b) - G(a) the run's target."""
    umbrella: UmbrellaSettings = UmbrellaSettings()
    frames: FrameSettings = FrameSettings()

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for key, limit in (("windows", MAX_WINDOWS), ("bins", MAX_BINS)):
            if (count := math.prod(getattr(each, key) for each in laid_out(self.variables))) > limit:
                raise ValueError(f"variables: that makes {count:,} {key}; the limit is {limit:,}")
        if (self.region_a is None) != (self.region_b is None):
            raise ValueError("region_a and region_b go together: give both")
        if self.region_a is not None and self.ranges_of("region_a") == self.ranges_of("region_b"):
            raise ValueError("region_a and region_b are the same region")
        if self.umbrella.sample_interval.value < self.dynamics.timestep.value:
            raise ValueError(
                f"umbrella.sample_interval is shorter than the dynamics.timestep of {self.dynamics.timestep}"
            )
        return self

    def regions(self) -> tuple[Region, Region] | None:
        return (self.region("region_a"), self.region("region_b")) if self.region_a is not None else None

    def useful_workers(self) -> int:
        return 2 * math.prod(each.windows or 1 for each in laid_out(self.variables))

    def _filled_in(self, workers: int) -> dict[str, Any]:
        variables = [each.model_dump(mode="json") for each in laid_out(self.variables)]
        return super()._filled_in(workers) | {"variables": variables}


def laid_out(variables: tuple[UmbrellaVariable, ...]) -> list[UmbrellaVariable]:
    """With numbers of windows and bins where none were given."""
    windows, bins = ((24, 48), (20, 30), (10, 12), (6, 6))[len(variables) - 1]
    return [
        each.model_copy(update={"windows": each.windows or windows, "bins": each.bins or bins})
        for each in variables
    ]
