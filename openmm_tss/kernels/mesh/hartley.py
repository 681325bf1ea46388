"""Convolution on a periodic mesh by real Hartley transforms, sixteen lines at a time.

Each axis is a product with a matrix of cosines and one of sines, both halved by their symmetry. That is more
arithmetic than an FFT, but all of it fills whole vectors, and any size will do.
"""

import numpy as np
from numpy.typing import NDArray

from openmm_tss.arrays import Floats, Singles
from openmm_tss.kernels.compiling import inlined, lean
from openmm_tss.kernels.vectors.shuffles import QUAD, gather_quads
from openmm_tss.kernels.vectors.simd import (
    LANES,
    aligned_zeros,
    element,
    four_elements,
    load,
    set_element,
    splat_four,
    store,
)

_STACK = 4


class Convolution:
    """`values` holds the mesh, before and after. A vector may be read or written past its end."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        points = int(np.prod(shape))
        self.values, self._spare = (aligned_zeros(points + LANES)[:points].reshape(shape) for _ in range(2))
        waves = np.concatenate([_waves(size) for size in reversed(shape)])
        offsets = np.outer(shape, np.arange(LANES)).astype(np.int32)
        self._plan = waves, offsets, aligned_zeros((2 * max(shape) + LANES) * LANES)
        self._folded = np.minimum(np.arange(shape[2]), np.arange(shape[2], 0, -1))

    def set_influence(self, influence: Floats, rectangular: bool) -> None:
        """An even spectrum, laid out as by a real FFT. In a rectangular box it is even along each axis."""
        self._influence = influence
        self._factors = influence.astype(np.float32).take(self._folded, axis=2) if rectangular else None

    def apply(self, with_energy: bool) -> float:
        """The energy is ½·before·after."""
        values, spare = self.values, self._spare
        _transform(values, spare, *self._plan)
        if self._factors is None:
            _multiply(spare, self._influence, values)
        else:
            np.multiply(spare, self._factors, out=values)
        energy = np.einsum("ijk,ijk", values, spare, dtype=np.float64) / 2 if with_energy else 0.0
        _transform(values, spare, *self._plan)
        self.values, self._spare = spare, values
        return float(energy)


def _waves(size: int) -> Singles:
    """By stack of frequencies and by point: a stack of cosines and one of sines."""
    half = size // 2 + 1
    frequencies = np.arange(half + -half % _STACK).reshape(-1, 1, _STACK)
    angles = 2 * np.pi / size * frequencies * np.arange(half)[:, None]
    # The points that are their own mirror images get added to themselves.
    weights = np.where(2 * np.arange(half) % size == 0, 0.5, 1.0)[:, None]
    return np.stack([weights * np.cos(angles), np.sin(angles)], axis=2).astype(np.float32).ravel()


@lean
def _transform(
    source: Singles, target: Singles, waves: Singles, offsets: NDArray[np.int32], scratch: Singles
) -> None:
    """Spoils the source. Each pass transforms the last axis and makes it the first."""
    first_wave = 0
    for axis in range(2, -1, -1):
        size = source.shape[axis]
        lines, half, folded = source.size // size, size // 2 + 1, (size + QUAD) * LANES
        for batch in range(0, lines, LANES):
            line = min(batch, lines - LANES)
            for j in range(0, size, QUAD):
                quads = gather_quads(source, line * size + j, offsets, axis * LANES)
                for n in range(QUAD):
                    store(scratch, (j + n) * LANES, quads[n])
            for j in range(half):
                here, mirrored = load(scratch, j * LANES), load(scratch, (size - j if j else 0) * LANES)
                store(scratch, folded + 2 * j * LANES, here + mirrored)
                store(scratch, folded + (2 * j + 1) * LANES, here - mirrored)
            for k in range(0, half, _STACK):
                even = odd = splat_four(0.0)
                for j in range(half):
                    at = first_wave + 2 * (k * half + j * _STACK)
                    even += four_elements(waves, at, 1) * load(scratch, folded + 2 * j * LANES)
                    odd += four_elements(waves, at + _STACK, 1) * load(scratch, folded + (2 * j + 1) * LANES)
                store(scratch, 0, even + odd)
                store(scratch, _STACK * LANES, even - odd)
                for n in range(min(_STACK, half - k)):
                    mirror = size - k - n if k + n else 0
                    store(target, mirror * lines + line, load(scratch, (_STACK + n) * LANES))
                    store(target, (k + n) * lines + line, load(scratch, n * LANES))
        first_wave += 2 * half * (half + -half % _STACK)
        source, target = target, source


@inlined
def _mix(spectrum: Singles, places: tuple[int, ...], factors: tuple[float, ...], target: Singles) -> None:
    """At four frequencies that differ by two signs each, the true transform is half their sum minus each."""
    half_sum = new_half_sum = 0.0
    for n in range(4):
        half_sum += 0.5 * element(spectrum, places[n])
    scaled = (
        factors[0] * (half_sum - element(spectrum, places[0])),
        factors[1] * (half_sum - element(spectrum, places[1])),
        factors[2] * (half_sum - element(spectrum, places[2])),
        factors[3] * (half_sum - element(spectrum, places[3])),
    )
    for n in range(4):
        new_half_sum += 0.5 * scaled[n]
    for n in range(4):
        set_element(target, places[n], new_half_sum - scaled[n])


@lean
def _multiply(spectrum: Singles, influence: Floats, target: Singles) -> None:
    (nx, ny, nz), half = spectrum.shape, influence.shape[2]
    for i in range(nx // 2 + 1):
        for j in range(ny // 2 + 1):
            mirror_i, mirror_j = nx - i if i else 0, ny - j if j else 0
            a, b, c, d = i * ny + j, mirror_i * ny + j, i * ny + mirror_j, mirror_i * ny + mirror_j
            for k in range(half):
                factors = (
                    element(influence, a * half + k),
                    element(influence, b * half + k),
                    element(influence, c * half + k),
                    element(influence, d * half + k),
                )
                mirror = nz - k if k else 0
                _mix(spectrum, (a * nz + k, c * nz + mirror, b * nz + mirror, d * nz + k), factors, target)
                _mix(spectrum, (d * nz + mirror, b * nz + k, c * nz + k, a * nz + mirror), factors, target)
