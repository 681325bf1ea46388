"""The states of one Context: what each of them sets, and how to put the Context in one."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import openmm
from openmm import unit

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.md.engine import GAS_CONSTANT, KJ_PER_BAR_NM3
from openmm_tss.molecules.system.plain import plain
from openmm_tss.plugin.force_groups import group_mask, integrated_groups, parameters_of, used_groups
from openmm_tss.plugin.states import StateTable, varies

# Loose enough for a value that has passed through single precision.
_SAME = 1e-6


class ContextStates:
    """State k has the reduced potential (Σ_g w_kg U_g + p_k V - γ_k A) / kT_k.

    Whatever the table leaves out keeps the value that the Context has now.
    """

    def __init__(self, context: openmm.Context, table: StateTable) -> None:
        self.context, self.table, self.system = context, table, context.getSystem()
        integrators = _integrators_in(context.getIntegrator())
        self._integrator = integrators[0]
        self._thermostats = list(filter(None, map(_thermostat_of, integrators)))

        present, variables = dict(context.getParameters()), _variables_of(self._integrator)
        table.check_names(present.keys() | variables)
        self._variables = {name: column for name, column in table.settings.items() if name not in present}
        self.parameters = {name: column for name, column in table.settings.items() if name in present}

        self.temperatures = self._read_temperatures(present)
        # A barostat's temperature counts only if some force reads it too.
        named = set(table.settings).union(*map(parameters_of, self.system.getForces()))
        self.changing = [name for name, column in self.parameters.items() if varies(column) and name in named]
        self.inverse_temperatures = 1 / (GAS_CONSTANT * self.temperatures)
        self.group_weights, self._switched_groups = self._read_group_weights()
        constant = present.keys() - self.parameters.keys() - _computed_by(self._integrator)
        self.constants = {name: present[name] for name in sorted(constant)}
        self.work = self._read_work()

    def apply(self, state: int) -> None:
        for name, column in self.parameters.items():
            self.context.setParameter(name, column.item(state))
        for name, column in self._variables.items():
            self._integrator.setGlobalVariableByName(name, column.item(state))
        if self.table.temperatures is not None:
            for thermostat in self._thermostats:
                thermostat.set(self.temperatures.item(state))
        if self._switched_groups:
            groups = [group for group, weights in self.group_weights.items() if weights[state]]
            self.context.getIntegrator().setIntegrationForceGroups(group_mask(groups))

    def move(self, start: int, end: int) -> None:
        """Apply `end`. Rescaling the velocities keeps the kinetic energy out of the odds of the move."""
        self.apply(end)
        if (ratio := self.temperatures[end] / self.temperatures[start]) != 1:
            velocities = plain(self.context.getState(velocities=True).getVelocities(asNumpy=True))
            self.context.setVelocities(math.sqrt(ratio) * velocities)

    def difference(self, state: int) -> str | None:
        """A clause naming one way in which the Context is not in this state."""
        expected = self.constants | {name: column.item(state) for name, column in self.parameters.items()}
        found = [(name, self.context.getParameter(name), value) for name, value in expected.items()]
        for name, column in self._variables.items():
            found.append((name, self._integrator.getGlobalVariableByName(name), column.item(state)))
        for thermostat in self._thermostats[:1]:
            found.append(("the temperature", thermostat.get(), self.temperatures.item(state)))
        for name, value, wanted in found:
            if not math.isclose(value, wanted, rel_tol=_SAME):
                return f"{name} is {value:g} and not {wanted:g}"
        return None

    def _read_temperatures(self, present: dict[str, float]) -> Floats:
        """Also makes the barostat's temperature one of the parameters that each state sets."""
        names, given = temperature_parameters(self.system), self.table.temperatures
        kind = type(self._integrator).__name__
        if self._thermostats:
            own = self._thermostats[0].get()
        elif (andersen := openmm.AndersenThermostat.Temperature()) in names:
            own = present[andersen]
        elif given is None or not isinstance(self._integrator, openmm.CustomIntegrator):
            raise InputError(
                f"The {kind} has no temperature. Use one that has, such as LangevinMiddleIntegrator, "
                "or give each state the 'temperature' that a CustomIntegrator keeps."
            )
        elif varies(given) and not self._variables:
            raise InputError(
                f"The temperature of the {kind} cannot be set. Keep it in a global variable named "
                "'temperature' (K) or 'kT' (kJ/mol), or let the states set the variable that holds it."
            )
        if given is None and not own > 0:
            raise InputError(f"The temperature must be above 0 K, but that of the {kind} is {own:g} K.")
        temperatures = np.full(self.table.size, own) if given is None else given
        for name in names:
            if given is not None:
                self.parameters.setdefault(name, given)
            if not np.allclose(self.parameters.get(name, present[name]), temperatures, rtol=1e-4):
                raise InputError(
                    f"The parameter {name} differs from the temperature of the dynamics, so no ensemble is "
                    "sampled. Make them equal, or give each state a 'temperature', which sets both."
                )
        return temperatures

    def _read_group_weights(self) -> tuple[dict[int, Floats], bool]:
        """A group that no state lists counts in full if the dynamics feels it."""
        listed, felt = self.table.group_weights, integrated_groups(self._integrator)
        weights = dict.fromkeys(felt, np.ones(self.table.size)) | listed
        weights = {group: weights[group] for group in sorted(weights.keys() & used_groups(self.system))}
        followed = all(group in felt and (column == 1).all() for group, column in listed.items())
        if followed or self._variables:
            return weights, False
        whole = all(np.isin(column, (0, 1)).all() for column in listed.values())
        if not whole or isinstance(self._integrator, openmm.CustomIntegrator):
            raise InputError(
                "The dynamics cannot follow the states' 'groups'. Use a CustomIntegrator that weights the "
                "forces by global variables which the states set, or scale the forces by Context parameters."
            )
        return weights, True

    def _read_work(self) -> Floats | None:
        """The coefficients of the volume and the area in each reduced potential, if they differ."""

        def coefficient(name: str | None) -> Floats:
            value = self.parameters.get(name, self.constants.get(name)) if name else 0.0
            return KJ_PER_BAR_NM3 * self.inverse_temperatures * value  # type: ignore[operator]

        names = work_of(self.system)
        pressures, tension = [coefficient(name) for name in names.pressures], coefficient(names.tension)
        if not any(map(varies, [*pressures, tension])):
            return None
        if not np.allclose(pressures, pressures[0], rtol=_SAME, atol=0):
            raise InputError(
                "The barostat's pressure differs between axes, so the states have no pV term. "
                "Make the pressures equal, or keep temperature and pressure the same in all states."
            )
        return np.column_stack([pressures[0], -tension])


