"""Slow torsions are made to turn, by terms that level their profiles between the end states."""

from collections.abc import Iterator, Sequence

import numpy as np
import openmm

from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS, STERICS
from openmm_tss.kernels.lowered_barriers import EXPRESSION, PARAMETERS
from openmm_tss.molecules.torsions.profiles import SlowTorsion

# In kT. What is left of a barrier keeps the wells where they were, and allows for a profile that is too high.
_LEFT = 2.0
_HIGHEST_PERIODICITY = 6
_NEGLIGIBLE = 0.05  # In kT.


def levelling_terms(torsion: SlowTorsion, thermal_energy: float) -> Iterator[tuple[list[int], list[float]]]:
    """Each with its atoms, and its periodicity, phase and height. They are shared among the bond's dihedrals,
    since on one alone they would bend the molecule as well as turn it. A wall of atoms is left standing.
    """
    rotor, share = torsion.rotor, 1 - _LEFT * thermal_energy / torsion.barrier
    wanted = -share * np.minimum(torsion.energies, torsion.barrier)
    spectrum = 2 * np.fft.rfft(wanted) / len(wanted)
    for harmonic in range(1, _HIGHEST_PERIODICITY // rotor.fold + 1):
        periodicity, height = harmonic * rotor.fold, float(abs(spectrum[harmonic]))
        if height > _NEGLIGIBLE * thermal_energy:
            for atoms, offset in zip(rotor.dihedrals.tolist(), torsion.offsets.tolist(), strict=True):
                phase = periodicity * offset - float(np.angle(spectrum[harmonic]))
                yield atoms, [periodicity, phase, height / len(rotor.dihedrals)]


def lowered_barriers(torsions: Sequence[SlowTorsion], thermal_energy: float) -> openmm.CustomTorsionForce:
    """For a System from `decouple`. It is zero at both ends."""
    force = openmm.CustomTorsionForce(EXPRESSION)
    force.setName("LoweredBarriers")
    for name in (ELECTROSTATICS, STERICS):
        force.addGlobalParameter(name, 1.0)
    for name in PARAMETERS:
        force.addPerTorsionParameter(name)
    for torsion in torsions:
        for atoms, values in levelling_terms(torsion, thermal_energy):
            force.addTorsion(*atoms, values)
    return force
