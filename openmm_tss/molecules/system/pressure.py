"""How a box is held at its pressure."""

import openmm

from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.forces import remove_ensemble_forces


def drop_ensemble(system: openmm.System, record: Record) -> None:
    """The integration is ours to arrange: its thermostat, its barostat and its force groups."""
    if removed := remove_ensemble_forces(system):
        record.notes.append(f"The input's {' and '.join(removed)} will not be used.")
    for force in system.getForces():
        force.setForceGroup(0)
        if isinstance(force, openmm.NonbondedForce):
            force.setReciprocalSpaceForceGroup(-1)
