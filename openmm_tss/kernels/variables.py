"""Collective variables and their gradients in nm and degrees, a restraint on them, and regions to stop in."""

import math
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.compiling import inlined, shared
from openmm_tss.kernels.vectors.geometry import Triple, accumulate, cross, dot, nearest_image, plus, row

KINDS = ("distance", "projection", "angle", "dihedral", "gyration", "rmsd")
NOWHERE = -1
_DISTANCE, _PROJECTION, _ANGLE, _DIHEDRAL, _GYRATION, _RMSD = range(len(KINDS))
_DEGREES = 180 / math.pi
_ZERO = (0.0, 0.0, 0.0)
_SWEEPS = 8  # Jacobi's method converges quadratically; five sweeps usually reach rounding.


class VariableTable(NamedTuple):
    """An entry is one atom of one group. Group g of variable v is entries bounds[v, g]:bounds[v, g + 1]."""

    kinds: Ints
    bounds: Ints  # Variables × 5. Groups that a variable lacks are empty, and their centre is the origin.
    axes: Floats
    atoms: Ints
    weights: Floats  # They sum to 1 in each group.
    reference: Floats  # For an RMSD, centred.
    periodic: bool


class Restraint(NamedTuple):
    """The energy ½ k (x - centre)² in kJ/mol, summed over the variables. A period of 0 means none."""

    centers: Floats
    springs: Floats
    periods: Floats


class Stops(NamedTuple):
    """Boxes of variables, one per row, looked at every `interval` steps. Ends may be infinite.

    On a periodic variable a box runs upwards from its low end, and its high end may lie beyond the period.
    """

    lows: Floats
    highs: Floats
    interval: int = 1


@shared
def evaluate_variables(
    table: VariableTable, positions: Floats, box: Floats, values: Floats, gradients: Floats
) -> None:
    """Fill one value per variable and one gradient per entry."""
    for v in range(len(table.kinds)):
        kind, bounds = table.kinds[v], table.bounds[v]
        centers = (
            _center(table, bounds[0], bounds[1], positions),
            _center(table, bounds[1], bounds[2], positions),
            _center(table, bounds[2], bounds[3], positions),
            _center(table, bounds[3], bounds[4], positions),
        )
        if kind in (_GYRATION, _RMSD):
            values[v] = _deviation(
                table, bounds[0], bounds[1], kind == _RMSD, centers[0], positions, gradients
            )
            continue
        first = _link(centers[0], centers[1], table.periodic, box)
        if kind == _DISTANCE:
            values[v] = np.sqrt(dot(first, first))
            by_links = (plus(_ZERO, 1 / max(values[v], 1e-12), first), _ZERO, _ZERO)
        elif kind == _PROJECTION:
            values[v] = dot(first, row(table.axes, v))
            by_links = (row(table.axes, v), _ZERO, _ZERO)
        elif kind == _ANGLE:
            values[v], by_links = _angle(first, _link(centers[1], centers[2], table.periodic, box))
        else:
            middle = _link(centers[1], centers[2], table.periodic, box)
            values[v], by_links = _dihedral(first, middle, _link(centers[2], centers[3], table.periodic, box))
        # Link g runs from group g to group g + 1.
        for group in range(4):
            by_center = by_links[group - 1] if group > 0 else _ZERO
            by_center = plus(by_center, -1.0, by_links[group]) if group < 3 else by_center
            for entry in range(bounds[group], bounds[group + 1]):
                for axis in range(3):
                    gradients[entry, axis] = table.weights[entry] * by_center[axis]


@shared
def add_variable_forces(table: VariableTable, slopes: Floats, gradients: Floats, forces: Floats) -> None:
    """The forces of an energy with these derivatives by the variables."""
    for v in range(len(table.kinds)):
        for entry in range(table.bounds[v, 0], table.bounds[v, 4]):
            accumulate(forces, table.atoms[entry], -slopes[v], row(gradients, entry))


@shared
def restraint_slopes(restraint: Restraint, values: Floats, slopes: Floats) -> float:
    """Fill the energy's derivative by each variable, and return the energy."""
    energy = 0.0
    for v in range(len(values)):
        offset, period = values[v] - restraint.centers[v], restraint.periods[v]
        if period > 0:
            offset -= period * np.rint(offset / period)
        slopes[v] = restraint.springs[v] * offset
        energy += slopes[v] * offset / 2
    return energy


@shared
def region_of(stops: Stops, periods: Floats, values: Floats) -> int:
    """The first box that holds the values, or NOWHERE."""
    for region in range(len(stops.lows)):
        inside = True
        for v in range(len(values)):
            low, high, value = stops.lows[region, v], stops.highs[region, v], values[v]
            if high - low < periods[v]:
                value = low + (value - low) % periods[v]
            elif periods[v] > 0:
                continue
            inside = inside and low <= value <= high
        if inside:
            return region
    return NOWHERE


@inlined
def _center(table: VariableTable, start: int, end: int, positions: Floats) -> Triple:
    center = _ZERO
    for entry in range(start, end):
        center = plus(center, table.weights[entry], row(positions, table.atoms[entry]))
    return center


