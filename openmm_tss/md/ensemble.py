"""Where a user's System and integrator keep their temperature and pressure."""

from collections.abc import Callable
from typing import NamedTuple

import openmm
from openmm import unit

from openmm_tss.errors import InputError
from openmm_tss.kernels.reading import plain
from openmm_tss.md.engine import GAS_CONSTANT


class Thermostat(NamedTuple):
    """Reads and sets an integrator's temperature, in K."""

    get: Callable[[], float]
    set: Callable[[float], None]


class Work(NamedTuple):
    """The parameters of pV - γA. Constant volume has no pressures."""

    pressures: tuple[str, ...] = ()
    tension: str | None = None


def integrators_in(integrator: openmm.Integrator) -> list[openmm.Integrator]:
    """The integrator, or the parts of a compound one with the part in use first."""
    if not isinstance(integrator, openmm.CompoundIntegrator):
        return [integrator]
    order = sorted(
        range(integrator.getNumIntegrators()), key=lambda i: i != integrator.getCurrentIntegrator()
    )
    return [integrator.getIntegrator(index) for index in order]


def variables_of(integrator: openmm.Integrator) -> set[str]:
    if not isinstance(integrator, openmm.CustomIntegrator):
        return set()
    return set(map(integrator.getGlobalVariableName, range(integrator.getNumGlobalVariables())))


def thermostat_of(integrator: openmm.Integrator) -> Thermostat | None:
    if isinstance(integrator, openmm.RPMDIntegrator | openmm.QTBIntegrator):
        raise InputError(
            f"The {type(integrator).__name__} does not sample the classical Boltzmann distribution, "
            "which the moves between states assume."
        )
    if hasattr(integrator, "getTemperature") and hasattr(integrator, "setTemperature"):
        return Thermostat(
            lambda: float(plain(integrator.getTemperature())),
            lambda kelvin: integrator.setTemperature(kelvin * unit.kelvin),
        )
    for name, per_kelvin in (("temperature", 1.0), ("kT", GAS_CONSTANT)):
        if name in variables_of(integrator):
            return _variable_thermostat(integrator, name, per_kelvin)
    return None


def temperature_parameters(system: openmm.System) -> list[str]:
    """Those of its barostats and Andersen thermostats."""
    return [force.Temperature() for force in _active(system) if hasattr(force, "Temperature")]


def work_of(system: openmm.System) -> Work:
    for force in _active(system):
        if isinstance(force, openmm.MonteCarloMembraneBarostat):
            return Work((force.Pressure(),), force.SurfaceTension())
        if isinstance(force, openmm.MonteCarloAnisotropicBarostat):
            axes = [axis for axis in "XYZ" if getattr(force, f"getScale{axis}")()]
            return Work(tuple(getattr(force, f"Pressure{axis}")() for axis in axes))
        if hasattr(force, "Pressure"):
            return Work((force.Pressure(),))
    return Work()


def _active(system: openmm.System) -> list[openmm.Force]:
    """A frequency of zero turns a barostat off."""
    return [
        force for force in system.getForces() if not hasattr(force, "getFrequency") or force.getFrequency()
    ]


def _variable_thermostat(integrator: openmm.CustomIntegrator, name: str, per_kelvin: float) -> Thermostat:
    return Thermostat(
        lambda: integrator.getGlobalVariableByName(name) / per_kelvin,
        lambda kelvin: integrator.setGlobalVariableByName(name, kelvin * per_kelvin),
    )
