"""A solute in a liquid that the user supplies as a periodic box."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.record import MAX_ATOMS, Record
from openmm_tss.molecules.selection import count_residues, holds_other_liquid, holds_water_box
from openmm_tss.molecules.solvation.new_water import least_width
from openmm_tss.molecules.solvation.supplied_box import shrunk
from openmm_tss.molecules.system.bilayer import Slab, find_bilayer
from openmm_tss.molecules.system.box import diameter, image_distance, reduced, with_images
from openmm_tss.molecules.system.checks import settle_geometry
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.elements import displaced_volume
from openmm_tss.molecules.system.forces import net_charge, nonbonded_force
from openmm_tss.molecules.system.model import Model, joined, subset_model
from openmm_tss.molecules.system.plain import particle_parameters
from openmm_tss.molecules.system.pressure import Membrane

# `displaced_volume` accounts for this share of water, and for less of other liquids.
_MOST_FILLED = 0.87
_CLASH = 0.2  # nm.
_NEUTRAL = 0.05  # e.


def inserted(solute: Model, cell: Model, options: SystemOptions, record: Record) -> tuple[Model, Ints]:
    """The solute and then the liquid, and the number of copies of the cell along each of its vectors."""
    if cell.box is None or not _is_liquid(cell):
        raise InputError("it is not a periodic box filled with a liquid of at least 50 molecules.")
    if abs(charge := net_charge(cell.system)) > _NEUTRAL:
        raise InputError(f"the liquid has a net charge of {charge:+.2f} e.")
    settle_geometry(cell, record)
    copies, bilayer = np.ones(3, np.int64), find_bilayer(cell)
    while copies.prod() * len(cell.positions) <= MAX_ATOMS:
        liquid = _tiled(cell, copies)
        place = liquid.positions.mean(axis=0)
        if bilayer:  # In its water, so that no lipid has to make room.
            height = (place @ np.linalg.inv(cell.box))[bilayer.axis]
            place += (bilayer.middle + 0.5 - height) * cell.box[bilayer.axis]
        model = _around(solute, liquid, place)
        others = np.arange(len(model.positions)) >= len(solute.positions)
        box = _relaxed_box(model, others, bilayer, Membrane())
        widths = box.diagonal()
        if widths.min() >= least_width(options) and _image_gap(model, others, box) >= options.image_gap:
            return model, copies
        copies[widths.argmin()] += 1
    raise InputError(f"a box that is wide enough would have over {MAX_ATOMS:,} atoms.")


def review_liquid(
    model: Model,
    solute: Ints,
    slab: Slab | None,
    membrane: Membrane | None,
    options: SystemOptions,
    record: Record,
) -> Floats:
    """Returns the least that the box can shrink to."""
    if not _is_liquid(model):
        raise InputError("it is not in a periodic box of liquid. Name one with --set solvent_box=FILE.")
    others = ~np.isin(np.arange(len(model.positions)), solute)
    box = _relaxed_box(model, others, slab, membrane)
    if (width := box.diagonal().min()) < least_width(options):
        raise InputError(
            f"at a liquid's density the box may be only {width:.2f} nm wide, and a cutoff of "
            f"{options.cutoff:g} nm needs {least_width(options):.2f}. Supply a larger box, or the "
            "solute alone with --set solvent_box=FILE."
        )
    if (gap := _image_gap(model, others, box)) < options.cutoff:
        record.warnings.append(f"The solute may come within {max(gap, 0):.2f} nm of its periodic image.")
    record.notes.append(f"The solvent is {count_residues(model.topology, others)}.")
    return box


def _is_liquid(model: Model) -> bool:
    contents = model.topology, find_molecules(model.topology, model.system), model.box
    return holds_other_liquid(*contents) or holds_water_box(*contents)


def _tiled(cell: Model, copies: Ints) -> Model:
    assert cell.box is not None
    model = cell
    for vector, count in zip(cell.box, copies.tolist(), strict=True):
        row = model
        for index in range(1, count):
            model = joined(model, replace(row, positions=row.positions + index * vector))
    return replace(model, box=reduced(cell.box * copies[:, None]))


def _around(solute: Model, liquid: Model, place: Floats) -> Model:
    """Without the neutral molecules that the solute touches. Ions are left for minimisation to move."""
    assert liquid.box is not None
    positions = solute.positions - solute.positions.mean(axis=0) + place
    points, owners = with_images(liquid.positions, liquid.box, _CLASH)
    wrapped = with_images(positions, liquid.box, 0.0)[0]
    touched = owners[KDTree(wrapped).query(points)[0] < _CLASH]
    labels = find_molecules(liquid.topology, liquid.system).labels
    charges = np.bincount(labels, particle_parameters(nonbonded_force(liquid.system))[:, 0])
    keep = ~np.isin(labels, labels[touched]) | (np.abs(charges) > _NEUTRAL)[labels]
    both = joined(replace(solute, positions=positions), subset_model(liquid, keep))
    return replace(both, box=liquid.box)


def _relaxed_box(model: Model, solvent: Bools, slab: Slab | None, membrane: Membrane | None) -> Floats:
    """The least that the box can shrink to, as boxes straight from a builder do."""
    assert model.box is not None
    atoms = [atom for atom in model.topology.atoms() if solvent[atom.index]]
    return shrunk(model.box, displaced_volume(atoms) / _MOST_FILLED, slab, membrane)


def _image_gap(model: Model, solvent: Bools, box: Floats) -> float:
    return image_distance(box) - diameter(model.positions[~solvent])