class Work(NamedTuple):
    """The parameters of pV - γA. Constant volume has no pressures."""

    pressures: tuple[str, ...] = ()
    tension: str | None = None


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


def temperature_parameters(system: openmm.System) -> list[str]:
    """Those of its barostats and Andersen thermostats."""
    return [force.Temperature() for force in _active(system) if hasattr(force, "Temperature")]


class _Thermostat(NamedTuple):
    """Reads and sets an integrator's temperature, in K."""

    get: Callable[[], float]
    set: Callable[[float], None]


def _integrators_in(integrator: openmm.Integrator) -> list[openmm.Integrator]:
    """The integrator, or the parts of a compound one with the part in use first."""
    if not isinstance(integrator, openmm.CompoundIntegrator):
        return [integrator]
    order = sorted(
        range(integrator.getNumIntegrators()), key=lambda i: i != integrator.getCurrentIntegrator()
    )
    return [integrator.getIntegrator(index) for index in order]


def _variables_of(integrator: openmm.Integrator) -> set[str]:
    if not isinstance(integrator, openmm.CustomIntegrator):
        return set()
    return set(map(integrator.getGlobalVariableName, range(integrator.getNumGlobalVariables())))


def _thermostat_of(integrator: openmm.Integrator) -> _Thermostat | None:
    """Where a user's integrator keeps its temperature, if it has one."""
    if isinstance(integrator, openmm.RPMDIntegrator | openmm.QTBIntegrator):
        raise InputError(
            f"The {type(integrator).__name__} does not sample the classical Boltzmann distribution, "
            "which the moves between states assume."
        )
    if hasattr(integrator, "getTemperature") and hasattr(integrator, "setTemperature"):
        return _Thermostat(
            lambda: float(plain(integrator.getTemperature())),
            lambda kelvin: integrator.setTemperature(kelvin * unit.kelvin),
        )
    for name, per_kelvin in (("temperature", 1.0), ("kT", GAS_CONSTANT)):
        if name in _variables_of(integrator):
            return _variable_thermostat(integrator, name, per_kelvin)
    return None


def _active(system: openmm.System) -> list[openmm.Force]:
    """A frequency of zero turns a barostat off."""
    return [
        force for force in system.getForces() if not hasattr(force, "getFrequency") or force.getFrequency()
    ]


def _variable_thermostat(integrator: openmm.CustomIntegrator, name: str, per_kelvin: float) -> _Thermostat:
    return _Thermostat(
        lambda: integrator.getGlobalVariableByName(name) / per_kelvin,
        lambda kelvin: integrator.setGlobalVariableByName(name, kelvin * per_kelvin),
    )


def _computed_by(integrator: openmm.Integrator) -> set[str]:
    count = integrator.getNumComputations() if isinstance(integrator, openmm.CustomIntegrator) else 0
    return {integrator.getComputationStep(index)[1] for index in range(count)}
