"""Finds a bilayer in a box of water, by where the atoms are and not by what they are called.

A slab is a layer with no water to speak of, which other molecules fill from side to side. It is a bilayer if
those molecules turn their polar ends to the water. A slab of oil is none: its surface tension would pull a
free area shut.
"""

from dataclasses import dataclass

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.molecules.system.connectivity import Molecules, find_molecules
from openmm_tss.molecules.system.model import Model

# In nm: the layers in which water is counted, the thinnest slab, and the cells that it must fill.
_LAYER, _THINNEST, _CELL = 0.2, 0.8, 1.0
# Waters per nm³, of which the liquid has 33. A dry layer may still hold the water of a channel.
_DRY, _WET = 3.0, 8.0
_COVERED = 0.8  # Of the cells.
_FEWEST_LIPIDS = 8
# Heavy atoms, from a short detergent to a lipopolysaccharide.
_SMALLEST_LIPID, _LARGEST_LIPID = 8, 400
# A lipid's polar atoms lie this much further from the midplane than its carbons, in nm.
_OUTWARD, _ORIENTED = 0.2, 0.7
_POLAR = (7, 8, 15, 16)
# Polar atoms for each carbon. A phospholipid has about 0.25, and a ganglioside 0.5.
_MOST_POLAR = 0.6
_MOST_NITROGENS = 6  # A peptide that spans a bilayer has more.


@dataclass(frozen=True, eq=False)
class Slab:
    """It spans the two box vectors other than that of `axis`. The arrays have one entry per atom."""

    axis: int
    middle: float
    """As a fraction of the box vector."""
    thickness: float
    """Of its dry core, in nm."""
    molecules: Molecules
    in_core: Bools
    lipids: Bools
    is_bilayer: bool

    @property
    def lipid_count(self) -> int:
        return len(np.unique(self.molecules.labels[self.lipids]))

    @property
    def embedded(self) -> Bools:
        """The atoms of the molecules that reach into the core, lipids or not."""
        return np.isin(self.molecules.labels, self.molecules.labels[self.in_core])


def find_slab(model: Model) -> Slab | None:
    if model.box is None:
        return None
    molecules = find_molecules(model.topology, model.system)
    numbers = np.array([getattr(atom.element, "atomic_number", 0) for atom in model.topology.atoms()])
    slabs = (_slab_across(axis, model.positions, model.box, molecules, numbers) for axis in (2, 0, 1))
    return next(filter(None, slabs), None)


def find_bilayer(model: Model) -> Slab | None:
    slab = find_slab(model)
    return slab if slab and slab.is_bilayer else None


def lipids_of(model: Model) -> Bools:
    """Flags the atoms of a bilayer's lipids, if there is one."""
    bilayer = find_bilayer(model)
    return bilayer.lipids if bilayer else np.zeros(len(model.positions), dtype=bool)


def in_one_piece(slab: Slab, positions: Floats, box: Floats) -> Floats:
    """With the molecules of a slab that lies across a face of the box moved to one side of it."""
    labels, count = slab.molecules.labels, len(slab.molecules)
    heights = (positions @ np.linalg.inv(box))[:, slab.axis] - slab.middle
    marks = slab.in_core | slab.lipids
    sizes = np.bincount(labels[marks], minlength=count)
    cells = np.round(np.bincount(labels[marks], heights[marks], count) / np.maximum(sizes, 1))
    # The largest stays, since what binds to it was gathered around it.
    moves = np.where(sizes > 0, cells - cells[(np.bincount(labels) * (sizes > 0)).argmax()], 0.0)
    return positions - moves[labels, None] * box[slab.axis]


def _slab_across(
    axis: int, positions: Floats, box: Floats, molecules: Molecules, numbers: Ints
) -> Slab | None:
    inverse, labels = np.linalg.inv(box), molecules.labels
    fractions, widths = positions @ inverse % 1.0, 1 / np.linalg.norm(inverse, axis=0)
    oxygens = molecules.is_water[labels] & (numbers == 8)
    layers = max(1, min(round(widths[axis] / _LAYER), 1000))
    waters = np.histogram(fractions[oxygens, axis], layers, (0, 1))[0] * layers / np.linalg.det(box)
    if waters.max() < _WET:
        return None
    # Between two layers that are not dry, the second perhaps in the next box.
    wet = np.flatnonzero(waters >= _DRY)
    gaps = np.diff(wet, append=wet[0] + layers) - 1
    heavy = ~(molecules.is_water | molecules.is_ion)[labels] & (numbers > 1)
    sideways = [other for other in range(3) if other != axis]
    cells = np.clip((widths[sideways] / _CELL).astype(int), 2, 100)
    # A box from a builder may also have a gap with nothing in it.
    for index in np.argsort(-gaps, kind="stable"):
        middle, thickness = (wet[index] + 1 + gaps[index] / 2) / layers, gaps[index] * widths[axis] / layers
        if thickness < _THINNEST:
            break
        depths = np.abs((fractions[:, axis] - middle + 0.5) % 1.0 - 0.5) * widths[axis]
        in_core = heavy & (depths < thickness / 2)
        filled = np.histogramdd(fractions[in_core][:, sideways], cells.tolist(), [(0, 1)] * 2)[0] > 0
        if filled.mean() >= _COVERED:
            lipids, is_bilayer = _lipids(labels, numbers, in_core, depths)
            return Slab(axis, float(middle % 1.0), float(thickness), molecules, in_core, lipids, is_bilayer)
    return None


def _lipids(labels: Ints, numbers: Ints, in_core: Bools, depths: Floats) -> tuple[Bools, bool]:
    """The atoms of the core's molecules that could be lipids, and whether they make a bilayer."""

    def totals(chosen: Bools, values: Floats | None = None) -> Floats:
        weights = None if values is None else values[chosen]
        return np.bincount(labels[chosen], weights, labels.max() + 1).astype(np.float64)

    polar, carbon, heavy = np.isin(numbers, _POLAR), numbers == 6, totals(numbers > 1)
    sized = (totals(in_core) > 0) & (heavy >= _SMALLEST_LIPID) & (heavy <= _LARGEST_LIPID)
    candidates = sized & (totals(polar) > 0) & (totals(polar) <= _MOST_POLAR * totals(carbon))
    candidates &= totals(numbers == 7) <= _MOST_NITROGENS
    heads, tails = (totals(each, depths) / np.maximum(totals(each), 1) for each in (polar, carbon))
    oriented = candidates & (heads > tails + _OUTWARD)
    # Proteins do not count against the lipids, but oil does.
    small = in_core & (totals(numbers == 7) <= _MOST_NITROGENS)[labels]
    is_bilayer = (
        oriented.sum() >= max(_FEWEST_LIPIDS, _ORIENTED * candidates.sum())
        and (in_core & oriented[labels]).sum() > small.sum() / 2
    )
    # A bilayer has many of each kind, so a molecule like no other is a guest.
    formulas = np.column_stack([totals(carbon), totals(polar), heavy])
    _, kinds, copies = np.unique(formulas[candidates], axis=0, return_inverse=True, return_counts=True)
    candidates[candidates] = copies[kinds.ravel()] > 1
    return candidates[labels], bool(is_bilayer)
