"""The verdict on torsions and chairs whose wells are known: each must be entered, and carried to the ends."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints

# A sample is in a well up to this share of the way to the edge of its basin, by default 55° away.
_CORE, _BASIN = 0.6, 55
LEAST_ENTRIES, _LEAST_STAYS = 3, 3
MATTERS = 0.2
"""A state matters at an end with this share of the samples there."""


def census(
    torsion: Mapping[str, Any], angles: Floats, replica: Ints, ends: Mapping[str, Bools]
) -> list[dict[str, Any]]:
    """Each well's entries and, at each end, its share and its separate stays."""
    period, bottoms = torsion["period"], np.array(torsion["wells"])
    down, up = _CORE * np.array(torsion.get("basins", [(_BASIN, _BASIN)])).T
    inside = (angles[:, None] - bottoms + down) % period <= down + up
    well, stay, entered = stays_in(np.where(inside.any(axis=1), inside.argmax(axis=1), -1), replica)
    wells = []
    for index, angle in enumerate(torsion["wells"]):
        wells.append({"angle": angle, "entries": int(np.count_nonzero(entered == index)), "ends": {}})
        for name, is_there in ends.items():
            stays = stay[is_there & (well == index)]
            share = len(stays) / max(int(is_there.sum()), 1)
            wells[-1]["ends"][name] = {"share": round(share, 3), "stays": len(np.unique(stays))}
    return wells


def faults(wells: Sequence[Mapping[str, Any]], optional: Sequence[int] = ()) -> Iterator[str]:
    """Of a `census`. The wells at the `optional` angles need not have been entered."""
    needed = [well for well in wells if well["angle"] not in optional]
    main = [well for well in wells if any(end["share"] >= MATTERS for end in well["ends"].values())]
    # Where no other well has to be entered, there is nowhere to come back from.
    if len(main) < 2 and all(well in main for well in needed):
        return
    rarest = min(needed or main, key=lambda well: (well["entries"], well in main))
    if rarest["entries"] < LEAST_ENTRIES:
        turned = f"{how_often(rarest['entries'])} turned to its conformer near {rarest['angle']}°"
        yield f"{turned}, which could change the result"
    for well in wells:
        for name, end in well["ends"].items():
            if end["share"] >= MATTERS and end["stays"] < _LEAST_STAYS:
                yield f"seldom turned to or from {well['angle']}°, a main conformer of state {name!r}"


def how_often(entries: int) -> str:
    return ("never", "only once", "only twice")[entries]


def stays_in(state: Ints, replica: Ints) -> tuple[Ints, Ints, Ints]:
    """`state` is -1 between states, and runs replica by replica in order of time.

    For each sample the last state that it was in, or -1, and the number of that stay. Then each state that
    was entered from another.
    """
    is_first = np.diff(replica, prepend=-1) != 0
    state = state[np.maximum.accumulate(np.where((state >= 0) | is_first, np.arange(len(state)), 0))]
    before = np.roll(state, 1)
    changed = state != before
    return state, np.cumsum(is_first | changed), state[~is_first & changed & (before >= 0)]
