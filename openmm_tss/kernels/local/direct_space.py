"""Direct-space forces of the pairs that hold a free atom, in one open space about the centre of the sphere.

Rows are the moving groups, solvent first, and then the frozen ones and their images, each kind from the
centre outward. Only a moving row has lists, and the sphere is too small to meet its own image.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openmm_tss.arrays import Bools, Floats, Ints, Singles
from openmm_tss.errors import UnstableError
from openmm_tss.kernels.compiling import inlined, kernel, lean
from openmm_tss.kernels.direct_space.forces import attracting_sites, collect, new_scratch, run_lists
from openmm_tss.kernels.direct_space.groups import EMPTY, GENERAL, ROW, SITES, Groups
from openmm_tss.kernels.direct_space.images import FAR, FIRST_ROW, sphere_of
from openmm_tss.kernels.direct_space.interactions import Interactions
from openmm_tss.kernels.direct_space.pair_list import ROUNDING, Lists, empty_lists, mask_exclusions
from openmm_tss.kernels.vectors.geometry import dot, nearest_image, plus, row
from openmm_tss.kernels.vectors.shuffles import QUAD, append_lanes
from openmm_tss.kernels.vectors.simd import LANES, aligned_zeros, element, lanes_below, load, set_element
from openmm_tss.molecules.system.box import NEIGHBOUR_CELLS

SKIN = 0.1
_WIDEST_GROUP = 0.2  # Its radius, in nm.
_X, _Y, _Z, _RADIUS, _DISTANCE = range(5)


class _Rows(NamedTuple):
    members: Ints
    group_of_row: NDArray[np.int32]
    shifts: Floats
    """From a row's atoms to the open space."""
    ends: Ints
    """Of the moving solvent, the other moving groups, the frozen solvent and the other frozen groups."""
    sites: Singles
    spheres: Singles
    """As they were when the lists were made."""


class LocalDirectSpace:
    """No free atom may go further than `reach` from the centre."""

    def __init__(
        self,
        groups: Groups,
        interactions: Interactions,
        positions: Floats,
        charges: Floats,
        box: Floats,
        is_free: Bools,
        centre: Floats,
        reach: float,
    ) -> None:
        self._groups, self._gap, self._reach = groups, interactions.cutoff + SKIN, reach
        moves = np.append(is_free, False)[groups.members].any(axis=1)
        cells = np.vstack([np.zeros(3), NEIGHBOUR_CELLS]) @ box
        limit = reach + self._gap + 3 * _WIDEST_GROUP
        chosen, shifts, distances = _images_near(groups.members, moves, positions, box, cells, centre, limit)
        kinds = (chosen >= groups.solvent_count) + 2 * ~moves[chosen]
        # The order of the moving rows must not depend on where they happen to be.
        order = np.lexsort((np.where(moves[chosen], chosen, distances), kinds))
        chosen, count = chosen[order], FIRST_ROW + len(order)
        self._rows = rows = _Rows(
            np.vstack([np.full((FIRST_ROW, SITES), EMPTY), groups.members[chosen]]),
            np.concatenate([np.zeros(FIRST_ROW), chosen]).astype(np.int32),
            np.vstack([np.zeros((FIRST_ROW, 3)), shifts[order]]),
            FIRST_ROW + np.cumsum(np.bincount(kinds, minlength=4)),
            aligned_zeros(count * ROW),
            np.zeros((5, count + LANES), np.float32),
        )
        rows.sites.reshape(-1, QUAD)[: FIRST_ROW * SITES, :3] = FAR
        self._parameters = aligned_zeros(count * ROW)
        self._parameters[FIRST_ROW * ROW :] = groups.lennard_jones.reshape(-1, ROW)[chosen].ravel()
        self._on_rows = aligned_zeros(count * ROW).reshape(1, -1)
        self._attracting, self._scratch = attracting_sites(groups), new_scratch(interactions, groups)
        self._moving = moving = int(rows.ends[1])
        self._room, self._excluded = (
            empty_lists(moving, 256 * moving),
            np.zeros(len(groups.members), np.int64),
        )
        _follow(rows.members, rows.shifts, rows.sites, rows.spheres, positions, charges, count, True)
        self._lists: Lists | None = None
        self.rebuilds = 0

    def forget(self) -> None:
        self._lists = None

    def add_forces(self, positions: Floats, charges: Floats, forces: Floats, on_frozen: bool) -> None:
        """Unless asked for, those on frozen atoms are incomplete."""
        rows = self._rows
        following = rows.members, rows.shifts, rows.sites, rows.spheres, positions, charges, self._moving
        if self._lists is None or not _follow(*following, False) < SKIN - ROUNDING:
            _follow(*following, True)
            self._lists = self._listed()
        run_lists(
            *self._lists,
            rows.sites,
            self._parameters,
            self._attracting,
            False,
            self._scratch,
            self._on_rows[0],
        )
        collect(rows.members if on_frozen else rows.members[: self._moving], self._on_rows, forces)

    def _listed(self) -> Lists:
        spheres = self._rows.spheres[:, FIRST_ROW : self._moving]
        if not (
            spheres[_DISTANCE].max() < self._reach + _WIDEST_GROUP and spheres[_RADIUS].max() < _WIDEST_GROUP
        ):
            raise UnstableError("a free atom has left its sphere")
        self.rebuilds += 1
        while (
            count := _find_neighbours(self._groups, self._rows, self._gap, self._room, self._excluded)
        ) < 0:
            self._room = empty_lists(self._moving, 2 * len(self._room.entries))
        return self._room._replace(heads=self._room.heads[:count])


