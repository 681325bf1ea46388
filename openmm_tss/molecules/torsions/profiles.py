"""Each rotor's energy in vacuum as it turns with the rest relaxed, and the wells that it is slow to leave.

The profile only says what to watch and which barriers to lower. No free energy is taken from it.
"""

from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.torsions.rotors import Rotor, dihedral_angles
from openmm_tss.molecules.torsions.vacuum import Vacuum

POINTS = 24  # In a whole turn.
# In kT. A barrier of the first is crossed about once in 100 ps, and a well of under the second is a ripple.
_SLOW, _RIPPLE = 6.0, 1.5
# In kJ/mol. No solvent makes up for more than the first, and conformers that the second keeps apart are
# atropisomers.
OUT_OF_REACH, _ATROPISOMERS = 42.0, 92.0
_HOLD = 600.0  # In kJ/mol/rad², shared among a rotor's dihedrals.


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

    @property
    def basins(self) -> Ints:
        """For each well, the steps down and up to the highest points between it and the next wells."""
        size, found = len(self.energies), []
        for well in self.wells.tolist():
            for way in (-1, 1):
                steps = np.arange(1 + ((way * (self.wells - well) - 1) % size).min())
                found.append(self.energies[(well + way * steps) % size].argmax())
        return np.reshape(found, (-1, 2))

    @property
    def is_atropisomeric(self) -> bool:
        return self.barrier >= _ATROPISOMERS


def slow_torsions(
    vacuum: Vacuum, relaxed: Floats, rotors: list[Rotor], thermal_energy: float
) -> list[SlowTorsion]:
    found = []
    for rotor in rotors:
        offsets, energies = profile_of(vacuum, relaxed, rotor)
        wells, barrier = slow_wells(energies, thermal_energy)
        if len(wells) > 1:
            found.append(SlowTorsion(rotor, offsets, energies, wells, barrier))
    return found


def slow_wells(energies: Floats, thermal_energy: float) -> tuple[Ints, float]:
    """Of a periodic profile. A well that is quickly reached from a lower one counts as part of that."""
    lowest, *others = np.argsort(energies, kind="stable").tolist()
    wells, barrier = [lowest], 0.0
    for rank, place in enumerate(others, 1):
        lower = {lowest, *others[: rank - 1]}
        saddle, floor = min(_way_down(energies, place, lower, step) for step in (1, -1))
        is_well = saddle - energies[place] > _RIPPLE * thermal_energy and energies[place] < OUT_OF_REACH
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


def profile_of(vacuum: Vacuum, start: Floats, rotor: Rotor) -> tuple[Floats, Floats]:
    """The offsets and energies of a `SlowTorsion`. Each way round may get caught, so the lower counts."""
    given, spacing = dihedral_angles(start, rotor.dihedrals), 2 * np.pi / POINTS
    energies, first = np.full(POINTS // rotor.fold, np.inf), round(given[0] / spacing)
    for direction in (1, -1):
        positions = start
        for step in range(first, first + direction * len(energies), direction):
            turned = rotor.turned(
                positions, step * spacing - dihedral_angles(positions, rotor.dihedrals[:1])[0]
            )
            positions, energy = vacuum.relaxed(
                turned, rotor.dihedrals, step * spacing + given - given[0], _HOLD
            )
            energies[step % len(energies)] = np.fmin(energies[step % len(energies)], energy)
    return given - given[0], energies - energies.min()
