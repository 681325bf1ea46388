"""All the ways in which one molecule or residue can change its shape."""

from typing import NamedTuple

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.system.plain import bond_lengths
from openmm_tss.molecules.torsions.profiles import SlowTorsion, slow_torsions
from openmm_tss.molecules.torsions.rings import Chairs, amine_dihedrals, chairs_of, find_rings, ring_dihedrals
from openmm_tss.molecules.torsions.rotors import Rotor, find_rotors
from openmm_tss.molecules.torsions.vacuum import Vacuum

MOST_ATOMS = 100  # The scan's cost grows as the cube of their number.


class Flexibility(NamedTuple):
    slow: tuple[SlowTorsion, ...] = ()
    chairs: tuple[Chairs, ...] = ()
    atropisomeric: tuple[Rotor, ...] = ()
    others: tuple[tuple[Ints, int], ...] = ()
    """Dihedrals, each with its fold, that are only watched. Their surroundings may make them slow."""
    rotors: tuple[Rotor, ...] = ()
    """All that are known to be free to turn."""

    def renumbered(self, index: Ints) -> "Flexibility":
        """With atom i called `index[i]`."""
        return Flexibility(
            tuple(each._replace(rotor=each.rotor.renumbered(index)) for each in self.slow),
            tuple(each.renumbered(index) for each in self.chairs),
            tuple(each.renumbered(index) for each in self.atropisomeric),
            tuple((index[dihedral], fold) for dihedral, fold in self.others),
            tuple(each.renumbered(index) for each in self.rotors),
        )


def flexibility_of(
    system: openmm.System, topology: app.Topology, positions: Floats, atoms: Ints, thermal_energy: float
) -> Flexibility:
    """Of the sorted `atoms`, which it counts from zero. Of over `MOST_ATOMS` nothing is known to be slow."""
    place, own = np.searchsorted(atoms, np.arange(len(positions))), positions[atoms]
    found = find_rotors(topology, atoms, positions, bond_lengths(system))
    every = [rotor.renumbered(place) for rotor in found]
    rotors = [rotor for rotor in every if rotor.fold < 3]
    rings = find_rings(topology, atoms)
    amines = [place[amine_dihedrals(topology, atoms, ring)] for ring in rings]
    slow: list[SlowTorsion] = []
    chairs: list[Chairs | None] = [None] * len(rings)
    if len(atoms) <= MOST_ATOMS and (rotors or rings):
        vacuum = Vacuum(system, atoms)
        own = vacuum.relaxed(own)[0]
        slow = slow_torsions(vacuum, own, rotors, thermal_energy)
        chairs = [chairs_of(vacuum, own, place[ring], each) for ring, each in zip(rings, amines, strict=True)]
    turning = {each.rotor.bond for each in slow if not each.is_atropisomeric}
    locked = {each.rotor.bond for each in slow} - turning
    others = [(rotor.dihedrals[0], rotor.fold) for rotor in rotors if rotor.bond not in turning]
    for ring, own_amines, flips in zip(rings, amines, chairs, strict=True):
        others += [(each, 1) for each in (*own_amines, *(() if flips else place[ring_dihedrals(ring)[::2]]))]
    return Flexibility(
        tuple(each for each in slow if not each.is_atropisomeric),
        tuple(filter(None, chairs)),
        tuple(each.rotor for each in slow if each.is_atropisomeric),
        tuple(others),
        tuple(each for each in every if each.bond not in locked and len(atoms) <= MOST_ATOMS),
    )
