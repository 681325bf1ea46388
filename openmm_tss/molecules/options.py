"""The choices that turn a molecule into a periodic System."""

import math
from dataclasses import dataclass

from openmm_tss.errors import InputError
from openmm_tss.molecules.box import SHAPES
from openmm_tss.molecules.water import WATER_MODELS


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
        check_rules(self, rules)


def check_rules(settings: object, rules: dict[str, tuple[bool, str]]) -> None:
    """`rules` holds, for each setting, whether it is valid and what it must be."""
    for key, (holds, rule) in rules.items():
        if not holds:
            raise InputError(f"The setting {key} is {getattr(settings, key)!r}; it must be {rule}.")
