"""The rungs from the coupled molecule to the decoupled one."""

import numpy as np

from openmm_tss.alchemy.decoupling import ELECTROSTATICS
from openmm_tss.kernels.soft_core import STERICS


def decoupling_path(electrostatic_steps: int, steric_steps: int) -> list[dict[str, float]]:
    """Charges go first, so that no charge is ever left without its repulsive core."""
    discharging = [(value, 1.0) for value in np.linspace(1, 0, electrostatic_steps + 1).tolist()]
    vanishing = [(0.0, value) for value in np.linspace(1, 0, steric_steps + 1)[1:].tolist()]
    return [{ELECTROSTATICS: charge, STERICS: sterics} for charge, sterics in discharging + vanishing]
