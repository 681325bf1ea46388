"""The best fit of one centred set of points on another, by Horn's quaternion (J. Opt. Soc. Am. A 4, 629)."""

import math

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.kernels.compiling import inlined, shared

_SWEEPS = 8  # Jacobi's method converges quadratically; five sweeps usually reach rounding.


@shared
def best_rotation(moving: Floats, fixed: Floats) -> Floats:
    """The proper rotation matrix R that minimises the sum of |R moving - fixed|²."""
    s = np.zeros((3, 3))
    for point in range(len(moving)):
        for a in range(3):
            for b in range(3):
                s[a, b] += moving[point, a] * fixed[point, b]
    key, trace = np.empty((4, 4)), s[0, 0] + s[1, 1] + s[2, 2]
    key[0, 0] = trace
    for a in range(3):
        key[0, a + 1] = key[a + 1, 0] = s[(a + 1) % 3, (a + 2) % 3] - s[(a + 2) % 3, (a + 1) % 3]
        for b in range(3):
            key[a + 1, b + 1] = s[a, b] + s[b, a] - trace * (a == b)
    q = _leading_eigenvector(key)
    rotation = np.empty((3, 3))
    for a in range(3):
        b, c = (a + 1) % 3, (a + 2) % 3
        rotation[a, a] = 2 * (q[0] * q[0] + q[a + 1] * q[a + 1]) - 1
        rotation[a, b] = 2 * (q[a + 1] * q[b + 1] - q[0] * q[c + 1])
        rotation[b, a] = 2 * (q[a + 1] * q[b + 1] + q[0] * q[c + 1])
    return rotation


@inlined
def _leading_eigenvector(matrix: Floats) -> Floats:
    """By Jacobi rotations, which overwrite the matrix. Unlike LAPACK they pass a NaN on without raising."""
    vectors = np.zeros((4, 4))
    for i in range(4):
        vectors[i, i] = 1.0
    for _ in range(_SWEEPS):
        for p in range(3):
            for q in range(p + 1, 4):
                if abs(matrix[p, q]) <= 1e-15 * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    continue
                angle = math.atan(2 * matrix[p, q] / (matrix[p, p] - matrix[q, q])) / 2
                c, s = math.cos(angle), math.sin(angle)
                for k in range(4):
                    matrix[p, k], matrix[q, k] = _turned(matrix[p, k], matrix[q, k], c, s)
                    vectors[p, k], vectors[q, k] = _turned(vectors[p, k], vectors[q, k], c, s)
                for k in range(4):
                    matrix[k, p], matrix[k, q] = _turned(matrix[k, p], matrix[k, q], c, s)
    largest = 0
    for i in range(1, 4):
        largest = i if matrix[i, i] > matrix[largest, largest] else largest
    return vectors[largest]


@inlined
def _turned(x: float, y: float, cosine: float, sine: float) -> tuple[float, float]:
    return cosine * x + sine * y, cosine * y - sine * x
