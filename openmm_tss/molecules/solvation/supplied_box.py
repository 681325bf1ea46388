"""A box that the user supplies: how it is held at its pressure, and whether it has room enough."""

from dataclasses import replace

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.bilayer import Slab, find_slab
from openmm_tss.molecules.system.box import diameter, face_distance, image_distance, volume
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.pressure import (
    SHRINKAGE,
    Membrane,
    choose_barostat,
    record_barostat,
    shaping_barostats,
)
from openmm_tss.molecules.system.water import number_density

# With a smaller share of atoms that are neither water nor ions, a box is a solution and has no shape.
_DILUTE = 0.1


def keep_as_given(model: Model, options: SystemOptions, environment: Environment, record: Record) -> None:
    """For a System that is simulated as it is. Without water it keeps its volume, unless it is a membrane."""
    if model.box is None:
        return
    check_width(model.box, environment)
    own = [isinstance(each, openmm.MonteCarloMembraneBarostat) for each in shaping_barostats(model.system)]
    is_membrane = options.barostat == "membrane" or (options.barostat == "auto" and any(own))
    if environment.solvent == "water" or is_membrane:
        record_pressure(
            pressure_on(model, find_slab(model), options, environment, record), environment, record
        )


def pressure_on(
    model: Model, slab: Slab | None, options: SystemOptions, environment: Environment, record: Record
) -> Membrane | None:
    if environment.constant_volume:
        return None
    membrane = choose_barostat(model.system, slab, options.barostat, record)
    if slab and slab.is_bilayer and environment.decoupling:
        record.warnings.append(
            "The solute is not held at any depth in the bilayer. The result is for the box as a whole, and "
            "holds only if the solute visits both water and lipid. For its free energy by depth, use pmf."
        )
    needed = np.maximum(environment.least_width, environment.least_spans) / SHRINKAGE
    return membrane and replace(membrane, least_widths=needed.tolist())


def record_pressure(membrane: Membrane | None, environment: Environment, record: Record) -> None:
    if not environment.constant_volume:
        record_barostat(membrane, record)


def without_a_slab(
    membrane: Membrane, model: Model, solute: Ints, relaxed: Floats, options: SystemOptions, record: Record
) -> Membrane:
    """A liquid does not resist a change of shape, so its box would wander until it was too narrow."""
    if "fixed" in (membrane.xy, membrane.z):
        return membrane
    record.warnings.append(
        "No bilayer was found, and without one the box's shape wanders under a membrane barostat. "
        "For a solution, use --set system.barostat=isotropic."
    )
    molecules = find_molecules(model.topology, model.system)
    if (
        membrane.surface_tension
        or (~(molecules.is_water | molecules.is_ion))[molecules.labels].mean() > _DILUTE
    ):
        return membrane
    clear = np.minimum(diameter(model.positions[solute]) + options.cutoff, relaxed.diagonal() / SHRINKAGE)
    least = np.maximum(membrane.least_widths, np.maximum(clear, 2 * options.cutoff))
    return replace(membrane, least_widths=least.tolist(), shapeless=True)


def shrunk(box: Floats, least_volume: float, slab: Slab | None, membrane: Membrane | None) -> Floats:
    """As boxes straight from a builder do. A bilayer that is free to keeps its area, and the water thins."""
    if slab and membrane:  # Its own volume is known better than its atoms tell, above all united ones.
        core = volume(box) * slab.thickness / box[slab.axis, slab.axis]
        least_volume = max(least_volume, core + slab.molecules.is_water.sum() / number_density(""))
    share = min(1.0, least_volume / volume(box))
    if membrane and membrane.z == "free" and (slab or membrane.xy == "fixed"):
        return box * (1.0, 1.0, share)
    if membrane and membrane.z == "fixed":
        return box * (share**0.5, share**0.5, 1.0)
    return box * share ** (1 / 3)


def check_width(box: Floats, environment: Environment) -> None:
    advice = "to stay below half of it. Supply a larger box or the solute alone, or sample a shorter range."
    if (width := face_distance(box)) < (needed := environment.least_width) * (1 - 1e-9):
        raise InputError(
            f"the box is {width:.2f} nm wide, and the distances to be sampled need {needed:.2f} {advice}"
        )
    for axis, width, needed in zip("xyz", box.diagonal(), environment.least_spans, strict=True):
        if width < needed * (1 - 1e-9):
            raise InputError(
                f"the box is {width:.2f} nm wide along {axis}, and the distances to be sampled along it need "
                f"{needed:.2f} {advice}"
            )


def image_gap(model: Model, solute: Ints, box: Floats, slab: Slab | None, environment: Environment) -> float:
    """How near the solute can come to its own image, in nm.

    A slab is meant to meet its image. What else there is counts one molecule at a time, and one that reaches
    into the slab turns only about the normal.
    """
    if slab is None:
        size = diameter(model.positions[solute])
        along = [
            width - size - growth
            for width, growth in zip(box.diagonal(), environment.extra_spans, strict=True)
            if growth
        ]
        return min([image_distance(box) - (size + environment.extra_extent), *along])
    labels, embedded = slab.molecules.labels, slab.embedded
    others = solute[~slab.lipids[solute] & ~(slab.molecules.is_water | slab.molecules.is_ion)[labels[solute]]]
    sideways, gaps = np.delete(np.arange(3), slab.axis), [np.inf]
    for atoms in map(slab.molecules.atoms, np.unique(labels[others])):
        points = model.positions[atoms]
        if embedded[atoms[0]]:
            gaps.append(box[slab.axis, slab.axis] - np.ptp(points[:, slab.axis]))
            gaps.append(np.linalg.norm(box[sideways], axis=1).min() - diameter(points[:, sideways]))
        else:
            gaps.append(image_distance(box) - diameter(points))
    return float(min(gaps))
