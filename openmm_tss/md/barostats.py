"""Monte Carlo moves of the box, which keep each molecule rigid."""

from collections.abc import Callable

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.kernels.reference_terms import reference_context
from openmm_tss.md.engine import KJ_PER_BAR_NM3, Dynamics
from openmm_tss.molecules.system.pressure import XY_MODES, Z_MODES

# The potential energy of positions in a box.
Energy = Callable[[Floats, Floats], float]
_TARGET_ACCEPTANCE = 0.45
# In nm³, about kT over the modulus of a liquid whose molecules have no time to rearrange.
_SOFTNESS = 5e-4
_LONGEST_STEP = 0.2


class _Barostat:
    def __init__(self, system: openmm.System, dynamics: Dynamics) -> None:
        assert dynamics.pressure is not None
        self._molecule_of_atom = molecule_of_atom(system)
        self._sizes = np.bincount(self._molecule_of_atom)
        self.molecules = len(self._sizes)
        self._pressure = dynamics.pressure * KJ_PER_BAR_NM3
        self._thermal_energy = dynamics.thermal_energy

    def _scaled(self, positions: Floats, scale: float | Floats) -> Floats:
        sums = np.column_stack([np.bincount(self._molecule_of_atom, column) for column in positions.T])
        return positions + (sums * ((scale - 1) / self._sizes[:, None]))[self._molecule_of_atom]


class IsotropicBarostat(_Barostat):
    def restore(self, snapshot: Snapshot) -> None:
        self._width = float(snapshot.get("volume_step", 0.01 * snapshot["box"].diagonal().prod()))
        self._attempts = int(snapshot.get("volume_attempts", 0))

    def save(self) -> Snapshot:
        return {"volume_step": np.array(self._width), "volume_attempts": np.array(self._attempts)}

    def attempt(
        self, energy_at: Energy, energy: float, positions: Floats, box: Floats, rng: np.random.Generator
    ) -> bool:
        """Whether `positions` and `box`, which have this energy, were changed."""
        volume = box.diagonal().prod()
        change = self._width * rng.uniform(-1, 1)
        scale = np.cbrt(1 + change / volume)
        trial = self._scaled(positions, scale)

        work = energy_at(trial, scale * box) - energy + self._pressure * change
        log_odds = self.molecules * np.log1p(change / volume) - work / self._thermal_energy
        accepted = bool(log_odds > -rng.standard_exponential())
        if accepted:
            positions[:] = trial
            box *= scale
        self._attempts += 1
        self._width = min(self._width * _adjustment(accepted, self._attempts), 0.1 * volume)
        return accepted


class MembraneBarostat(_Barostat):
    """Moves of the area A and of the height h in turn, each with a step of its own in its logarithm.

    With N molecules they sample V^N exp(-(U + pV - γA) / kT) dA dh, as OpenMM's membrane barostat does.
    """

    def __init__(self, system: openmm.System, dynamics: Dynamics) -> None:
        super().__init__(system, dynamics)
        assert dynamics.membrane is not None
        membrane = self._membrane = dynamics.membrane
        self._tension = membrane.surface_tension * KJ_PER_BAR_NM3
        # Each move is the shares of its step that x, y and z take.
        of_z = -1.0 if membrane.z == "constant volume" else 0.0
        of_xy = {"isotropic": [(0.5, 0.5)], "anisotropic": [(1.0, 0.0), (0.0, 1.0)], "fixed": []}
        self._moves = [("area_step", np.array([*shares, of_z])) for shares in of_xy[membrane.xy]]
        self._moves += [("height_step", np.array([0.0, 0.0, 1.0]))] * (membrane.z == "free")

    def restore(self, snapshot: Snapshot) -> None:
        first = 3 * np.sqrt(_SOFTNESS / snapshot["box"].diagonal().prod())
        self._steps = {name: float(snapshot.get(name, first)) for name in ("area_step", "height_step")}
        self._attempts = int(snapshot.get("membrane_attempts", 0))

    def save(self) -> Snapshot:
        state = self._steps | {"membrane_attempts": self._attempts}
        return {name: np.array(value) for name, value in state.items()}

    def attempt(
        self, energy_at: Energy, energy: float, positions: Floats, box: Floats, rng: np.random.Generator
    ) -> bool:
        """Whether `positions` and `box`, which have this energy, were changed."""
        rounds, turn = divmod(self._attempts, len(self._moves))
        name, shares = self._moves[turn]
        logarithms = shares * (self._steps[name] * rng.uniform(-1, 1))
        # Scaling the columns of the box keeps it reduced, and a hexagonal one hexagonal.
        scales, (x, y, z) = np.exp(logarithms), box.diagonal()
        accepted = False
        if not (self._membrane.shapeless and (scales * (x, y, z) < self._membrane.least_widths).any()):
            trial = self._scaled(positions, scales)
            work = energy_at(trial, box * scales) - energy
            work += self._pressure * x * y * z * np.expm1(logarithms.sum())
            work -= self._tension * x * y * np.expm1(logarithms[:2].sum())
            log_odds = self._log_jacobian(logarithms.sum()) - work / self._thermal_energy
            if accepted := bool(log_odds > -rng.standard_exponential()):
                positions[:] = trial
                box *= scales
        self._attempts += 1
        self._steps[name] = min(self._steps[name] * _adjustment(accepted, rounds + 1), _LONGEST_STEP)
        return accepted

    def _log_jacobian(self, log_expansion: float) -> float:
        """One power of the volume for each molecule, and one because the step is in a logarithm."""
        return (self.molecules + 1) * log_expansion


def own_barostat(system: openmm.System, dynamics: Dynamics) -> IsotropicBarostat | MembraneBarostat | None:
    if dynamics.pressure is None:
        return None
    return (MembraneBarostat if dynamics.membrane else IsotropicBarostat)(system, dynamics)


def openmm_barostat(dynamics: Dynamics) -> openmm.Force:
    """OpenMM's barostat for the same ensemble."""
    pressure, temperature, interval = dynamics.pressure, dynamics.temperature, dynamics.barostat_interval
    if (membrane := dynamics.membrane) is None:
        return openmm.MonteCarloBarostat(pressure, temperature, interval)
    if membrane.xy == "fixed":
        return openmm.MonteCarloAnisotropicBarostat(
            (pressure,) * 3, temperature, False, False, True, interval
        )
    modes = XY_MODES.index(membrane.xy), Z_MODES.index(membrane.z)
    return openmm.MonteCarloMembraneBarostat(
        pressure, membrane.surface_tension, temperature, *modes, interval
    )


def molecule_of_atom(system: openmm.System) -> Ints:
    """As OpenMM's barostats see them."""
    labels = np.zeros(system.getNumParticles(), np.int64)
    for label, atoms in enumerate(reference_context(system).getMolecules()):
        labels[list(atoms)] = label
    return labels


def _adjustment(accepted: bool, attempts: int) -> float:
    """A step's factor. It dies away, so the moves come to satisfy detailed balance."""
    return np.exp((accepted - _TARGET_ACCEPTANCE) * 5 / (10 + attempts))
