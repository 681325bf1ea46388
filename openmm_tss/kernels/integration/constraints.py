"""Distance constraints: rigid triangles such as water at once, and the rest by SHAKE and RATTLE.

Triangles are solved by Newton's method for the impulses along their three sides. They are copied in batches
to a table with one column each, so that the iteration vectorises.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.compiling import inlined, shared
from openmm_tss.kernels.vectors.geometry import Triple, accumulate, cross, difference, dot, plus, row
from openmm_tss.kernels.vectors.simd import element, set_element

_TOLERANCE = 1e-8  # On squared lengths, relative.
_MAX_SWEEPS = 500

# The error of squared lengths, relative, from which one more of Newton's steps leaves about its square.
_NEARLY_RIGID = 1e-5
_MAX_ITERATIONS = 500
_BATCH = 32
# Where each triple starts in the table. Sides are 0–1, 1–2 and 2–0, and the third follows from the others.
_FIRST, _SECOND, _ALONG_FIRST, _ALONG_SECOND, _WEIGHTS, _LENGTHS2, _IMPULSES, _SIZE = range(
    0, 24 * _BATCH, 3 * _BATCH
)
_ZERO = (0.0, 0.0, 0.0)


class Constraints(NamedTuple):
    triangles: Ints
    triangle_lengths2: Floats  # Sides 0–1, 1–2 and 2–0.
    pairs: Ints
    pair_lengths2: Floats


def split_constraints(pairs: Ints, lengths: Floats) -> Constraints:
    partners: dict[int, dict[int, float]] = defaultdict(dict)
    for (i, j), length in zip(pairs.tolist(), lengths.tolist(), strict=True):
        partners[i][j] = partners[j][i] = length**2
    triangles, sides = [], []
    for i, bonded in partners.items():
        if len(bonded) == 2 and i < min(bonded):
            j, k = bonded
            if partners[j].keys() == {i, k} and partners[k].keys() == {i, j}:
                triangles.append((i, j, k))
                sides.append((bonded[j], partners[j][k], bonded[k]))
    rest = ~np.isin(pairs[:, 0], triangles)
    return Constraints(
        np.array(triangles, np.int64).reshape(-1, 3),
        np.array(sides, np.float64).reshape(-1, 3),
        pairs[rest],
        lengths[rest] ** 2,
    )


@shared
def constrain_positions(
    constraints: Constraints, inverse_masses: Floats, before: Floats, positions: Floats
) -> bool:
    """Restore the lengths by moving along the directions they had `before`. False if that fails."""
    triangles, lengths2 = constraints.triangles, constraints.triangle_lengths2
    if not _make_rigid(triangles, lengths2, inverse_masses, before, positions, False):
        return False
    for _ in range(_MAX_SWEEPS):
        satisfied = True
        for n in range(len(constraints.pairs)):
            i, j = constraints.pairs[n, 0], constraints.pairs[n, 1]
            d = difference(positions, i, j)
            missing = constraints.pair_lengths2[n] - dot(d, d)
            if not abs(missing) < _TOLERANCE * constraints.pair_lengths2[n]:
                satisfied = False
                along = difference(before, i, j)
                push = missing / (2 * dot(d, along) * (inverse_masses[i] + inverse_masses[j]))
                accumulate(positions, i, push * inverse_masses[i], along)
                accumulate(positions, j, -push * inverse_masses[j], along)
        if satisfied:
            return True
    return False


@shared
def constrain_velocities(
    constraints: Constraints, inverse_masses: Floats, positions: Floats, velocities: Floats
) -> None:
    triangles, lengths2 = constraints.triangles, constraints.triangle_lengths2
    _make_rigid(triangles, lengths2, inverse_masses, positions, velocities, True)
    for _ in range(_MAX_SWEEPS):
        satisfied = True
        for n in range(len(constraints.pairs)):
            i, j = constraints.pairs[n, 0], constraints.pairs[n, 1]
            d = difference(positions, i, j)
            rate = dot(d, difference(velocities, i, j)) / dot(d, d)
            if abs(rate) > 100 * _TOLERANCE:  # Per picosecond, against a time step of 0.01 at most.
                satisfied = False
                push = rate / (inverse_masses[i] + inverse_masses[j])
                accumulate(velocities, i, -push * inverse_masses[i], d)
                accumulate(velocities, j, push * inverse_masses[j], d)
        if satisfied:
            break


@inlined
def _make_rigid(
    triangles: Ints,
    lengths2: Floats,
    inverse_masses: Floats,
    shape: Floats,
    array: Floats,
    of_velocities: bool,
) -> bool:
    """Correct the positions or velocities in `array` along the sides in `shape`. False if that fails."""
    if len(triangles) == 0:
        return True
    table = np.empty(_SIZE)
    for first in range(0, len(triangles), _BATCH):
        for n in range(_BATCH):
            index = min(first + n, len(triangles) - 1)
            i, j, k = _corners(triangles, index)
            _set(table, _FIRST + n, difference(array, i, j))
            _set(table, _SECOND + n, difference(array, j, k))
            _set(table, _ALONG_FIRST + n, difference(shape, i, j))
            _set(table, _ALONG_SECOND + n, difference(shape, j, k))
            weights = element(inverse_masses, i), element(inverse_masses, j), element(inverse_masses, k)
            _set(table, _WEIGHTS + n, weights)
            _set(table, _LENGTHS2 + n, row(lengths2, index))
            _set(table, _IMPULSES + n, _ZERO)
        for _ in range(_MAX_ITERATIONS):
            unsettled = 0
            for n in range(_BATCH):
                unsettled += _iterate(table, n, of_velocities)
            if not unsettled:
                break
        else:
            return False
        for n in range(min(_BATCH, len(triangles) - first)):
            a, b = _get(table, _ALONG_FIRST + n), _get(table, _ALONG_SECOND + n)
            (x, y, z), (wi, wj, wk) = _get(table, _IMPULSES + n), _get(table, _WEIGHTS + n)
            on_a, on_b, on_c = plus(_ZERO, x, a), plus(_ZERO, y, b), plus(_ZERO, z, _third(a, b))
            i, j, k = _corners(triangles, first + n)
            accumulate(array, i, wi, plus(on_a, -1.0, on_c))
            accumulate(array, j, wj, plus(on_b, -1.0, on_a))
            accumulate(array, k, wk, plus(on_c, -1.0, on_b))
    return True


@inlined
def _iterate(table: Floats, n: int, of_velocities: bool) -> bool:
    """Improve one triangle's impulses. True if they were still far from right."""
    a, b = _get(table, _ALONG_FIRST + n), _get(table, _ALONG_SECOND + n)
    c, (wi, wj, wk), impulses = _third(a, b), _get(table, _WEIGHTS + n), _get(table, _IMPULSES + n)
    if of_velocities:
        u, v, p, q, r = _get(table, _FIRST + n), _get(table, _SECOND + n), a, b, c
        wanted, unsettled = (-dot(a, u), -dot(b, v), -dot(c, _third(u, v))), False
    else:
        (x, y, z), lengths2 = impulses, _get(table, _LENGTHS2 + n)
        p = plus(plus(plus(_get(table, _FIRST + n), (wi + wj) * x, a), -wj * y, b), -wi * z, c)
        q = plus(plus(plus(_get(table, _SECOND + n), -wj * x, a), (wj + wk) * y, b), -wk * z, c)
        r = _third(p, q)
        wanted = ((lengths2[0] - dot(p, p)) / 2, (lengths2[1] - dot(q, q)) / 2, (lengths2[2] - dot(r, r)) / 2)
        unsettled = not dot(wanted, wanted) < _NEARLY_RIGID * _NEARLY_RIGID * lengths2[0] * lengths2[0]
    by_a = ((wi + wj) * dot(p, a), -wj * dot(q, a), -wi * dot(r, a))
    by_b = (-wj * dot(p, b), (wj + wk) * dot(q, b), -wk * dot(r, b))
    by_c = (-wi * dot(p, c), -wk * dot(q, c), (wk + wi) * dot(r, c))
    step = dot(wanted, cross(by_b, by_c)), dot(wanted, cross(by_c, by_a)), dot(wanted, cross(by_a, by_b))
    _set(table, _IMPULSES + n, plus(impulses, 1 / dot(by_a, cross(by_b, by_c)), step))
    return unsettled


@inlined
def _get(table: Floats, at: int) -> Triple:
    return element(table, at), element(table, at + _BATCH), element(table, at + 2 * _BATCH)


@inlined
def _set(table: Floats, at: int, triple: Triple) -> None:
    set_element(table, at, triple[0])
    set_element(table, at + _BATCH, triple[1])
    set_element(table, at + 2 * _BATCH, triple[2])


@inlined
def _corners(triangles: Ints, n: int) -> tuple[int, int, int]:
    return element(triangles, 3 * n), element(triangles, 3 * n + 1), element(triangles, 3 * n + 2)


@inlined
def _third(first: Triple, second: Triple) -> Triple:
    return -first[0] - second[0], -first[1] - second[1], -first[2] - second[2]
