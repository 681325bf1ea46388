"""What every way of running molecular dynamics offers, and the minimiser that they share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints, Snapshot
from openmm_tss.kernels.integration.constraints import Constraints, constrain_positions, constrain_velocities
from openmm_tss.md.sphere import LocalPlan
from openmm_tss.molecules.system.pressure import Membrane

GAS_CONSTANT = 0.00831446261815324  # kJ / (mol K)
KJ_PER_BAR_NM3 = 0.0602214076
_STEPS, _STEPS_ON_A_PART = 200, 40  # Of the minimiser.
# In kJ/mol/nm. Heat alone gives a few atoms in a protein such a force, and a clash gives far more.
_THERMAL_FORCE = 5000.0


@dataclass(frozen=True)
class Dynamics:
    """Langevin dynamics, in K, ps and bar. No pressure means constant volume; no membrane, isotropic."""

    temperature: float
    timestep: float
    friction: float = 1.0
    pressure: float | None = None
    barostat_interval: int = 25
    membrane: Membrane | None = None
    local: LocalPlan | None = None
    """Only the kernels follow it."""

    @property
    def thermal_energy(self) -> float:
        return GAS_CONSTANT * self.temperature


class Engine(Protocol):
    """One copy of a System. Methods raise UnstableError when it has blown up."""

    def restore(self, snapshot: Snapshot, seed: Sequence[int]) -> None:
        """Continue from a snapshot of any engine. One without velocities gets thermal ones.

        The random stream depends on `seed` and on the steps taken, and is not part of a snapshot:
        clones with different seeds diverge, and a resumed run never replays earlier noise.
        """

    def save(self) -> Snapshot: ...

    def set_parameters(self, parameters: Mapping[str, float]) -> None: ...

    def minimize(self) -> None:
        """Remove clashes, enough for dynamics to start."""

    def step(self, steps: int) -> None: ...

    def configuration(self) -> tuple[Floats, Floats]:
        """Positions, with molecules whole, and box vectors. Valid until the next step."""

    @property
    def steps(self) -> int:
        """How many it has taken."""

    def energy_at(self, positions: Floats) -> float:
        """The potential energy in the present box, with any virtual sites as given. The state is kept."""

    def move(self, atoms: Ints, places: Floats, rng: np.random.Generator) -> None:
        """They get new thermal velocities. No constraint may tie one of them to another atom."""


def without_velocities(snapshot: Snapshot) -> Snapshot:
    """An engine gives such a state new thermal ones."""
    return {key: value for key, value in snapshot.items() if key != "velocities"}


def starting_snapshot(positions: Floats, box: Floats) -> Snapshot:
    return {
        "positions": np.array(positions, np.float64),
        "box": np.array(box, np.float64),
        "steps": np.array(0),
    }


def descend(
    evaluate: Callable[[Floats], tuple[float, Floats]],
    positions: Floats,
    masses: Floats,
    constraints: Constraints,
    part: Bools | None = None,
) -> Floats:
    """Steepest descent on the constraint surface, with each atom's move bounded.

    `evaluate` gives the energy and forces, and sees to virtual sites. Massless atoms are not moved here.
    Every engine removes clashes with this, since OpenMM's own minimiser aborts on PoCL.
    Given a `part`, the other atoms move only out of clashes, and so keep their thermal energy.
    """
    weights = (masses > 0).astype(np.float64)
    energy, forces = evaluate(positions)
    compliance, longest_move = 1e-5, 0.01
    for step in range(_STEPS):
        moves = compliance * weights[:, None] * forces
        constrain_velocities(constraints, weights, positions, moves)
        if part is not None:
            strains = np.linalg.norm(moves, axis=1) / (compliance * _THERMAL_FORCE)
            if step >= _STEPS_ON_A_PART and strains.max() < 1:
                break
            moves[~part & (strains < 0.5)] = 0.0
            constrain_velocities(constraints, weights, positions, moves)
        trial = positions + moves / max(1.0, np.linalg.norm(moves, axis=1).max() / longest_move)
        feasible = np.isfinite(trial).all() and constrain_positions(constraints, weights, positions, trial)
        if feasible and (found := evaluate(trial))[0] < energy:
            positions, (energy, forces) = trial, found
            compliance, longest_move = min(1.2 * compliance, 1e-4), min(1.2 * longest_move, 0.02)
        else:
            compliance, longest_move = compliance / 3, longest_move / 3
    return positions
