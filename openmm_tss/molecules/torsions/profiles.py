"""Each rotor's energy in vacuum as it turns with the rest relaxed, and the wells that it is slow to leave.

The profile only says what to watch and which barriers to lower. No free energy is taken from it.
"""

from typing import NamedTuple

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.system.model import subset_parameters
from openmm_tss.molecules.system.plain import constraint_lengths, number, plain
from openmm_tss.molecules.torsions.rotors import Rotor, dihedral_angles

POINTS = 24  # In a whole turn.
# In kT. A barrier of the first is crossed about once in 100 ps, and a well of under the second is a ripple.
_SLOW, _RIPPLE = 6.0, 1.5
# In kJ/mol. No solvent makes up for more than the first, and conformers that the second keeps apart are
# atropisomers.
_OUT_OF_REACH, _ATROPISOMERS = 42.0, 92.0
_HOLD = 600.0  # In kJ/mol/rad², shared among a rotor's dihedrals.
_BOND, _TOLERANCE, _ITERATIONS = 3e5, 5.0, 100


class SlowTorsion(NamedTuple):
    rotor: Rotor
    offsets: Floats
    """Of each of its dihedrals from the first, in radians."""
    energies: Floats
    """Above the least, at even steps from zero over one period of the first dihedral."""
    wells: Ints
    """Their places among those steps, the lowest first."""
    barrier: float
    """The highest that must be crossed to reach them all."""


def slow_torsions(
    system: openmm.System, atoms: Ints, positions: Floats, rotors: list[Rotor], thermal_energy: float
) -> list[SlowTorsion]:
    """`atoms` are the molecule's, in order. The wells of a methyl group and its like are all alike."""
    rotors, found = [rotor for rotor in rotors if rotor.fold < 3], []
    if not rotors:
        return []
    vacuum = _Vacuum(system, atoms, positions, rotors)
    for index, rotor in enumerate(rotors):
        offsets, energies = vacuum.profile(index)
        wells, barrier = slow_wells(energies, thermal_energy)
        if len(wells) > 1 and barrier < _ATROPISOMERS:
            found.append(SlowTorsion(rotor, offsets, energies, wells, barrier))
    return found


def slow_wells(energies: Floats, thermal_energy: float) -> tuple[Ints, float]:
    """Of a periodic profile. A well that is quickly reached from a lower one counts as part of that."""
    lowest, *others = np.argsort(energies, kind="stable").tolist()
    wells, barrier = [lowest], 0.0
    for rank, place in enumerate(others, 1):
        lower = {lowest, *others[: rank - 1]}
        saddle, floor = min(_way_down(energies, place, lower, step) for step in (1, -1))
        is_well = saddle - energies[place] > _RIPPLE * thermal_energy and energies[place] < _OUT_OF_REACH
        if is_well and saddle - floor > _SLOW * thermal_energy:
            wells, barrier = [*wells, place], max(barrier, saddle)
    return np.array(wells), float(barrier)


def _way_down(energies: Floats, place: int, lower: set[int], step: int) -> tuple[float, float]:
    """The highest point on the way to a lower place, and the bottom of that one's well."""
    saddle, size = energies[place], len(energies)
    while place not in lower:
        saddle, place = max(saddle, energies[place]), (place + step) % size
    while energies[(place + step) % size] < energies[place]:
        place = (place + step) % size
    return saddle, energies[place]


class _Vacuum:
    """The molecule alone on the Reference platform, with a restraint for each rotor."""

    def __init__(self, whole: openmm.System, atoms: Ints, positions: Floats, rotors: list[Rotor]) -> None:
        system = subset_parameters(whole, np.isin(np.arange(len(positions)), atoms))
        for force in system.getForces():
            force.setForceGroup(0)
            if hasattr(force, "setNonbondedMethod"):
                force.setNonbondedMethod(force.NoCutoff)
        # The minimiser is several times as quick without constraints.
        springs = openmm.HarmonicBondForce()
        for pair, length in constraint_lengths(system).items():
            springs.addBond(*pair, length, _BOND)
            system.removeConstraint(0)
        hold = openmm.CustomTorsionForce("delta(rotor-owner)*k*(1-cos(theta-offset-angle))")
        hold.setForceGroup(1)
        for name in ("rotor", "angle"):
            hold.addGlobalParameter(name, -1.0)
        for name in ("owner", "k", "offset"):
            hold.addPerTorsionParameter(name)
        self._rotors = [
            Rotor(np.searchsorted(atoms, each.dihedrals), np.searchsorted(atoms, each.moving), each.fold)
            for each in rotors
        ]
        system.addForce(springs)
        self._context = _context_of(system)
        self._start = self._relaxed(positions[atoms])[0]
        self._angles = [dihedral_angles(self._start, rotor.dihedrals) for rotor in self._rotors]
        for owner, (rotor, angles) in enumerate(zip(self._rotors, self._angles, strict=True)):
            for dihedral, offset in zip(rotor.dihedrals.tolist(), angles - angles[0], strict=True):
                hold.addTorsion(*dihedral, [owner, _HOLD / len(angles), offset])
        system.addForce(hold)
        self._context = _context_of(system)

    def profile(self, index: int) -> tuple[Floats, Floats]:
        """The offsets and energies of a `SlowTorsion`. Each way round may get caught, so the lower counts."""
        rotor, given, spacing = self._rotors[index], self._angles[index], 2 * np.pi / POINTS
        energies, first = np.full(POINTS // rotor.fold, np.inf), round(given[0] / spacing)
        self._context.setParameter("rotor", index)
        for direction in (1, -1):
            positions = self._start
            for step in range(first, first + direction * len(energies), direction):
                self._context.setParameter("angle", step * spacing)
                behind = step * spacing - dihedral_angles(positions, rotor.dihedrals[:1])[0]
                positions, energy = self._relaxed(rotor.turned(positions, behind))
                energies[step % len(energies)] = np.fmin(energies[step % len(energies)], energy)
        return given - given[0], energies - energies.min()

    def _relaxed(self, positions: Floats) -> tuple[Floats, float]:
        self._context.setPositions(positions)
        self._context.computeVirtualSites()
        openmm.LocalEnergyMinimizer.minimize(self._context, _TOLERANCE, _ITERATIONS)
        state = self._context.getState(positions=True, energy=True, groups={0})
        return np.array(plain(state.getPositions(asNumpy=True))), number(state.getPotentialEnergy())


def _context_of(system: openmm.System) -> openmm.Context:
    return openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
