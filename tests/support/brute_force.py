"""The direct-space sum written plainly over lattice images, with no neighbour list.

OpenMM's Reference platform misses pairs in triclinic boxes only a little wider than twice the cutoff,
so there it supplies everything but this sum.
"""

import copy
import itertools

import numpy as np
from scipy.special import erf, erfc

from openmm_tss.kernels.reading import cutoff_and_switch, read_rows
from openmm_tss.molecules.system.plain import plain
from support.molecular import Oracle, nonbonded_of

COULOMB = 138.935457644


def pairs_within(positions, box, cutoff):
    """i, j and the vector from j to i, for i < j."""
    fractions = positions @ np.linalg.inv(box)
    first, second = np.triu_indices(len(positions), 1)
    offsets = fractions[first] - fractions[second]
    offsets = (offsets - np.rint(offsets)) @ box
    found = []
    for shift in itertools.product((-1, 0, 1), repeat=3):
        vectors = offsets + np.array(shift) @ box
        near = np.einsum("ij,ij->i", vectors, vectors) < cutoff**2
        found.append((first[near], second[near], vectors[near]))
    return tuple(np.concatenate(part) for part in zip(*found, strict=True))


def energy_and_forces(system, positions, box):
    """For a System without virtual sites or a dispersion correction, whose mesh is fixed."""
    system = copy.deepcopy(system)
    force = nonbonded_of(system)
    assert not force.getUseDispersionCorrection()
    alpha, (cutoff, switch_start) = plain(force.getPMEParameters()[0]), cutoff_and_switch(force)
    charge, sigma, epsilon = read_rows(force.getNumParticles(), force.getParticleParameters, 3).T
    exceptions = read_rows(force.getNumExceptions(), force.getExceptionParameters, 5)
    a, b = exceptions[:, :2].astype(int).T
    excluded = np.zeros((len(charge),) * 2, bool)
    excluded[a, b] = excluded[b, a] = True
    i, j, vectors = pairs_within(positions, box, cutoff)
    i, j, vectors = (column[~excluded[i, j]] for column in (i, j, vectors))

    def lennard_jones(r, s, e):
        return 4 * e * ((s / r) ** 12 - (s / r) ** 6)

    def ordinary(r):
        t = np.clip((r - switch_start) / max(cutoff - switch_start, 1e-12), 0, 1) * (switch_start < cutoff)
        dispersion = lennard_jones(r, (sigma[i] + sigma[j]) / 2, np.sqrt(epsilon[i] * epsilon[j]))
        return COULOMB * charge[i] * charge[j] * erfc(alpha * r) / r + dispersion * (
            1 - 10 * t**3 + 15 * t**4 - 6 * t**5
        )

    def exceptional(r):
        coulomb = COULOMB * (exceptions[:, 2] - charge[a] * charge[b] * erf(alpha * r)) / r
        return coulomb + lennard_jones(r, exceptions[:, 3], exceptions[:, 4])

    force.setIncludeDirectSpace(False)
    energy, forces = Oracle(system)(positions, box)
    for potential, first, second, d in (
        (ordinary, i, j, vectors),
        (exceptional, a, b, positions[a] - positions[b]),
    ):
        r = np.linalg.norm(d, axis=1)
        energy += potential(r).sum()
        pushes = ((potential(r - 1e-6) - potential(r + 1e-6)) / 2e-6 / r)[:, None] * d
        np.add.at(forces, first, pushes)
        np.add.at(forces, second, -pushes)
    return energy, forces
