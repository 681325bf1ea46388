"""The System's own reciprocal forces on the free atoms, from the block of the mesh that they touch.

The mesh is linear in the charges, so the frozen atoms' potential is computed once. The free atoms' is a
convolution, as products with cosines and sines that leave out the rows beyond the block and the frequencies
that the Ewald sum has screened away.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints, Singles
from openmm_tss.errors import UnstableError
from openmm_tss.kernels.compiling import inlined, lean
from openmm_tss.kernels.mesh.pme import ORDER, PER_ATOM, SINGLE_TABLE, WIDTH, Mesh, store_splines
from openmm_tss.kernels.vectors.simd import (
    LANES,
    aligned_zeros,
    element,
    load,
    load8,
    splat,
    splat8,
    store,
    total,
)

# Of the influence function's sum along an axis, weighted as a force is. Single precision is as noisy.
_NEGLIGIBLE = 3e-6
_ROWS = 4  # Of a product, at a time.


class Field(NamedTuple):
    """Charges on the free atoms, and the potential there of those and of any on the frozen atoms."""

    charges: Floats
    potentials: Floats


class _Block(NamedTuple):
    corner: Ints
    density: Singles
    frozen: Singles
    """Their potential. Each of these has the block's shape."""
    potential: Singles


class LocalMesh:
    """`shifts` take the `free` atoms to images that lie together. The others' `charges` must not change."""

    def __init__(
        self, mesh: Mesh, positions: Floats, charges: Floats, box: Floats, free: Ints, shifts: Floats
    ) -> None:
        self._free, self._shifts, self._shape = free, shifts, mesh.shape
        frozen = charges.copy()
        frozen[free] = 0.0
        self._frozen_potential, self._to_mesh = (
            mesh.potential(positions, frozen, box),
            np.linalg.inv(box) * mesh.shape,
        )
        self._counts = _frequencies(mesh.influence, mesh.shape)
        self._factors = _parity_factors(mesh.influence, mesh.shape, self._counts)
        self._splines, self._cells = aligned_zeros(len(free) * PER_ATOM), np.zeros((len(free), 3), np.int64)
        self._bounds = np.zeros((2, 3), np.int64)
        self._block: _Block | None = None

    def forget(self) -> None:
        """The block's size decides the order of summation."""
        self._block = None

    def add_forces(self, positions: Floats, charges: Floats, forces: Floats) -> None:
        block = self._convolved(positions, charges, True)
        _gather(
            block.potential,
            block.corner,
            self._splines,
            self._cells,
            self._free,
            charges,
            self._to_mesh,
            forces,
        )

    def spectrum(self, positions: Floats, charges: Floats, box: Floats) -> Field:
        """As `Mesh.spectrum`, for charges that are the burst's on the frozen atoms or else zero there."""
        own, potentials = charges[self._free], np.empty(len(self._free))
        block = self._convolved(positions, charges, bool(np.count_nonzero(charges) > np.count_nonzero(own)))
        _interpolate(block.potential, block.corner, self._splines, self._cells, potentials)
        return Field(own, potentials)

    def interaction(self, first: Field, second: Field) -> float:
        """`second` has no charge on a frozen atom."""
        return float(first.potentials @ second.charges)

    def _convolved(self, positions: Floats, charges: Floats, with_frozen: bool) -> _Block:
        atoms = self._free, self._splines, self._cells
        if not _locate(positions, self._shifts, self._to_mesh, SINGLE_TABLE, *atoms, self._bounds):
            raise UnstableError("a coordinate is no longer a finite number")
        if self._block is None or not _holds(self._block.corner, self._block.density, self._bounds):
            self._block = self._fitted()
        corner, density, frozen, potential = block = self._block
        _spread(charges, *atoms, corner, density)
        _convolve(density, *self._waves, self._factors, *self._scratch, potential)
        if with_frozen:
            potential += frozen
        return block

    def _fitted(self) -> _Block:
        """Rows along z have room for a whole vector from any atom's first point."""
        low, high = self._bounds[0], self._bounds[1]
        needed = high - low + (ORDER + 1, ORDER + 1, WIDTH)
        if (needed > 2 * np.array(self._shape) + LANES).any():
            raise UnstableError("a free atom has left its sphere")
        size: Ints = needed + -needed % (_ROWS, _ROWS, LANES)
        corner: Ints = low - (size - needed + (1, 1, 0)) // 2
        lines = [
            np.arange(start, start + count) % n
            for start, count, n in zip(corner, size, self._shape, strict=True)
        ]
        density, frozen, potential = (aligned_zeros(int(size.prod())).reshape(size) for _ in range(3))
        frozen[:] = self._frozen_potential[lines[0]][:, lines[1]][:, :, lines[2]]
        x, y, z = (
            _waves(*each) for each in zip(size, self._counts, self._shape, (False, False, True), strict=True)
        )
        self._waves = _aligned(x), _aligned(y), _aligned(z.T), _aligned(x.T), _aligned(y.T), _aligned(z)
        room = int(np.maximum(size, 2 * np.array(self._counts)).prod())
        self._scratch = aligned_zeros(room), aligned_zeros(room)
        return _Block(corner, density, frozen, potential)


