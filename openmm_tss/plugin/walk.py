"""One replica's path through the states, told one evaluation at a time."""

from array import array

import numpy as np

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.tss import Report, Sampler, Samples, run_cycle
from openmm_tss.tss.graph import neighbor_table, rung_links


class Walk:
    """A Simulation calls us, so a cycle cannot be run in one piece. `state` is where the dynamics goes on."""

    state: int

    def __init__(self, coordinator: Sampler) -> None:
        self.coordinator = coordinator
        links = rung_links(coordinator.graph)
        self._neighbors = [neighbor_table(links, window) for window in coordinator.graph.windows]
        self._states, self._windows, self._potentials = array("i"), array("i"), array("d")
        self._first = np.empty(0)
        self._begin_cycle()

    def __len__(self) -> int:
        return len(self._states)

    @property
    def moves_in_cycle(self) -> int:
        return len(self) % self.coordinator.moves_per_update

    @property
    def wanted(self) -> Ints:
        """The states to evaluate next. Only a cycle's first evaluation needs the window's border."""
        return self.order.rungs[: len(self.order.log_weights) if self.moves_in_cycle else None]

    def states(self) -> Ints:
        """The state that produced each sample."""
        return np.array(self._states, dtype=np.int64)

    def record(self, potentials: Floats, drawn: int | None = None) -> None:
        """Take the reduced potentials at `wanted`, and draw the next state unless that has been done."""
        move = self.moves_in_cycle
        order = self.order._replace(
            rung=self.state, rungs=self.wanted, uniforms=self.order.uniforms[move : move + 1]
        )
        report = run_cycle(_Evaluated(potentials), order)  # type: ignore[arg-type]
        if move == 0:
            self._first = self._without_guesses(report.first_potentials, self.state)
        self._potentials.frombytes(report.reduced_potentials.tobytes())
        self._windows.append(order.window)
        self._states.append(self.state)
        self.state = report.final_rung if drawn is None else drawn
        if self.moves_in_cycle == 0:
            self._finish_cycle(report)

    def samples(self) -> Samples:
        cycle, move = np.divmod(np.arange(len(self)), self.coordinator.moves_per_update)
        windows = np.array(self._windows, dtype=np.int64)
        return Samples(cycle, np.zeros_like(cycle), move, windows, self.states(), self._table(0))

    def save(self) -> Snapshot:
        return {
            "states": np.array(self._states, dtype=np.int32),
            "windows": np.array(self._windows, dtype=np.int32),
            "potentials": self._table(0),
            "first_potentials": self._first,
            "next_state": np.array(self.state, dtype=np.int64),
            **{f"coordinator.{name}": value for name, value in self.coordinator.save().items()},
        }

    def restore(self, snapshot: Snapshot) -> None:
        self.coordinator.restore({name.removeprefix("coordinator."): each for name, each in snapshot.items()})
        self._states = array("i", snapshot["states"].astype(np.intc).tobytes())
        self._windows = array("i", snapshot["windows"].astype(np.intc).tobytes())
        self._potentials = array("d", snapshot["potentials"].astype(np.float64).tobytes())
        self._begin_cycle()
        self._first, self.state = snapshot["first_potentials"], snapshot["next_state"].item()

    def _begin_cycle(self) -> None:
        (self.order,) = self.coordinator.orders()
        self.state = self.order.rung

    def _finish_cycle(self, last: Report) -> None:
        start = len(self) - self.coordinator.moves_per_update
        states = self._states[start:].tolist()
        table = np.array(
            [self._without_guesses(*each) for each in zip(self._table(start), states, strict=True)]
        )
        report = last._replace(
            rungs=states, final_rung=self.state, reduced_potentials=table, first_potentials=self._first
        )
        self.coordinator.update([report])
        self._begin_cycle()

    def _table(self, start: int) -> Floats:
        width = self.coordinator.graph.widest_window
        return np.frombuffer(self._potentials, offset=8 * start * width).reshape(-1, width).copy()

    def _without_guesses(self, potentials: Floats, state: int) -> Floats:
        """Let a state's first estimate come from a sample of its neighbour.

        From further off it can be too high by hundreds of kT. The next move would then go uphill by as much,
        for instance by switching on an atom that sits on another.
        """
        unknown = np.isneginf(self.order.log_weights)
        if unknown.any():
            own = self.order.rungs.tolist().index(state)
            near = self._neighbors[self.order.window][own]
            unknown[[own, *near[near >= 0]]] = False
            potentials[np.flatnonzero(unknown)] = np.inf
        return potentials


class _Evaluated:
    """A replica whose dynamics has already been run."""

    def __init__(self, potentials: Floats) -> None:
        self._potentials = potentials

    def advance(self, rung: int) -> None:
        pass

    def reduced_potentials(self, rungs: Ints) -> Floats:
        return self._potentials
