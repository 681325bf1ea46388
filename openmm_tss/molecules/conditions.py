"""How a System's forces are evaluated: with PME in a box, or with no cutoff at all."""

import openmm
from openmm import app

from openmm_tss.arrays import Floats
from openmm_tss.molecules.forces import bonded_forces, nonbonded_force, remove_ensemble_forces
from openmm_tss.molecules.lennard_jones import install_table, read_lennard_jones
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.record import Record


def set_box(system: openmm.System, topology: app.Topology, box: Floats) -> None:
    vectors = [openmm.Vec3(*row) for row in box.tolist()]
    system.setDefaultPeriodicBoxVectors(*vectors)
    topology.setPeriodicBoxVectors(vectors)


def drop_ensemble(system: openmm.System, record: Record) -> None:
    """The integration is ours to arrange: its thermostat, its barostat and its force groups."""
    if removed := remove_ensemble_forces(system):
        record.notes.append(f"The input's {' and '.join(removed)} will not be used.")
    for force in system.getForces():
        force.setForceGroup(0)
        if isinstance(force, openmm.NonbondedForce):
            force.setReciprocalSpaceForceGroup(-1)


def configure_forces(
    system: openmm.System, options: SystemOptions, record: Record, periodic: bool = True
) -> None:
    drop_ensemble(system, record)
    nonbonded = nonbonded_force(system)
    nonbonded.setUseDispersionCorrection(periodic)
    nonbonded.setExceptionsUsePeriodicBoundaryConditions(False)
    if periodic:
        _use_pme(nonbonded, options, record)
    else:
        nonbonded.setNonbondedMethod(nonbonded.NoCutoff)
        nonbonded.setUseSwitchingFunction(False)
        record.notes.append("Nothing is periodic, and no interaction is cut off.")
    table = read_lennard_jones(system)
    if table.custom_forces:
        install_table(system, table)
    for force in bonded_forces(system):
        force.setUsesPeriodicBoundaryConditions(False)
    record.notes.append(f"Bonds to hydrogen are constrained{' and water is rigid' * periodic}.")


def _use_pme(nonbonded: openmm.NonbondedForce, options: SystemOptions, record: Record) -> None:
    if nonbonded.getNonbondedMethod() == nonbonded.LJPME:
        record.warnings.append("The input's LJPME was replaced by a cutoff with a dispersion correction.")
    nonbonded.setNonbondedMethod(nonbonded.PME)
    nonbonded.setCutoffDistance(options.cutoff)
    nonbonded.setUseSwitchingFunction(options.switch_width > 0)
    nonbonded.setSwitchingDistance(options.cutoff - options.switch_width if options.switch_width else -1)
    nonbonded.setEwaldErrorTolerance(options.ewald_tolerance)
    nonbonded.setPMEParameters(0, 0, 0, 0)
    switch = (
        f"switched off over the last {options.switch_width:g} nm" if options.switch_width else "not switched"
    )
    record.notes.append(
        f"Electrostatics use PME with tolerance {options.ewald_tolerance:g}. Lennard-Jones is cut at "
        f"{options.cutoff:g} nm, {switch}, with a dispersion correction."
    )
