"""Removing clashes before dynamics. Both engines use it: OpenMM's own minimiser aborts on PoCL."""

from collections.abc import Callable

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.kernels.constraints import Constraints, constrain_positions, constrain_velocities

_STEPS = 200


def descend(
    evaluate: Callable[[Floats], tuple[float, Floats]],
    positions: Floats,
    masses: Floats,
    constraints: Constraints,
) -> Floats:
    """Steepest descent on the constraint surface, with each atom's move bounded.

    `evaluate` gives the energy and forces, and sees to virtual sites. Massless atoms are not moved here.
    """
    weights = (masses > 0).astype(np.float64)
    energy, forces = evaluate(positions)
    compliance, longest_move = 1e-5, 0.01
    for _ in range(_STEPS):
        moves = compliance * weights[:, None] * forces
        constrain_velocities(constraints, weights, positions, moves)
        trial = positions + moves / max(1.0, np.linalg.norm(moves, axis=1).max() / longest_move)
        feasible = np.isfinite(trial).all() and constrain_positions(constraints, weights, positions, trial)
        if feasible and (found := evaluate(trial))[0] < energy:
            positions, (energy, forces) = trial, found
            compliance, longest_move = min(1.2 * compliance, 1e-4), min(1.2 * longest_move, 0.02)
        else:
            compliance, longest_move = compliance / 3, longest_move / 3
    return positions
