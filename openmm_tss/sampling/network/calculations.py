"""What a network runs: the receptor's one equilibration, and each star's legs as far as is allotted."""

from dataclasses import replace

import numpy as np
import openmm

from openmm_tss.alchemy.hybrid.energies import HybridEnergies
from openmm_tss.alchemy.hybrid.forces import context_parameters
from openmm_tss.arrays import Snapshot, named, part_of
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS, STERICS
from openmm_tss.kernels.hybrid.potentials import EDGE
from openmm_tss.md.engine import starting_snapshot
from openmm_tss.md.platforms import Backend
from openmm_tss.molecules.system.box import superposed
from openmm_tss.runs.job import Calculation, Progress
from openmm_tss.runs.stored_system import stored_system_xml
from openmm_tss.sampling.ladder.actor import ReplicaActor, ReplicaPlan
from openmm_tss.sampling.ladder.calculation import EQUILIBRATION_PIECE, NOT_MINIMIZED
from openmm_tss.sampling.ladder.motions.watching import in_conformers
from openmm_tss.sampling.ladder.sampler import Schedule
from openmm_tss.sampling.network.receptor import cleared
from openmm_tss.sampling.star.calculation import StarCalculation, pressure_of, with_own_replicas
from openmm_tss.sampling.star.settings import StarProtocol
from openmm_tss.store.encoding import decode_snapshot
from openmm_tss.store.manifest import read_manifest
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.workers.pool import Pool

# Of the equilibration, for a leg that starts from the equilibrated receptor.
_SETTLING = 0.25
# A leg keeps its own length of equilibration, since a receptor that had failed may yet finish.
_PLANNED = "planned_equilibration_steps"
_WHOLE = context_parameters({EDGE: 0, STERICS: 1.0, ELECTROSTATICS: 1.0}, 1)
_HALF_GROWN = context_parameters({EDGE: 0, STERICS: 0.5, ELECTROSTATICS: 0.0}, 1)


def open_calculation(protocol: StarProtocol, stored: StoredCalculation) -> Calculation:
    """Before format 5 a series was one star, whose legs each had a goal of their own."""
    if is_receptor(stored):
        return ReceptorCalculation(protocol, stored)
    return (LegCalculation if "star" in stored.record.facts else StarCalculation)(protocol, stored)


def is_receptor(stored: StoredCalculation) -> bool:
    return "receptor" in stored.record.facts


class ReceptorCalculation:
    """Plain dynamics with one ligand. It makes no samples, only a state for each replica to start from."""

    def __init__(self, protocol: StarProtocol, stored: StoredCalculation) -> None:
        self._opened = stored
        self._schedule = Schedule.of(
            with_own_replicas(protocol, stored), pressure_of(protocol, stored), stored.record.facts
        )
        self._steps = int(stored.checkpoint["equilibration_steps"]) if stored.checkpoint else NOT_MINIMIZED

    def is_finished(self, stored: StoredCalculation) -> bool:
        return self._steps >= self._schedule.equilibration_steps

    def start(self, pool: Pool, backend: Backend) -> Backend:
        stored, schedule, system_xml = self._opened, self._schedule, stored_system_xml(self._opened)
        backend = backend.for_system(openmm.XmlSerializer.deserialize(system_xml))
        start = decode_snapshot(stored.file("start.npz"))
        rest = (schedule.steps_per_move, backend, start["box"].diagonal().prod(), HybridEnergies)
        plan, seed = (
            ReplicaPlan(system_xml, [_WHOLE, _HALF_GROWN], schedule.dynamics, *rest),
            stored.record.facts["seed"],
        )
        snapshots = [_replica(stored, index) or start for index in range(schedule.replicas)]
        pool.create(ReplicaActor, [(plan, each, (seed, index)) for index, each in enumerate(snapshots)])
        return backend

    def advance(self, pool: Pool) -> None:
        replicas = self._schedule.replicas
        if self._steps == NOT_MINIMIZED:
            for rung in (1, 0):
                pool.call("minimize", [(rung,)] * replicas)
            self._steps = 0
        else:
            steps = min(EQUILIBRATION_PIECE, self._schedule.equilibration_steps - self._steps)
            pool.call("equilibrate", [(0, steps)] * replicas)
            self._steps += steps

    def checkpoint(self, pool: Pool) -> tuple[Snapshot, None]:
        state = {"equilibration_steps": np.array(self._steps)}
        for index, snapshot in enumerate(pool.call("save", [()] * self._schedule.replicas)):
            state |= named(f"replica{index}", snapshot)
        return state, None

    def progress(self) -> Progress:
        share = self._steps / max(self._schedule.equilibration_steps, 1)
        stage = "minimising" if self._steps == NOT_MINIMIZED else f"equilibrating {share:.0%}"
        return Progress(self._opened.record.name, stage)

    def seconds(self, pool: Pool) -> dict[str, float]:
        return {}


class LegCalculation(StarCalculation):
    """If the receptor's equilibration has failed, a bound leg does its own, by global dynamics."""

    def __init__(self, protocol: StarProtocol, stored: StoredCalculation) -> None:
        super().__init__(protocol, stored)
        self._last_cycle, self._receptor = stored.record.allotted or 0, None
        steps = self._schedule.equilibration_steps
        if stored.checkpoint and _PLANNED in stored.checkpoint:
            steps = int(stored.checkpoint[_PLANNED])
        elif self._sampler.cycle:
            steps = self._equilibrated
        elif self._site:
            first = read_manifest(stored.directory).calculations[0]
            self._receptor = StoredCalculation(stored.directory, first)
            steps = round(_SETTLING * steps) if first.finished else steps
        dynamics = self._schedule.dynamics
        if dynamics.local and steps == self._schedule.equilibration_steps:
            dynamics = replace(dynamics, local=replace(dynamics.local, first_step=steps))
        self._schedule = replace(self._schedule, equilibration_steps=steps, dynamics=dynamics)
        self._ladder.schedule = self._schedule

    def is_finished(self, stored: StoredCalculation) -> bool:
        return self._sampler.cycle >= self._last_cycle

    def checkpoint(self, pool: Pool) -> tuple[Snapshot, Snapshot | None]:
        state, columns = super().checkpoint(pool)
        return state | {_PLANNED: np.array(self._schedule.equilibration_steps)}, columns

    def progress(self) -> Progress:
        """Only the network as a whole has an estimate, or an end in sight."""
        progress = super().progress()
        text = f"to {self._schedule.time_of(self._last_cycle) / 1000:.3g} ns in this round"
        return replace(progress, expected=None, cap=None, estimate=text)

    def _minimized_at(self) -> list[int]:
        """A branch that clashes makes room while it is still soft."""
        rungs = self._opened.record.facts["rungs"]
        half_grown = next(index for index, rung in enumerate(rungs) if rung[STERICS] >= 0.5)
        return [*[half_grown] * bool(self._site), self._ladder.home]

    def _first_snapshots(self, start: Snapshot) -> list[Snapshot]:
        """The ligands follow the atoms that line their site."""
        if self._receptor is None:
            return super()._first_snapshots(start)
        facts, receptor = self._opened.record.facts, self._receptor
        kept = np.delete(np.arange(receptor.record.facts["receptor"]["atoms"]), facts["removed_ions"])
        lining, given, snapshots = facts["site"]["receptor"], start["positions"], []
        for index in range(self._schedule.replicas):
            state = _replica(receptor, index) if receptor.record.finished else {}
            state = state or decode_snapshot(receptor.file("start.npz"))
            ligands = superposed(given[len(kept) :], given[lining], state["positions"][kept[lining]])
            around = cleared(receptor, state, ligands[np.array(facts["site"]["heavy_atoms"]) - len(kept)])[
                kept
            ]
            snapshots.append(starting_snapshot(np.vstack([around, ligands]), state["box"]))
        return in_conformers(facts, snapshots)


def _replica(stored: StoredCalculation, index: int) -> Snapshot:
    """Empty before the first commit."""
    return part_of(stored.checkpoint or {}, f"replica{index}")
