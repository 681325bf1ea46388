"""The settings of walkers, their source and their sink."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from openmm_tss.runs.settings import DynamicsSettings
from openmm_tss.runs.system_settings import AssemblySettings
from openmm_tss.sampling.cv.settings import CvProtocol
from openmm_tss.settings.ranges import WrittenRegion
from openmm_tss.settings.section import Section
from openmm_tss.settings.units import AS_WRITTEN, Quantity, bounded, written

MAX_WALKERS = 100_000
_MOST_DAMPING = 0.5  # Friction times time step. Here diffusion is 2% too fast.


class NaturalMassSettings(AssemblySettings):
    hydrogen_mass: Annotated[Quantity, bounded("mass", "1 Da", "4 Da"), AS_WRITTEN] | None = None
    """Masses change rates, so they are the input's unless this is set."""


class RateDynamics(DynamicsSettings):
    timestep: Annotated[Quantity, bounded("time", "0.1 fs", "5 fs"), AS_WRITTEN] = written("2 fs")
    """Short enough for natural masses."""
    integrator: Literal["langevin", "overdamped"] = "langevin"
    """`overdamped` has D = kT / (mass × friction), and runs on OpenMM's platforms."""


class WalkerSettings(Section):
    """The walkers of either method."""

    count: Annotated[int, Field(ge=4, le=MAX_WALKERS)] | None = None
    """In each repeat. By default it follows from the time."""
    repeats: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Independent runs, which give the error. By default their number follows from the time."""
    segment: Annotated[Quantity, bounded("time", "0.1 fs", "100 ns"), AS_WRITTEN] | None = None
    """The time between selections. By default 1 ps in water, and otherwise 0.2 ps."""
    lookahead: Annotated[Quantity, bounded("time", "0 ps", "10 ps"), AS_WRITTEN] | None = None
    """How far a copy of each walker coasts ahead to choose its bin. By default only at low friction."""
    sink_interval: Annotated[int, Field(ge=1)] = 1
    """Steps between looks at the sink."""
    source_states: Annotated[int, Field(ge=1, le=10_000)] = 64
    """How many starting states are drawn from the source."""
    transitions: Annotated[int, Field(ge=1, le=1000)] = 10
    """How many transition trajectories are kept."""


class EnsembleSettings(Section):
    """For `method: ensemble` alone. Without `edges` or `centers`, the bins are learnt."""

    edges: tuple[tuple[float, ...], ...] | None = None
    """Fixed bins on a grid: a list for each variable, in degrees or nm."""
    centers: tuple[tuple[float, ...], ...] | None = None
    """Fixed Voronoi bins: a list of points."""
    allocation: Literal["optimal", "uniform"] = "optimal"
    """How the walkers are shared among the bins."""
    resampler: Literal["systematic", "residual", "multinomial"] = "systematic"
    """How the walkers that go on are drawn within a bin."""
    source_sampling: Literal["importance", "plain"] = "importance"
    """`importance` favours the starting states that are likelier to reach the sink."""
    reweight: bool = True
    """By the learnt model, during the burn-in, to shorten the approach to the steady state."""


class WalkerProtocol(CvProtocol):
    source: WrittenRegion
    """Where walkers start: one range for each variable, between commas."""
    sink: WrittenRegion
    """Where they arrive. It must not touch the source."""
    method: Literal["ensemble", "splitting"] = "ensemble"
    """Weighted ensemble, or adaptive multilevel splitting."""
    target_error: Annotated[Quantity, bounded("share", "0.1%", "100%"), AS_WRITTEN] | None = None
    """One standard error, relative to the passage time."""
    system: NaturalMassSettings = NaturalMassSettings()
    dynamics: RateDynamics = RateDynamics()
    walkers: WalkerSettings = WalkerSettings()
    ensemble: EnsembleSettings = EnsembleSettings()

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        source, sink = self.region("source"), self.region("sink")
        if source.overlaps(sink):
            raise ValueError(
                f"the source {self.source} and the sink {self.sink} overlap: leave a gap between them"
            )
        if (
            self.dynamics.integrator == "langevin"
            and self.dynamics.friction.value * self.dynamics.timestep.value > _MOST_DAMPING
        ):
            raise ValueError(
                f"at a friction of {self.dynamics.friction}, Langevin steps of {self.dynamics.timestep} "
                "diffuse too fast: shorten them, or set dynamics.integrator to overdamped"
            )
        walkers, ensemble, count = self.walkers, self.ensemble, len(self.variables)
        if (walkers.count or 0) * (walkers.repeats or 1) > MAX_WALKERS:
            raise ValueError(f"walkers: count × repeats is over the limit of {MAX_WALKERS:,}")
        if walkers.segment and walkers.segment.value < self.dynamics.timestep.value * walkers.sink_interval:
            raise ValueError("walkers.segment is shorter than the time between looks at the sink")
        if self.method == "splitting" and ensemble != EnsembleSettings():
            raise ValueError("the 'ensemble' settings do not apply to the method 'splitting'")
        if walkers.lookahead and walkers.lookahead.value and not self.can_look_ahead:
            raise ValueError("walkers.lookahead needs weighted ensemble, adaptive bins and Langevin dynamics")
        if ensemble.edges is not None and ensemble.centers is not None:
            raise ValueError("ensemble: give edges or centers, not both")
        if ensemble.edges is not None and len(ensemble.edges) != count:
            raise ValueError(f"ensemble.edges: give one list for each of the {count} variable(s)")
        if any(len(center) != count for center in ensemble.centers or ()):
            raise ValueError(f"ensemble.centers: each needs {count} number(s), one for each variable")
        return self

    @property
    def can_look_ahead(self) -> bool:
        is_adaptive = (
            self.method == "ensemble" and self.ensemble.edges is None and self.ensemble.centers is None
        )
        return is_adaptive and self.dynamics.integrator == "langevin"
