"""Three-vectors as tuples, which compile to registers."""

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.kernels.compiling import inlined

Triple = tuple[float, float, float]


@inlined
def row(array: Floats, i: int) -> Triple:
    k = np.uint64(i)
    return array[k, 0], array[k, 1], array[k, 2]


@inlined
def difference(array: Floats, i: int, j: int) -> Triple:
    """Row i minus row j."""
    return plus(row(array, i), -1.0, row(array, j))


@inlined
def accumulate(array: Floats, i: int, scale: float, a: Triple) -> None:
    k = np.uint64(i)
    array[k, 0] += scale * a[0]
    array[k, 1] += scale * a[1]
    array[k, 2] += scale * a[2]


@inlined
def plus(a: Triple, scale: float, b: Triple) -> Triple:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@inlined
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def nearest_image(d: Triple, a: Triple, b: Triple, c: Triple) -> Triple:
    """Exact for separations under half the smallest diagonal element of a box in OpenMM's reduced form."""
    d = plus(d, -np.rint(d[2] / c[2]), c)
    d = plus(d, -np.rint(d[1] / b[1]), b)
    return plus(d, -np.rint(d[0] / a[0]), a)
