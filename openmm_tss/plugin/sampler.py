"""The public face of the plug-in."""

import warnings
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from openmm import app

from openmm_tss.arrays import Ints
from openmm_tss.errors import InputError
from openmm_tss.estimators.results import Profile
from openmm_tss.plugin.checkpoints import attach_checkpoints
from openmm_tss.plugin.reporter import MoveReporter
from openmm_tss.plugin.setup import Setup
from openmm_tss.plugin.walk import Walk
from openmm_tss.sams import SamsOptions
from openmm_tss.tss import Analysis, RungGraph, TssOptions, analyze

# With fewer, the error bars are too small too often: see docs/methods/ladders.md#the-plug-in.
LEAST_ROUND_TRIPS = 2.0


class TimesSquareSampler:
    """Moves a Simulation among `states` while `simulation.step` runs, and estimates their free energies.

    States are dicts of Context parameters and `temperature`, or openmmtools thermodynamic states. `graph`
    says which are neighbours, `linear` names parameters in which the energy is linear, and `options` tunes
    TSS or selects SAMS. From now on the Simulation's checkpoints hold the sampler too.
    """

    def __init__(
        self,
        states: Iterable[Any],
        simulation: app.Simulation,
        steps_per_move: int = 100,
        seed: int = 1,
        *,
        graph: RungGraph | None = None,
        linear: Collection[str] = (),
        options: TssOptions | SamsOptions | None = None,
    ) -> None:
        setup = Setup.of(states, simulation, steps_per_move, seed, graph, linear, options)
        self._simulation, self._reporter = simulation, MoveReporter(setup, simulation)
        self._analysed: tuple[Walk, int, Analysis] | None = None
        # An earlier sampler, as from a notebook cell that is run again, stops here and keeps its results.
        others = [each for each in simulation.reporters if not isinstance(each, MoveReporter)]
        simulation.reporters[:] = [*others, self._reporter]
        attach_checkpoints(simulation, self._reporter)

    @property
    def current_state(self) -> int:
        """The index of the state that produced the present configuration."""
        return self._reporter.mover.state

    @property
    def converged(self) -> bool:
        return self.analysis().converged

    @property
    def warnings(self) -> list[str]:
        """Each reason why the run has not converged."""
        return list(self.analysis().warnings)

    def free_energies(self) -> Profile:
        """In kT, relative to the first state. Warns unless converged, and is NaN when it is far too early."""
        analysis = self.analysis()
        profile = analysis.profiles[analysis.headline_name]
        if analysis.warnings:
            message = f"The free energies have not converged. {' '.join(analysis.warnings)}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        if analysis.round_trips < LEAST_ROUND_TRIPS or self._reporter.failure:
            values = np.r_[0.0, np.full(len(profile.values) - 1, np.nan)]
            return Profile(values, 0, lambda starts, ends: np.where(starts == ends, 0.0, np.nan))
        return profile

    def analysis(self) -> Analysis:
        """Both estimates, visits, round trips and the verdict, however early it is."""
        walk = self._reporter.mover.walk
        if self._analysed is None or self._analysed[:2] != (walk, walk.coordinator.cycle):
            self._analysed = walk, walk.coordinator.cycle, analyze(walk.coordinator, walk.samples())
        analysis, problems = self._analysed[2], list(filter(None, [self._reporter.failure]))
        if len(walk) == 0 and self._reporter not in self._simulation.reporters:
            problems.append("The sampler was removed from simulation.reporters, so it never ran.")
        return replace(analysis, converged=False, warnings=problems) if problems else analysis

    def states_at(self, steps: ArrayLike) -> Ints:
        """The index of the state that produced the frame at each of these steps."""
        if self._reporter in self._simulation.reporters and self._reporter.is_in_step():
            self._reporter.catch_up()
        mover, steps = self._reporter.mover, np.asarray(steps)
        last = min(self._simulation.currentStep, mover.step_of(len(mover.walk) + 1))
        if steps.size and (
            steps.dtype.kind not in "iu" or steps.min() <= mover.first_step or steps.max() > last
        ):
            raise InputError(f"Steps must be whole numbers above {mover.first_step} and at most {last}.")
        moves = (steps.astype(np.int64) - 1) // mover.period - mover.first_step // mover.period
        return np.append(mover.walk.states(), mover.walk.state)[moves]
