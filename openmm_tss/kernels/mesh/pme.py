"""Smooth particle mesh Ewald with OpenMM's fifth-order splines, so that both give the same energy."""

import numpy as np
import scipy.fft
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from openmm_tss.arrays import Floats, Ints, Singles
from openmm_tss.kernels.compiling import inlined, lean
from openmm_tss.kernels.direct_space.interactions import COULOMB
from openmm_tss.kernels.mesh.hartley import Convolution
from openmm_tss.kernels.vectors.simd import aligned_zeros, element, load8, splat8, store, total

ORDER = 5
# Five weights fill a vector of eight, and rows of the mesh are padded so that it never wraps.
WIDTH = 8
# Per atom: weights along x, y and z, then their derivatives.
PER_ATOM = 6 * WIDTH


def _spline_table() -> Floats:
    """Row p holds the coefficient of tᵖ in each of the five weights, for a mesh fraction t."""
    t, zero = Polynomial([0.0, 1.0]), Polynomial([0.0])
    weights = [Polynomial([1.0])]
    for degree in range(1, ORDER):
        padded = [zero, *weights, zero]
        weights = [
            ((t + degree - k) * padded[k] + (k + 1 - t) * padded[k + 1]) / degree for k in range(degree + 1)
        ]
    table = np.zeros((ORDER, WIDTH))
    table[:, :ORDER] = np.array([weight.coef for weight in weights]).T
    return table


_TABLE = _spline_table()
SINGLE_TABLE = _TABLE.astype(np.float32).ravel()


def _spline_moduli(size: int) -> Floats:
    phases = np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(ORDER)) / size)
    moduli = np.abs(phases @ _TABLE[0, :ORDER]) ** 2
    # An odd order vanishes at the Nyquist frequency; OpenMM takes the neighbours' mean there.
    return np.where(moduli < 1e-7, (np.roll(moduli, 1) + np.roll(moduli, -1)) / 2, moduli)


