"""A System XML that is more, or less, than molecules under a plain force field: it is simulated as it is."""

import copy

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.assembly import Assembly
from openmm_tss.molecules.options import Solvent
from openmm_tss.molecules.reading.pdb import Structure
from openmm_tss.molecules.reading.system_xml import add_system_bonds, first_mismatch
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.selection import bulk_solvent, holds_other_liquid, holds_water_box, select_atoms
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.box import set_box, volume
from openmm_tss.molecules.system.checks import check_accepted, check_numbers, check_system
from openmm_tss.molecules.system.connectivity import Molecules, find_molecules
from openmm_tss.molecules.system.elements import correct_elements, describe, is_hydrogen
from openmm_tss.molecules.system.forces import (
    joined_atoms,
    nonbonded_force,
    take_implicit_forces,
    virtual_site_parents,
)
from openmm_tss.molecules.system.lennard_jones import read_lennard_jones
from openmm_tss.molecules.system.model import Model, subset_topology
from openmm_tss.molecules.system.plain import masses_of, nanometres, particle_parameters

_NOT_ATOMS = "its masses are not those of the structure's elements"


def assembly_as_given(
    source: MoleculeSource,
    system: openmm.System,
    structure: Structure,
    wanted: Solvent | None,
    record: Record,
) -> Assembly | None:
    """None for a plain System, which is prepared like any other input."""
    plain, selection = copy.deepcopy(system), source.solute
    own: Solvent = "implicit" if take_implicit_forces(plain) else "vacuum"
    box = _box(system, structure)
    if reason := _unusual_forces(plain):
        _check_freely(system, box)
    else:
        check_system(plain)
    topology, positions = subset_topology(structure.topology), structure.coordinates.positions
    correct_elements(topology, masses_of(system))
    add_system_bonds(topology, system, positions, box)
    model, molecules = Model(system, topology, positions, box), find_molecules(topology, system)
    mismatch = first_mismatch(topology, masses_of(system))
    # With atoms out of order no bonds are recognised, and a molecule would pass for a coarse-grained model.
    if reason is None and mismatch is not None and any(map(is_hydrogen, topology.atoms())):
        return None
    reason = reason or _unusual_particles(plain, molecules)
    if reason is None and wanted in (None, "vacuum") and own == "vacuum" and selection is None:
        reason = _model_fluid(model, molecules)
    if reason is None:
        return None
    if not (masses_of(system) >= 0).all() or not masses_of(system).any():
        raise InputError("no particle may have a negative mass, and at least one must have a positive one.")
    solute = np.ones(len(model.positions), dtype=bool)
    if holds_water_box(topology, molecules, model.box):
        own, solute = "water", ~bulk_solvent(topology, molecules)
    if wanted not in (None, own):
        raise InputError(
            f"the System can only be simulated as it is, because {reason}; so its solvent cannot be "
            f"changed from {own} to {wanted}. Leave the solvent unset, or supply the plain System."
        )
    if selection is not None and np.setdiff1d(np.flatnonzero(solute), select_atoms(topology, selection)).size:
        raise InputError(f"the solute {selection!r} leaves atoms out, which cannot be done because {reason}.")
    record.notes.append(
        f"The System is simulated as it is, because {reason}. Its forces, masses and constraints are kept, "
        f"and it is {'not periodic' if box is None else f'periodic, in a box of {volume(box):.2f} nm³'}."
    )
    chemical = any(map(is_hydrogen, topology.atoms())) or reason == _NOT_ATOMS
    if chemical and mismatch is not None:
        record.warnings.append(
            f"The mass of {describe(mismatch)} does not fit its element. Check that the structure lists the "
            "atoms in the System's order."
        )
    index_of = np.arange(len(solute))
    return Assembly(
        source.path, model, np.flatnonzero(solute), own, topology, index_of, record, as_given=True
    )


def _box(system: openmm.System, structure: Structure) -> Floats | None:
    if not system.usesPeriodicBoundaryConditions():
        return None
    if structure.coordinates.box is not None:
        return structure.coordinates.box
    return np.array([nanometres(row) for row in system.getDefaultPeriodicBoxVectors()])


def _check_freely(system: openmm.System, box: Floats | None) -> None:
    """The checks that hold whatever the forces are."""
    check_numbers(system)
    count = system.getNumParticles()
    for site, parents in virtual_site_parents(system).items():
        if not all(0 <= parent < count for parent in parents):
            raise InputError(
                f"virtual site {site} refers to the atoms {parents}, but there are only {count}."
            )
    if box is not None:
        set_box(system, app.Topology(), box)
    check_accepted(system)


def _unusual_forces(system: openmm.System) -> str | None:
    try:
        read_lennard_jones(system)
    except InputError:
        kinds = ", ".join(sorted({type(force).__name__ for force in system.getForces()})) or "none"
        return f"its forces ({kinds}) are not those of a plain force field"
    return None


def _unusual_particles(system: openmm.System, molecules: Molecules) -> str | None:
    if any(not mass and not system.isVirtualSite(i) for i, mass in enumerate(masses_of(system))):
        return "it has fixed particles"
    labels = molecules.labels.tolist()
    for what, atoms in joined_atoms(system):
        if len({labels[atom] for atom in atoms}) > 1:
            return f"a {what} joins the atoms {atoms}, which no chemical bonds link"
    return None


def _model_fluid(model: Model, molecules: Molecules) -> str | None:
    """Systems that could be solvated, but were plainly not meant to be."""
    nonbonded = nonbonded_force(model.system)
    if not nonbonded.getNumExceptions():
        if not particle_parameters(nonbonded)[:, 0].any():
            return "it consists of uncharged single particles"
        if first_mismatch(model.topology, masses_of(model.system)) is not None:
            return _NOT_ATOMS
    if holds_other_liquid(model.topology, molecules, model.box):
        return "its box is filled with a liquid other than water"
    return None
