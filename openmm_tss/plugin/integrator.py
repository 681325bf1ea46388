"""An integrator that makes the moves of a whole TSS cycle by itself (TSS §2.4)."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import openmm

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.md.engine import GAS_CONSTANT, KJ_PER_BAR_NM3
from openmm_tss.plugin.context_states import temperature_parameters, work_of
from openmm_tss.plugin.force_groups import changing_groups, parameters_of, spare_group, used_groups
from openmm_tss.plugin.multiple_time_step import MultipleTimeStepIntegrator
from openmm_tss.plugin.states import StateTable, read_states, varies
from openmm_tss.tss import Order, RungGraph

# An integrator cannot see the box. So a force reports its volume (1) or area (2) as an energy when asked.
_GAUGE = "tss_gauge"
# Stands for log 0 in sums where an infinity would give NaN.
_NEVER = -1e30
_PER_SLOT = ("rung", "weight", "potential")


class TimesSquareIntegrator(MultipleTimeStepIntegrator):
    """Langevin dynamics that also evaluates the window and draws the next state, `moves_per_update` times.

    Make it from the finished System, and give the same states to `TimesSquareSampler`. It adds a force
    of zero energy to the System if states differ in temperature or pressure under a barostat.
    """

    def __init__(
        self,
        system: openmm.System,
        states: Iterable[Any],
        temperature: Any,
        friction: Any,
        step_size: Any,
        *,
        moves_per_update: int = 4,
        inner_steps: int = 1,
        graph: RungGraph | None = None,
    ) -> None:
        table = self.table = read_states(states, system)
        self.graph, self.moves_per_update = table.graph(graph), moves_per_update
        if not (isinstance(moves_per_update, int) and 1 <= moves_per_update <= 64):
            raise InputError(
                f"moves_per_update must be a whole number from 1 to 64, not {moves_per_update!r}."
            )
        if table.group_weights:
            raise InputError("TimesSquareIntegrator cannot weight 'groups'. Use Context parameters instead.")
        pressures, tension = work_of(system)
        known = {*pressures, *filter(None, [tension]), *temperature_parameters(system)}
        table.check_names(known.union(*map(parameters_of, system.getForces())))
        self._slots = range(max(len(self.graph.with_border(j)) for j in range(self.graph.n_windows)))
        self._columns = _changing_columns(table, system)
        super().__init__(system, temperature, friction, step_size, inner_steps)
        self._add_move(system)
        self._built_for = _layout(system)
        self._indices = {self.getGlobalVariableName(i): i for i in range(self.getNumGlobalVariables())}

    @property
    def state(self) -> int:
        """The state that the last step ran in."""
        return round(self._get("state"))

    @property
    def moves_made(self) -> int:
        return round(self._get("moves"))

    def check_system(self, system: openmm.System) -> None:
        if _layout(system) != self._built_for:
            raise InputError(
                "The System has gained forces or changed force groups since the TimesSquareIntegrator "
                "was made. Make the integrator last."
            )

    def start(self, state: int, following: int, steps_per_move: int, steps_to_move: int) -> None:
        """The Context is in `state`, and the next step is to run in `following`."""
        self._set(state=state, next=following, period=steps_per_move, countdown=steps_to_move)

    def follow(self, order: Order, moves_made: int = 0) -> None:
        """Take on a cycle. Once its moves are made, the state stays until the next call."""
        size = len(order.log_weights)
        self._set(moves=moves_made, size=size, count=len(order.rungs), may_move=order.may_move)
        for slot, rung in enumerate(order.rungs.tolist()):
            weight = max(order.log_weights[slot], _NEVER) if slot < size else _NEVER
            self._set(**{f"rung{slot}": rung, f"weight{slot}": weight})
        self._set(**{f"uniform{move}": uniform for move, uniform in enumerate(order.uniforms.tolist())})

    def move(self, index: int) -> tuple[Floats, int]:
        """The reduced potentials that a move of this cycle saw, and the state that it drew."""
        count = round(self._get("size" if index else "count"))
        potentials = np.array([self._get(f"saved{index}_{slot}") for slot in range(count)])
        return potentials, round(self._get(f"from{index + 1}" if index + 1 < self.moves_made else "next"))

    def _get(self, name: str) -> float:
        return float(self.getGlobalVariable(self._indices[f"tss_{name}"]))

    def _set(self, **values: float) -> None:
        for name, value in values.items():
            self.setGlobalVariable(self._indices[f"tss_{name}"], float(value))

    def _before_dynamics(self) -> None:
        """A move takes effect only now, so that reporters have seen the state that made their frame."""
        for index, column in enumerate(self._columns.values()):
            self.addTabulatedFunction(f"tss_column{index}", openmm.Discrete1DFunction(column.tolist()))
        self._declare("state", "next")
        self.beginIfBlock("tss_next != tss_state")
        self.addComputeGlobal("tss_state", "tss_next")
        if "tss_temperature" in self._columns:
            self._declare("ratio")
            self.addComputeGlobal(
                "tss_ratio", f"{self._value('tss_temperature', 'tss_state')}/tss_temperature"
            )
            self.addComputePerDof("v", "v*sqrt(tss_ratio)")
        self._enter(self._columns, "tss_state")
        self.endBlock()

    def _add_move(self, system: openmm.System) -> None:
        self._declare("period", "countdown", "size", "count", "may_move")
        self.addGlobalVariable("tss_moves", self.moves_per_update)
        self.addComputeGlobal("tss_countdown", "tss_countdown-1")
        self.beginIfBlock("tss_countdown = 0")
        self.addComputeGlobal("tss_countdown", "tss_period")
        self.beginIfBlock(f"tss_moves < {self.moves_per_update}")
        self._add_potentials(system)
        self._add_record()
        self._add_draw()
        self.addComputeGlobal("tss_moves", "tss_moves+1")
        self.endBlock()
        self.endBlock()

    def _add_potentials(self, system: openmm.System) -> None:
        read = [name for name in self._columns if changing_groups(system, [name])]
        changing = changing_groups(system, read)
        tempered = "tss_temperature" in self._columns
        self._declare("fixed", "volume", "area")
        self.addComputeGlobal("tss_fixed", "0")
        for group in sorted(used_groups(system) - changing) if tempered else ():
            self.addComputeGlobal("tss_fixed", f"tss_fixed+energy{group}")
        work = self._add_gauge(system, tempered)
        self._declare(
            "slot", "rung", "energy", *(f"{name}{slot}" for name in _PER_SLOT for slot in self._slots)
        )
        self.addComputeGlobal("tss_slot", "0")
        self.beginWhileBlock("tss_slot < select(tss_moves, tss_size, tss_count)")
        self.addComputeGlobal("tss_rung", _element("tss_rung", "tss_slot", self._slots))
        self._enter(read, "tss_rung")
        terms = "".join(
            f"+({factor!r})*{self._value(name, 'tss_rung')}*{size}" for factor, name, size in work
        )
        self.addComputeGlobal("tss_energy", f"tss_fixed{terms}")
        for group in sorted(changing):
            self.addComputeGlobal("tss_energy", f"tss_energy+energy{group}")
        reduced = f"tss_energy/({GAS_CONSTANT!r}*{self._value('tss_temperature', 'tss_rung')})"
        for slot in self._slots:
            self._assign_if(f"tss_slot-{slot}", f"tss_potential{slot}", reduced)
        self.addComputeGlobal("tss_slot", "tss_slot+1")
        self.endBlock()
        self._enter(read, "tss_state")

    def _add_gauge(self, system: openmm.System, tempered: bool) -> list[tuple[float, str, str]]:
        """Measure the box, and return the terms of pV - γA as (factor, parameter, variable)."""
        pressures, tension = work_of(system)
        if not pressures or not (tempered or self._columns.keys() & {*pressures, tension}):
            return []
        gauge = next((force for force in system.getForces() if force.getName() == _GAUGE), None)
        if gauge is None:
            gauge = openmm.CustomVolumeForce(f"delta({_GAUGE}-1)*v+delta({_GAUGE}-2)*ax*by")
            gauge.addGlobalParameter(_GAUGE, 0.0)
            gauge.setName(_GAUGE)
            gauge.setForceGroup(spare_group(system))
            system.addForce(gauge)
        terms = [(KJ_PER_BAR_NM3, pressures[0], "tss_volume")]
        if tension:
            terms.append((-KJ_PER_BAR_NM3, tension, "tss_area"))
        for setting, (_, _, size) in enumerate(terms, 1):
            self.addComputeGlobal(_GAUGE, str(setting))
            self.addComputeGlobal(size, f"energy{gauge.getForceGroup()}")
        self.addComputeGlobal(_GAUGE, "0")
        return terms

    def _add_record(self) -> None:
        for move in range(self.moves_per_update):
            self._declare(f"from{move}", f"uniform{move}")
            self._assign_if(f"tss_moves-{move}", f"tss_from{move}", "tss_state")
            for slot in self._slots[: self.graph.widest_window if move else None]:
                self._declare(f"saved{move}_{slot}")
                self._assign_if(f"tss_moves-{move}", f"tss_saved{move}_{slot}", f"tss_potential{slot}")

    def _add_draw(self) -> None:
        """Eq. 52 by inversion, as `tss.run_cycle` draws it. With no weight anywhere the state stays."""
        slots = self._slots[: self.graph.widest_window]
        self._declare("top", "left")
        uniform = _element("tss_uniform", "tss_moves", range(self.moves_per_update))
        self.beginIfBlock("tss_may_move = 1")
        self.addComputeGlobal("tss_top", repr(_NEVER / 2))
        for slot in slots:
            # The potential has been saved, so its variable can hold the log odds, and then the odds.
            odds = f"tss_potential{slot}"
            self.addComputeGlobal(odds, f"select(step({slot}-tss_size), {_NEVER!r}, tss_weight{slot}-{odds})")
            self.addComputeGlobal("tss_top", f"max(tss_top, {odds})")
        for slot in slots:
            self.addComputeGlobal(f"tss_potential{slot}", f"exp(tss_potential{slot}-tss_top)")
        self.addComputeGlobal(
            "tss_left", f"({uniform})*({'+'.join(f'tss_potential{slot}' for slot in slots)})"
        )
        for slot in slots:
            passed = f"step(tss_left)*(1-step(tss_left-tss_potential{slot}))"
            self.addComputeGlobal("tss_next", f"select({passed}, tss_rung{slot}, tss_next)")
            self.addComputeGlobal("tss_left", f"tss_left-tss_potential{slot}")
        self.endBlock()

    def _assign_if(self, zero: str, name: str, value: str) -> None:
        """No if block: OpenMM's time to set up an integrator doubles with each one."""
        self.addComputeGlobal(name, f"select({zero}, {name}, {value})")

    def _declare(self, *names: str) -> None:
        for name in names:
            self.addGlobalVariable(f"tss_{name}", 0.0)

    def _value(self, name: str, state: str) -> str:
        return f"tss_column{list(self._columns).index(name)}({state})" if name in self._columns else name

    def _enter(self, names: Iterable[str], state: str) -> None:
        for name in names:
            self.addComputeGlobal(name, self._value(name, state))


def _element(array: str, index: str, indices: range) -> str:
    return "+".join(f"delta({index}-{each})*{array}{each}" for each in indices)


def _changing_columns(table: StateTable, system: openmm.System) -> dict[str, Floats]:
    columns = dict(table.settings)
    if table.temperatures is not None:
        columns |= dict.fromkeys(["tss_temperature", *temperature_parameters(system)], table.temperatures)
    return {name: column for name, column in columns.items() if varies(column)}


def _layout(system: openmm.System) -> tuple[Any, ...]:
    forces = [(type(force), force.getForceGroup()) for force in system.getForces()]
    return forces, used_groups(system)
