"""A user's System with its nonbonded work handed to the CPU kernels."""

import copy
from weakref import WeakKeyDictionary

import openmm

from openmm_tss.errors import InputError
from openmm_tss.kernels.reading import NotCoveredError, read_constraints, read_links
from openmm_tss.md.kernel_system import kernel_force
from openmm_tss.molecules.system.plain import masses_of
from openmm_tss.plugin.force_groups import used_groups

_ORIGINALS: WeakKeyDictionary[openmm.System, openmm.System] = WeakKeyDictionary()


def with_cpu_kernels(system: openmm.System) -> openmm.System:
    """A copy of a PME System that runs fastest on the Reference platform. The original is not changed.

    Bonded forces, constraints, virtual sites and barostats stay OpenMM's own.
    """
    fast, pairwise = copy.deepcopy(system), openmm.System()
    pairwise.setDefaultPeriodicBoxVectors(*system.getDefaultPeriodicBoxVectors())
    for mass in masses_of(system).tolist():
        pairwise.addParticle(mass)
    # The kernels group the atoms that stay close together, and need only know which those are.
    for first, second in read_links(system, read_constraints(system)).tolist():
        pairwise.addConstraint(first, second, 0.1)
    for index, force in reversed(list(enumerate(system.getForces()))):
        if hasattr(force, "getCutoffDistance"):
            pairwise.addForce(copy.deepcopy(force))
            fast.removeForce(index)
    try:
        force = kernel_force(pairwise)
        group, *others = used_groups(pairwise)
        if others:
            raise NotCoveredError("its nonbonded forces are split between force groups")
    except NotCoveredError as error:
        raise InputError(
            f"The CPU kernels cannot run this System: {error}. Run it as it is on OpenMM's CPU platform."
        ) from None
    force.setForceGroup(group)
    fast.addForce(force)
    _ORIGINALS[fast] = copy.deepcopy(system)
    return fast


def original_system(system: openmm.System) -> openmm.System:
    """What `with_cpu_kernels` made this System from, or else the System itself."""
    # A Context hands out its System in a new wrapper.
    return next((original for fast, original in _ORIGINALS.items() if fast.this == system.this), system)
