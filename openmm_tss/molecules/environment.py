"""What surrounds an assembly of molecules."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from openmm_tss.molecules.options import check_rules

Solvent = Literal["vacuum", "implicit", "water"]
SOLVENTS: tuple[Solvent, ...] = get_args(Solvent)


@dataclass(frozen=True)
class Environment:
    """Without a `solvent`, an input keeps the one it has, or else gets water.

    `ionic_strength` is in mol/L, beyond the neutralising ions. `model` is a model's number in a structure
    file; by default the first is used. The box is at least `least_width` nm wide between opposite faces,
    and leaves room for the solute to grow by `extra_extent` nm.
    """

    solvent: Solvent | None = None
    ionic_strength: float = 0.0
    ph: float = 7.0
    model: int | None = None
    least_width: float = 0.0
    extra_extent: float = 0.0

    def __post_init__(self) -> None:
        rules = {
            "solvent": (self.solvent in (None, *SOLVENTS), f"one of {', '.join(SOLVENTS)}"),
            "ionic_strength": (0 <= self.ionic_strength <= 5, "between 0 and 5 mol/L"),
            "ph": (0 <= self.ph <= 14, "between 0 and 14"),
            "least_width": (0 <= self.least_width < math.inf, "at least 0"),
            "extra_extent": (0 <= self.extra_extent < math.inf, "at least 0"),
        }
        check_rules(self, rules)
