"""The groups and their periodic images as rows in one open space, sorted by kind and by cell of a grid.

Each group has an original, with its centre in the box's rectangular cell. Of each two opposite lattice
vectors one makes images, as far as an original can reach. So a pair of neighbours appears exactly once with
an original in it, and forces need no minimum image.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openmm_tss.arrays import Floats, Ints, Singles
from openmm_tss.kernels.compiling import inlined, lean
from openmm_tss.kernels.direct_space.groups import EMPTY, ROW, SITES, Groups
from openmm_tss.kernels.vectors.geometry import Triple, dot, plus, row
from openmm_tss.kernels.vectors.shuffles import QUAD, repeat_quad
from openmm_tss.kernels.vectors.simd import LANES, aligned_zeros, element, load, set_element, store

# The first rows lie far from everything. They fill the spare lanes of the pair list.
FIRST_ROW, FAR = LANES, -1e4
X, Y, Z, RADIUS, RANK = range(5)
IMAGE_RANK = 1e9  # An original's rank is its row.
_ANCHOR, _WRAPPED, _RADIUS, _PLACED = 0, 3, 6, 7
# A centre lies so far from the first atom toward each other one. Further would make a water's sphere smaller
# still, but let its rotation use up the skin.
_OFF_CENTRE = 0.14


class Images(NamedTuple):
    rows: Singles  # Per site: x, y, z and charge.
    lennard_jones: Singles
    shifts: Singles  # A quad per row.
    group_of_row: NDArray[np.int32]  # The first rows count as further groups.
    spheres: Singles  # X, Y, Z, RADIUS and RANK of each row, when it was placed.
    unsorted: NDArray[np.int32]  # Scratch: the group, shift and cell of each row.
    originals: Singles  # A row per group.
    placed_at: Floats  # Per group: its centre, the same moved into the cell, and its radius.


def empty_images(groups: int, capacity: int) -> Images:
    rows = aligned_zeros(capacity * ROW)
    rows.reshape(-1, QUAD)[: FIRST_ROW * SITES, :3] = FAR
    return Images(
        rows=rows,
        lennard_jones=aligned_zeros(capacity * ROW),
        shifts=aligned_zeros(capacity * QUAD),
        group_of_row=groups + np.arange(capacity, dtype=np.int32),
        spheres=np.zeros((5, capacity + LANES), np.float32),
        unsorted=np.zeros((capacity + 1, 3), np.int32),
        originals=aligned_zeros(groups * ROW),
        placed_at=np.zeros((groups, _PLACED)),
    )


@inlined
def sphere_of(members: Ints, group: int, positions: Floats) -> tuple[Triple, float]:
    first = centre = row(positions, element(members, group * SITES))
    for site in range(1, SITES):
        atom = element(members, group * SITES + site)
        if atom != EMPTY:
            centre = plus(centre, _OFF_CENTRE, plus(row(positions, atom), -1.0, first))
    squared = 0.0
    for site in range(SITES):
        atom = element(members, group * SITES + site)
        if atom != EMPTY:
            arm = plus(row(positions, atom), -1.0, centre)
            squared = max(squared, dot(arm, arm))
    return centre, np.sqrt(squared)


@lean
def wrap_groups(members: Ints, positions: Floats, box: Floats, placed_at: Floats) -> float:
    """Fill `placed_at`, and return the largest radius, or NaN if an atom is lost."""
    a, b, c, largest = row(box, 0), row(box, 1), row(box, 2), 0.0
    checksum = 0.0
    for group in range(len(members)):
        centre, radius = sphere_of(members, group, positions)
        p = plus(centre, -np.floor(centre[2] / c[2]), c)
        p = plus(p, -np.floor(p[1] / b[1]), b)
        p = plus(p, -np.floor(p[0] / a[0]), a)
        for axis in range(3):
            placed_at[group, _ANCHOR + axis], placed_at[group, _WRAPPED + axis] = centre[axis], p[axis]
        placed_at[group, _RADIUS], largest = radius, max(largest, radius)
        checksum += dot(centre, centre)
    return largest if checksum < 1e18 else np.nan


@inlined
def cell_along(coordinate: float, reach: float, inverse_side: float, cells: int) -> int:
    """The grid starts `reach` before the box."""
    return min(max(int((coordinate + reach) * inverse_side), 0), cells - 1)


@lean
def place_images(
    groups: Groups,
    images: Images,
    shifts: Floats,
    box: Floats,
    reach: float,
    inverse_sides: Floats,
    cell_ends: NDArray[np.int32],
) -> int:
    """Sort the rows, and return their number. If that is more than fits, nothing is written.

    `shifts` start with zero. `cell_ends` has the shape (kind, x, y, 1 + z) and comes in zeroed. It leaves
    with the first row of each column followed by the end of each of its cells.
    """
    placed_at, (_, nx, ny, nz) = images.placed_at, cell_ends.shape
    capacity = np.uint64(len(images.group_of_row))
    found, count = images.unsorted, np.uint64(0)
    for s in range(len(shifts)):
        beyond = 0.0
        for axis in range(3):
            gap = max(abs(shifts[s, axis]) - box[axis, axis], 0.0)
            beyond += gap * gap
        if beyond >= reach * reach:
            continue
        for group in range(len(placed_at)):
            outside = 0.0
            for axis in range(3):
                at = placed_at[group, _WRAPPED + axis] + shifts[s, axis]
                gap = max(max(-at, at - box[axis, axis]), 0.0)
                outside += gap * gap
            found[min(count, capacity), 0], found[min(count, capacity), 1] = group, s
            count += np.uint64(outside < reach * reach)
    rows = FIRST_ROW + int(np.int64(count))
    if rows > len(images.group_of_row):
        return rows

    for n in range(rows - FIRST_ROW):
        group, s = found[n, 0], found[n, 1]
        cell = int(group >= groups.solvent_count)
        for axis in range(3):
            at, cells = placed_at[group, _WRAPPED + axis] + shifts[s, axis], (nx, ny, nz)[axis]
            cell = cell * cells + cell_along(at, reach, inverse_sides[axis], cells - (axis == 2))
        found[n, 2] = cell + 1
        set_element(cell_ends, cell + 1, element(cell_ends, cell + 1) + 1)
    start = FIRST_ROW
    for cell in range(cell_ends.size):
        filling = element(cell_ends, cell)
        set_element(cell_ends, cell, start)
        start += filling
    for n in range(rows - FIRST_ROW):
        group, s, cell = found[n, 0], found[n, 1], found[n, 2]
        r = np.int64(element(cell_ends, cell))
        set_element(cell_ends, cell, r + 1)
        images.group_of_row[r] = group
        store(images.lennard_jones, r * ROW, load(groups.lennard_jones, group * ROW))
        for axis in range(3):
            images.shifts[r * QUAD + axis] = shifts[s, axis]
            images.spheres[axis, r] = placed_at[group, _WRAPPED + axis] + shifts[s, axis]
        images.spheres[RADIUS, r] = placed_at[group, _RADIUS]
        images.spheres[RANK, r] = IMAGE_RANK if s else r
    return rows


@inlined
def _triple(array: Floats, at: int) -> Triple:
    return element(array, at), element(array, at + 1), element(array, at + 2)


@lean
def follow_atoms(
    members: Ints,
    placed_at: Floats,
    originals: Singles,
    group_of_row: NDArray[np.int32],
    shifts: Singles,
    rows: Singles,
    positions: Floats,
    charges: Floats,
    box_scale: float,
) -> float:
    """Copy in new positions. Returns the most that two groups' spheres can have closed in, scaling aside."""
    largest = second = checksum = 0.0
    for group in range(len(members)):
        (centre, radius), at = sphere_of(members, group, positions), _PLACED * group
        moved, wrapped = plus(centre, -box_scale, _triple(placed_at, at)), _triple(placed_at, at + _WRAPPED)
        origin = plus(moved, box_scale, wrapped)
        for site in range(SITES):
            atom, arm, charge = element(members, group * SITES + site), (0.0, 0.0, 0.0), 0.0
            if atom != EMPTY:
                arm, charge = plus(row(positions, atom), -1.0, centre), element(charges, atom)
            quad = np.uint64(group * ROW + site * QUAD)
            for axis in range(3):
                originals[quad + np.uint64(axis)] = origin[axis] + arm[axis]
            originals[quad + np.uint64(3)] = charge
        advance = np.sqrt(dot(moved, moved)) + radius - box_scale * element(placed_at, at + _RADIUS)
        checksum += advance
        if advance > second:
            second, largest = min(advance, largest), max(advance, largest)
    for r in range(FIRST_ROW, len(group_of_row)):
        original = load(originals, element(group_of_row, r) * ROW)
        store(rows, r * ROW, original + box_scale * repeat_quad(shifts, r * QUAD))
    return largest + second if checksum < 1e18 else np.nan
