"""A user's System with its nonbonded work handed to the CPU kernels."""

import copy
from weakref import WeakKeyDictionary

import numpy as np
import openmm

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.kernels.reading import NotCoveredError, parameter_defaults, read_constraints, read_links
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.molecules.plain import masses_of
from openmm_tss.plugin.force_groups import KERNEL_FORCE, groups_of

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
        computation = _Computation(pairwise)
        group, *others = {group for force in pairwise.getForces() for group in groups_of(force)}
        if others:
            raise NotCoveredError("its nonbonded forces are split between force groups")
    except NotCoveredError as error:
        raise InputError(
            f"The CPU kernels cannot run this System: {error}. Run it as it is on OpenMM's CPU platform."
        ) from None
    force = openmm.PythonForce(computation, parameter_defaults(pairwise))
    force.setName(KERNEL_FORCE)
    force.setForceGroup(group)
    force.setUsesPeriodicBoundaryConditions(True)
    fast.addForce(force)
    _ORIGINALS[fast] = copy.deepcopy(system)
    return fast


def stock_system(system: openmm.System) -> openmm.System:
    """What `with_cpu_kernels` made this System from, or else the System itself."""
    # A Context hands out its System in a new wrapper.
    return next((original for fast, original in _ORIGINALS.items() if fast.this == system.this), system)


class _Computation:
    def __init__(self, pairwise: openmm.System) -> None:
        self._pairwise, self._kernels = pairwise, SystemForces(pairwise)

    def __reduce__(self) -> tuple[type, tuple[openmm.System]]:
        # OpenMM copies a PythonForce through this, and each copy needs a pair list of its own.
        return type(self), (self._pairwise,)

    def __call__(self, state: openmm.State) -> tuple[float, Floats]:
        kernels = self._kernels
        if kernels.parameters:
            present = state.getParameters()
            if (wanted := {name: present[name] for name in kernels.parameters}) != kernels.parameters:
                kernels.set_parameters(wanted)
        # These are in OpenMM's own units already, and converting them would cost a copy.
        positions = state.getPositions(asNumpy=True)._value
        box = np.array(state.getPeriodicBoxVectors(asNumpy=True)._value, np.float64)
        return kernels.compute(positions, box, with_energy=True), kernels.forces
