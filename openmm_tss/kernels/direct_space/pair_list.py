"""Which groups of atoms may interact, kept valid as atoms move and the box changes.

Each group is a sphere about its centre, so a rigid water's rotation uses up little of the skin. The list is
rebuilt before any pair outside it can come within the cutoff: no pair is ever missed, however fast an atom
moves.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import CalculationError, UnstableError
from openmm_tss.kernels.compiling import inlined, lean
from openmm_tss.kernels.direct_space.groups import GENERAL, ROW, Groups
from openmm_tss.kernels.direct_space.images import (
    FIRST_ROW,
    IMAGE_RANK,
    RADIUS,
    RANK,
    Images,
    X,
    Y,
    Z,
    cell_along,
    empty_images,
    follow_atoms,
    place_images,
    wrap_groups,
)
from openmm_tss.kernels.vectors.shuffles import append_lanes
from openmm_tss.kernels.vectors.simd import LANES, element, lanes_below, load, set_element, splat

SKIN = 0.07
# Far more than single precision loses in a box of any size that fits in memory.
ROUNDING = 1e-4
# The list has parts for threads to share. Their number must depend on the System alone, as the rounding does.
_GROUPS_PER_PART, _MOST_PARTS = 400, 8


class Lists(NamedTuple):
    """Each list has one row's neighbours of one kind, padded to whole vectors."""

    heads: NDArray[np.int32]  # Per list: its own row and group, the neighbours' kind, its start and end.
    entries: NDArray[np.int32]  # Offsets of rows.
    targets: NDArray[np.int32]  # Offsets of their groups' rows.
    masks: NDArray[np.uint16]  # Per vector of general entries: the excluded lanes for each pair of sites.


