"""Slow torsions are made to turn, and chairs to flip, by terms that level them between the end states."""

from collections.abc import Iterable, Iterator

import numpy as np
import openmm

from openmm_tss.arrays import Floats
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS, STERICS
from openmm_tss.kernels.lowered_barriers import EXPRESSION, PARAMETERS
from openmm_tss.molecules.torsions.flexibility import Flexibility
from openmm_tss.molecules.torsions.profiles import SlowTorsion
from openmm_tss.molecules.torsions.rings import ALTERNATING, CHAIR, TWIST_BOAT, Chairs, ring_dihedrals
from openmm_tss.molecules.torsions.rotors import Rotor

# Four atoms, and a periodicity, a phase and a height.
Cosine = tuple[list[int], list[float]]
# In kT. What is left of a barrier keeps the wells where they were, and allows for a profile that is too high.
LEFT = 2.0
_HIGHEST_PERIODICITY = 6
_NEGLIGIBLE = 0.05  # In kT.


def levelling_terms(torsion: SlowTorsion, thermal_energy: float) -> Iterator[Cosine]:
    """A wall of atoms is left standing."""
    wanted = -(1 - LEFT * thermal_energy / torsion.barrier) * np.minimum(torsion.energies, torsion.barrier)
    return cosines_for(torsion.rotor, torsion.offsets, wanted, thermal_energy)


def cosines_for(rotor: Rotor, offsets: Floats, wanted: Floats, thermal_energy: float) -> Iterator[Cosine]:
    """They are shared among the bond's dihedrals, since on one alone they would bend the molecule too."""
    spectrum = 2 * np.fft.rfft(wanted) / len(wanted)
    for harmonic in range(1, _HIGHEST_PERIODICITY // rotor.fold + 1):
        periodicity, height = harmonic * rotor.fold, float(abs(spectrum[harmonic]))
        if height > _NEGLIGIBLE * thermal_energy:
            for atoms, offset in zip(rotor.dihedrals.tolist(), offsets.tolist(), strict=True):
                phase = periodicity * offset - float(np.angle(spectrum[harmonic]))
                yield atoms, [periodicity, phase, height / len(rotor.dihedrals)]


def flipping_terms(chairs: Chairs, with_wells: bool = True) -> Iterator[Cosine]:
    """Threefold terms bring the twist-boats down to the chairs, and most of the barrier with them."""
    tilt = -chairs.gap / (2 * len(ALTERNATING) * float(np.sin(CHAIR)))
    height = -max(chairs.boat, 0.0) / float(np.sum(np.cos(3 * TWIST_BOAT) - np.cos(3 * CHAIR)))
    for atoms, sign in zip(ring_dihedrals(chairs.ring).tolist(), ALTERNATING.tolist(), strict=True):
        yield atoms, [3, 0.0, height]
        if with_wells:
            yield atoms, [1, sign * np.pi / 2, tilt]


def lowered_barriers(flexibility: Flexibility, thermal_energy: float) -> openmm.CustomTorsionForce:
    """For a System from `decouple`. It is zero at both ends."""
    force = openmm.CustomTorsionForce(EXPRESSION)
    force.setName("LoweredBarriers")
    for name in (ELECTROSTATICS, STERICS):
        force.addGlobalParameter(name, 1.0)
    for name in PARAMETERS:
        force.addPerTorsionParameter(name)
    groups: list[Iterable[Cosine]] = [levelling_terms(each, thermal_energy) for each in flexibility.slow]
    for terms in [*groups, *map(flipping_terms, flexibility.chairs)]:
        for atoms, values in terms:
            force.addTorsion(*atoms, values)
    return force
