"""Places an exact number of waters around a solute, and ions among them.

Cutting a solute out of a ready-made water box leaves too few molecules, and the box then shrinks
under pressure, perhaps below twice the cutoff. Here the count is fixed first and room is made for it.
"""

import numpy as np
from openmm import app
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.molecules.system.box import lattice_shifts, with_images

# Contact distances in nm, near those of the liquid.
_OXYGEN_TO_OXYGEN = 0.30
_OXYGEN_TO_HEAVY_ATOM = 0.33
_OXYGEN_TO_HYDROGEN = 0.24
_HYDROGEN_CLEARANCE = 0.18
_ACCEPTED_OVERLAP = 0.02
_MAX_PUSHES = 300
_MAX_TURNS = 40
_WATER_MOLARITY = 55.4
# In nm: an ion starts with a layer of water around it, wherever there is room.
_ION_CLEARANCE = 0.55


def pack_water(
    solute: Floats, is_heavy: Bools, box: Floats, count: int, shape: Floats, rng: np.random.Generator
) -> Floats:
    """Positions [water, atom, xyz] of `count` copies of `shape`: an oxygen at 0, then two hydrogens."""
    oxygens = _scatter(solute, box, count, rng)
    contact = np.where(is_heavy, _OXYGEN_TO_HEAVY_ATOM, _OXYGEN_TO_HYDROGEN)
    return _orient(_push_apart(oxygens, solute, contact, box), solute, box, shape, rng)


def choose_ions(charge: int, sites: int, ionic_strength: float) -> list[app.Element]:
    """The ions that neutralise a charge and then give the salt's molality, in place of some of the waters."""
    pairs = round(max(sites - abs(charge), 0) * ionic_strength / (_WATER_MOLARITY + 2 * ionic_strength))
    sodium, chloride = pairs + max(-charge, 0), pairs + max(charge, 0)
    return [app.element.sodium] * sodium + [app.element.chlorine] * chloride


def ion_sites(oxygens: Floats, solute: Floats, box: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Waters to replace, drawn from those clear of the solute and of each other."""
    room = KDTree(with_images(solute, box, _ION_CLEARANCE)[0]).query(
        oxygens, distance_upper_bound=_ION_CLEARANCE
    )[0]
    chosen = np.empty(count, dtype=np.int64)
    for ion in range(count):
        chosen[ion] = rng.choice(np.flatnonzero(room >= min(_ION_CLEARANCE, room.max())))
        offsets = oxygens - oxygens[chosen[ion]]
        room = np.minimum(room, np.linalg.norm(offsets - lattice_shifts(offsets, box), axis=1))
    return rng.permutation(chosen)


def _scatter(solute: Floats, box: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Random points outside the solute, one per grid cell so that the density starts out even."""
    tree = KDTree(with_images(solute, box, _OXYGEN_TO_HEAVY_ATOM)[0])
    side = int(np.ceil(count ** (1 / 3)))
    while True:
        cells = np.indices((side, side, side)).reshape(3, -1).T
        points = (cells + rng.uniform(0.25, 0.75, cells.shape)) / side @ box
        free = points[tree.query(points)[0] > _OXYGEN_TO_HYDROGEN]
        if len(free) >= count:
            return free[np.sort(rng.choice(len(free), count, replace=False))]
        side += 1


def _push_apart(oxygens: Floats, solute: Floats, contact: Floats, box: Floats) -> Floats:
    """Steepest descent on soft spheres, with the solute held still."""
    count = len(oxygens)
    contact = np.concatenate([np.full(count, _OXYGEN_TO_OXYGEN), contact])
    for _ in range(_MAX_PUSHES):
        points, owners = with_images(np.vstack([oxygens, solute]), box, contact.max())
        pairs = KDTree(points).query_pairs(contact.max(), output_type="ndarray")
        pairs = np.vstack([pairs, pairs[:, ::-1]])
        moved, other = pairs[pairs[:, 0] < count].T
        offsets = points[moved] - points[other]
        distances = np.linalg.norm(offsets, axis=1)
        overlaps = np.maximum(contact[owners[other]] - distances, 0)
        oxygens = points[:count].copy()
        if overlaps.max(initial=0) < _ACCEPTED_OVERLAP:
            break
        np.add.at(oxygens, moved, offsets * (0.5 * overlaps / distances)[:, None])
    return oxygens


def _orient(oxygens: Floats, solute: Floats, box: Floats, shape: Floats, rng: np.random.Generator) -> Floats:
    """Turn each water at random, and again while one of its hydrogens is crowded."""
    waters = np.empty((len(oxygens), len(shape), 3))
    crowded = np.arange(len(oxygens))
    for _ in range(_MAX_TURNS):
        turns = Rotation.from_quat(rng.normal(size=(len(crowded), 4))).as_matrix()
        waters[crowded] = oxygens[crowded, None] + np.einsum("wij,aj->wai", turns, shape)
        hydrogens = waters[:, 1:3].reshape(-1, 3)
        points, owners = with_images(np.vstack([hydrogens, solute]), box, _HYDROGEN_CLEARANCE)
        pairs = KDTree(points).query_pairs(_HYDROGEN_CLEARANCE, output_type="ndarray")
        first, second = np.sort(owners[pairs] // 2, axis=1).T
        crowded = np.unique(first[(first != second) & (first < len(oxygens))])
        if not len(crowded):
            break
    return waters
