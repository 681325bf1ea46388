"""What a user asked of the sampler, checked, and compared with what a checkpoint was made with."""

import json
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from openmm import app

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.errors import InputError
from openmm_tss.plugin.context_states import ContextStates
from openmm_tss.plugin.integrator import TimesSquareIntegrator
from openmm_tss.plugin.states import TEMPERATURE, StateTable, read_states
from openmm_tss.plugin.walk import Walk
from openmm_tss.sams import SamsOptions, make_coordinator
from openmm_tss.tss import RungGraph, TssOptions


@dataclass(frozen=True, eq=False)
class Setup:
    table: StateTable
    graph: RungGraph
    options: TssOptions | SamsOptions
    steps_per_move: int
    seed: int
    linear: tuple[str, ...]
    integrator: TimesSquareIntegrator | None
    """The Simulation's integrator, if it makes the moves."""

    @classmethod
    def of(
        cls,
        states: Iterable[Any],
        simulation: app.Simulation,
        steps_per_move: int,
        seed: int,
        graph: RungGraph | None,
        linear: Collection[str],
        options: TssOptions | SamsOptions | None,
    ) -> Self:
        if not isinstance(simulation, app.Simulation):
            raise InputError(f"The second argument must be an openmm.app.Simulation, not {simulation!r:.60}.")
        for name, value, least in (("steps_per_move", steps_per_move, 1), ("seed", seed, 0)):
            if not isinstance(value, Integral) or value < least:
                raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
        if not isinstance(options, TssOptions | SamsOptions | None):
            raise InputError(f"options must be a TssOptions or a SamsOptions, not {options!r:.60}.")
        table, integrator = read_states(states, simulation.system), simulation.integrator
        names = (linear,) if isinstance(linear, str) else tuple(linear)
        if not isinstance(integrator, TimesSquareIntegrator):
            return cls(
                table,
                table.graph(graph),
                options or TssOptions(),
                int(steps_per_move),
                int(seed),
                names,
                None,
            )

        options = options or TssOptions(moves_per_update=integrator.moves_per_update)
        if difference := _first_difference(table.columns(), integrator.table.columns()):
            raise InputError(f"The states are not those of the TimesSquareIntegrator: {difference}.")
        if graph not in (None, integrator.graph) or options.moves_per_update != integrator.moves_per_update:
            raise InputError("The graph and moves_per_update must be those of the TimesSquareIntegrator.")
        if names:
            raise InputError("TimesSquareIntegrator evaluates each state of the window. Leave out `linear`.")
        return cls(table, integrator.graph, options, int(steps_per_move), int(seed), names, integrator)

    def new_walk(self, state: int) -> Walk:
        return Walk(make_coordinator(self.graph, self.options, [state], self.seed))

    def save(self, states: ContextStates) -> Snapshot:
        columns = self._columns(states)
        return {
            "column_names": np.array(list(columns)),
            "columns": np.array(list(columns.values())),
            "neighbors": self.graph.neighbors,
            "settings": np.array(json.dumps(self._settings(self.options))),
        }

    def check_saved(self, snapshot: Snapshot, states: ContextStates) -> None:
        columns = dict(zip(snapshot["column_names"].tolist(), snapshot["columns"], strict=True))
        if difference := _first_difference(self._columns(states), columns):
            raise ValueError(f"it was saved with other states: {difference}.")
        if not np.array_equal(snapshot["neighbors"], self.graph.neighbors):
            raise ValueError("it was saved with another graph of states.")
        present, defaults = (_flat(self._settings(each)) for each in (self.options, type(self.options)()))
        # An option that a checkpoint lacks was added later, so its default must do as was done before.
        for name, value in (defaults | _flat(json.loads(snapshot["settings"].item()))).items():
            if present.get(name) != value:
                raise ValueError(f"it was saved with {name} = {value}, not {present.get(name)}.")

    def _columns(self, states: ContextStates) -> dict[str, Floats]:
        """A checkpoint does not hold the integrator's temperature, so that counts as part of the states."""
        return self.table.columns() | {TEMPERATURE: states.temperatures}

    def _settings(self, options: TssOptions | SamsOptions) -> dict[str, Any]:
        return {
            "options": type(options).__name__,
            "TimesSquareIntegrator": self.integrator is not None,
            "steps_per_move": self.steps_per_move,
            **asdict(options),
        }


def _first_difference(present: dict[str, Floats], other: dict[str, Floats]) -> str | None:
    if differing := present.keys() ^ other.keys():
        return f"only one of the two lists sets {min(differing)!r}"
    for name, column in present.items():
        if len(column) != len(other[name]):
            return f"there were {len(other[name])}, not {len(column)}"
        if (wrong := np.flatnonzero(~np.isclose(column, other[name], rtol=1e-9, atol=1e-14))).size:
            return (
                f"in state {wrong[0]}, {name} was {other[name][wrong[0]]:.10g}, not {column[wrong[0]]:.10g}"
            )
    return None


def _flat(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested options by dotted names, with their values as JSON gives them back."""
    flat: dict[str, Any] = {}
    for name, value in json.loads(json.dumps(settings)).items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat
