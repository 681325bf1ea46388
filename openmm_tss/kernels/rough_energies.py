"""Quick energies of a water or a side chain at many trial places, with a reaction field in place of the mesh.

They only choose among proposals. The System's own energy has the last word.
"""

from typing import Any, NamedTuple

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints, Singles
from openmm_tss.kernels.compiling import inlined, kernel
from openmm_tss.kernels.direct_space.interactions import COULOMB
from openmm_tss.kernels.vectors.geometry import Triple, dot, nearest_image, plus, row

CHARGE, HALF_SIGMA, ROOT_EPSILON, SOFTENING = range(4)
"""The columns of `particles`. √ε includes the atom's coupling, and the last is added to (r/σ)⁶."""
# In nm. Every site of a water is within the second of its oxygen.
CUTOFF, _ARM = 0.85, 0.11
REACH = CUTOFF + _ARM
WATER_RANGE = REACH + _ARM
"""Between the oxygens of two waters that feel each other."""
# No oxygen is put within the first of an atom whose σ/2 is above the second, in nm, or where its
# Lennard-Jones energy is above the third, in kJ/mol. Nearly all places in a liquid are ruled out so.
_CORE, _HEAVY, _MOST_REPULSION = 0.245, 0.14, 45.0
_COLUMN, _LAYER = 0.25, 0.1  # The width and the height of a cell, in nm.
_MOST_NEAR = 2048
_F = np.float32


class Cells(NamedTuple):
    """The atoms and their images within `REACH` of the box's rectangular cell, sorted by place."""

    box: Floats
    starts: Ints  # By x, y and z. The last along z is the end of the column.
    rows: Singles  # x, y, z and the particle's columns.
    owners: Ints


def cells_of(positions: Floats, box: Floats, particles: Floats, owners: Ints) -> Cells:
    return Cells(box, *_sorted_images(positions, box, particles, owners))


@kernel
def _sorted_images(
    positions: Floats, box: Floats, particles: Floats, owners: Ints
) -> tuple[Ints, Singles, Ints]:
    a, b, c = row(box, 0), row(box, 1), row(box, 2)
    shape = _cell((a[0] + REACH, b[1] + REACH, c[2] + REACH))
    starts = np.zeros((shape[0] + 1, shape[1] + 1, shape[2] + 2), np.int64)
    rows, sorted_owners, filled = np.empty((0, 7), _F), np.empty(0, np.int64), starts
    for is_counting in (True, False):
        for atom in range(len(positions)):
            if particles[atom, CHARGE] == 0 and particles[atom, ROOT_EPSILON] == 0:
                continue
            p = _lowest_image(row(positions, atom), c, 2)
            while p[2] < c[2] + REACH:
                q = _lowest_image(p, b, 1)
                while q[1] < b[1] + REACH:
                    r = _lowest_image(q, a, 0)
                    while r[0] < a[0] + REACH:
                        i, j, k = _cell(r)
                        at = filled[i, j, k]
                        filled[i, j, k] += 1
                        if not is_counting:
                            rows[at, 0], rows[at, 1], rows[at, 2] = r
                            for column in range(4):
                                rows[at, 3 + column] = particles[atom, column]
                            sorted_owners[at] = owners[atom]
                        r = plus(r, 1.0, a)
                    q = plus(q, 1.0, b)
                p = plus(p, 1.0, c)
        if is_counting:
            count = starts.sum()
            starts = (np.cumsum(starts) - starts.ravel()).reshape(starts.shape)
            rows, sorted_owners, filled = np.empty((count, 7), _F), np.empty(count, np.int64), starts.copy()
    return starts, rows, sorted_owners


