"""Implicit solvent: the default model, and forces of that kind that an input brings."""

import copy
from typing import Any

import openmm
from openmm import app
from openmm.app.internal.customgbforces import GBSAOBC2Force

from openmm_tss.molecules.forces import nonbonded_force
from openmm_tss.molecules.plain import particle_parameters

_KINDS = ("GBSAOBCForce", "CustomGBForce", "LCPOForce")
# As in OpenMM's implicit/obc2.xml; the force's own default is 78.3.
_WATER_DIELECTRIC = 78.5


def obc2_force(system: openmm.System, topology: app.Topology) -> openmm.GBSAOBCForce:
    """OBC2 with mbondi2 radii and the ACE surface term."""
    force = openmm.GBSAOBCForce()
    force.setSolventDielectric(_WATER_DIELECTRIC)
    charges = particle_parameters(nonbonded_force(system))[:, 0].tolist()
    for charge, (radius, scale) in zip(charges, GBSAOBC2Force.getStandardParameters(topology), strict=True):
        force.addParticle(charge, float(radius), float(scale))
    return force


def take_implicit_forces(system: openmm.System) -> list[Any]:
    """Remove the System's implicit solvent, and return its forces."""
    indices = [i for i, force in enumerate(system.getForces()) if type(force).__name__ in _KINDS]
    taken = [copy.deepcopy(system.getForce(index)) for index in indices]
    for index in reversed(indices):
        system.removeForce(index)
    return taken


def add_without_cutoff(system: openmm.System, forces: list[Any]) -> None:
    for force in map(copy.deepcopy, forces):
        if hasattr(force, "setNonbondedMethod"):
            force.setNonbondedMethod(force.NoCutoff)
        else:
            force.setUsesPeriodicBoundaryConditions(False)
        force.setForceGroup(0)
        system.addForce(force)
