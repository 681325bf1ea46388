"""The seam between the mathematics and whatever is being sampled."""

from typing import Protocol

from openmm_tss.arrays import Floats, Ints, Snapshot


class Replica(Protocol):
    """One configuration x and its dynamics.

    For on-the-fly averages, add a method `observables(rungs)`. It returns the values at x, either one
    per observable, or one row of them per rung if they depend on the rung.
    """

    def advance(self, rung: int) -> None:
        """Run one stretch of dynamics that leaves the rung's distribution invariant."""

    def reduced_potentials(self, rungs: Ints) -> Floats:
        """H_k(x) in kT, up to any constant common to all rungs. +inf means zero weight."""

    def save(self) -> Snapshot: ...

    def restore(self, snapshot: Snapshot) -> None: ...
