"""The CPU kernels as a PythonForce, which any of OpenMM's integrators can run."""

import numpy as np
import openmm

from openmm_tss.arrays import Floats
from openmm_tss.kernels.reading import parameter_defaults
from openmm_tss.kernels.system_forces import SystemForces

# The force's name. Unlike other PythonForces, it reads only the parameters that it declares.
KERNEL_FORCE = "CpuKernels"


def kernel_force(pairwise: openmm.System) -> openmm.PythonForce:
    """All the forces of a periodic System as one. Raises NotCoveredError if the kernels cannot run it."""
    force = openmm.PythonForce(_Computation(pairwise), parameter_defaults(pairwise))
    force.setName(KERNEL_FORCE)
    force.setUsesPeriodicBoundaryConditions(True)
    return force


# Users' serialised Systems hold a pickle that names this class and module, and OpenMM crashes if it is not
# found: never rename or move it, or change its argument.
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