@kernel
def offsets_within(
    reach: float, centre: Floats, atoms: Ints, positions: Floats, box: Floats
) -> tuple[Ints, Floats]:
    """The places among `atoms` of those that are so near the centre, and the way from it to each."""
    a, b, c, count = row(box, 0), row(box, 1), row(box, 2), 0
    places, offsets = np.empty(len(atoms), np.int64), np.empty((len(atoms), 3))
    for n in range(len(atoms)):
        d = nearest_image(plus(row(positions, atoms[n]), -1.0, (centre[0], centre[1], centre[2])), a, b, c)
        if dot(d, d) < reach * reach:
            places[count], offsets[count, 0], offsets[count, 1], offsets[count, 2] = n, d[0], d[1], d[2]
            count += 1
    return places[:count], offsets[:count]


@kernel
def are_open(cells: Cells, points: Floats, absent: int) -> Bools:
    """False where `water_energies` is sure to be infinite. The atoms that `absent` owns are ignored."""
    found, rows = np.ones(len(points), np.bool_), cells.rows
    for n in range(len(points)):
        p = _wrapped(row(points, n), cells.box)
        low, high = _cell(plus(p, -_CORE, (1.0, 1.0, 1.0))), _cell(plus(p, _CORE, (1.0, 1.0, 1.0)))
        for i in range(low[0], high[0] + 1):
            for j in range(low[1], high[1] + 1):
                for at in range(cells.starts[i, j, low[2]], cells.starts[i, j, high[2] + 1] * found[n]):
                    r2 = (rows[at, 0] - p[0]) ** 2 + (rows[at, 1] - p[1]) ** 2 + (rows[at, 2] - p[2]) ** 2
                    if r2 < _CORE**2 and _is_hard(rows, at) and cells.owners[at] != absent:
                        found[n] = False
    return found


@kernel
def water_energies(cells: Cells, oxygens: Floats, arms: Floats, water: Floats, absent: Ints) -> Floats:
    """Places × orientations. `arms` leads from each oxygen to the sites, of which it is itself the first.

    `water` has those sites' particles, and `absent` the owner that each place ignores.
    """
    energies, near = np.full(arms.shape[:2], np.inf), np.empty((7, _MOST_NEAR), _F)
    for n in range(len(oxygens)):
        count = _gather(cells, _wrapped(row(oxygens, n), cells.box), absent[n], near)
        if count < 0:
            continue
        at_oxygen = _lennard_jones(near, count, (0.0, 0.0, 0.0), water[0, HALF_SIGMA], water[0, ROOT_EPSILON])
        if at_oxygen > _MOST_REPULSION:
            continue
        at_oxygen += water[0, CHARGE] * _potential(near, count, (0.0, 0.0, 0.0))
        for turn in range(arms.shape[1]):
            energies[n, turn] = at_oxygen
            for site in range(1, len(water)):
                energies[n, turn] += water[site, CHARGE] * _potential(near, count, row(arms[n, turn], site))
    return energies


@kernel
def group_energies(places: Floats, group: Floats, near: Singles, counted: Bools) -> Floats:
    """Of each set of places for the particles in `group`.

    `near` has x, y, z and the particle's columns as its rows, and `counted` is group × near.
    """
    energies, own, count = np.zeros(len(places)), near.copy(), near.shape[1]
    for atom in range(len(group)):
        for n in range(count):
            own[3 + CHARGE, n] = near[3 + CHARGE, n] * counted[atom, n]
            own[3 + ROOT_EPSILON, n] = near[3 + ROOT_EPSILON, n] * counted[atom, n]
            own[3 + SOFTENING, n] = max(near[3 + SOFTENING, n], group[atom, SOFTENING])
        for trial in range(len(places)):
            p = row(places[trial], atom)
            energies[trial] += group[atom, CHARGE] * _potential(own, count, p)
            energies[trial] += _lennard_jones(
                own, count, p, group[atom, HALF_SIGMA], group[atom, ROOT_EPSILON]
            )
    return energies


@inlined
def _cell(p: Triple) -> tuple[int, int, int]:
    return int((p[0] + REACH) / _COLUMN), int((p[1] + REACH) / _COLUMN), int((p[2] + REACH) / _LAYER)