@inlined
def _link(start: Triple, end: Triple, periodic: bool, box: Floats) -> Triple:
    link = plus(end, -1.0, start)
    return nearest_image(link, row(box, 0), row(box, 1), row(box, 2)) if periodic else link


@inlined
def _angle(first: Triple, second: Triple) -> tuple[float, tuple[Triple, Triple, Triple]]:
    normal = cross(first, second)
    area = np.sqrt(dot(normal, normal))
    scale = _DEGREES / max(area, 1e-12)
    by_first = plus(_ZERO, scale / dot(first, first), cross(normal, first))
    by_second = plus(_ZERO, scale / dot(second, second), cross(second, normal))
    return _DEGREES * math.atan2(area, -dot(first, second)), (by_first, by_second, _ZERO)


@inlined
def _dihedral(first: Triple, middle: Triple, last: Triple) -> tuple[float, tuple[Triple, Triple, Triple]]:
    near, far, length2 = cross(first, middle), cross(middle, last), dot(middle, middle)
    length = np.sqrt(length2)
    by_first = plus(_ZERO, _DEGREES * length / max(dot(near, near), 1e-30), near)
    by_last = plus(_ZERO, _DEGREES * length / max(dot(far, far), 1e-30), far)
    by_middle = plus(_ZERO, -dot(first, middle) / length2, by_first)
    by_middle = plus(by_middle, -dot(last, middle) / length2, by_last)
    return _DEGREES * math.atan2(length * dot(first, far), dot(near, far)), (by_first, by_middle, by_last)


@inlined
def _deviation(
    table: VariableTable,
    start: int,
    end: int,
    fitted: bool,
    center: Triple,
    positions: Floats,
    gradients: Floats,
) -> float:
    """The root mean square distance of a group from its centre, or from the fitted reference."""
    for entry in range(start, end):
        for axis in range(3):
            gradients[entry, axis] = positions[table.atoms[entry], axis] - center[axis]
    if fitted:
        rotation = _best_rotation(table.reference[start:end], gradients[start:end])
        for entry in range(start, end):
            for axis in range(3):
                gradients[entry, axis] -= dot(row(rotation, axis), row(table.reference, entry))
    squares = 0.0
    for entry in range(start, end):
        squares += dot(row(gradients, entry), row(gradients, entry))
    deviation = np.sqrt(squares / (end - start))
    for entry in range(start, end):
        for axis in range(3):
            gradients[entry, axis] /= max(deviation, 1e-12) * (end - start)
    return deviation


@shared
def _best_rotation(moving: Floats, fixed: Floats) -> Floats:
    """The proper rotation matrix R that minimises the sum of |R moving - fixed|², for centred points.

    By Horn's quaternion (J. Opt. Soc. Am. A 4, 629).
    """
    s = np.zeros((3, 3))
    for point in range(len(moving)):
        for a in range(3):
            for b in range(3):
                s[a, b] += moving[point, a] * fixed[point, b]
    key, trace = np.empty((4, 4)), s[0, 0] + s[1, 1] + s[2, 2]
    key[0, 0] = trace
    for a in range(3):
        key[0, a + 1] = key[a + 1, 0] = s[(a + 1) % 3, (a + 2) % 3] - s[(a + 2) % 3, (a + 1) % 3]
        for b in range(3):
            key[a + 1, b + 1] = s[a, b] + s[b, a] - trace * (a == b)
    q = _leading_eigenvector(key)
    rotation = np.empty((3, 3))
    for a in range(3):
        b, c = (a + 1) % 3, (a + 2) % 3
        rotation[a, a] = 2 * (q[0] * q[0] + q[a + 1] * q[a + 1]) - 1
        rotation[a, b] = 2 * (q[a + 1] * q[b + 1] - q[0] * q[c + 1])
        rotation[b, a] = 2 * (q[a + 1] * q[b + 1] + q[0] * q[c + 1])
    return rotation


@inlined
def _leading_eigenvector(matrix: Floats) -> Floats:
    """By Jacobi rotations, which overwrite the matrix. Unlike LAPACK they pass a NaN on without raising."""
    vectors = np.zeros((4, 4))
    for i in range(4):
        vectors[i, i] = 1.0
    for _ in range(_SWEEPS):
        for p in range(3):
            for q in range(p + 1, 4):
                if abs(matrix[p, q]) <= 1e-15 * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    continue
                angle = math.atan(2 * matrix[p, q] / (matrix[p, p] - matrix[q, q])) / 2
                c, s = math.cos(angle), math.sin(angle)
                for k in range(4):
                    matrix[p, k], matrix[q, k] = _turned(matrix[p, k], matrix[q, k], c, s)
                    vectors[p, k], vectors[q, k] = _turned(vectors[p, k], vectors[q, k], c, s)
                for k in range(4):
                    matrix[k, p], matrix[k, q] = _turned(matrix[k, p], matrix[k, q], c, s)
    largest = 0
    for i in range(1, 4):
        largest = i if matrix[i, i] > matrix[largest, largest] else largest
    return vectors[largest]


@inlined
def _turned(x: float, y: float, cosine: float, sine: float) -> tuple[float, float]:
    return cosine * x + sine * y, cosine * y - sine * x
