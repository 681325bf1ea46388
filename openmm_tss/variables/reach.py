"""How far a variable could go, and the room that takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph

from openmm_tss.errors import InputError
from openmm_tss.molecules.assembly import Assembly
from openmm_tss.molecules.system.connectivity import find_molecules, links
from openmm_tss.molecules.system.pressure import SHRINKAGE
from openmm_tss.variables.definition import Variable

# In nm: the gap between atoms in contact, and the two layers of water after which a PMF is nearly flat.
_CONTACT, _BEYOND_CONTACT, _LONGEST_PULL = 0.3, 0.7, 2.0
# A stretched chain spans about this share of the sum of its bond lengths.
_ZIGZAG = 0.85


@dataclass(frozen=True)
class Room:
    """As the fields of `Environment`."""

    least_width: float
    extra_extent: float
    least_spans: tuple[float, ...]
    extra_spans: tuple[float, ...]


def plausible_range(variable: Variable, start: float, assembly: Assembly) -> tuple[float, float]:
    """Generous limits, for a variable that has the value `start` in the input."""
    if variable.period:
        return -variable.period / 2, variable.period / 2
    if variable.kind == "angle":
        return 0.0, 180.0
    if variable.kind == "gyration":
        return 0.0, 1.5 * start
    if variable.kind == "rmsd":
        return 0.0, start + max(0.3, float(np.sqrt(np.var(variable.reference, axis=0).sum())))
    if variable.kind == "projection" and not variable.groups[0]:
        return start - 2.5, start + 2.5
    if variable.kind not in ("distance", "projection"):
        raise InputError("the range of a force's energy cannot be guessed: give 'range'.")
    farthest = max(min(_natural_length(variable, assembly), abs(start) + _LONGEST_PULL), 1.15 * abs(start))
    if assembly.box is not None:
        widths = assembly.box.diagonal()
        width = widths[_axis_of(variable)] if variable.kind == "projection" else widths.min()
        # The last window needs room for its own width.
        farthest = min(farthest, 0.9 * width / (2 * SHRINKAGE))
    return -farthest * (variable.kind == "projection"), farthest


def room_for(
    variables: Sequence[Variable], starts: Sequence[float], farthest: Sequence[float], assembly: Assembly
) -> Room:
    """For variables that go from `starts` to the absolute values `farthest`."""
    width = growth = 0.0
    spans, growths = [0.0] * 3, [0.0] * 3
    for variable, start, end in zip(variables, starts, farthest, strict=True):
        if variable.kind == "projection" and assembly.box is not None:
            axis = _axis_of(variable)
            spans[axis] = max(spans[axis], float(2 * SHRINKAGE * end))
            growths[axis] = max(growths[axis], end - abs(start))
        elif variable.kind in ("distance", "projection"):
            width, growth = max(width, 2 * SHRINKAGE * end), max(growth, end - abs(start))
        elif variable.kind in ("gyration", "rmsd"):
            growth = max(growth, 3 * (end - start))
        elif variable.groups and assembly.solvent == "water":
            # An angle between distant groups takes the nearest image of each.
            centers = [
                np.dot(w, assembly.positions[g])
                for g, w in zip(variable.groups, variable.weights, strict=True)
            ]
            width = max(width, 2.5 * float(np.linalg.norm(np.diff(centers, axis=0), axis=1).max()))
    return Room(width, growth, tuple(spans), tuple(growths))


def joins_two_molecules(variable: Variable, assembly: Assembly) -> bool:
    if variable.kind != "distance":
        return False
    labels = find_molecules(assembly.topology).labels
    return not np.isin(labels[variable.groups[0]], labels[variable.groups[1]]).any()


def _axis_of(projection: Variable) -> int:
    """In a box it is x, y or z."""
    return int(np.abs(projection.axis).argmax())


def _natural_length(variable: Variable, assembly: Assembly) -> float:
    """That of the stretched chain between two groups, or that at which their molecules are well apart."""
    positions, pairs = assembly.positions, links(assembly.topology).astype(np.int32)
    lengths = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1) + 1e-9
    bonds = coo_array((lengths, (pairs[:, 0], pairs[:, 1])), shape=(len(positions),) * 2).tocsr()
    along = csgraph.dijkstra(bonds, directed=False, indices=variable.groups[0], min_only=True)
    if np.isfinite(path := along[variable.groups[1]].max()):
        return _ZIGZAG * float(path)
    labels, radii = csgraph.connected_components(bonds, directed=False)[1], 0.0
    for group, weights in zip(variable.groups, variable.weights, strict=True):
        members = positions[np.isin(labels, labels[group])]
        radii += float(np.linalg.norm(members - np.dot(weights, positions[group]), axis=1).max())
    return radii + _CONTACT + _BEYOND_CONTACT
