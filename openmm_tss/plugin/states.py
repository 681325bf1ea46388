"""A user's list of states, checked and turned into columns of plain numbers."""

import copy
import difflib
import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
import openmm
from openmm import unit

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.system.plain import plain
from openmm_tss.plugin.force_groups import N_GROUPS, parameters_of
from openmm_tss.tss import RungGraph, grid_graph, line_graph

TEMPERATURE, GROUPS = "temperature", "groups"


@dataclass(frozen=True, eq=False)
class StateTable:
    """Each column has one number per state, in K, bar, or nm, ps and kJ/mol."""

    size: int
    settings: dict[str, Floats]
    """Context parameters and integrator variables, by name."""
    temperatures: Floats | None
    group_weights: dict[int, Floats]
    """For the force groups that some state lists."""

    def columns(self) -> dict[str, Floats]:
        temperatures = {} if self.temperatures is None else {TEMPERATURE: self.temperatures}
        weights = {f"weight of force group {group}": each for group, each in self.group_weights.items()}
        return self.settings | temperatures | weights

    def describe(self, state: int) -> str:
        values = [f"{name} = {column[state]:g}" for name, column in self.columns().items() if varies(column)]
        return f"state {state} ({', '.join(values)})" if values else f"state {state}"

    def check_names(self, known: set[str]) -> None:
        if unknown := self.settings.keys() - known:
            close = difflib.get_close_matches(min(unknown), [*known, TEMPERATURE], 1)
            listed = ", ".join(sorted(name for name in known if not name.startswith("tss_"))[:20]) or "none"
            raise InputError(
                f"The states set {min(unknown)!r}, which is not a parameter of the Context or a variable of "
                f"its integrator. {f'Did you mean {close[0]!r}?' if close else f'Those are: {listed}.'}"
            )

    def graph(self, given: RungGraph | None) -> RungGraph:
        """The graph given; else a grid if the states came from nested loops; else a line."""
        if given is None:
            shape = self._grid_shape()
            return grid_graph(shape) if len(shape) > 1 else line_graph(self.size)
        if not isinstance(given, RungGraph):
            raise InputError("The graph must come from openmm_tss.tss: line_graph, grid_graph or star_graph.")
        if given.n_rungs != self.size:
            raise InputError(f"The graph has {given.n_rungs} rungs, but there are {self.size} states.")
        return given

    def _grid_shape(self) -> tuple[int, ...]:
        columns = [column for column in self.columns().values() if varies(column)]
        strides = [int(np.argmax(column != column[0])) for column in columns]
        bounds = sorted({self.size, 1, *strides}, reverse=True)
        if 1 not in strides or any(outer % inner for outer, inner in pairwise(bounds)):
            return ()
        for column, stride in zip(columns, strides, strict=True):
            blocks = column.reshape(-1, bounds[bounds.index(stride) - 1] // stride, stride)
            if (blocks != blocks[:1, :, :1]).any():
                return ()
        return tuple(outer // inner for outer, inner in pairwise(bounds))


def read_states(states: Iterable[Any], system: openmm.System) -> StateTable:
    """From dicts, as `openmm.app.ExpandedEnsembleSampler` takes them, or from openmmtools states."""
    if isinstance(states, Mapping | str) or not isinstance(states, Iterable):
        raise InputError("The states must be a list with one dict per state, such as [{'k': 1}, {'k': 2}].")
    dicts = list(states)
    if len(dicts) < 2:
        raise InputError(f"At least two states are needed, not {len(dicts)}.")
    if all(hasattr(state, "apply_to_context") for state in dicts):
        dicts = _as_dicts(dicts, system)
    for index, state in enumerate(dicts):
        if not isinstance(state, Mapping) or not state or not all(isinstance(key, str) for key in state):
            raise InputError(f"State {index} must be a dict of names and values, not {state!r:.60}.")
        if differing := state.keys() ^ dicts[0].keys():
            has, lacks = (index, 0) if min(differing) in state else (0, index)
            raise InputError(
                f"All states must have the same keys, but state {has} has {min(differing)!r} "
                f"and state {lacks} does not."
            )
    settings = {
        name: np.array([_number(state[name], name, index) for index, state in enumerate(dicts)])
        for name in sorted(dicts[0].keys() - {GROUPS})
    }
    temperatures = settings.pop(TEMPERATURE, None)
    weights = [_weights(state[GROUPS], index) for index, state in enumerate(dicts) if GROUPS in state]
    listed = sorted({group for each in weights for group in each})
    by_group = {group: np.array([each.get(group, 0.0) for each in weights]) for group in listed}
    return StateTable(len(dicts), settings, temperatures, by_group)


def varies(column: Floats) -> bool:
    return bool((column != column[0]).any())


def _number(value: Any, name: str, state: int) -> float:
    number = value
    if unit.is_quantity(value):
        # OpenMM holds pressures and surface tensions in units of their own.
        own = [each for each in (unit.bar, unit.bar * unit.nanometer) if value.unit.is_compatible(each)]
        number = value.value_in_unit(own[0]) if own else plain(value)
    if not isinstance(number, Real) or not math.isfinite(number):
        raise InputError(f"In state {state}, {name!r} must be a finite number, not {value!r:.60}.")
    in_kelvin = not unit.is_quantity(value) or value.unit.is_compatible(unit.kelvin)
    if name == TEMPERATURE and not (in_kelvin and float(number) > 0):
        raise InputError(f"In state {state}, the temperature must be above 0 K, not {value}.")
    return float(number)


def _weights(groups: Any, state: int) -> dict[int, float]:
    given = dict.fromkeys(groups, 1.0) if isinstance(groups, Set | list | tuple) else groups
    if not isinstance(given, Mapping) or not all(
        isinstance(g, Integral) and g in range(N_GROUPS) for g in given
    ):
        raise InputError(
            f"In state {state}, 'groups' must be a set of force groups (0 to 31) or a dict of their weights."
        )
    return {int(group): _number(weight, GROUPS, state) for group, weight in given.items()}


def _as_dicts(states: Sequence[Any], system: openmm.System) -> list[dict[str, Any]]:
    """openmmtools' thermodynamic states are asked what they would do, so nothing of it is imported."""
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
