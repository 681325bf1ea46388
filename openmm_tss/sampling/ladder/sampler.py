"""A calculation's schedule, its sampler and its samples, as the store holds them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, cast

import numpy as np

from openmm_tss.arrays import Snapshot, joined_rows, part_of
from openmm_tss.md.engine import Dynamics
from openmm_tss.molecules.system.pressure import membrane_of
from openmm_tss.sampling.ladder.locality import local_plan
from openmm_tss.sampling.ladder.settings import LadderProtocol
from openmm_tss.sams import SamsOptions, make_coordinator
from openmm_tss.settings.units import in_kt
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import RungGraph, Sampler, Samples, TssOptions

SAMPLE_COLUMNS = tuple(column.name for column in fields(Samples))


class Earlier(StoredCalculation):
    """The first `share` of the cycles. Only the offline estimates of such a view mean anything."""

    def __init__(self, stored: StoredCalculation, columns: Snapshot, cycles: int, share: float) -> None:
        super().__init__(stored.directory, stored.record, stored.checkpoint)
        self._columns, self._cycles, self._share = columns, int(share * cycles), share

    def sample_chunks(self) -> Iterator[Snapshot]:
        if self._cycles:
            kept = self._columns["cycle"] < self._cycles
            yield {name: column[kept] for name, column in self._columns.items()}

    def rewound(self, sampler: Sampler) -> Sampler:
        return cast(Sampler, _Rewound(sampler, self._cycles, int(self._share * sampler.burn_in_cycles)))


class _Rewound:
    def __init__(self, sampler: Sampler, cycle: int, burn_in_cycles: int) -> None:
        self._sampler, self.cycle, self.burn_in_cycles = sampler, cycle, burn_in_cycles

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sampler, name)


@dataclass(frozen=True)
class Schedule:
    dynamics: Dynamics
    replicas: int
    steps_per_move: int
    steps_per_cycle: int  # Summed over replicas.
    equilibration_steps: int

    @classmethod
    def of(cls, protocol: LadderProtocol, pressure: float | None, facts: Mapping[str, Any]) -> "Schedule":
        settings, tss = protocol.dynamics, protocol.tss
        assert tss.replicas is not None
        timestep = settings.timestep.value
        per_move = round(tss.move_interval.value / timestep)
        dynamics = Dynamics(
            protocol.temperature.value,
            timestep,
            settings.friction.value,
            pressure,
            settings.barostat_interval,
            None if pressure is None else membrane_of(facts),
            local_plan(settings, facts),
        )
        per_cycle = per_move * tss.moves_per_update * tss.replicas
        return cls(
            dynamics, tss.replicas, per_move, per_cycle, round(settings.equilibration.value / timestep)
        )

    def time_of(self, cycles: int) -> float:
        return cycles * self.steps_per_cycle * self.dynamics.timestep

    def cycles_for(self, time: float) -> int:
        return math.ceil(time / self.time_of(1) - 1e-9)


class Ladder:
    """One calculation's schedule, and its sampler as of the last commit.

    Replicas are minimised at the `home` rung. By default that is the first, and they begin production spread
    along the whole ladder, so that a barrier shows as a disagreement and is not just missed.

    `target_error` is in kT. A leg of a cycle aims at its `error_share` of the protocol's target.
    """

    def __init__(
        self,
        protocol: LadderProtocol,
        stored: StoredCalculation,
        graph: RungGraph,
        pressure: float | None,
        home: int | None = None,
        n_observables: int = 0,
    ) -> None:
        self.facts = stored.record.facts
        self.schedule, self.home = (
            Schedule.of(protocol, pressure, stored.record.facts),
            home or 0,
        )
        share, thermal_energy = (
            stored.record.facts.get("error_share", 1.0),
            self.schedule.dynamics.thermal_energy,
        )
        self.target_error = (
            share * in_kt(protocol.target_error, thermal_energy) if protocol.target_error else None
        )
        spread = np.linspace(0, graph.n_rungs - 1, self.schedule.replicas)
        self.start_rungs = [round(position) if home is None else home for position in spread]
        self.sampler: Sampler = make_coordinator(
            graph, _options(protocol), self.start_rungs, stored.record.facts["seed"], n_observables
        )
        if stored.checkpoint is not None:
            self.sampler.restore(part_of(stored.checkpoint, self.sampler.name))
        if isinstance(stored, Earlier):
            self.sampler = stored.rewound(self.sampler)


def _options(protocol: LadderProtocol) -> TssOptions | SamsOptions:
    tss = protocol.tss
    if protocol.sampler == "sams":
        return SamsOptions(
            protocol.sams.jump,
            protocol.sams.update,
            tss.moves_per_update,
            forget_fraction=tss.forget_fraction,
        )
    return TssOptions(**tss.model_dump(exclude={"replicas", "move_interval", "window_size"}))


def all_columns(stored: StoredCalculation, uncommitted: Iterable[Snapshot] = ()) -> Snapshot:
    """The samples so far, with any columns that the job adds. Empty if there are none."""
    return joined_rows([*stored.sample_chunks(), *uncommitted])


def samples_in(columns: Snapshot) -> Samples:
    return Samples(*(columns[name] for name in SAMPLE_COLUMNS)) if columns else Samples.from_reports([])


def stride_for(sampler: Sampler, most_energies: int, fewest_rows: int) -> int:
    """In cycles. Wide windows get more energies than that, since their errors need the rows.

    It is odd: a replica alternates between the two tilings of windows, and one tiling alone is not connected.
    """
    rows = sampler.cycle * len(sampler.rungs) * sampler.moves_per_update
    return math.ceil(rows / max(fewest_rows, most_energies // sampler.graph.widest_window)) | 1


def thinned(chunks: Iterable[Snapshot], stride: int) -> Snapshot:
    """The rows of every `stride`-th cycle."""
    return joined_rows(
        [
            {name: column[kept] for name, column in chunk.items()}
            for chunk in chunks
            for kept in [chunk["cycle"] % stride == 0]
        ]
    )
