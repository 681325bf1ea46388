"""A charged ligand hands its charge to co-alchemical waters, so that the box's charge never changes.

Both legs of a cycle charge as many waters by as much, and that work cancels. Many waters with a tenth of a
charge each stay in the bulk, where one whole ion could bind to the receptor, and they add less noise.
They have only a tenth of its energy with its periodic images, however, and the rest is corrected for.
"""

import numpy as np
import openmm
from openmm import app
from scipy.special import erf

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.kernels.direct_space.interactions import COULOMB
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS
from openmm_tss.molecules.solvation.packing import ion_sites
from openmm_tss.molecules.system.box import volume
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.lennard_jones import read_lennard_jones
from openmm_tss.molecules.system.plain import particle_parameters
from openmm_tss.molecules.system.water import identify_water, permittivity

MOST_CHARGE = 4
_PER_CHARGE = 10
_WAVES = 24  # Enough for a box three times as long as it is wide.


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


def box_term(
    plain: openmm.System,
    topology: app.Topology,
    box: Floats,
    ligand: Ints,
    carriers: Ints,
    thermal_energy: float,
) -> float:
    """What the box adds to G(coupled) − G(decoupled), in kJ/mol, and would not with a single carrier."""
    molecules, charges = find_molecules(topology, plain), particle_parameters(nonbonded_force(plain))[:, 0]
    water = identify_water(plain, read_lennard_jones(plain), molecules.atoms(molecules.labels[carriers[0]]))
    ions, strength = (
        np.setdiff1d(np.flatnonzero(molecules.is_ion[molecules.labels]), ligand),
        COULOMB / permittivity(water),
    )
    screening = np.sqrt(
        4 * np.pi * strength * np.square(charges[ions]).sum() / (thermal_energy * volume(box))
    )
    return float(
        strength / 2 * charges[ligand].sum() ** 2 * (1 - 1 / len(carriers)) * self_potential(box, screening)
    )


def self_potential(box: Floats, screening: float) -> float:
    """At a unit charge, in 1/nm: from its images, and from ions with this inverse Debye length."""
    alpha, steps = 6 / box.diagonal().min(), np.arange(-_WAVES, _WAVES + 1)
    waves = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    squares = (
        np.square(2 * np.pi * waves[waves.any(axis=1)] @ np.linalg.inv(box).T).sum(axis=1) + screening**2
    )
    x = max(screening / (2 * alpha), 1e-6)
    in_box = np.sum(np.exp(-squares / (4 * alpha**2)) / squares) + np.expm1(-x * x) / (2 * alpha * x) ** 2
    return float(
        4 * np.pi / volume(box) * in_box - 2 * alpha * np.exp(-x * x) / np.sqrt(np.pi) - screening * erf(x)
    )
