"""A charged ligand hands its charge to co-alchemical waters, so that the box's charge never changes.

Both legs of a cycle charge as many waters by as much, and that work cancels. Many waters with a tenth of a
charge each stay in the bulk, where one whole ion could bind to the receptor, and they add less noise.
"""

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS
from openmm_tss.molecules.solvation.packing import ion_sites
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.plain import particle_parameters

MOST_CHARGE = 4
_PER_CHARGE = 10


def add_coalchemical_waters(
    system: openmm.System, topology: app.Topology, positions: Floats, box: Floats, charge: float, seed: int
) -> Ints:
    """Change a decoupling System. Returns the atoms that take up the charge, far from all but water."""
    if round(abs(charge)) > MOST_CHARGE:
        raise InputError(f"the ligand has a net charge of {charge:+.0f} e; the limit is ±{MOST_CHARGE}.")
    nonbonded, molecules = nonbonded_force(system), find_molecules(topology, system)
    parameters, in_water = particle_parameters(nonbonded), molecules.is_water[molecules.labels]
    negative, count = (
        np.flatnonzero(in_water & (parameters[:, 0] < 0)),
        _PER_CHARGE * max(1, round(abs(charge))),
    )
    if len(negative) < 2 * count:
        raise InputError(f"a ligand with a charge of {charge:+.0f} e needs a box with more water.")
    rng = np.random.default_rng(seed)
    waters = np.sort(negative[ion_sites(positions[negative], positions[~in_water], box, count, rng)])
    for atom in waters.tolist():
        own, sigma, epsilon = parameters[atom].tolist()
        nonbonded.setParticleParameters(atom, own + charge / count, sigma, epsilon)
        nonbonded.addParticleParameterOffset(ELECTROSTATICS, atom, -charge / count, 0.0, 0.0)
    return waters
