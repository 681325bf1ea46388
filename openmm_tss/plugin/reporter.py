"""The sampler's side of a running Simulation: a reporter that makes the moves, and what it checkpoints."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Snapshot
from openmm_tss.errors import InputError
from openmm_tss.plugin.context_states import ContextStates
from openmm_tss.plugin.movers import DeviceMover, Mover, PythonMover
from openmm_tss.plugin.setup import Setup
from openmm_tss.plugin.walk import Walk


class MoveReporter:
    """Until the first step the user may change anything: minimise, set parameters or load coordinates."""

    def __init__(self, setup: Setup, simulation: app.Simulation) -> None:
        self._setup, self._context = setup, simulation.context
        self.mover = self._start()
        self.failure: str | None = None
        """Why the samples cannot be trusted."""
        self._started = False

    def describeNextReport(self, simulation: app.Simulation) -> dict[str, Any]:
        if simulation.context is not self._context:
            raise InputError("The Simulation has a new Context. Make a new TimesSquareSampler for it.")
        if not self._started or (self._mismatch() and len(self.mover.walk) == 0):
            self.mover, self._started = self._start(), True
        self.catch_up()
        self.mover.proceed()
        return {"steps": self.mover.stop - simulation.currentStep, "periodic": None, "include": []}

    def report(self, simulation: app.Simulation, state: openmm.State) -> None:
        self.catch_up()

    def catch_up(self) -> None:
        """Record the moves that are due, whether or not this reporter's turn has come."""
        if not self._started:
            return
        if mismatch := self._mismatch():
            raise InputError(mismatch)
        try:
            self.mover.record()
        except InputError as error:
            self.failure = str(error)
            raise

    def is_in_step(self) -> bool:
        return self._mismatch() is None

    def save(self) -> Snapshot | None:
        if not self._started:
            return None
        self.catch_up()
        mover = self.mover
        numbers = {"step": self._context.getStepCount(), "first_step": mover.first_step, "state": mover.state}
        return {
            **{name: np.array(value, dtype=np.int64) for name, value in numbers.items()},
            **self._setup.save(mover.states),
            **mover.walk.save(),
        }

    def load(self, snapshot: Snapshot | None, load_simulation: Callable[[], None]) -> None:
        if snapshot is None:
            if len(self.mover.walk):
                raise ValueError(
                    "it was saved without a sampler, and this one has samples already. "
                    "To start again from it, make a new TimesSquareSampler first."
                )
            load_simulation()
            self.mover, self._started = self._start(), False
            return
        walk = self._setup.new_walk(0)
        try:
            self._setup.check_saved(snapshot, ContextStates(self._context, self._setup.table))
            walk.restore(snapshot)
            step, first_step, state = (snapshot[name].item() for name in ("step", "first_step", "state"))
        except KeyError:
            raise ValueError("the sampler's part of it is incomplete.") from None
        load_simulation()
        if (found := self._context.getStepCount()) != step:
            raise ValueError(f"its Simulation is at step {found}, but its sampler at step {step}.")
        self.mover = self._mover(ContextStates(self._context, self._setup.table), walk, first_step)
        self.mover.enter(state)
        self._started, self.failure = True, None

    def _start(self) -> Mover:
        """In the state that the Context is in, where it may have been equilibrated, or else in the first."""
        states = ContextStates(self._context, self._setup.table)
        state = next((each for each in range(states.table.size) if not states.difference(each)), 0)
        mover = self._mover(states, self._setup.new_walk(state), self._context.getStepCount())
        mover.enter(state)
        return mover

    def _mover(self, states: ContextStates, walk: Walk, first_step: int) -> Mover:
        setup = self._setup
        if setup.integrator:
            return DeviceMover(states, walk, setup.steps_per_move, first_step, setup.integrator)
        return PythonMover(states, walk, setup.steps_per_move, first_step, setup.linear)

    def _mismatch(self) -> str | None:
        mover, step = self.mover, self._context.getStepCount()
        if not (last := mover.step_of(len(mover.walk))) <= step <= mover.stop:
            return (
                f"The Simulation is at step {step}, but the sampler's last sample was at step {last}. "
                "Advance only with simulation.step, and resume only with its loadCheckpoint or loadState."
            )
        if difference := mover.states.difference(mover.state):
            return (
                f"The sampler is in state {mover.state}, but {difference}. Samples of different Hamiltonians "
                "cannot be mixed: set it back, or make a new TimesSquareSampler."
            )
        return None
