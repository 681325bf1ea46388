"""Gives molecules their solvent: new water, the liquid that they came in, or an implicit one."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import openmm
from openmm import app
from openmm.app.internal.customgbforces import GBSAOBC2Force

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.parameters.conditions import constrain
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.selection import list_molecules
from openmm_tss.molecules.solvation.liquids import review_liquid
from openmm_tss.molecules.solvation.new_water import least_width, solvate, warn_if_water_differs
from openmm_tss.molecules.solvation.supplied_box import (
    check_width,
    image_gap,
    pressure_on,
    record_pressure,
    shrunk,
    without_a_slab,
)
from openmm_tss.molecules.system.bilayer import Slab, find_slab
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.elements import displaced_volume
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.lennard_jones import read_lennard_jones
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.plain import particle_parameters
from openmm_tss.molecules.system.pressure import Membrane
from openmm_tss.molecules.system.water import identify_water, number_density

# As in OpenMM's implicit/obc2.xml; the force's own default is 78.3.
_WATER_DIELECTRIC = 78.5


def surround(
    model: Model, solute: Ints, charge: int, options: SystemOptions, environment: Environment, record: Record
) -> None:
    """Add water and the ions that offset `charge`, or check the model's own liquid. Then add constraints.

    This is also where the barostat is chosen. New water always gets an isotropic one.
    """
    is_given, slab = model.box is not None, find_slab(model)
    membrane = pressure_on(model, slab, options, environment, record) if is_given else None
    if environment.solvent == "water" and not is_given:
        solvate(model, options, record, environment, charge)
    constrain(model)
    if environment.solvent == "liquid":
        relaxed = review_liquid(model, solute, slab, membrane, options, record)
    elif is_given:
        relaxed = _review_water(model, solute, slab, membrane, options, environment, record)
    if membrane and not slab:
        membrane = without_a_slab(membrane, model, solute, relaxed, options, record)
    if model.box is not None:
        record_pressure(membrane, environment, record)


def add_implicit(model: Model, own_forces: Sequence[Any], record: Record) -> None:
    """The forces that the input came with, or else OBC2."""
    if not own_forces:
        model.system.addForce(obc2_force(model.system, model.topology))
        record.notes.append("The solvent is implicit: OBC2 with mbondi2 radii and the ACE surface term.")
        return
    for force in map(copy.deepcopy, own_forces):
        if hasattr(force, "setNonbondedMethod"):
            force.setNonbondedMethod(force.NoCutoff)
        else:
            force.setUsesPeriodicBoundaryConditions(False)
        force.setForceGroup(0)
        model.system.addForce(force)
    record.notes.append("The implicit solvent is the input's own, without a cutoff.")


def obc2_force(system: openmm.System, topology: app.Topology) -> openmm.GBSAOBCForce:
    """OBC2 with mbondi2 radii and the ACE surface term."""
    force = openmm.GBSAOBCForce()
    force.setSolventDielectric(_WATER_DIELECTRIC)
    charges = particle_parameters(nonbonded_force(system))[:, 0].tolist()
    for charge, (radius, scale) in zip(charges, GBSAOBC2Force.getStandardParameters(topology), strict=True):
        force.addParticle(charge, float(radius), float(scale))
    return force


def _review_water(
    model: Model,
    solute: Ints,
    slab: Slab | None,
    membrane: Membrane | None,
    options: SystemOptions,
    environment: Environment,
    record: Record,
) -> Floats:
    """Returns the box as it will be at water's density."""
    molecules = find_molecules(model.topology, model.system)
    waters, others = np.flatnonzero(molecules.is_water), np.flatnonzero(~molecules.is_water)
    name = identify_water(model.system, read_lennard_jones(model.system), molecules.atoms(waters[-1]))
    label = name or "of a model with no name here"
    record.notes.append(
        f"The input is solvated already; its box and {len(waters)} waters ({label}) are kept."
    )
    warn_if_water_differs(name, options, record)
    if environment.decoupling:
        # A decoupled solute takes up no room.
        others = np.setdiff1d(others, molecules.labels[solute])
        if len(others):
            listed = list_molecules(model.topology, molecules, others)
            record.warnings.append(f"The solvent is not pure water: it also holds {listed}.")

    assert model.box is not None
    fills = np.isin(molecules.labels, others)
    not_water = [atom for atom in model.topology.atoms() if fills[atom.index]]
    relaxed = len(waters) / number_density(name or "") + displaced_volume(not_water)
    box = shrunk(model.box, relaxed, slab, membrane)
    if (width := box.diagonal().min()) < least_width(options):
        raise InputError(
            f"at water's density the box is {width:.2f} nm wide, and a cutoff of {options.cutoff:g} nm needs "
            f"{least_width(options):.2f}. Supply a larger box, or the solute alone."
        )
    check_width(box, environment)
    if np.isfinite(gap := image_gap(model, solute, box, slab, environment)):
        sentence = f"As the solute turns, it can come within {max(gap, 0):.2f} nm of its periodic image."
        (record.warnings if gap < options.cutoff else record.notes).append(sentence)
    return box