@kernel
def _images_near(
    members: Ints, moves: Bools, positions: Floats, box: Floats, cells: Floats, centre: Floats, limit: float
) -> tuple[Ints, Floats, Floats]:
    """The nearest image of each moving group, and all of each frozen one's within the limit."""
    a, b, c, middle = row(box, 0), row(box, 1), row(box, 2), (centre[0], centre[1], centre[2])
    room = 4 * len(members)
    chosen, shifts, distances, count = np.empty(room, np.int64), np.empty((room, 3)), np.empty(room), 0
    for group in range(len(members)):
        own = sphere_of(members, group, positions)[0]
        offset = plus(own, -1.0, middle)
        nearest = nearest_image(offset, a, b, c)
        # From whole numbers of cells, so that it is the same wherever the group then moves.
        k = np.rint((nearest[2] - offset[2]) / c[2])
        j = np.rint((nearest[1] - offset[1] - k * c[1]) / b[1])
        i = np.rint((nearest[0] - offset[0] - k * c[0] - j * b[0]) / a[0])
        lattice = plus(plus(plus((0.0, 0.0, 0.0), i, a), j, b), k, c)
        for cell in range(1 if moves[group] else len(cells)):
            shift = plus(plus(lattice, 1.0, row(cells, cell)), -1.0, middle)
            image = plus(own, 1.0, shift)
            if (moves[group] or dot(image, image) < limit * limit) and count < room:
                chosen[count], distances[count] = group, np.sqrt(dot(image, image))
                shifts[count, 0], shifts[count, 1], shifts[count, 2] = shift
                count += 1
    return chosen[:count], shifts[:count], distances[:count]


@lean
def _follow(
    members: Ints,
    shifts: Floats,
    sites: Singles,
    spheres: Singles,
    positions: Floats,
    charges: Floats,
    end: int,
    anew: bool,
) -> float:
    """Copy in the rows before `end`. Returns the most that two of their spheres can have closed in."""
    largest = second = checksum = 0.0
    for r in range(FIRST_ROW, end):
        (own, radius), shift = sphere_of(members, r, positions), row(shifts, r)
        centre = plus(own, 1.0, shift)
        for site in range(SITES):
            atom, at, charge = element(members, r * SITES + site), centre, 0.0
            if atom != EMPTY:
                at, charge = plus(row(positions, atom), 1.0, shift), element(charges, atom)
            for axis in range(3):
                set_element(sites, r * ROW + site * QUAD + axis, at[axis])
            set_element(sites, r * ROW + site * QUAD + 3, charge)
        if anew:
            spheres[_X, r], spheres[_Y, r], spheres[_Z, r] = centre
            spheres[_RADIUS, r], spheres[_DISTANCE, r] = radius, np.sqrt(dot(centre, centre))
        moved = centre[0] - spheres[_X, r], centre[1] - spheres[_Y, r], centre[2] - spheres[_Z, r]
        advance = np.sqrt(dot(moved, moved)) + radius - spheres[_RADIUS, r]
        checksum += advance
        if advance > second:
            second, largest = min(advance, largest), max(advance, largest)
    return largest + second if checksum < 1e18 else np.nan


@inlined
def _append_near(
    spheres: Singles, r: int, gap: float, start: int, end: int, entries: NDArray[np.int32], used: int
) -> int:
    width, x, y, z, near = (
        spheres.shape[1],
        spheres[_X, r],
        spheres[_Y, r],
        spheres[_Z, r],
        gap + spheres[_RADIUS, r],
    )
    for at in range(start, end, LANES):
        dx, dy = x - load(spheres, _X * width + at), y - load(spheres, _Y * width + at)
        dz, limit = z - load(spheres, _Z * width + at), near + load(spheres, _RADIUS * width + at)
        mask = lanes_below(dx * dx + dy * dy + dz * dz, limit * limit)
        used = append_lanes(entries, used, mask & (1 << min(end - at, LANES)) - 1, at * ROW)
    return used


@lean
def _find_neighbours(groups: Groups, rows: _Rows, gap: float, lists: Lists, excluded_sites: Ints) -> int:
    """Returns the number of lists, or -1 without room."""
    (heads, entries, targets, masks), spheres, ends = lists, rows.spheres, rows.ends
    count = used = 0
    widest = 0.0
    for r in range(ends[1], ends[3]):
        widest = max(widest, spheres[_RADIUS, r])
    for r in range(FIRST_ROW, ends[1]):
        outermost = spheres[_DISTANCE, r] + spheres[_RADIUS, r] + gap + widest + ROUNDING
        for kind in range(2):
            if used + ends[3] + 2 * LANES > len(entries):
                return -1
            # As in the whole list: a general row has the moving solvent, and each has later rows of its kind.
            first, start = used, r + 1 if kind == (r >= ends[0]) else FIRST_ROW if kind == 0 else ends[1]
            used = _append_near(spheres, r, gap, start, ends[kind], entries, used)
            low, high = ends[kind + 1], ends[kind + 2]
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if spheres[_DISTANCE, middle] < outermost else (low, middle)
            used = _append_near(spheres, r, gap, ends[kind + 1], low, entries, used)
            if used == first:
                continue
            filled, used = used, used + (-used & LANES - 1)
            append_lanes(entries, filled, 0xFFFF, 0)
            heads[count, 0], heads[count, 1], heads[count, 2] = r, r, kind
            heads[count, 3], heads[count, 4] = first, used
            count += 1
            for entry in range(first, used):
                set_element(targets, entry, element(entries, entry))
            if kind == GENERAL:
                mask_exclusions(
                    groups, rows.group_of_row, r, entries, first, filled, used, masks, excluded_sites
                )
    return count
