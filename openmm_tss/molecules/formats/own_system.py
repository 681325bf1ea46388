"""A System XML that is more, or less, than molecules under a plain force field: it is simulated as it is."""

import copy

import numpy as np
import openmm
from openmm import app

from openmm_tss.errors import InputError
from openmm_tss.molecules.checks import check_accepted, check_numbers
from openmm_tss.molecules.conditions import set_box
from openmm_tss.molecules.connectivity import Molecules, find_molecules
from openmm_tss.molecules.contents import Contents, bulk_solvent, holds_other_liquid, holds_water_box
from openmm_tss.molecules.elements import correct_elements, describe
from openmm_tss.molecules.environment import Solvent
from openmm_tss.molecules.forces import joined_atoms, nonbonded_force, virtual_site_parents
from openmm_tss.molecules.formats.structure import Structure
from openmm_tss.molecules.formats.system_xml import add_system_bonds, first_mismatch
from openmm_tss.molecules.implicit import take_implicit_forces
from openmm_tss.molecules.lennard_jones import read_lennard_jones
from openmm_tss.molecules.model import Model
from openmm_tss.molecules.plain import masses_of, nanometres, particle_parameters
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.solute import select_atoms
from openmm_tss.molecules.subset import subset_topology


def contents_as_given(
    system: openmm.System, structure: Structure, selection: str | None, wanted: Solvent | None, record: Record
) -> Contents | None:
    """None for a plain System, which is prepared like any other input."""
    model = _checked_model(system, structure)
    topology, molecules = model.topology, find_molecules(model.topology, system)
    plain = copy.deepcopy(system)
    own: Solvent = "implicit" if take_implicit_forces(plain) else "vacuum"
    reason = _peculiarity(plain, molecules)
    if reason is None and wanted in (None, "vacuum") and own == "vacuum" and selection is None:
        reason = _model_fluid(model, molecules)
    if reason is None:
        return None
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
        f"and it is {'not ' * (model.box is None)}periodic."
    )
    if topology.getNumBonds() and (atom := first_mismatch(topology, masses_of(system))) is not None:
        record.warnings.append(
            f"The mass of {describe(atom)} does not fit its element. Check that the structure lists the "
            "atoms in the System's order."
        )
    return Contents(model, topology, np.arange(len(solute)), np.flatnonzero(solute), own, as_given=True)


def _checked_model(system: openmm.System, structure: Structure) -> Model:
    topology, coordinates, masses = (
        subset_topology(structure.topology),
        structure.coordinates,
        masses_of(system),
    )
    check_numbers(system)
    if not (masses >= 0).all() or not masses.any():
        raise InputError("no particle may have a negative mass, and at least one must have a positive one.")
    for site, parents in virtual_site_parents(system).items():
        if not all(0 <= parent < len(masses) for parent in parents):
            raise InputError(
                f"virtual site {site} refers to the atoms {parents}, but there are only {len(masses)}."
            )
    box = None
    if system.usesPeriodicBoundaryConditions():
        box = coordinates.box
        if box is None:
            box = np.array([nanometres(row) for row in system.getDefaultPeriodicBoxVectors()])
        set_box(system, app.Topology(), box)
    check_accepted(system)
    correct_elements(topology, masses)
    add_system_bonds(topology, system, coordinates.positions, box)
    return Model(system, topology, coordinates.positions, box)


def _peculiarity(system: openmm.System, molecules: Molecules) -> str | None:
    """What stands in the way of changing the System's solvent, cutoff or constraints."""
    try:
        read_lennard_jones(system)
    except InputError:
        kinds = ", ".join(sorted({type(force).__name__ for force in system.getForces()})) or "none"
        return f"its forces ({kinds}) are not those of a plain force field"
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
    if not nonbonded.getNumExceptions() and not particle_parameters(nonbonded)[:, 0].any():
        return "it consists of uncharged single particles"
    if holds_other_liquid(model.topology, molecules, model.box):
        return "its box is filled with a liquid other than water"
    return None
