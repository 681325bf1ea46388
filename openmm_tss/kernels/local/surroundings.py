"""Direct-space forces on the free atoms from the frozen ones around them.

Those do not move, so each free atom keeps its own copy of its frozen neighbours, laid out for vectors. A step
then gathers nothing and hands no forces back, and a copy is made anew only when its own atom has moved on.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openmm_tss.arrays import Bools, Floats, Ints, Singles
from openmm_tss.errors import UnstableError
from openmm_tss.kernels.compiling import inlined, kernel, lean
from openmm_tss.kernels.direct_space.forces import LENNARD_JONES_FLOOR, coulomb_force, lennard_jones_force
from openmm_tss.kernels.direct_space.groups import ROW
from openmm_tss.kernels.direct_space.images import FAR
from openmm_tss.kernels.direct_space.interactions import COULOMB
from openmm_tss.kernels.direct_space.pair_list import ROUNDING
from openmm_tss.kernels.reading import Nonbonded
from openmm_tss.kernels.vectors.geometry import Triple, accumulate, dot, nearest_image, plus, row
from openmm_tss.kernels.vectors.shuffles import QUAD, append_lanes, gather_quads
from openmm_tss.kernels.vectors.simd import (
    LANES,
    aligned_zeros,
    element,
    flattened,
    if_below,
    inverse_sqrt,
    lanes_below,
    load,
    load_three,
    maximum,
    prefetch,
    set_element,
    splat_three,
    store,
    total,
)
from openmm_tss.molecules.system.box import NEIGHBOUR_CELLS

SKIN = 0.06
# A copy is in blocks, each with a stack of vectors for x, y, z, the charge, σ/2 and 2√ε.
_STACK = 3 * LANES
_BLOCK = 6 * _STACK
_USUAL_DENSITY = 400  # Neighbours over the cube of their range, for a first guess at the room.


class _Frozen(NamedTuple):
    """From the centre outward. The first is far from everything, and fills spare lanes."""

    atoms: Ints
    rows: Singles
    columns: Singles
    """Of x, y, z and the distance from the centre."""


class _Free(NamedTuple):
    atoms: Ints
    shifts: Floats
    """To the open space about the centre."""
    lennard_jones: Singles
    excluded_starts: Ints
    excluded: Ints


class _Copies(NamedTuple):
    made_at: Floats
    counts: Ints
    entries: NDArray[np.int32]
    """Offsets of the frozen atoms' rows."""
    blocks: Singles


class Surroundings:
    """No `free` atom, moved by its `shift`, may go further than `reach` from the `centre`."""

    def __init__(
        self,
        nonbonded: Nonbonded,
        positions: Floats,
        charges: Floats,
        box: Floats,
        free: Ints,
        shifts: Floats,
        is_frozen: Bools,
        centre: Floats,
        reach: float,
    ) -> None:
        self._cutoff, self._reach = nonbonded.interactions.cutoff, reach
        cells, limit = np.vstack([np.zeros(3), NEIGHBOUR_CELLS]) @ box, reach + self._cutoff + SKIN
        atoms, images = _images_near(np.flatnonzero(is_frozen), positions, box, cells, centre, limit)
        distances = np.sqrt(np.einsum("ij,ij->i", images, images))
        order = np.argsort(distances, kind="stable")
        atoms, images = np.append(0, atoms[order]), np.vstack([np.full(3, FAR), images[order]])
        mixing = np.column_stack([nonbonded.sigma / 2, 2 * np.sqrt(nonbonded.epsilon)]).astype(np.float32)
        mixing[nonbonded.epsilon == 0] = 0.0
        rows = aligned_zeros(len(atoms) * ROW).reshape(-1, ROW)
        rows[:, :3], rows[:, 3], rows[:, QUAD : QUAD + 2] = images, charges[atoms], mixing[atoms]
        columns = np.full((4, len(atoms) + LANES), FAR, np.float32)
        columns[:3, : len(atoms)], columns[3, 1 : len(atoms)] = images.T, distances[order]
        self._frozen = _Frozen(atoms, rows, columns)

        pairs = nonbonded.exceptions.atoms
        pairs = pairs[is_frozen[pairs[:, 0]] != is_frozen[pairs[:, 1]]]
        pairs = np.where(is_frozen[pairs[:, :1]], pairs[:, ::-1], pairs)
        own, others = pairs[np.isin(pairs[:, 0], free)].T
        order = np.argsort(own, kind="stable")
        starts = np.append(np.searchsorted(own[order], free), len(own))
        self._free = _Free(free, shifts - centre, mixing[free], starts, others[order])
        self._is_excluded, self._on_lanes = np.zeros(len(positions), bool), aligned_zeros(3 * _STACK)
        self._copies = _empty_copies(len(free), int(_USUAL_DENSITY * (self._cutoff + SKIN) ** 3 / _STACK) + 1)

    def forget(self) -> None:
        self._copies.counts.fill(-1)

    def add_forces(
        self, positions: Floats, charges: Floats, constants: Singles, forces: Floats, on_frozen: bool
    ) -> None:
        """`constants` is a scratch of the direct space."""
        free, frozen, limits = self._free, self._frozen, (self._cutoff + SKIN, self._reach)
        while blocks := _refresh(free, frozen, self._copies, *limits, self._is_excluded, positions):
            if blocks < 0:
                raise UnstableError("a free atom has left its sphere")
            self._copies = _widened(self._copies, blocks + 1)
        copies, lanes = self._copies, self._on_lanes
        _add(free, frozen, copies, self._cutoff, constants, on_frozen, lanes, positions, charges, forces)


