"""Points from internal coordinates. Lengths are in nm and angles in degrees."""

import numpy as np
from numpy.typing import ArrayLike

from openmm_tss.arrays import Floats


def unit_vectors(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12))


def placed(stem: ArrayLike, length: float, angle: float, torsion: ArrayLike) -> Floats:
    """A point that is bonded to the last of three, each of which may be a whole array of points."""
    first, second, third = np.asarray(stem)
    along = unit_vectors(third - second)
    normal = unit_vectors(np.cross(second - first, along))
    bend, twist = np.radians(angle), np.radians(torsion)[..., None]
    across = np.cos(twist) * np.cross(normal, along) + np.sin(twist) * normal
    return np.asarray(third + length * (np.sin(bend) * across - np.cos(bend) * along))
