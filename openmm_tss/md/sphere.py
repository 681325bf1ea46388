"""The sphere of local dynamics: how large it is, and whether a box has room for it."""

from dataclasses import dataclass

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.molecules.system.box import image_distance, volume

STIFFNESS = 1e4  # Of k/4 (r − radius)⁴, in kJ/mol/nm⁴. It is about kT at 0.18 nm beyond the radius.
CENTRE_SPREAD = 0.05  # nm.
MARGIN = 0.65
"""In nm. No free atom gets this far beyond the radius: U is then 90 kT on the atom that it is tied to."""
# In nm: from the outermost changing atom to the radius, and the least radius.
_AROUND, _SMALLEST = 0.35, 0.9
_BETWEEN_IMAGES = 0.15  # In nm, beyond the cutoff.
_SHRINKAGE = 0.97  # Of a new box's width, under pressure.


@dataclass(frozen=True)
class LocalPlan:
    changing: tuple[int, ...]
    """Every atom whose terms depend on the rung. They are always free, and the sphere follows them."""
    radius: float
    local_steps: int
    global_steps: int
    first_step: int = 0
    """All steps before it are global."""

    @property
    def period(self) -> int:
        return self.local_steps + self.global_steps


def radius_around(points: Floats) -> float:
    return round(
        max(float(np.linalg.norm(points - points.mean(axis=0), axis=1).max()) + _AROUND, _SMALLEST), 2
    )


def has_room(box: Floats, radius: float, cutoff: float) -> bool:
    """Each free atom must have one nearest image, and none may meet another's."""
    across, shrunk = 2 * (radius + MARGIN), _SHRINKAGE * box
    return bool(
        across < shrunk.diagonal().min() and across + cutoff + _BETWEEN_IMAGES < image_distance(shrunk)
    )


def free_share(box: Floats, radius: float) -> float:
    """Of the atoms, roughly."""
    return 4 / 3 * np.pi * (radius + 0.17) ** 3 / volume(box)
