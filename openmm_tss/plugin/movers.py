"""The two ways to move between states: from Python, or inside a TimesSquareIntegrator.

Either way a move takes effect only when the next step begins. Reporters and checkpoints therefore see the
state that produced their frame, wherever they stand in the list of reporters.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError, UnstableError
from openmm_tss.plugin.context_states import ContextStates
from openmm_tss.plugin.integrator import TimesSquareIntegrator
from openmm_tss.plugin.state_energies import StateEnergies, decoupling_batch
from openmm_tss.plugin.walk import Walk


class Mover(ABC):
    """Moves fall on multiples of `period`. The first is the next one after `first_step`."""

    def __init__(self, states: ContextStates, walk: Walk, period: int, first_step: int) -> None:
        self.states, self.walk, self.period, self.first_step = states, walk, period, first_step
        self._checked_windows: set[int] = set()

    @property
    @abstractmethod
    def state(self) -> int:
        """The state that the Context is in."""

    @property
    @abstractmethod
    def stop(self) -> int:
        """The step at which `record` must next be called."""

    @abstractmethod
    def enter(self, state: int) -> None:
        """Put the Context in the state, at the start or after a checkpoint was loaded."""

    @abstractmethod
    def record(self) -> None:
        """Take note of each move that has fallen due."""

    @abstractmethod
    def proceed(self) -> None:
        """Get ready for more steps."""

    def step_of(self, moves: int) -> int:
        """The step at which so many moves have been made."""
        return (self.first_step // self.period + moves) * self.period if moves else self.first_step

    def _is_check_due(self) -> bool:
        """In each window once, and then whenever the number of cycles has doubled."""
        cycle, window = self.walk.coordinator.cycle, self.walk.order.window
        return window not in self._checked_windows or cycle.bit_count() == 1

    def _take(self, potentials: Floats, drawn: int | None = None) -> None:
        walk, table = self.walk, self.states.table
        invalid = ~(potentials > -np.inf) | ((walk.wanted == walk.state) & np.isinf(potentials))
        if invalid.any():
            place = int(invalid.argmax())
            raise UnstableError(
                f"At step {self.step_of(len(walk) + 1)}, running in {table.describe(walk.state)}, the energy "
                f"of {table.describe(walk.wanted[place])} is {potentials[place]}".replace("is nan", "is NaN")
                + ". Either the simulation has blown up, or a force is not defined at these parameters."
            )
        walk.record(potentials, drawn)


class PythonMover(Mover):
    def __init__(
        self, states: ContextStates, walk: Walk, period: int, first_step: int, linear: Collection[str]
    ) -> None:
        super().__init__(states, walk, period, first_step)
        self._energies = StateEnergies(states, linear, decoupling_batch(states))
        self._state = walk.state

    @property
    def state(self) -> int:
        return self._state

    @property
    def stop(self) -> int:
        return self.step_of(len(self.walk) + 1)

    def enter(self, state: int) -> None:
        self.states.apply(state)
        self._state = state

    def record(self) -> None:
        if self.states.context.getStepCount() != self.stop:
            return
        if self.walk.moves_in_cycle == 0 and self._is_check_due():
            self._energies.check(self._state, self.walk.wanted)
            self._checked_windows.add(self.walk.order.window)
        self._take(self._energies(self._state, self.walk.wanted))

    def proceed(self) -> None:
        if self.walk.state != self._state:
            self.states.move(self._state, self.walk.state)
            self._state = self.walk.state


class DeviceMover(Mover):
    def __init__(
        self,
        states: ContextStates,
        walk: Walk,
        period: int,
        first_step: int,
        integrator: TimesSquareIntegrator,
    ) -> None:
        super().__init__(states, walk, period, first_step)
        integrator.check_system(states.system)
        self._integrator, self._energies = integrator, StateEnergies(states)

    @property
    def state(self) -> int:
        return self._integrator.state

    @property
    def stop(self) -> int:
        return self.step_of((self.walk.coordinator.cycle + 1) * self._integrator.moves_per_update)

    def enter(self, state: int) -> None:
        self.states.apply(state)
        steps_to_move = self.step_of(len(self.walk) + 1) - self.states.context.getStepCount()
        self._integrator.start(state, self.walk.state, self.period, steps_to_move)
        self._integrator.follow(self.walk.order, self.walk.moves_in_cycle)

    def record(self) -> None:
        walk, integrator = self.walk, self._integrator
        made = integrator.moves_made
        for index in range(walk.moves_in_cycle, made):
            potentials, drawn = integrator.move(index)
            if self.step_of(len(walk) + 1) == self.states.context.getStepCount() == self.stop:
                self._check(potentials)
            self._take(potentials, drawn)
        if made == integrator.moves_per_update:
            integrator.follow(walk.order)

    def proceed(self) -> None:
        if self.step_of(len(self.walk) + 1) <= self.states.context.getStepCount():
            raise InputError("The step count was changed while the TimesSquareIntegrator was sampling.")

    def _check(self, potentials: Floats) -> None:
        if self._is_check_due():
            self._energies.check(self.state, self.walk.wanted)
            if miss := self._energies.check_against(potentials, self.state, self.walk.wanted):
                raise InputError(f"The integrator's energies are wrong: {miss}. Use the Python move instead.")
            self._checked_windows.add(self.walk.order.window)
