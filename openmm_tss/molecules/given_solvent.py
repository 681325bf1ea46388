"""Checks and describes the water of an input that is solvated already."""

import numpy as np

from openmm_tss.arrays import Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.box import image_distance, volume
from openmm_tss.molecules.connectivity import Molecules
from openmm_tss.molecules.lennard_jones import read_lennard_jones
from openmm_tss.molecules.model import Model
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.solute import list_molecules
from openmm_tss.molecules.solvation import diameter, displaced_volume
from openmm_tss.molecules.water import identify_water, number_density

# In nm: five standard deviations of the width of 216 waters at constant pressure.
_FLUCTUATION = 0.06


def review_solvent(
    model: Model, molecules: Molecules, solute: Ints, options: SystemOptions, record: Record
) -> None:
    assert model.box is not None
    atoms, waters = list(model.topology.atoms()), np.flatnonzero(molecules.is_water)
    name = identify_water(model.system, read_lennard_jones(model.system), molecules.atoms(waters[-1]))
    label = name or "of a model with no name here"
    record.notes.append(
        f"The input is solvated already; its box and {len(waters)} waters ({label}) are kept."
    )
    warn_if_water_differs(name, options, record)
    others = np.setdiff1d(np.flatnonzero(~molecules.is_water), molecules.labels[solute[:1]])
    if len(others):
        record.warnings.append(
            f"The solvent is not pure water: it also holds {list_molecules(atoms, molecules, others)}."
        )

    # The solute's own volume goes when it is decoupled.
    not_water = [atoms[i] for i in np.flatnonzero(np.isin(molecules.labels, others))]
    relaxed = len(waters) / number_density(name or "") + displaced_volume(not_water)
    box = model.box * min(1.0, relaxed / volume(model.box)) ** (1 / 3)
    width = box.diagonal().min()
    if width < 2 * options.cutoff + _FLUCTUATION:
        raise InputError(
            f"at water's density the box is {width:.2f} nm wide, and a cutoff of {options.cutoff:g} nm needs "
            f"{2 * options.cutoff + _FLUCTUATION:.2f}. Supply a larger box, or the solute alone."
        )
    gap = image_distance(box) - diameter(model.positions[solute])
    sentence = f"As the solute turns, it can come within {max(gap, 0):.2f} nm of its periodic image."
    (record.warnings if gap < options.cutoff else record.notes).append(sentence)


def warn_if_water_differs(name: str | None, options: SystemOptions, record: Record) -> None:
    if options.water not in (name, SystemOptions.water):
        record.warnings.append(
            f"The setting water: {options.water} was not applied, because the input brings its own "
            f"water{f' ({name})' if name else ''}."
        )
