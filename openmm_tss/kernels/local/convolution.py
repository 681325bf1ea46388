"""The mesh's convolution for charges within one block of it, as products with cosines and sines.

They leave out the points beyond the block and the frequencies that the Ewald sum has screened away. Along x
and y the block is folded about its middle, so that cosines meet only its even half and sines its odd one.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints, Singles
from openmm_tss.kernels.compiling import inlined, lean
from openmm_tss.kernels.mesh.pme import ORDER, WIDTH
from openmm_tss.kernels.vectors.simd import LANES, aligned_zeros, element, load, load8, splat, store

# Of the influence function's sum along an axis, weighted as a force is. Single precision is as noisy.
_NEGLIGIBLE = 3e-6
_ROWS = 4  # Of a product, at a time.
BLOCK_MULTIPLES = (2, _ROWS, LANES)

# A flat array, the offset of a matrix in it, and the distance between that one's rows.
_Matrix = tuple[Singles, int, int]


class _Waves(NamedTuple):
    """Those of x and y are a matrix of cosines and one of sines. Those of z have them side by side."""

    x: Singles
    y: Singles
    z: Singles
    back_x: Singles
    back_y: Singles
    back_z: Singles


class BlockConvolution:
    def __init__(self, influence: Floats, shape: tuple[int, int, int]) -> None:
        self._shape, self._counts = shape, _frequencies(influence, shape)
        self._factors = _parity_factors(influence, shape, self._counts)

    def resize(self, size: Ints) -> None:
        """To a block of whole `BLOCK_MULTIPLES`."""
        x, y, z = (_waves(*each) for each in zip(size, self._counts, self._shape, strict=True))
        x, y, z = x[:, :, : size[0] // 2], y[:, :, : size[1] // 2], np.vstack(list(z))
        back_x, back_y = (
            np.pad(each.swapaxes(1, 2), [(0, 0), (0, -each.shape[2] % _ROWS), (0, 0)]) for each in (x, y)
        )
        self._waves = _Waves(*map(_aligned, (x, y, z.T, back_x, back_y, z)))
        cx, cy, cz = self._counts
        room = int(max(4 * cx, 2 * size[1] + _ROWS) * max(2 * cz, size[2]))
        self._scratch = aligned_zeros(8 * back_x.shape[1] * cy * cz), aligned_zeros(room), aligned_zeros(room)

    def apply(self, density: Singles, potential: Singles) -> None:
        _convolve(density, self._waves, self._factors, *self._scratch, potential)


def _frequencies(influence: Floats, shape: tuple[int, int, int]) -> list[int]:
    """How many to keep along each axis, counting from zero. They fill whole tiles of a product."""
    counts = []
    for axis, size in enumerate(shape):
        frequency = np.minimum(np.arange(influence.shape[axis]), size - np.arange(influence.shape[axis]))
        sums = np.bincount(frequency, influence.sum(axis=tuple({0, 1, 2} - {axis})))
        # A spline's own spectrum undoes the moduli that the influence was divided by.
        sums = sums * np.arange(len(sums)) * np.sinc(np.arange(len(sums)) / size) ** (2 * ORDER)
        count = max(int(np.count_nonzero(np.cumsum(sums[::-1]) > _NEGLIGIBLE * sums.sum())), 1)
        counts.append(count + -count % (WIDTH if axis == 2 else _ROWS))
    return counts


def _parity_factors(influence: Floats, shape: tuple[int, int, int], counts: list[int]) -> Singles:
    """By y, x and z: the influence summed over its signs, plain and times those of xy, of xz and of yz."""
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
    return _aligned(factors.swapaxes(0, 1))


def _waves(points: int, count: int, size: int) -> Floats:
    """Cosines and sines, by frequency and by point, about the middle of the points."""
    angles = 2 * np.pi / size * np.outer(np.arange(count), np.arange(points) - (points - 1) / 2)
    return np.stack([np.cos(angles), np.sin(angles)])


def _aligned(values: Floats) -> Singles:
    copy = aligned_zeros(values.size).reshape(values.shape)
    copy[:] = values
    return copy


@lean
def _convolve(
    density: Singles,
    waves: _Waves,
    factors: Singles,
    planes: Singles,
    first: Singles,
    second: Singles,
    potential: Singles,
) -> None:
    """`planes` holds the spectrum along y and z of each folded plane. All else stays in the nearest cache."""
    (nx, ny, nz), (cy, cx, _, cz) = density.shape, factors.shape
    hx, hy, kz, padded_x, padded_y = nx // 2, ny // 2, 2 * cz, waves.back_x.shape[1], waves.back_y.shape[1]
    plane = 2 * cy * kz
    for i in range(hx):
        _fold(density, i, first, False)
        for px in range(2):
            _product((first, px * ny * nz, nz), (waves.z, 0, kz), (second, 0, kz), ny, nz, kz)
            for py in range(2):
                target = planes, (px * padded_x + i) * plane + py * kz, 2 * kz
                _product((waves.y, py * cy * hy, hy), (second, py * hy * kz, kz), target, cy, hy, kz)
    for j in range(cy):
        for px in range(2):
            lines = planes, px * padded_x * plane + 2 * j * kz, plane
            _product((waves.x, px * cx * hx, hx), lines, (first, 2 * px * kz, 4 * kz), cx, hx, 2 * kz)
        _mix(first, factors, j, second)
        for px in range(2):
            lines, back = (planes, px * padded_x * plane + 2 * j * kz, plane), px * padded_x * cx
            _product((waves.back_x, back, cx), (second, 2 * px * kz, 4 * kz), lines, padded_x, cx, 2 * kz)
    for i in range(hx):
        for px in range(2):
            # The padding of the even half is overwritten by the odd one.
            for py in range(2):
                source, back = (planes, (px * padded_x + i) * plane + py * kz, 2 * kz), py * padded_y * cy
                _product((waves.back_y, back, cy), source, (second, py * hy * kz, kz), padded_y, cy, kz)
            _product((second, 0, kz), (waves.back_z, 0, nz), (first, px * ny * nz, nz), ny, kz, nz)
        _fold(potential, i, first, True)


@inlined
def _fold(block: Singles, i: int, folded: Singles, back: bool) -> None:
    """Between plane `i` with its mirror image, and their four parts that are even or odd in x and in y."""
    nx, ny, nz = block.shape
    near, far, quarter = i * ny * nz, (nx - 1 - i) * ny * nz, ny // 2 * nz
    for j in range(ny // 2):
        for k in range(0, nz, LANES):
            at, mirror = j * nz + k, (ny - 1 - j) * nz + k
            whole = near + at, near + mirror, far + at, far + mirror
            parts = at, at + quarter, at + 2 * quarter, at + 3 * quarter
            if back:
                _sums_and_differences(folded, parts, block, whole)
            else:
                _sums_and_differences(block, whole, folded, parts)


@inlined
def _sums_and_differences(
    source: Singles, read: tuple[int, ...], target: Singles, written: tuple[int, ...]
) -> None:
    a, b, c, d = load(source, read[0]), load(source, read[1]), load(source, read[2]), load(source, read[3])
    store(target, written[0], (a + b) + (c + d))
    store(target, written[1], (a - b) + (c - d))
    store(target, written[2], (a + b) - (c + d))
    store(target, written[3], (a - b) - (c - d))


@inlined
def _mix(spectrum: Singles, factors: Singles, frequency: int, target: Singles) -> None:
    """At one frequency of y. In a triclinic box, cosines turn into sines along two axes at once."""
    _, cx, _, cz = factors.shape
    for i in range(cx):
        own, first = (frequency * cx + i) * 4 * cz, 8 * i * cz
        for k in range(0, cz, WIDTH):
            plain, by_xy = load8(factors, own + k), load8(factors, own + cz + k)
            by_xz, by_yz = load8(factors, own + 2 * cz + k), load8(factors, own + 3 * cz + k)
            # The bits of a part say whether it is a sine along x, y and z.
            for part in range(8):
                sx, sy, sz = (part >> 1 & 2) - 1, (part & 2) - 1, (part << 1 & 2) - 1
                value = plain * load8(spectrum, first + part * cz + k)
                value -= by_xy * (sx * sy) * load8(spectrum, first + (part ^ 6) * cz + k)
                value -= by_xz * (sx * sz) * load8(spectrum, first + (part ^ 5) * cz + k)
                value -= by_yz * (sy * sz) * load8(spectrum, first + (part ^ 3) * cz + k)
                store(target, first + part * cz + k, value)


@inlined
def _product(left: _Matrix, right: _Matrix, target: _Matrix, rows: int, inner: int, columns: int) -> None:
    """Tiles are as wide as registers allow."""
    column = 0
    while column < columns:
        vectors = min((columns - column) // LANES, 3)
        for first in range(0, rows, _ROWS):
            own_rows = left[0], left[1] + first * left[2], left[2]
            own_columns = right[0], right[1] + column, right[2]
            tile = target[0], target[1] + first * target[2] + column, target[2]
            if vectors == 3:
                _tile(own_rows, own_columns, tile, inner, 3)
            elif vectors == 2:
                _tile(own_rows, own_columns, tile, inner, 2)
            else:
                _tile(own_rows, own_columns, tile, inner, 1)
        column += vectors * LANES


@inlined
def _tile(rows: _Matrix, columns: _Matrix, tile: _Matrix, inner: int, vectors: int) -> None:
    (left, at_left, stride), (right, at_right, right_stride) = rows, columns
    a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = splat(0.0)
    for k in range(inner):
        at, row = at_left + k, at_right + k * right_stride
        a, b = element(left, at), element(left, at + stride)
        c, d = element(left, at + 2 * stride), element(left, at + 3 * stride)
        v = load(right, row)
        a0, b0, c0, d0 = a0 + v * a, b0 + v * b, c0 + v * c, d0 + v * d
        if vectors > 1:
            v = load(right, row + LANES)
            a1, b1, c1, d1 = a1 + v * a, b1 + v * b, c1 + v * c, d1 + v * d
        if vectors > 2:
            v = load(right, row + 2 * LANES)
            a2, b2, c2, d2 = a2 + v * a, b2 + v * b, c2 + v * c, d2 + v * d
    _store_column(tile, 0, a0, b0, c0, d0)
    if vectors > 1:
        _store_column(tile, LANES, a1, b1, c1, d1)
    if vectors > 2:
        _store_column(tile, 2 * LANES, a2, b2, c2, d2)


@inlined
def _store_column(tile: _Matrix, column: int, a: Any, b: Any, c: Any, d: Any) -> None:
    target, at, stride = tile[0], tile[1] + column, tile[2]
    store(target, at, a)
    store(target, at + stride, b)
    store(target, at + 2 * stride, c)
    store(target, at + 3 * stride, d)
