"""Waters that came with an input but fill no box, and how new water is fitted to them."""

import numpy as np
from openmm import app
from scipy.spatial import KDTree

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.parameters.conditions import constrain
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.selection import LEAST_WATERS
from openmm_tss.molecules.system.box import lattice_shifts, with_images
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.lennard_jones import read_lennard_jones
from openmm_tss.molecules.system.model import Model, subset_model
from openmm_tss.molecules.system.water import Water, identify_water, water_model

# In nm: how far from the solute a water still belongs to it, and how near an image it may stay.
_NEAR = 0.8
_CLEARANCE = 0.26


class KeptWater:
    """`framed` flags the atoms that decide the size of the box. `loose` counts the other waters.

    A few waters beside a solute may be what is studied. Many, or a distant one, are solvent like any other.
    """

    def __init__(self, model: Model) -> None:
        molecules = find_molecules(model.topology, model.system)
        self._labels, wet = molecules.labels, molecules.is_water[molecules.labels]
        is_oxygen = np.array([atom.element is app.element.oxygen for atom in model.topology.atoms()])
        oxygens = np.flatnonzero(wet & is_oxygen)
        if wet.all():
            oxygens = oxygens[:0]
        elif len(oxygens):
            distances = KDTree(model.positions[~wet]).query(model.positions[oxygens])[0]
            # The farthest come first, and are the ones to give way.
            order = np.argsort(-distances, kind="stable")
            oxygens = oxygens[order[(distances[order] > _NEAR) | (len(oxygens) >= LEAST_WATERS)]]
        self._oxygens, self.loose = oxygens, len(oxygens)
        self.framed = ~np.isin(self._labels, self._labels[oxygens])

    def on_images(self, positions: Floats, box: Floats) -> list[Ints]:
        """The atoms, oxygen first, of each loose water that the periodic box brings onto something."""
        if not self.loose:
            return []
        points, owners = with_images(positions, box, _CLEARANCE)
        strays: dict[int, Ints] = {}
        for oxygen, near in zip(
            self._oxygens, KDTree(points).query_ball_point(points[self._oxygens], _CLEARANCE), strict=True
        ):
            others, label = owners[near], int(self._labels[oxygen])
            others = others[np.linalg.norm(positions[others] - positions[oxygen], axis=1) > 2 * _CLEARANCE]
            if not strays.keys() >= set(self._labels[others].tolist()):
                members = np.flatnonzero(self._labels == label)
                strays[label] = np.array([oxygen, *members[members != oxygen]])
        return list(strays.values())

    def moved_into(self, waters: Floats, strays: list[Ints], positions: Floats, box: Floats) -> Floats:
        """Each stray takes the place of the nearest packed water. Returns those that are left."""
        for members in strays:
            offsets = waters[:, 0] - positions[members[0]]
            nearest = np.linalg.norm(offsets - lattice_shifts(offsets, box), axis=1).argmin()
            # Virtual sites are placed afterwards.
            positions[members] = waters[nearest, np.minimum(np.arange(len(members)), waters.shape[1] - 1)]
            waters = np.delete(waters, nearest, axis=0)
        return waters


def matching_water(model: Model, record: Record) -> Water | None:
    """The model of a parameterised input's own waters, which added water must share."""
    molecules = find_molecules(model.topology, model.system)
    if not molecules.is_water.any():
        return None
    one = subset_model(model, molecules.labels == np.flatnonzero(molecules.is_water)[-1])
    constrain(one)
    name = identify_water(one.system, read_lennard_jones(one.system), np.arange(len(one.positions)))
    if name is None:
        record.warnings.append(
            "The input's waters are of a model with no name here, so the added water is of another model."
        )
    return None if name is None else water_model(name)
