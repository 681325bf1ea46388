"""One step of the scheme of OpenMM's LangevinMiddleIntegrator, and its noise. Without friction, leapfrog."""

import math

import numpy as np

from openmm_tss.arrays import Floats, Singles
from openmm_tss.kernels.compiling import inlined, lean, shared
from openmm_tss.kernels.integration.constraints import Constraints, constrain_positions, constrain_velocities
from openmm_tss.kernels.vectors.simd import set_element

# Taylor coefficients, highest power first.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(6, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(6, -1, -1))
_ATANH = tuple(1 / (2 * n + 1) for n in range(6, -1, -1))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@shared
def langevin_step(
    positions: Floats,
    velocities: Floats,
    forces: Floats,
    noise: Singles,
    inverse_masses: Floats,
    constraints: Constraints,
    timestep: float,
    friction: float,
    thermal_energy: float,
) -> bool:
    """Advance in place, with standard normal `noise`. False if the constraints cannot be met."""
    atoms = len(positions)
    for atom in range(atoms):
        for axis in range(3):
            velocities[atom, axis] += timestep * inverse_masses[atom] * forces[atom, axis]
    constrain_velocities(constraints, inverse_masses, positions, velocities)

    retained = np.exp(-friction * timestep)
    before = np.empty((atoms, 3))
    for atom in range(atoms):
        spread = np.sqrt(thermal_energy * inverse_masses[atom] * (1 - retained * retained))
        for axis in range(3):
            old = velocities[atom, axis]
            new = retained * old + spread * noise[atom, axis]
            before[atom, axis] = positions[atom, axis]
            positions[atom, axis] += timestep * (old + new) / 2
            # What remains after the constrained displacement is added below.
            velocities[atom, axis] = (new - old) / 2
    satisfied = constrain_positions(constraints, inverse_masses, before, positions)
    for atom in range(atoms):
        for axis in range(3):
            velocities[atom, axis] += (positions[atom, axis] - before[atom, axis]) / timestep
    return satisfied


class Noise:
    """Standard normal numbers from a loop that vectorises, ten times as fast as numpy's."""

    def __init__(self, atoms: int) -> None:
        self._pairs = np.zeros(3 * atoms + atoms % 2, np.float32)
        self._by_atom = self._pairs[: 3 * atoms].reshape(atoms, 3)

    def draw(self, rng: np.random.Generator) -> Singles:
        """Valid until the next draw."""
        _fill(rng.bit_generator.random_raw() >> 1, self._pairs)
        return self._by_atom


@lean
def _fill(key: int, normals: Singles) -> None:
    """Box and Muller's transform of the SplitMix64 sequence from `key`. The tails end at 6.8 deviations."""
    for n in range(len(normals) // 2):
        word = np.uint64(key) + np.uint64(n) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        word ^= word >> np.uint64(31)
        uniform = np.float64(np.int32(word >> np.uint64(32)) * 2.0**-32 + (0.5 + 2.0**-33))
        half_angle = np.int32(word) * (np.pi * 2.0**-32)

        # The logarithm of a power of two times a mantissa near one.
        bits = uniform.view(np.int64)
        exponent = bits - _ROOT_HALF_BITS >> 52
        mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
        ratio = (mantissa - 1) / (mantissa + 1)
        radius = np.sqrt(-2 * (exponent * np.log(2.0) + 2 * ratio * _series(_ATANH, ratio * ratio)))

        sine = half_angle * _series(_SINE, half_angle * half_angle)
        cosine = _series(_COSINE, half_angle * half_angle)
        set_element(normals, 2 * n, radius * (cosine * cosine - sine * sine))
        set_element(normals, 2 * n + 1, radius * 2 * sine * cosine)


@inlined
def _series(coefficients: tuple[float, ...], x: float) -> float:
    value = 0.0
    for n in range(len(coefficients)):
        value = value * x + coefficients[n]
    return value
