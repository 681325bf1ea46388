"""One replica's share of a cycle: dynamics and rung moves within one window (eq. 52)."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.compiling import compiled
from openmm_tss.errors import UnstableError

_NO_OBSERVABLES = np.empty((0, 0))


class Replica(Protocol):
    """One configuration x and its dynamics: the seam between the mathematics and whatever is sampled.

    For on-the-fly averages, add a method `observables(rungs)`. It returns the values at x, either one
    per observable, or one row of them per rung if they depend on the rung.
    """

    def advance(self, rung: int) -> None:
        """Run one stretch of dynamics that leaves the rung's distribution invariant."""

    def reduced_potentials(self, rungs: Ints) -> Floats:
        """H_k(x) in kT, up to any constant common to all rungs. +inf means zero weight."""

    def save(self) -> Snapshot: ...

    def restore(self, snapshot: Snapshot) -> None: ...


class Order(NamedTuple):
    """All that a replica needs for one cycle, its randomness included."""

    cycle: int
    replica: int
    window: int
    rung: int
    rungs: Ints
    """The rungs to evaluate: the window's, then those on its border if the sampler wants them."""
    log_weights: Floats
    """log π + F for the window's rungs; -inf where there is no estimate yet."""
    may_move: bool
    uniforms: Floats
    """One random number in [0, 1) for each rung move."""
    widest_window: int
    n_observables: int
    neighbors: Ints | None = None
    """For local jumps: the places in the window of each rung's neighbours, padded with -1.

    A replica that draws from the whole window instead samples the same distribution.
    """


class Report(NamedTuple):
    """What a replica saw in one cycle."""

    cycle: int
    replica: int
    window: int
    rungs: list[int]
    """The rung that produced each configuration."""
    final_rung: int
    reduced_potentials: Floats
    """Moves × widest window, relative to the producing rung and padded with +inf."""
    first_potentials: Floats
    """The first evaluation at all of the order's rungs, which TSS learns from unless it averages."""
    observables: Floats
    """Window rungs × observables, at the first evaluation."""


def run_cycle(replica: Replica, order: Order) -> Report:
    """Carry out an order. Raises `UnstableError` if an energy is NaN, -inf, or infinite where x is."""
    rungs = order.rungs.tolist()
    position = rungs.index(order.rung)
    table = np.empty((len(order.uniforms), order.widest_window))
    produced = []
    observables = _NO_OBSERVABLES
    for move, uniform in enumerate(order.uniforms.tolist()):
        rung = rungs[position]
        replica.advance(rung)
        energies = np.array(replica.reduced_potentials(order.rungs), dtype=np.float64)
        if energies.shape != (len(rungs),):
            raise ValueError(f"Expected {len(rungs)} reduced potentials, but got shape {energies.shape}.")
        drawn = _record_and_draw(energies, position, order.log_weights, uniform, table[move])
        if drawn < 0:
            raise UnstableError(
                f"Replica {order.replica}, running at rung {rung} in cycle {order.cycle}, "
                f"has an energy of {energies[-1 - drawn]} at rung {rungs[-1 - drawn]}."
            )
        if order.neighbors is not None:
            drawn = local_jump(energies, position, order.log_weights, order.neighbors, uniform)
        if move == 0:
            first = energies
            if order.n_observables:
                observables = _observe(replica, order)
        produced.append(rung)
        if order.may_move:
            position = drawn
    return Report(
        order.cycle, order.replica, order.window, produced, rungs[position], table, first, observables
    )


@compiled
def local_jump(energies: Floats, position: int, log_weights: Floats, neighbors: Ints, uniform: float) -> int:
    """The move of serial tempering: propose one neighbour, and accept it by Metropolis and Hastings.

    The uniform's leading digits choose the neighbour, and the rest accept it. Returns the next position.
    """
    scaled = uniform * degree(neighbors, position)
    proposed = neighbors[position, int(scaled)]
    if proposed >= 0 and scaled % 1.0 < acceptance(energies, position, proposed, log_weights, neighbors):
        return int(proposed)
    return position


@compiled
def acceptance(energies: Floats, position: int, proposed: int, log_weights: Floats, neighbors: Ints) -> float:
    """`energies` are relative to `position`."""
    log_odds = log_weights[proposed] - log_weights[position] - energies[proposed]
    return math.exp(min(0.0, log_odds + math.log(degree(neighbors, position) / degree(neighbors, proposed))))


@compiled
def degree(neighbors: Ints, position: int) -> int:
    count = 0
    while count < neighbors.shape[1] and neighbors[position, count] >= 0:
        count += 1
    return count


def _observe(replica: Replica, order: Order) -> Floats:
    rungs = order.rungs[: len(order.log_weights)]
    values = np.asarray(replica.observables(rungs), dtype=np.float64)  # type: ignore[attr-defined]
    if values.shape not in ((order.n_observables,), (len(rungs), order.n_observables)):
        raise ValueError(f"Expected {order.n_observables} observables, but got shape {values.shape}.")
    if not np.isfinite(values).all():
        raise UnstableError(f"An observable of replica {order.replica} is not finite in cycle {order.cycle}.")
    return np.broadcast_to(values, (len(rungs), order.n_observables)).copy()


@compiled
def _record_and_draw(
    energies: Floats, position: int, log_weights: Floats, uniform: float, row: Floats
) -> int:
    """Make `energies` relative to `position`, copy the window's into `row`, and draw the next position.

    Returns -1 - i if energy i is invalid.
    """
    own = energies[position]
    if not math.isfinite(own):
        return -1 - position
    for i in range(len(energies)):
        if not energies[i] > -np.inf:
            return -1 - i
        energies[i] -= own
    size = len(log_weights)
    for i in range(len(row)):
        row[i] = energies[i] if i < size else np.inf

    top = -np.inf
    for i in range(size):
        top = max(top, log_weights[i] - energies[i])
    if top == -np.inf:
        return position
    total = 0.0
    for i in range(size):
        total += math.exp(log_weights[i] - energies[i] - top)
    running = 0.0
    for i in range(size):
        running += math.exp(log_weights[i] - energies[i] - top)
        if running > uniform * total:
            return i
    return position