def _empty_copies(atoms: int, blocks: int) -> _Copies:
    entries = np.zeros((atoms, blocks * _STACK + LANES), np.int32)
    room = aligned_zeros(atoms * blocks * _BLOCK).reshape(atoms, -1)
    return _Copies(np.zeros((atoms, 3)), np.full(atoms, -1), entries, room)


def _widened(copies: _Copies, blocks: int) -> _Copies:
    """What they hold is kept, since the order of summation must not depend on when the room was made."""
    wider = _empty_copies(len(copies.counts), blocks)
    for old, new in ((copies.entries, wider.entries), (copies.blocks, wider.blocks)):
        new[:, : old.shape[1]] = old
    return wider._replace(made_at=copies.made_at, counts=copies.counts)


@kernel
def _images_near(
    atoms: Ints, positions: Floats, box: Floats, cells: Floats, centre: Floats, limit: float
) -> tuple[Ints, Floats]:
    """Every image within the limit, from the centre."""
    a, b, c, middle = row(box, 0), row(box, 1), row(box, 2), (centre[0], centre[1], centre[2])
    # Within half the narrowest width, the rectangular cell holds the only image.
    count, tried = 0, 1 if 2 * limit < min(a[0], b[1], c[2]) else len(cells)
    chosen, images = np.empty(8 * len(atoms), np.int64), np.empty((8 * len(atoms), 3))
    for atom in atoms:
        nearest = nearest_image(plus(row(positions, atom), -1.0, middle), a, b, c)
        for cell in range(tried):
            image = plus(nearest, 1.0, row(cells, cell))
            if dot(image, image) < limit * limit and count < len(chosen):
                chosen[count], (images[count, 0], images[count, 1], images[count, 2]) = atom, image
                count += 1
    return chosen[:count], images[:count]


