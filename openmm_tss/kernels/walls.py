"""A flat-bottomed wall on the distance between the centres of two groups of atoms."""

import re
from typing import NamedTuple

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.compiling import lean
from openmm_tss.kernels.vectors.geometry import accumulate, dot, nearest_image, plus, row

# As `Tether.wall` words it. Stored runs hold that string.
_EXPRESSION = re.compile(r"\(1\)\*([\d.e+-]+)\*max\(distance\(g1,g2\)-([\d.e+-]+),0\)\^2")


class Wall(NamedTuple):
    first: Ints
    second: Ints
    half_stiffness: float
    radius: float


def read_wall(force: openmm.Force) -> Wall | None:
    """None for any other force."""
    if not isinstance(force, openmm.CustomCentroidBondForce) or not force.usesPeriodicBoundaryConditions():
        return None
    if not (match := _EXPRESSION.fullmatch(force.getEnergyFunction())) or force.getNumBonds() != 1:
        return None
    groups = [force.getGroupParameters(index) for index in force.getBondParameters(0)[0]]
    if any(set(weights) != {1.0} for _, weights in groups):
        return None
    first, second = (np.array(atoms, np.int64) for atoms, _ in groups)
    return Wall(first, second, float(match[1]), float(match[2]))


@lean
def add_wall(
    first: Ints,
    second: Ints,
    half_stiffness: float,
    radius: float,
    positions: Floats,
    box: Floats,
    forces: Floats,
) -> float:
    d = (0.0, 0.0, 0.0)
    for n in range(len(first)):
        d = plus(d, -1 / len(first), row(positions, first[n]))
    for n in range(len(second)):
        d = plus(d, 1 / len(second), row(positions, second[n]))
    d = nearest_image(d, row(box, 0), row(box, 1), row(box, 2))
    r = np.sqrt(dot(d, d))
    if r <= radius:
        return 0.0
    pull = 2 * half_stiffness * (r - radius) / r
    for n in range(len(first)):
        accumulate(forces, first[n], pull / len(first), d)
    for n in range(len(second)):
        accumulate(forces, second[n], -pull / len(second), d)
    return float(half_stiffness * (r - radius) ** 2)
