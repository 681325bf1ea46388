"""OpenMM integrators that hold a walker where it first touches a region.

Force group 0 moves the atoms. The energy of REGION_GROUP is the number of the region that the walker is in,
or 0. The global variable `region` keeps the first such number, and `taken` counts the steps made until then.
Set both to 0 to let the walker go on.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import openmm

from openmm_tss.md.engine import Dynamics

REGION_GROUP = 1


def holding_langevin(dynamics: Dynamics, interval: int = 1) -> openmm.CustomIntegrator:
    """The scheme of LangevinMiddleIntegrator. The region is looked at every `interval` steps.

    The global variable `retained` is the share of the velocity that a step's friction leaves.
    """
    integrator = openmm.CustomIntegrator(dynamics.timestep)
    integrator.addGlobalVariable("retained", math.exp(-dynamics.friction * dynamics.timestep))
    kick = f"sqrt({dynamics.thermal_energy!r} * (1 - retained^2) / m) * gaussian"
    integrator.addPerDofVariable("unconstrained", 0)
    with _unless_held(integrator, interval):
        integrator.addComputePerDof("v", "v + dt * f0 / m")
        integrator.addConstrainVelocities()
        integrator.addComputePerDof("x", "x + dt / 2 * v")
        integrator.addComputePerDof("v", f"retained * v + {kick}")
        integrator.addComputePerDof("x", "x + dt / 2 * v")
        integrator.addComputePerDof("unconstrained", "x")
        integrator.addConstrainPositions()
        integrator.addComputePerDof("v", "v + (x - unconstrained) / dt")
    return integrator


def holding_overdamped(dynamics: Dynamics, interval: int = 1) -> openmm.CustomIntegrator:
    """Euler–Maruyama steps with the diffusion constant kT / (mass × friction), as BrownianIntegrator."""
    mobility = f"(dt / ({dynamics.friction!r} * m))"
    integrator = openmm.CustomIntegrator(dynamics.timestep)
    with _unless_held(integrator, interval):
        integrator.addComputePerDof(
            "x", f"x + {mobility} * f0 + sqrt({2 * dynamics.thermal_energy!r} * {mobility}) * gaussian"
        )
        integrator.addConstrainPositions()
    return integrator


@contextmanager
def _unless_held(integrator: openmm.CustomIntegrator, interval: int) -> Iterator[None]:
    integrator.setIntegrationForceGroups({0})
    integrator.addGlobalVariable("region", 0)
    integrator.addGlobalVariable("taken", 0)
    integrator.addGlobalVariable("since_look", 0)
    integrator.beginIfBlock("region = 0")
    integrator.addUpdateContextState()
    yield
    integrator.addComputeGlobal("taken", "taken + 1")
    integrator.addComputeGlobal("since_look", f"taken - {interval} * floor((taken + 0.5) / {interval})")
    integrator.beginIfBlock("since_look = 0")
    integrator.addComputeGlobal("region", f"energy{REGION_GROUP}")
    integrator.endBlock()
    integrator.endBlock()