@inlined
def _lowest_image(p: Triple, vector: Triple, axis: int) -> Triple:
    return plus(p, -np.floor((p[axis] + REACH) / vector[axis]), vector)


@inlined
def _wrapped(p: Triple, box: Floats) -> Triple:
    for axis in range(2, -1, -1):
        p = plus(p, -np.floor(p[axis] / box[axis, axis]), row(box, axis))
    return p


@inlined
def _is_hard(rows: Singles, at: int) -> bool:
    return bool(
        rows[at, 3 + HALF_SIGMA] > _HEAVY and rows[at, 3 + ROOT_EPSILON] > 0 == rows[at, 3 + SOFTENING]
    )


@inlined
def _gather(cells: Cells, p: Triple, absent: int, near: Singles) -> int:
    """Fill `near` with the atoms within reach, as seen from p. Their number, or -1 if one overlaps p."""
    rows, starts, count = cells.rows, cells.starts, 0
    low, high = _cell(plus(p, -REACH, (1.0, 1.0, 1.0))), _cell(plus(p, REACH, (1.0, 1.0, 1.0)))
    for i in range(low[0], min(high[0] + 1, starts.shape[0])):
        across_x = max(abs((i + 0.5) * _COLUMN - REACH - p[0]) - _COLUMN / 2, 0.0)
        for j in range(low[1], min(high[1] + 1, starts.shape[1])):
            across_y = max(abs((j + 0.5) * _COLUMN - REACH - p[1]) - _COLUMN / 2, 0.0)
            half = np.sqrt(max(REACH**2 - across_x**2 - across_y**2, 0.0))
            first, last = int((p[2] - half + REACH) / _LAYER), int((p[2] + half + REACH) / _LAYER)
            for index in range(starts[i, j, first], starts[i, j, min(last + 1, starts.shape[2] - 1)]):
                at, to = np.uint64(index), np.uint64(count)
                x, y, z = rows[at, 0] - _F(p[0]), rows[at, 1] - _F(p[1]), rows[at, 2] - _F(p[2])
                r2, is_other = x * x + y * y + z * z, cells.owners[at] != absent
                if r2 < _CORE**2 and is_other and _is_hard(rows, index):
                    return -1
                near[0, to], near[1, to], near[2, to] = x, y, z
                for column in range(3, 7):
                    near[column, to] = rows[at, column]
                count += (r2 < REACH**2) & is_other & (count < _MOST_NEAR - 1)
    return count


@inlined
def _squared(near: Singles, n: int, p: Triple) -> Any:
    k = np.uint64(n)
    x, y, z = near[0, k] - _F(p[0]), near[1, k] - _F(p[1]), near[2, k] - _F(p[2])
    return min(max(x * x + y * y + z * z, _F(1e-3)), _F(CUTOFF**2))


@inlined
def _potential(near: Singles, count: int, p: Triple) -> float:
    total = _F(0)
    for n in range(count):
        r2 = _F(_squared(near, n, p))
        field = _F(1) / np.sqrt(r2) + r2 * _F(0.5 / CUTOFF**3) - _F(1.5 / CUTOFF)
        total += near[3 + CHARGE, np.uint64(n)] * field
    return COULOMB * np.float64(total)


@inlined
def _lennard_jones(near: Singles, count: int, p: Triple, half_sigma: float, root_epsilon: float) -> float:
    total = _F(0)
    for n in range(count):
        k, r2 = np.uint64(n), _F(_squared(near, n, p))
        sigma = near[3 + HALF_SIGMA, k] + _F(max(half_sigma, 1e-3))
        x = r2 / (sigma * sigma)
        w = _F(1) / (x * x * x + near[3 + SOFTENING, k])
        total += near[3 + ROOT_EPSILON, k] * w * (w - _F(1)) * _F(r2 < _F(CUTOFF**2))
    return 4 * root_epsilon * np.float64(total)
