"""Puts virtual sites where their parents say they are."""

import copy

import openmm

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.plain import nanometres


def place_virtual_sites(system: openmm.System, positions: Floats) -> Floats:
    if not any(system.isVirtualSite(i) for i in range(system.getNumParticles())):
        return positions
    skeleton = copy.deepcopy(system)
    while skeleton.getNumForces():
        skeleton.removeForce(0)
    try:
        context = openmm.Context(
            skeleton, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference")
        )
    except openmm.OpenMMException as error:
        raise InputError(f"the virtual sites cannot be placed: {error}.") from None
    context.setPositions(positions)
    context.computeVirtualSites()
    return nanometres(context.getState(positions=True).getPositions(asNumpy=True))
