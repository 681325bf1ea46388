"""The settings of the sampler, and the choices that follow from the number of workers."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from openmm_tss.runs.settings import MAX_REPLICAS, DynamicsSettings, FrameSettings, JobProtocol
from openmm_tss.settings.section import Section
from openmm_tss.settings.units import AS_WRITTEN, Quantity, bounded, written

# A replica needs about this many ps to cross the ladder a few times.
_SHORTEST_USEFUL_SHARE = 250.0
_FOR_TSS_ALONE = ("visit_control", "epochs")
MoveInterval = Annotated[Quantity, bounded("time", "1 fs", "20 ps"), AS_WRITTEN]
TargetDensity = Literal["metric", "friction", "flat"]


class TssSettings(Section):
    """The moves between rungs. SAMS takes its replicas, moves, windows and burn-in from here too."""

    replicas: Annotated[int, Field(ge=1, le=MAX_REPLICAS)] | None = None
    """By default one per worker, and at least two. Fixed once the run starts."""
    move_interval: MoveInterval = written("0.2 ps")
    """The time between rung moves, rounded to whole steps."""
    moves_per_update: Annotated[int, Field(ge=1, le=1000)] = 2
    """ν, the rung moves in a cycle."""
    window_size: Annotated[int, Field(ge=2)] | None = None
    """Rungs in a window. By default 16, or 8 for tempering and umbrella ladders."""
    visit_control: Annotated[float, Field(ge=0, le=100)] = 2.0
    """η, the push toward rungs that are short of visits; 0 is off. Not for SAMS."""
    forget_fraction: Annotated[float, Field(ge=0, le=0.9)] = 0.19
    """α, the share of the run that is discarded as burn-in."""
    measure_burn_in: bool | None = None
    """Discard less where less will do. By default in alchemical jobs. Not for SAMS, or with another α."""
    epochs: Annotated[int, Field(ge=2, le=1000)] = 32
    """How many are kept of the run's history. Not for SAMS."""
    target_density: TargetDensity = "metric"
    """Time per rung: by thermodynamic length, by that and slowness, or equal. For SAMS it is always equal."""


class SamsSettings(Section):
    """For `sampler: sams` alone."""

    jump: Literal["global", "local"] = "global"
    """To any rung of the window, or to a neighbour."""
    update: Literal["binary", "global", "local"] = "global"
    """From the rung visited, from every rung of the window, or from the neighbours."""


class AlchemicalSettings(Section):
    """What every alchemical job has."""

    light_water: bool = True
    """Lower water's mass so that it flows faster. Not done when `system.hydrogen_mass` is `null`."""
    turn_torsions: bool = True
    """Lower the barriers of slow torsions between the end states, and turn the side chains of a site."""


class SiteMoveSettings(AlchemicalSettings):
    """What those have in which the molecule may be in a site."""

    move_waters: bool = True
    """Move waters between the site and the bulk by Monte Carlo."""


class LadderProtocol(JobProtocol):
    dynamics: DynamicsSettings = DynamicsSettings()
    sampler: Literal["tss", "sams"] = "tss"
    """Times Square Sampling, or self-adjusted mixture sampling."""
    tss: TssSettings = TssSettings()
    sams: SamsSettings = SamsSettings()
    frames: FrameSettings = FrameSettings()

    default_cap = "100 ns"
    default_window_size: ClassVar[int] = 8

    @model_validator(mode="after")
    def _check_sampler(self) -> Self:
        if self.tss.move_interval.value < self.dynamics.timestep.value:
            raise ValueError(
                f"tss.move_interval is shorter than the dynamics.timestep of {self.dynamics.timestep}"
            )
        if self.sampler == "tss" and self.sams != SamsSettings():
            raise ValueError("the 'sams' settings have no effect without 'sampler: sams'")
        for key in _FOR_TSS_ALONE if self.sampler == "sams" else ():
            if getattr(self.tss, key) != getattr(TssSettings(), key):
                raise ValueError(f"tss.{key} has no effect with 'sampler: sams'")
        return self

    def useful_workers(self) -> int:
        if self.tss.replicas or self.compute.workers or self.time is None:
            return self.tss.replicas or MAX_REPLICAS
        return min(max(2, int(self.time.value / _SHORTEST_USEFUL_SHARE)), MAX_REPLICAS)

    def _filled_in(self, workers: int) -> dict[str, Any]:
        settings = super()._filled_in(workers)
        settings["tss"]["replicas"] = self.tss.replicas or max(2, workers)
        settings["tss"]["window_size"] = self.tss.window_size or self.default_window_size
        is_usual = self.sampler == "tss" and self.tss.forget_fraction == TssSettings().forget_fraction
        wanted = "alchemy" in settings if self.tss.measure_burn_in is None else self.tss.measure_burn_in
        settings["tss"]["measure_burn_in"] = is_usual and wanted
        if self.sampler == "sams":
            settings["tss"]["target_density"] = "flat"
        return settings
