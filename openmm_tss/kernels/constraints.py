"""Distance constraints: rigid triangles such as water by Newton's method, the rest by SHAKE and RATTLE."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.compiling import inlined, shared
from openmm_tss.kernels.geometry import Triple, accumulate, cross, difference, dot, plus

_TOLERANCE = 1e-8  # On squared lengths, relative.
_MAX_SWEEPS = 500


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


@inlined
def _sides(array: Floats, i: int, j: int, k: int) -> tuple[Triple, Triple, Triple]:
    return difference(array, i, j), difference(array, j, k), difference(array, k, i)


@inlined
def _correct_triangle(
    array: Floats,
    atoms: tuple[int, int, int],
    inverse_masses: Floats,
    along: tuple[Triple, Triple, Triple],
    measured: tuple[Triple, Triple, Triple],
    wanted: Triple,
) -> None:
    """Push along each side so that each side's change, projected on `measured`, is `wanted`."""
    i, j, k = atoms
    (a, b, c), (p, q, r) = along, measured
    wi, wj, wk = inverse_masses[i], inverse_masses[j], inverse_masses[k]
    by_a = ((wi + wj) * dot(p, a), -wj * dot(q, a), -wi * dot(r, a))
    by_b = (-wj * dot(p, b), (wj + wk) * dot(q, b), -wk * dot(r, b))
    by_c = (-wi * dot(p, c), -wk * dot(q, c), (wk + wi) * dot(r, c))
    scale = 1 / dot(by_a, cross(by_b, by_c))
    zero = (0.0, 0.0, 0.0)
    push_a = plus(zero, scale * dot(wanted, cross(by_b, by_c)), a)
    push_b = plus(zero, scale * dot(wanted, cross(by_c, by_a)), b)
    push_c = plus(zero, scale * dot(wanted, cross(by_a, by_b)), c)
    accumulate(array, i, wi, plus(push_a, -1.0, push_c))
    accumulate(array, j, wj, plus(push_b, -1.0, push_a))
    accumulate(array, k, wk, plus(push_c, -1.0, push_b))


@shared
def constrain_positions(
    constraints: Constraints, inverse_masses: Floats, before: Floats, positions: Floats
) -> bool:
    """Restore the lengths by moving along the directions they had `before`. False if that fails."""
    triangles, lengths2 = constraints.triangles, constraints.triangle_lengths2
    # Sweeping all triangles at each iteration lets the processor overlap independent ones.
    for _ in range(_MAX_SWEEPS):
        satisfied = True
        for n in range(len(triangles)):
            i, j, k = triangles[n, 0], triangles[n, 1], triangles[n, 2]
            p, q, r = _sides(positions, i, j, k)
            wanted = (
                (lengths2[n, 0] - dot(p, p)) / 2,
                (lengths2[n, 1] - dot(q, q)) / 2,
                (lengths2[n, 2] - dot(r, r)) / 2,
            )
            if not dot(wanted, wanted) < (_TOLERANCE * lengths2[n, 0]) ** 2:
                satisfied = False
                _correct_triangle(
                    positions, (i, j, k), inverse_masses, _sides(before, i, j, k), (p, q, r), wanted
                )
        if satisfied:
            break
    else:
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
    triangles = constraints.triangles
    for n in range(len(triangles)):
        i, j, k = triangles[n, 0], triangles[n, 1], triangles[n, 2]
        sides, (u, v, w) = _sides(positions, i, j, k), _sides(velocities, i, j, k)
        wanted = (-dot(sides[0], u), -dot(sides[1], v), -dot(sides[2], w))
        _correct_triangle(velocities, (i, j, k), inverse_masses, sides, sides, wanted)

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