@lean
def _refresh(
    free: _Free,
    frozen: _Frozen,
    copies: _Copies,
    gap: float,
    reach: float,
    is_excluded: Bools,
    positions: Floats,
) -> int:
    """Returns 0, or a number of blocks for which there was no room, or -1 if an atom is beyond `reach`."""
    (made_at, counts, entries, blocks), room = copies, copies.entries.shape[1] - LANES
    for n in range(len(free.atoms)):
        here = plus(row(positions, free.atoms[n]), 1.0, row(free.shifts, n))
        moved = plus(here, -1.0, row(made_at, n))
        if counts[n] >= 0 and dot(moved, moved) < (SKIN - ROUNDING) ** 2:
            continue
        if not dot(here, here) < reach * reach:
            return -1
        first = n * entries.shape[1]
        count = _find_near(frozen, here, gap, entries, first, first + room) - first
        if count > room:
            return room // _STACK + 1
        excluded = range(free.excluded_starts[n], free.excluded_starts[n + 1])
        for e in excluded:
            is_excluded[free.excluded[e]] = True
        for entry in range(first, first + count * (free.excluded_starts[n + 1] > free.excluded_starts[n])):
            if is_excluded[frozen.atoms[element(entries, entry) // ROW]]:
                set_element(entries, entry, 0)
        for e in excluded:
            is_excluded[free.excluded[e]] = False
        counts[n], (made_at[n, 0], made_at[n, 1], made_at[n, 2]) = count + -count % _STACK, here
        for entry in range(first + count, first + counts[n]):
            set_element(entries, entry, 0)
        for lane in range(0, counts[n], LANES):
            at = n * blocks.shape[1] + lane // _STACK * _BLOCK + lane % _STACK
            for quad, fields in ((0, QUAD), (QUAD, 2)):
                vectors = gather_quads(frozen.rows, quad, entries, first + lane)
                for k in range(fields):
                    store(blocks, at + (quad + k) * _STACK, vectors[k])
    return 0


@inlined
def _find_near(
    frozen: _Frozen, here: Triple, gap: float, entries: NDArray[np.int32], used: int, end: int
) -> int:
    """Returns the index after the last entry, which is beyond `end` if there were too many."""
    columns, width, outermost = frozen.columns, frozen.columns.shape[1], np.sqrt(dot(here, here)) + gap
    for at in range(0, len(frozen.atoms), LANES):
        if used > end or element(columns, 3 * width + at) > outermost:
            break
        dx, dy = here[0] - load(columns, at), here[1] - load(columns, width + at)
        dz = here[2] - load(columns, 2 * width + at)
        used = append_lanes(entries, used, lanes_below(dx * dx + dy * dy + dz * dz, gap * gap), at * ROW)
    return used


@lean
def _add(
    free: _Free,
    frozen: _Frozen,
    copies: _Copies,
    cutoff: float,
    constants: Singles,
    on_frozen: bool,
    on_lanes: Singles,
    positions: Floats,
    charges: Floats,
    forces: Floats,
) -> None:
    blocks, zero = copies.blocks, splat_three(0.0)
    for n in range(len(free.atoms)):
        atom, half_sigma, root_epsilon = free.atoms[n], free.lennard_jones[n, 0], free.lennard_jones[n, 1]
        if charges[atom] == 0 and root_epsilon == 0:
            continue
        x, y, z = plus(row(positions, atom), 1.0, row(free.shifts, n))
        charge, fx, fy, fz = COULOMB * charges[atom], zero, zero, zero
        for block in range(copies.counts[n] // _STACK):
            at = n * blocks.shape[1] + block * _BLOCK
            for line in range(0, _BLOCK, LANES):
                prefetch(blocks, at + blocks.shape[1] + line)
            dx, dy = x - load_three(blocks, at), y - load_three(blocks, at + _STACK)
            dz = z - load_three(blocks, at + 2 * _STACK)
            r2 = maximum(dx * dx + dy * dy + dz * dz, LENNARD_JONES_FLOOR)
            inverse_r = inverse_sqrt(r2)
            force = charge * load_three(blocks, at + 3 * _STACK) * coulomb_force(r2, inverse_r, constants)
            if root_epsilon != 0:
                sigma = half_sigma + load_three(blocks, at + 4 * _STACK)
                strength = root_epsilon * load_three(blocks, at + 5 * _STACK)
                force += lennard_jones_force(r2, inverse_r, sigma, strength, constants)
            force = if_below(r2, cutoff * cutoff, force)
            fx, fy, fz = fx + force * dx, fy + force * dy, fz + force * dz
            if on_frozen:
                for axis, d in enumerate((dx, dy, dz)):
                    store(on_lanes, axis * _STACK, force * d)
                for lane in range(_STACK):
                    other = frozen.atoms[copies.entries[n, block * _STACK + lane] // ROW]
                    for axis in range(3):
                        forces[other, axis] -= on_lanes[axis * _STACK + lane]
        accumulate(forces, atom, 1.0, (total(flattened(fx)), total(flattened(fy)), total(flattened(fz))))
