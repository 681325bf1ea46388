"""Langevin dynamics as a CustomIntegrator, with the far electrostatics on a longer step if asked."""

from typing import Any

import openmm
from openmm import unit

from openmm_tss.errors import InputError
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.molecules.system.plain import forces_of, plain
from openmm_tss.plugin.force_groups import spare_group, used_groups

_MESH_METHODS = (openmm.NonbondedForce.Ewald, openmm.NonbondedForce.PME, openmm.NonbondedForce.LJPME)


class MultipleTimeStepIntegrator(openmm.CustomIntegrator):
    """The scheme of LangevinMiddleIntegrator, split by RESPA (TSS supplement, §7.1).

    A step of `step_size` is one kick from reciprocal space and `inner_steps` steps under all other forces.
    With more than one, reciprocal space is given a force group of its own in `system`.
    """

    def __init__(
        self, system: openmm.System, temperature: Any, friction: Any, step_size: Any, inner_steps: int = 1
    ) -> None:
        super().__init__(step_size)
        if not (isinstance(inner_steps, int) and inner_steps >= 1):
            raise InputError(f"inner_steps must be a whole number, at least 1, not {inner_steps!r}.")
        if not (plain(temperature) > 0 and plain(friction) > 0 and plain(step_size) > 0):
            raise InputError("The temperature, the friction and the step size must all be positive.")
        self.addGlobalVariable("tss_temperature", plain(temperature))
        self.addGlobalVariable("tss_friction", plain(friction))
        self.addPerDofVariable("tss_free", 0)
        self._before_dynamics()
        self._add_dynamics(system, inner_steps)

    def getTemperature(self) -> unit.Quantity:
        return self.getGlobalVariableByName("tss_temperature") * unit.kelvin

    def setTemperature(self, temperature: Any) -> None:
        self.setGlobalVariableByName("tss_temperature", plain(temperature))

    def _before_dynamics(self) -> None:
        """For a subclass to add computations that open each step."""

    def _add_dynamics(self, system: openmm.System, inner_steps: int) -> None:
        inner, fast = f"(dt/{inner_steps})", [""]
        self.addUpdateContextState()
        if inner_steps > 1:
            slow = _separate_reciprocal_space(system)
            fast = [str(group) for group in sorted(used_groups(system) - {slow})]
            self.addComputePerDof("v", f"v+dt*f{slow}/m")
        noise = f"sqrt((1-kept^2)*{GAS_CONSTANT!r}*tss_temperature/m)*gaussian"
        for _ in range(inner_steps):
            for group in fast:
                self.addComputePerDof("v", f"v+{inner}*f{group}/m")
            self.addConstrainVelocities()
            self.addComputePerDof("x", f"x+{inner}*v/2")
            self.addComputePerDof("v", f"kept*v+{noise}; kept=exp(-tss_friction*{inner})")
            self.addComputePerDof("x", f"x+{inner}*v/2")
            self.addComputePerDof("tss_free", "x")
            self.addConstrainPositions()
            self.addComputePerDof("v", f"v+(x-tss_free)/{inner}")
        # The velocities are those of the half step, which is where they have the right temperature.
        self.setKineticEnergyExpression("m*v*v/2")


def _separate_reciprocal_space(system: openmm.System) -> int:
    forces = [f for f in forces_of(system, openmm.NonbondedForce) if f.getNonbondedMethod() in _MESH_METHODS]
    if len(forces) != 1:
        raise InputError("inner_steps above 1 needs a System with one NonbondedForce that uses PME or Ewald.")
    force, group = forces[0], forces[0].getReciprocalSpaceForceGroup()
    if group < 0 or any(other.getForceGroup() == group for other in system.getForces()):
        group = spare_group(system)
        force.setReciprocalSpaceForceGroup(group)
    return int(group)
