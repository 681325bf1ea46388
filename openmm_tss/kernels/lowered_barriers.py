"""Torsion terms that act only between the end states of a decoupling, for OpenMM and for the kernels."""

from typing import TypeVar

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.bonded import Terms, add_torsions, with_phasor
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS, STERICS

# The kernels recognise the force by this, and stored runs hold it: never reword it.
EXPRESSION = f"(1-{ELECTROSTATICS}^2)*(1-(1-{STERICS})^3)*k*(1+cos(n*theta-phase))"
PARAMETERS = ("n", "phase", "k")
Scale = TypeVar("Scale", float, Floats)


def lowering(electrostatics: Scale, sterics: Scale) -> Scale:
    """The terms' weight. It stays near one for most of the rungs at which the molecule has no charges.

    It fades as their square, which is how the solvent's own preference among conformers grows.
    """
    return (1 - electrostatics**2) * (1 - (1 - sterics) ** 3)


def lowering_slopes(electrostatics: float, sterics: float) -> Floats:
    by_charges = -2 * electrostatics * lowering(0.0, sterics)
    return np.array([by_charges, 3 * (1 - electrostatics**2) * (1 - sterics) ** 2])


def read_lowered(force: openmm.Force) -> Terms | None:
    """At full weight, as `add_torsions` takes them. None for any other force."""
    if not isinstance(force, openmm.CustomTorsionForce) or force.getEnergyFunction() != EXPRESSION:
        return None
    rows = [force.getTorsionParameters(index) for index in range(force.getNumTorsions())]
    atoms, values = np.array([each[:4] for each in rows], np.int64), np.array([each[4] for each in rows])
    return with_phasor(Terms(atoms.reshape(-1, 4), values.reshape(-1, 3)), 1)


def add_lowered(atoms: Ints, values: Floats, weight: Floats, positions: Floats, forces: Floats) -> float:
    """`weight` holds one number, which its owner changes in place."""
    if not weight[0]:
        return 0.0
    scaled = values.copy()
    scaled[:, 2] *= weight[0]
    return add_torsions(atoms, scaled, positions, forces)