class PairList:
    def __init__(self, groups: Groups, cutoff: float) -> None:
        self.groups, self.cutoff = groups, cutoff
        self.rebuilds = 0
        self.images = empty_images(len(groups.members), FIRST_ROW)
        self.parts = min(max(len(groups.members) // _GROUPS_PER_PART, 1), _MOST_PARTS)
        self._room = [empty_lists(0, 128 * len(groups.members) // self.parts) for _ in range(self.parts)]
        self.forget()

    def forget(self) -> None:
        """Make the next update independent of every earlier one."""
        self._built = False

    def update(self, positions: Floats, box: Floats, charges: Floats) -> None:
        if self._built and self._scales_to(box):
            slack = self._scale * (self.cutoff + SKIN - ROUNDING) - self.cutoff
            if follow_atoms(*self._following, positions, charges, self._scale) < slack:
                return
        self._rebuild(positions, box)
        follow_atoms(*self._following, positions, charges, 1.0)

    def lists(self, part: int) -> Lists:
        """Those of a range of rows, found by the first thread to need them after a rebuild."""
        while (found := self._found[part]) is None:
            rows, room = len(self.group_of_row) - FIRST_ROW, self._room[part]
            first, end = (FIRST_ROW + rows * each // self.parts for each in (part, part + 1))
            zeros = np.zeros(len(self.groups.members), np.int64)
            count = find_neighbours(self.groups, self.images, first, end, *self._search, room, zeros)
            if count < 0:
                self._room[part] = empty_lists((end - first) * 5 // 4, len(room.entries) * 5 // 4 + 64)
            else:
                self._found[part] = room._replace(heads=room.heads[:count])
        return found

    def _scales_to(self, box: Floats) -> bool:
        if box.tobytes() != self._box_bytes:
            self._scale = box[0, 0] / self._built_box[0, 0]
            if np.abs(box - self._scale * self._built_box).max() > 1e-9:
                return False
            self._accept(box)
        return True

    def _accept(self, box: Floats) -> None:
        if (width := min(box.diagonal().tolist())) < 2 * self.cutoff:
            raise CalculationError(
                f"The box has shrunk to {width:.3f} nm, less than twice the cutoff "
                f"of {self.cutoff:g} nm. Use a larger box."
            )
        self._box_bytes = box.tobytes()

    def _rebuild(self, positions: Floats, box: Floats) -> None:
        self._built = False
        self._accept(box)
        groups, widths, gap = self.groups, box.diagonal().tolist(), self.cutoff + SKIN
        radius = wrap_groups(groups.members, positions, box, self.images.placed_at)
        if math.isnan(radius):
            raise UnstableError("a coordinate is no longer a finite number")
        if radius > min(widths):
            raise UnstableError("two bonded atoms are further apart than the box is wide")
        reach = gap + 2 * radius
        shifts = _half_lattice(int(reach / min(widths)) + 1) @ box

        # In a gas, cells grow so that there are never many more of them than groups.
        side = max(0.7 * reach, 2 * (math.prod(widths) / len(groups.members)) ** (1 / 3))
        sides = (side, side, side / 4)
        nx, ny, nz = (int((width + 2 * reach) / each) + 1 for width, each in zip(widths, sides, strict=True))
        grid = reach, np.array([1 / each for each in sides]), np.zeros((2, nx, ny, nz + 1), np.int32)
        while (rows := place_images(groups, self.images, shifts, box, *grid)) > len(self.images.group_of_row):
            self.images = empty_images(len(groups.members), rows * 5 // 4)._replace(
                placed_at=self.images.placed_at
            )
        images = self.images
        self._search, self.group_of_row = (gap, *grid), images.group_of_row[:rows]
        self._found: list[Lists | None] = [None] * self.parts
        self._following = (
            groups.members,
            images.placed_at,
            images.originals,
            self.group_of_row,
            images.shifts,
            images.rows,
        )
        self._built_box, self._scale, self._built = box.copy(), 1.0, True
        self.rebuilds += 1


@lean
def find_neighbours(
    groups: Groups,
    images: Images,
    first_row: int,
    end_row: int,
    gap: float,
    reach: float,
    inverse_sides: Floats,
    cell_ends: NDArray[np.int32],
    lists: Lists,
    excluded_sites: Ints,
) -> int:
    """List the pairs whose spheres are within `gap`, in linear time.

    Returns the number of lists, or -1 without room. `excluded_sites` has a zero for each group, before
    and after.
    """
    spheres, (heads, entries, targets, masks), (_, nx, ny, nz) = images.spheres, lists, cell_ends.shape
    width, side_x, side_y = spheres.shape[1], 1 / inverse_sides[0], 1 / inverse_sides[1]
    count = used = 0
    if len(heads) < 2 * (end_row - first_row):
        return -1
    for r in range(first_row, end_row):
        group, is_image = images.group_of_row[r], spheres[RANK, r] == IMAGE_RANK
        own_kind = np.int64(group >= groups.solvent_count)
        x, y, z, near = spheres[X, r], spheres[Y, r], spheres[Z, r], gap + spheres[RADIUS, r]
        far = near + (reach - gap) / 2
        # A general row lists the solvent around it, and an original lists later rows of its own kind.
        for kind in range(own_kind + 1 - is_image):
            first = used
            after = splat(r if kind == own_kind else 0)
            before = splat(IMAGE_RANK if is_image else 2 * IMAGE_RANK)
            for i in range(
                cell_along(x - far, reach, inverse_sides[0], nx),
                cell_along(x + far, reach, inverse_sides[0], nx) + 1,
            ):
                gap_x = max(abs((i + 0.5) * side_x - reach - x) - side_x / 2, 0.0)
                for j in range(
                    cell_along(y - far, reach, inverse_sides[1], ny),
                    cell_along(y + far, reach, inverse_sides[1], ny) + 1,
                ):
                    gap_y = max(abs((j + 0.5) * side_y - reach - y) - side_y / 2, 0.0)
                    height = np.sqrt(max(far * far - gap_x * gap_x - gap_y * gap_y, 0.0))
                    column = ((kind * nx + i) * ny + j) * nz
                    start = element(
                        cell_ends, column + cell_along(z - height, reach, inverse_sides[2], nz - 1)
                    )
                    end = element(
                        cell_ends, column + cell_along(z + height, reach, inverse_sides[2], nz - 1) + 1
                    )
                    if used + end - start + 2 * LANES > len(entries):
                        return -1
                    for at in range(start, end, LANES):
                        dx, dy = x - load(spheres, X * width + at), y - load(spheres, Y * width + at)
                        dz, limit = (
                            z - load(spheres, Z * width + at),
                            near + load(spheres, RADIUS * width + at),
                        )
                        rank = load(spheres, RANK * width + at)
                        mask = lanes_below(dx * dx + dy * dy + dz * dz, limit * limit)
                        mask &= lanes_below(after, rank) & lanes_below(rank, before)
                        used = append_lanes(entries, used, mask & (1 << min(end - at, LANES)) - 1, at * ROW)
            if used == first:
                continue
            filled, used = used, close_list(lists, count, (r, np.int64(group), kind), first, used)
            for entry in range(first, used):
                set_element(targets, entry, element(images.group_of_row, element(entries, entry) >> 4) * ROW)
            count += 1
            if kind == GENERAL:
                mask_exclusions(
                    groups, images.group_of_row, r, entries, first, filled, used, masks, excluded_sites
                )
    return count


@inlined
def close_list(lists: Lists, count: int, head: tuple[int, Any, int], first: int, filled: int) -> int:
    """Pad list `count`, and note its row, target and kind. Returns its end."""
    heads, end = lists.heads, filled + (-filled & LANES - 1)
    append_lanes(lists.entries, filled, 0xFFFF, 0)
    heads[count, 0], heads[count, 1], heads[count, 2] = head
    heads[count, 3], heads[count, 4] = first, end
    return end


@inlined
def mask_exclusions(
    groups: Groups,
    group_of_row: NDArray[np.int32],
    r: int,
    entries: NDArray[np.int32],
    first: int,
    filled: int,
    end: int,
    masks: NDArray[np.uint16],
    excluded_sites: Ints,
) -> None:
    """For row `r`'s list of general entries, which is padding from `filled` on."""
    exclusions = range(groups.excluded_starts[group_of_row[r]], groups.excluded_starts[group_of_row[r] + 1])
    for e in exclusions:
        excluded_sites[groups.excluded[e, 0]] = groups.excluded[e, 1]
    for entry in range(first, end):
        masks[entry] = 0
    for entry in range(first, filled):
        sites = excluded_sites[group_of_row[entries[entry] // ROW]]
        if sites:
            for pair in range(LANES):
                at = (entry & -LANES) + pair
                masks[at] = masks[at] | (sites >> pair & 1) << (entry & LANES - 1)
    for e in exclusions:
        excluded_sites[groups.excluded[e, 0]] = 0


@functools.cache
def _half_lattice(cells: int) -> Floats:
    """Zero, and one of each two opposite lattice vectors that may end so many cells from a reduced box."""
    spans = range(cells + 1), range(-2 * cells, 2 * cells + 1), range(-3 * cells, 3 * cells + 1)
    return np.array(
        [(a, b, c) for c, b, a in itertools.product(*spans) if (c, b, a) >= (0, 0, 0)], np.float64
    )


def empty_lists(rows: int, entries: int) -> Lists:
    offsets, targets = np.empty((2, entries), np.int32)
    return Lists(np.empty((2 * rows, 5), np.int32), offsets, targets, np.empty(entries, np.uint16))
