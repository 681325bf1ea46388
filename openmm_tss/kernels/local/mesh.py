"""The System's own reciprocal forces on the free atoms, from the block of the mesh that they touch.

The mesh is linear in the charges, so the frozen atoms' potential is computed once.
"""

from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints, Singles
from openmm_tss.errors import UnstableError
from openmm_tss.kernels.compiling import inlined, lean
from openmm_tss.kernels.local.convolution import BLOCK_MULTIPLES, BlockConvolution
from openmm_tss.kernels.mesh.pme import ORDER, PER_ATOM, SINGLE_TABLE, WIDTH, Mesh, store_splines
from openmm_tss.kernels.vectors.simd import (
    LANES,
    aligned_zeros,
    element,
    load8,
    splat,
    splat8,
    store,
    total,
)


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
        self._convolution = BlockConvolution(mesh.influence, mesh.shape)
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
        self._convolution.apply(density, potential)
        if with_frozen:
            potential += frozen
        return block

    def _fitted(self) -> _Block:
        """Rows along z have room for a whole vector from any atom's first point."""
        low, high = self._bounds[0], self._bounds[1]
        needed = high - low + (ORDER + 1, ORDER + 1, WIDTH)
        if (needed > 2 * np.array(self._shape) + LANES).any():
            raise UnstableError("a free atom has left its sphere")
        size: Ints = needed + -needed % BLOCK_MULTIPLES
        corner: Ints = low - (size - needed + (1, 1, 0)) // 2
        lines = [
            np.arange(start, start + count) % n
            for start, count, n in zip(corner, size, self._shape, strict=True)
        ]
        density, frozen, potential = (aligned_zeros(int(size.prod())).reshape(size) for _ in range(3))
        frozen[:] = self._frozen_potential[lines[0]][:, lines[1]][:, :, lines[2]]
        self._convolution.resize(size)
        return _Block(corner, density, frozen, potential)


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
