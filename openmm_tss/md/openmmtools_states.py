"""openmmtools' thermodynamic states as dicts. They are asked what they would do, so nothing is imported."""

import copy
from collections.abc import Sequence
from typing import Any

import openmm

from openmm_tss.errors import InputError
from openmm_tss.md.force_groups import parameters_of


class _Recorder:
    """Stands in for a Context, so that the real one and its barostat stay as they are."""

    def __init__(self, system: openmm.System) -> None:
        self.settings: dict[str, Any] = {}
        self._names = {name for force in system.getForces() for name in parameters_of(force)}
        self._integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.001)
        self._system = openmm.System()
        for force in system.getForces():
            if hasattr(force, "Temperature"):
                self._system.addForce(copy.deepcopy(force))

    def getSystem(self) -> openmm.System:
        return self._system

    def getIntegrator(self) -> openmm.Integrator:
        return self._integrator

    def getParameters(self) -> set[str]:
        return self._names

    def getParameter(self, name: str) -> Any:
        return self.settings.get(name)

    def setParameter(self, name: str, value: Any) -> None:
        self.settings[name] = value


def as_dicts(states: Sequence[Any], system: openmm.System) -> list[dict[str, Any]]:
    if states[0].n_particles != system.getNumParticles():
        raise InputError(
            f"The states are of a System with {states[0].n_particles} particles, "
            f"but the one simulated has {system.getNumParticles()}."
        )
    recorder, dicts = _Recorder(system), []
    for index, state in enumerate(states):
        if not states[0].is_state_compatible(state):
            raise InputError(
                f"State {index} has a different System or ensemble from state 0. "
                "States may differ only in temperature, pressure and global parameters."
            )
        recorder.settings = {"temperature": state.temperature}
        try:
            state.apply_to_context(recorder)
        except Exception as error:  # openmmtools' errors have no common base, and users add their own states.
            raise InputError(
                f"State {index} cannot be applied to the System simulated: {str(error).rstrip('.')}. "
                "Simulate the state's own `system`, and let states set only global parameters."
            ) from error
        dicts.append(recorder.settings)
    return dicts
