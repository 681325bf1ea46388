"""OpenMM's GBSAOBCForce without a cutoff: Onufriev, Bashford and Case's model II, with the ACE term."""

import math
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.kernels.compiling import inlined, shared
from openmm_tss.kernels.vectors.geometry import accumulate, difference, dot

_OFFSET, _PROBE = 0.009, 0.14  # nm.
_ALPHA, _BETA, _GAMMA = 1.0, 0.8, 4.85


class GeneralizedBorn(NamedTuple):
    atoms: Floats  # Charge, radius, scale, and how far each displaces solvent. No rows means no solvent.
    prefactor: float  # Coulomb's constant times (1 / solvent dielectric - 1 / solute dielectric).
    surface_tension: float


@inlined
def _descreening(r: float, radius: float, other: float) -> tuple[float, float]:
    """The integral of r⁻⁴ / 4π over a sphere of radius `other` outside one of `radius`, and its slope."""
    if radius >= r + other:
        return 0.0, 0.0
    near, far = 1 / max(radius, abs(r - other)), 1 / (r + other)
    squares, logarithm = near * near - far * far, math.log(far / near)
    integral = (near - far) / 2 + squares * (other * other / r - r) / 8 + logarithm / (4 * r)
    if radius < other - r:
        integral += 1 / radius - near
    return integral, -squares * (1 + (other / r) ** 2) / 8 - logarithm / (4 * r * r)


@shared
def add_generalized_born(model: GeneralizedBorn, positions: Floats, forces: Floats) -> float:
    count, charges, full_radii = len(model.atoms), model.atoms[:, 0], model.atoms[:, 1]
    integrals, slopes = np.zeros(count), np.empty((count, count))
    for i in range(count):
        for j in range(i):
            d = difference(positions, i, j)
            r = np.sqrt(dot(d, d))
            for a, b in ((i, j), (j, i)):
                integral, slope = _descreening(
                    r, full_radii[a] - _OFFSET, (full_radii[b] - _OFFSET) * model.atoms[b, 2]
                )
                integrals[a] += model.atoms[b, 3] * integral
                slopes[a, b] = model.atoms[b, 3] * slope / r

    energy = 0.0
    born, born_by_integral, energy_by_born = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        radius = full_radii[i] - _OFFSET
        psi = integrals[i] * radius
        squashed = math.tanh(psi * (_ALPHA - psi * (_BETA - psi * _GAMMA)))
        born[i] = 1 / (1 / radius - squashed / full_radii[i])
        inner = radius * (_ALPHA - psi * (2 * _BETA - 3 * psi * _GAMMA))
        born_by_integral[i] = born[i] ** 2 * (1 - squashed**2) * inner / full_radii[i]
        area = model.atoms[i, 3] * 4 * np.pi * (full_radii[i] + _PROBE) ** 2 * (full_radii[i] / born[i]) ** 6
        own = model.prefactor * charges[i] ** 2 / (2 * born[i])
        energy += own + model.surface_tension * area
        energy_by_born[i] = -(own + 6 * model.surface_tension * area) / born[i]

    for i in range(count):
        for j in range(i):
            d = difference(positions, i, j)
            r2, product = dot(d, d), born[i] * born[j]
            decay = math.exp(-r2 / (4 * product))
            effective2 = r2 + product * decay
            pair = model.prefactor * charges[i] * charges[j] / np.sqrt(effective2)
            energy += pair
            force = pair / effective2 * (1 - decay / 4)
            accumulate(forces, i, force, d)
            accumulate(forces, j, -force, d)
            by_product = -pair / (2 * effective2) * decay * (1 + r2 / (4 * product))
            energy_by_born[i] += by_product * born[j]
            energy_by_born[j] += by_product * born[i]

    for i in range(count):
        for j in range(i):
            by_distance = energy_by_born[i] * born_by_integral[i] * slopes[i, j]
            by_distance += energy_by_born[j] * born_by_integral[j] * slopes[j, i]
            d = difference(positions, i, j)
            accumulate(forces, i, -by_distance, d)
            accumulate(forces, j, by_distance, d)
    return energy
