"""A molecule alone on the Reference platform, relaxed while some of its dihedrals are held."""

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.system.model import subset_parameters
from openmm_tss.molecules.system.plain import constraint_lengths, number, plain

_BOND, _TOLERANCE, _ITERATIONS = 3e5, 5.0, 100


class Vacuum:
    """`atoms` are the molecule's in the `whole` System, in order. Here they count from zero."""

    def __init__(self, whole: openmm.System, atoms: Ints) -> None:
        self._system = system = subset_parameters(whole, np.isin(np.arange(whole.getNumParticles()), atoms))
        for force in system.getForces():
            force.setForceGroup(0)
            if hasattr(force, "setNonbondedMethod"):
                force.setNonbondedMethod(force.NoCutoff)
        # The minimiser is several times as quick without constraints.
        springs = openmm.HarmonicBondForce()
        for pair, length in constraint_lengths(system).items():
            springs.addBond(*pair, length, _BOND)
            system.removeConstraint(0)
        self._hold = openmm.CustomTorsionForce("k*(1-cos(theta-angle))")
        self._hold.setForceGroup(1)
        for name in ("k", "angle"):
            self._hold.addPerTorsionParameter(name)
        system.addForce(springs)
        system.addForce(self._hold)
        self._held: dict[tuple[int, ...], int] = {}
        self._context: openmm.Context | None = None

    def relaxed(
        self,
        positions: Floats,
        dihedrals: Ints | None = None,
        angles: Floats | None = None,
        stiffness: float = 0.0,
    ) -> tuple[Floats, float]:
        """The energy is without that of the hold, whose `stiffness` in kJ/mol/rad² the dihedrals share."""
        wanted = (
            {}
            if dihedrals is None or angles is None
            else dict(zip(map(tuple, dihedrals.tolist()), angles, strict=True))
        )
        for atoms in (each for each in wanted if each not in self._held):
            self._held[atoms], self._context = self._hold.addTorsion(*atoms, [0.0, 0.0]), None
        for atoms, index in self._held.items():
            values = [stiffness / len(wanted), wanted[atoms]] if atoms in wanted else [0.0, 0.0]
            self._hold.setTorsionParameters(index, *atoms, values)
        if self._context is None:
            platform = openmm.Platform.getPlatform("Reference")
            self._context = openmm.Context(self._system, openmm.VerletIntegrator(1), platform)
        self._hold.updateParametersInContext(self._context)
        self._context.setPositions(positions)
        self._context.computeVirtualSites()
        openmm.LocalEnergyMinimizer.minimize(self._context, _TOLERANCE, _ITERATIONS)
        state = self._context.getState(positions=True, energy=True, groups={0})
        return np.array(plain(state.getPositions(asNumpy=True))), number(state.getPotentialEnergy())
