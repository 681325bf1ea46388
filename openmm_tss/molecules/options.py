"""The choices that turn molecules into a System, and what surrounds them."""

import math
from dataclasses import dataclass
from typing import Literal

from openmm_tss.errors import InputError
from openmm_tss.molecules.system.box import SHAPES
from openmm_tss.molecules.system.water import WATER_MODELS

Solvent = Literal["vacuum", "implicit", "water", "liquid"]


@dataclass(frozen=True)
class SystemOptions:
    """Lengths are in nm and masses in dalton.

    A `switch_width` of 0 means no switch, and a `hydrogen_mass` of None keeps the input's masses.
    """

    water: str = "tip3p"
    cutoff: float = 0.9
    switch_width: float = 0.1
    ewald_tolerance: float = 5e-4
    hydrogen_mass: float | None = 3.0
    image_gap: float = 1.5
    box_shape: str = "auto"
    seed: int = 1
    loops: Literal["refuse", "cap", "build"] = "refuse"
    ligand_forcefield: str = "gaff2"
    charges: Literal["am1bcc", "file"] = "am1bcc"
    barostat: Literal["auto", "isotropic", "membrane"] = "auto"
    dry_run: bool = False
    """No partial charges are computed, so the System is good for checks and counts but not for dynamics."""

    def __post_init__(self) -> None:
        mass = self.hydrogen_mass
        rules = {
            "water": (self.water in WATER_MODELS, f"one of {', '.join(WATER_MODELS)}"),
            "cutoff": (0 < self.cutoff < math.inf, "positive"),
            "switch_width": (0 <= self.switch_width < self.cutoff, "at least 0 and below the cutoff"),
            "ewald_tolerance": (0 < self.ewald_tolerance < 0.5, "between 0 and 0.5"),
            "hydrogen_mass": (mass is None or 1 <= mass < math.inf, "at least 1 dalton"),
            "image_gap": (0 < self.image_gap < math.inf, "positive"),
            "box_shape": (self.box_shape in ("auto", *SHAPES), f"one of auto, {', '.join(SHAPES)}"),
            "seed": (self.seed >= 0, "at least 0"),
        }
        _check_rules(self, rules)


@dataclass(frozen=True)
class Environment:
    """Without a `solvent`, an input keeps the one it has, or else gets water.

    `ionic_strength` is in mol/L, beyond the neutralising ions. `model` is a model's number in a structure
    file; by default the first is used. The box is at least `least_width` nm wide between opposite faces,
    and leaves room for the solute to grow by `extra_extent` nm. Of a supplied box, `least_spans` and
    `extra_spans` ask the same along x, y and z alone. With `constant_volume` no barostat is chosen.

    With `decoupling`, the solute is one molecule that only charges and Lennard-Jones join to the rest, and it
    gets no ions. Only then can the solvent be "liquid", which is whatever fills the box that it is in.
    """

    solvent: Solvent | None = None
    ionic_strength: float = 0.0
    ph: float = 7.0
    model: int | None = None
    least_width: float = 0.0
    extra_extent: float = 0.0
    decoupling: bool = False
    least_spans: tuple[float, ...] = (0.0, 0.0, 0.0)
    extra_spans: tuple[float, ...] = (0.0, 0.0, 0.0)
    constant_volume: bool = False

    def __post_init__(self) -> None:
        solvents = ("water", "liquid") if self.decoupling else ("vacuum", "implicit", "water")
        rules = {
            "solvent": (self.solvent in (None, *solvents), f"one of {', '.join(solvents)}"),
            "ionic_strength": (0 <= self.ionic_strength <= 5, "between 0 and 5 mol/L"),
            "ph": (0 <= self.ph <= 14, "between 0 and 14"),
            "least_width": (0 <= self.least_width < math.inf, "at least 0"),
            "extra_extent": (0 <= self.extra_extent < math.inf, "at least 0"),
        }
        _check_rules(self, rules)


def _check_rules(settings: object, rules: dict[str, tuple[bool, str]]) -> None:
    """`rules` holds, for each setting, whether it is valid and what it must be."""
    for key, (holds, rule) in rules.items():
        if not holds:
            raise InputError(f"The setting {key} is {getattr(settings, key)!r}; it must be {rule}.")
