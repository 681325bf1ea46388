"""Harmonic bonds and angles, periodic torsions, and the pairs that are kept out of the pair list."""

import math
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.compiling import lean, shared
from openmm_tss.kernels.direct_space.interactions import (
    COULOMB,
    TERMS,
    Interactions,
    inverse_switch_width,
    switch,
)
from openmm_tss.kernels.vectors.geometry import accumulate, cross, difference, dot


class Terms(NamedTuple):
    """One row per term, in the order of OpenMM's own parameters."""

    atoms: Ints
    values: Floats


def with_phasor(terms: Terms, column: int) -> Terms:
    """Angles or torsions as their kernels take them: with the cosine and sine of that column appended."""
    angles = terms.values[:, column]
    return Terms(terms.atoms, np.column_stack([terms.values, np.cos(angles), np.sin(angles)]))


@shared
def add_bonds(atoms: Ints, values: Floats, positions: Floats, forces: Floats) -> float:
    energy = 0.0
    for n in range(len(atoms)):
        d = difference(positions, atoms[n, 0], atoms[n, 1])
        r = np.sqrt(dot(d, d))
        stretch, k = r - values[n, 0], values[n, 1]
        energy += 0.5 * k * stretch * stretch
        accumulate(forces, atoms[n, 0], -k * stretch / r, d)
        accumulate(forces, atoms[n, 1], k * stretch / r, d)
    return energy


@shared
def add_angles(atoms: Ints, values: Floats, positions: Floats, forces: Floats) -> float:
    energy = 0.0
    for n in range(len(atoms)):
        a, b = (
            difference(positions, atoms[n, 0], atoms[n, 1]),
            difference(positions, atoms[n, 2], atoms[n, 1]),
        )
        normal = cross(a, b)
        area = np.sqrt(dot(normal, normal))
        along, k = dot(a, b), values[n, 1]
        cosine, sine = along * values[n, 2] + area * values[n, 3], area * values[n, 2] - along * values[n, 3]
        # The arc tangent of a small number takes a fraction of the time.
        bend = math.atan(sine / cosine) if cosine > 0 else math.atan2(area, along) - values[n, 0]
        energy += 0.5 * k * bend * bend
        torque = k * bend / max(area, 1e-12)
        for end, direction, length2 in ((0, cross(normal, a), dot(a, a)), (2, cross(b, normal), dot(b, b))):
            accumulate(forces, atoms[n, end], torque / length2, direction)
            accumulate(forces, atoms[n, 1], -torque / length2, direction)
    return energy


@shared
def add_torsions(atoms: Ints, values: Floats, positions: Floats, forces: Floats) -> float:
    energy = 0.0
    for n in range(len(atoms)):
        i, j, k, m = atoms[n, 0], atoms[n, 1], atoms[n, 2], atoms[n, 3]
        first, axis, last = (
            difference(positions, j, i),
            difference(positions, k, j),
            difference(positions, m, k),
        )
        near, far = cross(first, axis), cross(axis, last)
        length2 = dot(axis, axis)
        length = np.sqrt(length2)
        # A torsion of zero height may span a straight angle, where the normals vanish.
        near2, far2 = max(dot(near, near), 1e-30), max(dot(far, far), 1e-30)
        scale = 1 / np.sqrt(near2 * far2)
        turn_cosine, turn_sine = scale * dot(near, far), scale * length * dot(first, far)
        # Of periodicity × angle - phase, by repeated rotation.
        periodicity, height, cosine, sine = values[n, 0], values[n, 2], values[n, 3], -values[n, 4]
        for _ in range(int(periodicity)):
            cosine, sine = cosine * turn_cosine - sine * turn_sine, sine * turn_cosine + cosine * turn_sine
        energy += height * (1 + cosine)
        torque = height * periodicity * sine * length * scale * scale
        on_first, on_last = -torque * far2, torque * near2
        lever_first, lever_last = dot(first, axis) / length2, dot(last, axis) / length2
        accumulate(forces, i, on_first, near)
        accumulate(forces, j, -on_first * (1 + lever_first), near)
        accumulate(forces, k, on_first * lever_first, near)
        accumulate(forces, m, on_last, far)
        accumulate(forces, k, -on_last * (1 + lever_last), far)
        accumulate(forces, j, on_last * lever_last, far)
    return energy


@shared
def add_plain_pairs(
    atoms: Ints, values: Floats, cutoff: float, switch_start: float, positions: Floats, forces: Floats
) -> float:
    """Unscreened Coulomb and switched Lennard-Jones, for values of (charge product, sigma, epsilon)."""
    energy, inverse_width = 0.0, inverse_switch_width(cutoff, switch_start)
    for n in range(len(atoms)):
        d = difference(positions, atoms[n, 0], atoms[n, 1])
        r2 = dot(d, d)
        r, inverse2 = np.sqrt(r2), 1 / r2
        if r >= cutoff:
            continue
        coulomb, s6 = COULOMB * values[n, 0] * r * inverse2, (values[n, 1] * values[n, 1] * inverse2) ** 3
        lennard_jones = 4 * values[n, 2] * s6 * (s6 - 1)
        factor, slope = switch(r, switch_start, inverse_width) if r > switch_start else (1.0, 0.0)
        energy += coulomb + lennard_jones * factor
        force = (
            coulomb + 24 * values[n, 2] * s6 * (2 * s6 - 1) * factor - lennard_jones * slope * r
        ) * inverse2
        accumulate(forces, atoms[n, 0], force, d)
        accumulate(forces, atoms[n, 1], -force, d)
    return energy


@lean
def remove_excluded(
    atoms: Ints, charges: Floats, interactions: Interactions, positions: Floats, forces: Floats
) -> float:
    """Take out what the mesh holds for pairs that are excluded."""
    energy, alpha, cutoff2 = 0.0, interactions.alpha, interactions.cutoff**2
    for n in range(len(atoms)):
        product = COULOMB * charges[atoms[n, 0]] * charges[atoms[n, 1]]
        d = difference(positions, atoms[n, 0], atoms[n, 1])
        r2 = dot(d, d)
        potential = force = 0.0
        if r2 < cutoff2:
            u = 2 * r2 / cutoff2 - 1
            for k in range(TERMS - 1, -1, -1):
                potential = potential * u + interactions.energy_fit[k]
                force = force * u + interactions.force_fit[k]
        else:
            potential = math.erf(alpha * np.sqrt(r2)) / np.sqrt(r2)
            force = (potential - 2 * alpha / np.sqrt(np.pi) * np.exp(-alpha * alpha * r2)) / r2
        energy -= product * potential
        accumulate(forces, atoms[n, 0], -product * force, d)
        accumulate(forces, atoms[n, 1], product * force, d)
    return energy