def _frequencies(influence: Floats, shape: tuple[int, int, int]) -> list[int]:
    """How many to keep along each axis, counting from zero. Twice that fills whole tiles of a product."""
    counts = []
    for axis, size in enumerate(shape):
        frequency = np.minimum(np.arange(influence.shape[axis]), size - np.arange(influence.shape[axis]))
        sums = np.bincount(frequency, influence.sum(axis=tuple({0, 1, 2} - {axis})))
        # A spline's own spectrum undoes the moduli that the influence was divided by.
        sums = sums * np.arange(len(sums)) * np.sinc(np.arange(len(sums)) / size) ** (2 * ORDER)
        count = max(int(np.count_nonzero(np.cumsum(sums[::-1]) > _NEGLIGIBLE * sums.sum())), 1)
        counts.append(count + -count % ((LANES if axis == 2 else _ROWS) // 2))
    return counts


def _parity_factors(influence: Floats, shape: tuple[int, int, int], counts: list[int]) -> Singles:
    """By frequency: the influence summed over its signs, plain and times those of xy, of xz and of yz."""
    frequencies = [np.arange(count) for count in counts]
    # Zero and Nyquist's frequency are their own opposites.
    x, y, z = (
        np.where(2 * each % size == 0, 0.5, 1.0) * (2 * each <= size)
        for each, size in zip(frequencies, shape, strict=True)
    )
    factors = np.zeros((counts[0], counts[1], 4, counts[2]))
    for sx, sy in itertools.product((1, -1), repeat=2):
        planes = influence[sx * frequencies[0] % shape[0]][:, sy * frequencies[1] % shape[1]]
        values = (
            2 * planes[:, :, np.minimum(frequencies[2], shape[2] // 2)] * x[:, None, None] * y[:, None] * z
        )
        factors += values[:, :, None] * np.array([1, sx * sy, sx, sy])[:, None]
    return _aligned(factors)


def _waves(points: int, count: int, size: int, in_halves: bool) -> Floats:
    """A cosine and a sine for each frequency, in turn or in two halves."""
    angles = 2 * np.pi / size * np.outer(np.arange(count), np.arange(points))
    return np.stack([np.cos(angles), np.sin(angles)], axis=0 if in_halves else 1).reshape(2 * count, points)


def _aligned(values: Floats) -> Singles:
    copy = aligned_zeros(values.size).reshape(values.shape)
    copy[:] = values
    return copy


@lean
def _holds(corner: Ints, density: Singles, bounds: Ints) -> bool:
    for axis in range(3):
        end = bounds[1, axis] + (WIDTH if axis == 2 else ORDER)
        if bounds[0, axis] < corner[axis] or end > corner[axis] + density.shape[axis]:
            return False
    return True


@lean
def _locate(
    positions: Floats,
    shifts: Floats,
    to_mesh: Floats,
    table: Singles,
    free: Ints,
    splines: Singles,
    cells: Ints,
    bounds: Ints,
) -> bool:
    """Each free atom's cell, which is not wrapped, and its splines. False if an atom is lost."""
    for axis in range(3):
        low, high = 2**40, -(2**40)
        for n in range(len(free)):
            u = 0.0
            for k in range(3):
                u += (positions[np.uint64(free[n]), k] + shifts[n, k]) * to_mesh[k, axis]
            if not abs(u) < 1e9:
                return False
            cell = int(np.floor(u))
            cells[n, axis], low, high = cell, min(low, cell), max(high, cell)
            store_splines(table, u - cell, splines, n, axis)
        bounds[0, axis], bounds[1, axis] = low, high
    return True


@inlined
def _first_point(block: Singles, corner: Ints, cells: Ints, n: int) -> int:
    line = (cells[n, 0] - corner[0]) * block.shape[1] + cells[n, 1] - corner[1]
    return int(line * block.shape[2] + cells[n, 2] - corner[2])


@lean
def _spread(
    charges: Floats, free: Ints, splines: Singles, cells: Ints, corner: Ints, density: Singles
) -> None:
    _, ny, nz = density.shape
    for at in range(0, density.size, LANES):
        store(density, at, splat(0.0))
    # Consecutive atoms would each have to wait for the stores of the one before.
    quarter = (len(free) + 3) // 4
    for turn in range(4 * quarter):
        n = (turn & 3) * quarter + (turn >> 2)
        if n >= len(free) or element(charges, free[n]) == 0:
            continue
        base, first = n * PER_ATOM, _first_point(density, corner, cells, n)
        along_z = load8(splines, base + 2 * WIDTH) * element(charges, free[n])
        for i in range(ORDER):
            along_xz = along_z * element(splines, base + i)
            for j in range(ORDER):
                at = first + (i * ny + j) * nz
                store(density, at, load8(density, at) + along_xz * element(splines, base + WIDTH + j))


@lean
def _gather(
    potential: Singles,
    corner: Ints,
    splines: Singles,
    cells: Ints,
    free: Ints,
    charges: Floats,
    to_mesh: Floats,
    forces: Floats,
) -> None:
    _, ny, nz = potential.shape
    for n in range(len(free)):
        atom, base, first = np.uint64(free[n]), n * PER_ATOM, _first_point(potential, corner, cells, n)
        gx, gy, gz = _gradient(potential, first, ny * nz, nz, splines, base)
        for axis in range(3):
            forces[atom, axis] -= charges[atom] * (
                gx * to_mesh[axis, 0] + gy * to_mesh[axis, 1] + gz * to_mesh[axis, 2]
            )


@inlined
def _gradient(
    potential: Singles, first: int, plane: int, line: int, splines: Singles, base: int
) -> tuple[float, float, float]:
    by_x = by_y = by_z = splat8(0.0)
    for i in range(ORDER):
        value = slope = splat8(0.0)
        for j in range(ORDER):
            points = load8(potential, first + i * plane + j * line)
            value += points * element(splines, base + WIDTH + j)
            slope += points * element(splines, base + 4 * WIDTH + j)
        by_x += value * element(splines, base + 3 * WIDTH + i)
        by_y += slope * element(splines, base + i)
        by_z += value * element(splines, base + i)
    along_z = load8(splines, base + 2 * WIDTH)
    return total(by_x * along_z), total(by_y * along_z), total(by_z * load8(splines, base + 5 * WIDTH))


@lean
def _interpolate(potential: Singles, corner: Ints, splines: Singles, cells: Ints, values: Floats) -> None:
    _, ny, nz = potential.shape
    for n in range(len(values)):
        base, first, column = n * PER_ATOM, _first_point(potential, corner, cells, n), splat8(0.0)
        for i in range(ORDER):
            for j in range(ORDER):
                weight = element(splines, base + i) * element(splines, base + WIDTH + j)
                column += load8(potential, first + (i * ny + j) * nz) * weight
        values[n] = total(column * load8(splines, base + 2 * WIDTH))


@lean
def _convolve(
    density: Singles,
    x: Singles,
    y: Singles,
    z: Singles,
    back_x: Singles,
    back_y: Singles,
    back_z: Singles,
    factors: Singles,
    first: Singles,
    second: Singles,
    potential: Singles,
) -> None:
    (nx, ny, nz), kx, ky, kz = density.shape, len(x), len(y), len(back_z)
    _product(density, z, 0, first, 0, nx * ny, nz, kz)
    for i in range(nx):
        _product(y, first, i * ny * kz, second, i * ky * kz, ky, ny, kz)
    _product(x, second, 0, first, 0, kx, nx, ky * kz)
    _mix(first, factors, second)
    _product(back_x, second, 0, first, 0, nx, kx, ky * kz)
    for i in range(nx):
        _product(back_y, first, i * ky * kz, second, i * ny * kz, ny, ky, kz)
    _product(second, back_z, 0, potential, 0, nx * ny, kz, nz)


@inlined
def _mix(spectrum: Singles, factors: Singles, target: Singles) -> None:
    """In a box that is not rectangular, the influence turns cosines into sines along two axes at once."""
    cx, cy, _, cz = factors.shape
    along_y, along_x = 2 * cz, 4 * cy * cz
    for i in range(2 * cx):
        for j in range(2 * cy):
            sx, sy, own = 2 * (i & 1) - 1, 2 * (j & 1) - 1, ((i >> 1) * cy + (j >> 1)) * 4 * cz
            here, other_x, other_y = i * along_x, (i ^ 1) * along_x, (j ^ 1) * along_y
            for half in range(2):
                sz, same, other = 2 * half - 1, half * cz, (1 - half) * cz
                for k in range(0, cz, WIDTH):
                    value = load8(factors, own + k) * load8(spectrum, here + j * along_y + same + k)
                    value -= (
                        load8(factors, own + cz + k)
                        * (sx * sy)
                        * load8(spectrum, other_x + other_y + same + k)
                    )
                    value -= (
                        load8(factors, own + 2 * cz + k)
                        * (sx * sz)
                        * load8(spectrum, other_x + j * along_y + other + k)
                    )
                    value -= (
                        load8(factors, own + 3 * cz + k)
                        * (sy * sz)
                        * load8(spectrum, here + other_y + other + k)
                    )
                    store(target, here + j * along_y + same + k, value)


@inlined
def _product(
    left: Singles,
    right: Singles,
    at_right: int,
    target: Singles,
    at_target: int,
    rows: int,
    inner: int,
    columns: int,
) -> None:
    """Of matrices that are stored by rows from those offsets. Tiles are as wide as registers allow."""
    column = 0
    while column < columns:
        vectors = min((columns - column) // LANES, 3)
        for first in range(0, rows, _ROWS):
            places = first * inner, at_right + column, at_target + first * columns + column
            if vectors == 3:
                _tile(left, right, target, places, inner, columns, 3)
            elif vectors == 2:
                _tile(left, right, target, places, inner, columns, 2)
            else:
                _tile(left, right, target, places, inner, columns, 1)
        column += vectors * LANES


@inlined
def _tile(
    left: Singles,
    right: Singles,
    target: Singles,
    places: tuple[int, int, int],
    inner: int,
    columns: int,
    vectors: int,
) -> None:
    a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = splat(0.0)
    for k in range(inner):
        at, row = places[0] + k, places[1] + k * columns
        a, b = element(left, at), element(left, at + inner)
        c, d = element(left, at + 2 * inner), element(left, at + 3 * inner)
        v = load(right, row)
        a0, b0, c0, d0 = a0 + v * a, b0 + v * b, c0 + v * c, d0 + v * d
        if vectors > 1:
            v = load(right, row + LANES)
            a1, b1, c1, d1 = a1 + v * a, b1 + v * b, c1 + v * c, d1 + v * d
        if vectors > 2:
            v = load(right, row + 2 * LANES)
            a2, b2, c2, d2 = a2 + v * a, b2 + v * b, c2 + v * c, d2 + v * d
    _store_column(target, places[2], columns, a0, b0, c0, d0)
    if vectors > 1:
        _store_column(target, places[2] + LANES, columns, a1, b1, c1, d1)
    if vectors > 2:
        _store_column(target, places[2] + 2 * LANES, columns, a2, b2, c2, d2)


@inlined
def _store_column(target: Singles, at: int, stride: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(target, at, a)
    store(target, at + stride, b)
    store(target, at + 2 * stride, c)
    store(target, at + 3 * stride, d)
