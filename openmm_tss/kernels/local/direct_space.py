"""Direct-space forces of the pairs that hold a free atom, in one open space about the centre of the sphere.

The groups with a free atom are rows, solvent first, with lists among themselves: the sphere is too small to
meet its own image. All other atoms are their `Surroundings`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openmm_tss.arrays import Bools, Floats, Ints, Singles
from openmm_tss.kernels.compiling import lean
from openmm_tss.kernels.direct_space.forces import attracting_sites, collect, new_scratch, run_lists
from openmm_tss.kernels.direct_space.groups import EMPTY, GENERAL, ROW, SITES, Groups
from openmm_tss.kernels.direct_space.images import FAR, FIRST_ROW, sphere_of
from openmm_tss.kernels.direct_space.pair_list import (
    ROUNDING,
    Lists,
    close_list,
    empty_lists,
    mask_exclusions,
)
from openmm_tss.kernels.local.surroundings import Surroundings
from openmm_tss.kernels.reading import Nonbonded
from openmm_tss.kernels.vectors.geometry import dot, plus, row
from openmm_tss.kernels.vectors.shuffles import QUAD, append_lanes
from openmm_tss.kernels.vectors.simd import LANES, aligned_zeros, element, lanes_below, load, set_element

SKIN = 0.1
_X, _Y, _Z, _RADIUS = range(4)


class _Rows(NamedTuple):
    members: Ints
    group_of_row: NDArray[np.int32]
    shifts: Floats
    """From a row's atoms to the open space."""
    sites: Singles
    spheres: Singles
    """As they were when the lists were made."""


class LocalDirectSpace:
    """`shifts` take each atom near the centre. No free atom may go further than `reach` from there."""

    def __init__(
        self,
        groups: Groups,
        nonbonded: Nonbonded,
        positions: Floats,
        charges: Floats,
        box: Floats,
        is_free: Bools,
        shifts: Floats,
        centre: Floats,
        reach: float,
    ) -> None:
        self._groups, self._gap = groups, nonbonded.interactions.cutoff + SKIN
        free_members = np.append(is_free, False)[groups.members]
        chosen = np.flatnonzero(free_members.any(axis=1))
        members, count = groups.members[chosen], FIRST_ROW + len(chosen)
        # A frozen atom of the row may be nearer to the centre in another image.
        leaders = members[np.arange(len(chosen)), free_members[chosen].argmax(axis=1)]
        self._rows = rows = _Rows(
            np.vstack([np.full((FIRST_ROW, SITES), EMPTY), members]),
            np.concatenate([np.zeros(FIRST_ROW), chosen]).astype(np.int32),
            np.vstack([np.zeros((FIRST_ROW, 3)), shifts[leaders] - centre]),
            aligned_zeros(count * ROW),
            np.zeros((4, count + LANES), np.float32),
        )
        rows.sites.reshape(-1, QUAD)[: FIRST_ROW * SITES, :3] = FAR
        self._first_general = FIRST_ROW + int(np.searchsorted(chosen, groups.solvent_count))
        self._parameters = aligned_zeros(count * ROW)
        self._parameters[FIRST_ROW * ROW :] = groups.lennard_jones.reshape(-1, ROW)[chosen].ravel()
        self._on_rows = aligned_zeros(count * ROW).reshape(1, -1)
        self._attracting = attracting_sites(groups)
        self._scratch = new_scratch(nonbonded.interactions, groups)
        self._room, self._excluded = empty_lists(count, 128 * count), np.zeros(len(groups.members), np.int64)
        self._lists: Lists | None = None

        free, is_around = np.flatnonzero(is_free), np.ones(len(is_free), bool)
        is_around[members[members != EMPTY]] = False
        self._surroundings = Surroundings(
            nonbonded, positions, charges, box, free, shifts[free], is_around, centre, reach
        )

    def forget(self) -> None:
        self._lists = None
        self._surroundings.forget()

    def add_forces(self, positions: Floats, charges: Floats, forces: Floats, on_frozen: bool) -> None:
        """Unless asked for, those on frozen atoms are incomplete."""
        self._surroundings.add_forces(positions, charges, self._scratch, forces, on_frozen)
        rows = self._rows
        following = rows.members, rows.shifts, rows.sites, rows.spheres, positions, charges
        if self._lists is None or not _follow(*following, False) < SKIN - ROUNDING:
            _follow(*following, True)
            self._lists = self._listed()
        potential = self._parameters, self._attracting, False, self._scratch
        run_lists(*self._lists, rows.sites, *potential, self._on_rows[0])
        collect(rows.members, self._on_rows, forces)

    def _listed(self) -> Lists:
        search = self._groups, self._rows, self._first_general, self._gap
        while (count := _find_neighbours(*search, self._room, self._excluded)) < 0:
            self._room = empty_lists(len(self._rows.members), 2 * len(self._room.entries))
        return self._room._replace(heads=self._room.heads[:count])


@lean
def _follow(
    members: Ints,
    shifts: Floats,
    sites: Singles,
    spheres: Singles,
    positions: Floats,
    charges: Floats,
    anew: bool,
) -> float:
    """Copy the atoms into the rows. Returns the most that two of their spheres can have closed in."""
    largest = second = checksum = 0.0
    for r in range(FIRST_ROW, len(members)):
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
            spheres[_RADIUS, r] = radius
        moved = centre[0] - spheres[_X, r], centre[1] - spheres[_Y, r], centre[2] - spheres[_Z, r]
        advance = np.sqrt(dot(moved, moved)) + radius - spheres[_RADIUS, r]
        checksum += advance
        if advance > second:
            second, largest = min(advance, largest), max(advance, largest)
    return largest + second if checksum < 1e18 else np.nan


@lean
def _find_neighbours(
    groups: Groups, rows: _Rows, first_general: int, gap: float, lists: Lists, excluded_sites: Ints
) -> int:
    """Returns the number of lists, or -1 without room."""
    entries, spheres, width, last = lists.entries, rows.spheres, rows.spheres.shape[1], len(rows.members)
    count = used = 0
    for r in range(FIRST_ROW, last):
        x, y, z, near = spheres[_X, r], spheres[_Y, r], spheres[_Z, r], gap + spheres[_RADIUS, r]
        own_kind = np.int64(r >= first_general)
        # As in the whole list: a general row has the solvent, and each has later rows of its own kind.
        for kind in range(own_kind + 1):
            if used + last + 2 * LANES > len(entries):
                return -1
            first, end = used, last if kind else first_general
            for at in range(r + 1 if kind == own_kind else FIRST_ROW, end, LANES):
                dx, dy = x - load(spheres, _X * width + at), y - load(spheres, _Y * width + at)
                dz, limit = z - load(spheres, _Z * width + at), near + load(spheres, _RADIUS * width + at)
                mask = lanes_below(dx * dx + dy * dy + dz * dz, limit * limit)
                used = append_lanes(entries, used, mask & (1 << min(end - at, LANES)) - 1, at * ROW)
            if used == first:
                continue
            filled, used = used, close_list(lists, count, (r, r, kind), first, used)
            for entry in range(first, used):
                set_element(lists.targets, entry, element(entries, entry))
            count += 1
            if kind == GENERAL:
                mask_exclusions(
                    groups, rows.group_of_row, r, entries, first, filled, used, lists.masks, excluded_sites
                )
    return count
