"""How the replicas of any ladder have moved, from one pass over its samples."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.sampling.ladder.sampler import Ladder, stride_for, thinned
from openmm_tss.store.reader import StoredCalculation

_MOST_ENERGIES, _FEWEST_ROWS = 2**18, 8_000


class Mixing:
    """Of a calculation that has samples. `columns` holds those of every `stride`-th cycle."""

    def __init__(self, ladder: Ladder, stored: StoredCalculation, burn_in_cycles: int | None = None) -> None:
        self.ladder, self.stored, sampler = ladder, stored, ladder.sampler
        rungs = np.zeros((len(sampler.rungs), sampler.cycle, sampler.moves_per_update), np.int32)

        def chunks() -> Iterator[Snapshot]:
            for chunk in stored.sample_chunks():
                rungs[chunk["replica"], chunk["cycle"], chunk["move"]] = chunk["rung"]
                yield chunk

        self.stride = stride_for(sampler, _MOST_ENERGIES, _FEWEST_ROWS)
        self.columns = thinned(chunks(), self.stride)
        self.rungs = rungs.reshape(len(rungs), -1)
        """Replicas × moves."""
        self._burn_in_cycles = sampler.burn_in_cycles if burn_in_cycles is None else burn_in_cycles
        self.burn_in = self._burn_in_cycles * sampler.moves_per_update
        self.ns_per_move = ladder.schedule.time_of(1) / sampler.moves_per_update / 1000
        """Summed over the replicas."""

    @cached_property
    def visits(self) -> Ints:
        """After the burn-in."""
        return np.bincount(self.rungs[:, self.burn_in :].ravel(), minlength=self.ladder.sampler.graph.n_rungs)

    @cached_property
    def passages(self) -> list[Floats]:
        """For each edge of a star, or for the one line or ring: when a replica crossed it, after burn-in."""
        graph, tips = self.ladder.sampler.graph, [end["rung"] for end in self.ends]
        if tips:
            crossings = [([each - tips[0] for each in tips], tip) for tip in tips]
        else:
            is_ring = graph.neighbors[0, 0, 0] != 0
            crossings = [([0], graph.n_rungs // 2 if is_ring else graph.n_rungs - 1)]
        return [self._passages(near, far) for near, far in crossings]

    @property
    def ends(self) -> list[dict[str, Any]]:
        """The end states of a star."""
        return list(self.stored.record.facts.get("states", ()))

    def overlaps(self) -> Floats:
        """Of each rung with the next: the mean chance that a sample of one is put down to the other.

        It is 0.5 for identical rungs, and NaN without samples or a next rung.
        """
        sampler, columns = self.ladder.sampler, self.columns
        graph, rung = sampler.graph, columns["rung"]
        places = np.full((graph.n_windows, graph.n_rungs), -1)
        for window, members in enumerate(graph.windows):
            places[window, members] = np.arange(len(members))
        free_energies = sampler.profile(int(self.visits.argmax())).values
        totals, counts = np.zeros((2, graph.n_rungs))
        for side in (0, 1):
            other = graph.neighbors[rung, 0, side]
            place = places[columns["window"], other]
            gaps = columns["reduced_potentials"][np.arange(len(rung)), place]
            chances = expit(free_energies[other] - free_energies[rung] - gaps)
            kept = (place >= 0) & (other != rung) & (columns["cycle"] >= self._burn_in_cycles)
            lower = (rung if side else other)[kept]
            totals += np.bincount(lower, chances[kept], graph.n_rungs)
            counts += np.bincount(lower, minlength=graph.n_rungs)
        return totals / np.where(counts > 0, counts, np.nan)

    def _passages(self, near: list[int], far: int) -> Floats:
        moves = []
        for rungs in self.rungs[:, self.burn_in :]:
            at_ends = np.flatnonzero(np.isin(rungs, [*near, far]))
            moves.append(at_ends[1:][np.diff(rungs[at_ends] == far)])
        return (self.burn_in + 1 + np.sort(np.concatenate(moves))) * self.ns_per_move
