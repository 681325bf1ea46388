"""All the ways in which one molecule or residue can change its shape."""

from typing import NamedTuple

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.system.plain import bond_lengths
from openmm_tss.molecules.torsions.profiles import SlowTorsion, slow_torsions
from openmm_tss.molecules.torsions.rings import Chairs, chairs_of, find_rings
from openmm_tss.molecules.torsions.rotors import Rotor, find_rotors
from openmm_tss.molecules.torsions.vacuum import Vacuum

MOST_ATOMS = 100  # The scan's cost grows as the cube of their number.


class Flexibility(NamedTuple):
    slow: tuple[SlowTorsion, ...] = ()
    chairs: tuple[Chairs, ...] = ()
    atropisomeric: tuple[Rotor, ...] = ()
    quick: tuple[Rotor, ...] = ()
    """The other rotors, but for those like a methyl group. Their surroundings may yet make them slow."""
    rings: tuple[Ints, ...] = ()
    """The other rings that can pucker."""

    def renumbered(self, index: Ints) -> "Flexibility":
        """With atom i called `index[i]`."""
        return Flexibility(
            tuple(each._replace(rotor=each.rotor.renumbered(index)) for each in self.slow),
            tuple(each.renumbered(index) for each in self.chairs),
            tuple(each.renumbered(index) for each in self.atropisomeric),
            tuple(each.renumbered(index) for each in self.quick),
            tuple(index[each] for each in self.rings),
        )


def flexibility_of(
    system: openmm.System, topology: app.Topology, positions: Floats, atoms: Ints, thermal_energy: float
) -> Flexibility:
    """Of the sorted `atoms`, which it counts from zero. Of over `MOST_ATOMS` nothing is known to be slow."""
    place, own = np.searchsorted(atoms, np.arange(len(positions))), positions[atoms]
    found = find_rotors(topology, atoms, positions, bond_lengths(system))
    rotors = [rotor.renumbered(place) for rotor in found if rotor.fold < 3]
    rings = [place[ring] for ring in find_rings(topology, atoms)]
    if len(atoms) > MOST_ATOMS or not (rotors or rings):
        return Flexibility(quick=tuple(rotors), rings=tuple(rings))
    vacuum = Vacuum(system, atoms)
    own = vacuum.relaxed(own)[0]
    slow = slow_torsions(vacuum, own, rotors, thermal_energy)
    chairs, slow_bonds = [chairs_of(vacuum, own, ring) for ring in rings], {each.rotor.bond for each in slow}
    return Flexibility(
        tuple(each for each in slow if not each.is_atropisomeric),
        tuple(filter(None, chairs)),
        tuple(each.rotor for each in slow if each.is_atropisomeric),
        tuple(rotor for rotor in rotors if rotor.bond not in slow_bonds),
        tuple(ring for ring, each in zip(rings, chairs, strict=True) if each is None),
    )
