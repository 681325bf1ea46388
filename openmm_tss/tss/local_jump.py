"""The rung move of serial tempering: propose one neighbour, and accept it by Metropolis and Hastings."""

import math

from openmm_tss.arrays import Floats, Ints
from openmm_tss.compiling import compiled


@compiled
def degree(neighbors: Ints, position: int) -> int:
    count = 0
    while count < neighbors.shape[1] and neighbors[position, count] >= 0:
        count += 1
    return count


@compiled
def acceptance(energies: Floats, position: int, proposed: int, log_weights: Floats, neighbors: Ints) -> float:
    """`energies` are relative to `position`."""
    log_odds = log_weights[proposed] - log_weights[position] - energies[proposed]
    return math.exp(min(0.0, log_odds + math.log(degree(neighbors, position) / degree(neighbors, proposed))))


@compiled
def local_jump(energies: Floats, position: int, log_weights: Floats, neighbors: Ints, uniform: float) -> int:
    """The next position. The uniform's leading digits choose the neighbour, and the rest accept it."""
    scaled = uniform * degree(neighbors, position)
    proposed = neighbors[position, int(scaled)]
    if proposed >= 0 and scaled % 1.0 < acceptance(energies, position, proposed, log_weights, neighbors):
        return int(proposed)
    return position
