"""Periodic boxes, as three row vectors in OpenMM's reduced form, and the size and fit of what they hold."""

import itertools
import math

import numpy as np
import openmm
from openmm import app
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist

from openmm_tss.arrays import Floats, Ints

# Each with its nearest images 1 apart. The dodecahedron lies on a hexagonal face: that way its
# least diagonal width, which is what limits the cutoff, is 0.82 and not 0.71.
SHAPES = {
    "cube": np.eye(3),
    "octahedron": np.array(
        [[1, 0, 0], [1 / 3, math.sqrt(8) / 3, 0], [-1 / 3, math.sqrt(2) / 3, math.sqrt(6) / 3]]
    ),
    "dodecahedron": np.array(
        [[1, 0, 0], [1 / 2, math.sqrt(3) / 2, 0], [1 / 2, math.sqrt(3) / 6, math.sqrt(6) / 3]]
    ),
}
NEIGHBOUR_CELLS = np.array([cell for cell in itertools.product((-1, 0, 1), repeat=3) if any(cell)])
_FEW_ATOMS = 1000


def smallest_box(image_distance: float, least_width: float, shape: str = "auto") -> tuple[str, Floats]:
    """The shape and vectors of the box of least volume that keeps both distances."""
    boxes = {
        name: cell * max(image_distance, least_width / cell.diagonal().min())
        for name, cell in SHAPES.items()
        if shape in ("auto", name)
    }
    return min(boxes.items(), key=lambda item: volume(item[1]))


def volume(box: Floats) -> float:
    return float(box.diagonal().prod())


def image_distance(box: Floats) -> float:
    return float(np.linalg.norm(NEIGHBOUR_CELLS @ box, axis=1).min())


def face_distance(box: Floats) -> float:
    """The least distance between opposite faces."""
    return float(1 / np.linalg.norm(np.linalg.inv(box), axis=0).max())


def reduced(box: Floats) -> Floats:
    """The same lattice, given as a lower triangle, with each vector as upright as it can be."""
    box = np.tril(box)
    for row, by in ((2, 1), (2, 0), (1, 0)):
        box[row] -= box[by] * np.round(box[row, by] / box[by, by])
    return box


def lattice_shifts(offsets: Floats, box: Floats) -> Floats:
    """The lattice vectors that, subtracted, leave short offsets at their nearest image."""
    shifts = np.zeros_like(offsets)
    for axis in (2, 1, 0):
        shifts += np.round((offsets - shifts)[..., axis, None] / box[axis, axis]) * box[axis]
    return shifts


def with_images(points: Floats, box: Floats, reach: float) -> tuple[Floats, Ints]:
    """The points wrapped into the box, then their images within `reach` of it, and whose each one is."""
    inverse = np.linalg.inv(box)
    fractions = points @ inverse % 1.0
    owners = np.arange(len(points))
    for axis, margin in enumerate(reach * np.linalg.norm(inverse, axis=0)):
        low, high = fractions[:, axis] < margin, fractions[:, axis] > 1 - margin
        step = np.eye(3)[axis]
        fractions = np.vstack([fractions, fractions[low] + step, fractions[high] - step])
        owners = np.concatenate([owners, owners[low], owners[high]])
    return fractions @ box, owners


def diameter(positions: Floats) -> float:
    if len(positions) > _FEW_ATOMS:
        positions = positions[ConvexHull(positions, qhull_options="QJ").vertices]
    return float(pdist(positions).max(initial=0))


def set_box(system: openmm.System, topology: app.Topology, box: Floats) -> None:
    vectors = [openmm.Vec3(*row) for row in box.tolist()]
    system.setDefaultPeriodicBoxVectors(*vectors)
    topology.setPeriodicBoxVectors(vectors)


def superposed(points: Floats, frame: Floats, target: Floats) -> Floats:
    """The points after the rigid motion that best lays `frame` on `target`."""
    start, end = frame.mean(axis=0), target.mean(axis=0)
    left, _, right = np.linalg.svd((frame - start).T @ (target - end))
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return np.asarray((points - start) @ left @ right + end)
