"""The settings of the path along which a molecule is switched off."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from openmm_tss.runs.settings import Pressure
from openmm_tss.sampling.ladder.settings import (
    AlchemicalSettings,
    LadderProtocol,
    MoveInterval,
    TargetDensity,
    TssSettings,
)
from openmm_tss.settings.section import Section
from openmm_tss.settings.units import AS_WRITTEN, Quantity, bounded, written


class AlchemySettings(AlchemicalSettings):
    """The path between the end states."""

    soft_core: Literal["beutler", "linear"] = "beutler"
    """The form of the softened Lennard-Jones term."""
    softness: Annotated[float, Field(ge=0.1, le=1)] | None = None
    """α of Beutler's form (0.5 by default) or b_max of the linear one (1)."""
    electrostatic_steps: Annotated[int, Field(ge=1, le=200)] = 10
    """Steps from full charges to none."""
    steric_steps: Annotated[int, Field(ge=2, le=200)] = 21
    """Steps from full Lennard-Jones to none."""


class DecouplingTssSettings(TssSettings):
    move_interval: MoveInterval = written("0.1 ps")
    """The time between rung moves, rounded to whole steps."""
    moves_per_update: Annotated[int, Field(ge=1, le=1000)] = 4
    """ν, the rung moves in a cycle."""
    target_density: TargetDensity = "friction"
    """Time per rung: by thermodynamic length, by that and slowness, or equal. For SAMS it is always equal."""
    average_moves: bool = True
    """Learn the weights from all ν evaluations of a cycle, and not from its first alone. SAMS always does."""


class RestraintSettings(Section):
    """What holds the ligand in its site while it is decoupled."""

    kind: Literal["auto", "boresch", "harmonic", "flat_bottom"] = "auto"
    """The last two hold the ligand's centre and let it turn."""
    anchors: tuple[Annotated[int, Field(ge=0)], ...] | None = None
    """For Boresch: three atoms of the receptor, then three of the ligand. The middle two are joined."""
    site_radius: Annotated[Quantity, bounded("length", "0.05 nm", "3 nm"), AS_WRITTEN] | None = None
    """The ligand is bound while its centre is this near the site's. By default 0.4 nm more than at first."""
    steps: Annotated[int, Field(ge=1, le=50)] | None = None
    """Rungs over which it is switched on. By default 6 for Boresch, and otherwise 2."""

    @model_validator(mode="after")
    def _check_anchors(self) -> Self:
        if self.anchors is not None and not len(self.anchors) == len(set(self.anchors)) == 6:
            raise ValueError(
                "anchors: give six different atoms, three of the receptor and three of the ligand"
            )
        if self.anchors is not None and self.kind not in ("auto", "boresch"):
            raise ValueError(f"anchors have no effect with 'kind: {self.kind}'")
        return self


class DecouplingProtocol(LadderProtocol):
    """What the jobs share that switch one molecule off."""

    pressure: Pressure = written("1 atm")
    """Of the barostat."""
    alchemy: AlchemySettings = AlchemySettings()
    tss: DecouplingTssSettings = DecouplingTssSettings()

    may_be_local = True
    default_target_error = "0.1 kcal/mol"
    default_window_size = 16

    def _filled_in(self, workers: int) -> dict[str, Any]:
        from openmm_tss.alchemy.decoupling import DEFAULT_SOFTNESS  # It loads OpenMM.

        settings = super()._filled_in(workers)
        settings["alchemy"]["softness"] = self.alchemy.softness or DEFAULT_SOFTNESS[self.alchemy.soft_core]
        return settings