class Mesh:
    def __init__(self, atoms: int, alpha: float, shape: tuple[int, int, int]) -> None:
        self.alpha, self.shape = alpha, shape
        nx, ny, nz = shape
        self._padded = aligned_zeros((nx * ny * (nz + WIDTH) // WIDTH + 1) * WIDTH)
        self._convolution = Convolution(shape)
        # Splines are made again where they are used, which is quicker than fetching those of a large System.
        self._splines, self._fractions = aligned_zeros(PER_ATOM), np.zeros((atoms, 3), np.float32)
        self._cells = np.zeros((atoms, 3), np.int64)
        self._moduli = tuple(_spline_moduli(size) for size in shape)
        self.influence = np.zeros((nx, ny, nz // 2 + 1))
        self._box_bytes = b""

    def add_forces(
        self, positions: Floats, charges: Floats, box: Floats, forces: Floats, with_energy: bool = True
    ) -> float:
        """Add the reciprocal forces and return the energy, without the self and background terms."""
        self._spread(positions, charges, box)
        energy = self._convolution.apply(with_energy)
        atoms = SINGLE_TABLE, self._splines, self._fractions, self._cells
        _gather(self._convolution.values, self._padded, *atoms, charges, self._to_mesh, forces)
        return energy

    def potential(self, positions: Floats, charges: Floats, box: Floats) -> Singles:
        """At the points of the mesh."""
        self._spread(positions, charges, box)
        self._convolution.apply(False)
        return self._convolution.values.copy()

    def spectrum(self, positions: Floats, charges: Floats, box: Floats) -> NDArray[np.complex128]:
        return np.asarray(scipy.fft.rfftn(self._spread(positions, charges, box).astype(np.float64)))

    def interaction(self, first: NDArray[np.complex128], second: NDArray[np.complex128]) -> float:
        """The energy between two spectra of the latest box. Half of it with itself is a spectrum's own."""
        planes = (self.influence * (first * second.conj()).real).sum(axis=(0, 1))
        unpaired = planes[0] + (planes[-1] if self.shape[2] % 2 == 0 else 0.0)
        return float(2 * planes.sum() - unpaired)

    def background(self, first_charge: float, second_charge: float, volume: float) -> float:
        """The uniform neutralising charge's share of `interaction`."""
        return -COULOMB * np.pi * first_charge * second_charge / (volume * self.alpha**2)

    def self_energy(self, charges: Floats) -> float:
        return float(-COULOMB * self.alpha / np.sqrt(np.pi) * np.square(charges).sum())

    def _spread(self, positions: Floats, charges: Floats, box: Floats) -> Singles:
        if box.tobytes() != self._box_bytes:
            self._box_bytes = box.tobytes()
            inverse = np.asarray(np.linalg.inv(box), np.float64)
            self._inverse_box, self._to_mesh = inverse, inverse * self.shape
            _fill_influence(self.influence, inverse, self.alpha, *self._moduli)
            self._convolution.set_influence(self.influence, not (box[1, 0] or box[2, 0] or box[2, 1]))
        _spread(
            positions,
            charges,
            self._inverse_box,
            SINGLE_TABLE,
            self._splines,
            self._fractions,
            self._cells,
            self._padded,
            self._convolution.values,
        )
        return self._convolution.values


@lean
def _fill_influence(
    influence: Floats, inverse: Floats, alpha: float, mx: Floats, my: Floats, mz: Floats
) -> None:
    prefactor = COULOMB * inverse[0, 0] * inverse[1, 1] * inverse[2, 2] / np.pi
    nx, ny, nz = len(mx), len(my), len(mz)
    for i in range(nx):
        for j in range(ny):
            for n in range(influence.shape[2]):
                # In a triclinic box, the two signs of a Nyquist frequency give different values.
                signs, value = 1 + (2 * i == nx or 2 * j == ny or 2 * n == nz), 0.0
                for sign in range(signs):
                    h, k = i - nx * (2 * i + sign > nx), j - ny * (2 * j + sign > ny)
                    m = n - nz * (2 * n + sign > nz)
                    m2 = (h * inverse[0, 0]) ** 2 + (h * inverse[1, 0] + k * inverse[1, 1]) ** 2
                    m2 += (h * inverse[2, 0] + k * inverse[2, 1] + m * inverse[2, 2]) ** 2
                    value += np.exp(-m2 * (np.pi / alpha) ** 2) / m2
                influence[i, j, n] = prefactor * value / (signs * mx[i] * my[j] * mz[n])
    influence[0, 0, 0] = 0.0


@inlined
def _wrap(index: int, size: int) -> int:
    return index - size if index >= size else index


@inlined
def store_splines(table: Singles, fraction: float, splines: Singles, atom: int, axis: int) -> None:
    t = splat8(fraction)
    weights, slopes = load8(table, (ORDER - 1) * WIDTH), splat8(0.0)
    for power in range(ORDER - 2, -1, -1):
        slopes = slopes * t + weights
        weights = weights * t + load8(table, power * WIDTH)
    store(splines, atom * PER_ATOM + axis * WIDTH, weights)
    store(splines, atom * PER_ATOM + (3 + axis) * WIDTH, slopes)


@lean
def _spread(
    positions: Floats,
    charges: Floats,
    inverse_box: Floats,
    table: Singles,
    splines: Singles,
    fractions: Singles,
    cells: Ints,
    padded: Singles,
    density: Singles,
) -> None:
    nx, ny, nz = density.shape
    for atom in range(len(charges)):
        x, y, z = positions[atom, 0], positions[atom, 1], positions[atom, 2]
        for axis in range(3):
            size = density.shape[axis]
            u = x * inverse_box[0, axis] + y * inverse_box[1, axis] + z * inverse_box[2, axis]
            u = size * (u - np.floor(u))
            # The comparisons also keep a NaN from indexing outside the mesh.
            cell = int(u) if 0 <= u < size else 0 if not u >= size else size - 1
            cells[atom, axis], fractions[atom, axis] = cell, u - cell

    for at in range(0, len(padded), WIDTH):
        store(padded, at, splat8(0.0))
    # Consecutive atoms would each have to wait for the stores of the one before.
    quarter = (len(charges) + 3) // 4
    for turn in range(4 * quarter):
        atom = (turn & 3) * quarter + (turn >> 2)
        if atom >= len(charges) or element(charges, atom) == 0:
            continue
        for axis in range(3):
            store_splines(table, fractions[atom, axis], splines, 0, axis)
        cx, cy, cz = cells[atom, 0], cells[atom, 1], cells[atom, 2]
        along_z = load8(splines, 2 * WIDTH) * charges[atom]
        for i in range(ORDER):
            plane, along_xz = _wrap(cx + i, nx) * ny, along_z * element(splines, i)
            for j in range(ORDER):
                start = (plane + _wrap(cy + j, ny)) * (nz + WIDTH) + cz
                store(padded, start, load8(padded, start) + along_xz * element(splines, WIDTH + j))
    for line in range(nx * ny):
        start = line * (nz + WIDTH)
        store(density, line * nz, load8(padded, start) + load8(padded, start + nz))
        for k in range(WIDTH, nz, WIDTH):
            store(density, line * nz + k, load8(padded, start + k))


@lean
def _gather(
    potential: Singles,
    padded: Singles,
    table: Singles,
    splines: Singles,
    fractions: Singles,
    cells: Ints,
    charges: Floats,
    to_mesh: Floats,
    forces: Floats,
) -> None:
    nx, ny, nz = potential.shape
    for line in range(nx * ny):
        start = line * (nz + WIDTH)
        for k in range(0, nz, WIDTH):
            store(padded, start + k, load8(potential, line * nz + k))
        store(padded, start + nz, load8(potential, line * nz))
    for atom in range(len(charges)):
        if charges[atom] == 0:
            continue
        for axis in range(3):
            store_splines(table, fractions[atom, axis], splines, 0, axis)
        cx, cy, cz = cells[atom, 0], cells[atom, 1], cells[atom, 2]
        by_x = by_y = by_z = splat8(0.0)
        for i in range(ORDER):
            plane = _wrap(cx + i, nx) * ny
            value = slope = splat8(0.0)
            for j in range(ORDER):
                line = load8(padded, (plane + _wrap(cy + j, ny)) * (nz + WIDTH) + cz)
                value += line * element(splines, WIDTH + j)
                slope += line * element(splines, 4 * WIDTH + j)
            by_x += value * element(splines, 3 * WIDTH + i)
            by_y += slope * element(splines, i)
            by_z += value * element(splines, i)
        along_z = load8(splines, 2 * WIDTH)
        gx, gy = total(by_x * along_z), total(by_y * along_z)
        gz = total(by_z * load8(splines, 5 * WIDTH))
        for axis in range(3):
            forces[atom, axis] -= charges[atom] * (
                gx * to_mesh[axis, 0] + gy * to_mesh[axis, 1] + gz * to_mesh[axis, 2]
            )
