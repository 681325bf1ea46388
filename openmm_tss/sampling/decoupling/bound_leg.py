"""The bound leg's run. The first half of its equilibration is watched, to choose the restraint."""

import math
from dataclasses import replace
from functools import partial

import openmm

from openmm_tss.alchemy.restraints.forms import Boresch, RestrainedEnergies, restraint_forces, watch_restraint
from openmm_tss.arrays import Snapshot, joined_rows, named, part_of
from openmm_tss.md.platforms import Backend
from openmm_tss.sampling.decoupling import restraint
from openmm_tss.sampling.decoupling.calculation import DecouplingCalculation
from openmm_tss.sampling.decoupling.poses import own_cell_profile
from openmm_tss.sampling.decoupling.settings import DecouplingProtocol
from openmm_tss.sampling.ladder.actor import ReplicaActor, ReplicaPlan
from openmm_tss.sampling.ladder.calculation import Standing
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.workers.pool import Pool

_SEEN = "seen"
_LOOKS, _LONGEST_PIECE = 24, 250
_MOST_SIGHTINGS = 256


class BoundCalculation(DecouplingCalculation):
    def __init__(self, protocol: DecouplingProtocol, stored: StoredCalculation) -> None:
        super().__init__(protocol, stored)
        self._site, self._restraint = restraint.site_of(stored), restraint.chosen_restraint(stored)
        self._seen = part_of(stored.checkpoint or {}, _SEEN)

    def advance(self, pool: Pool) -> None:
        if self._restraint is None and self._equilibrated >= 0:
            self._watch(pool)
        else:
            super().advance(pool)

    def checkpoint(self, pool: Pool) -> tuple[Snapshot, Snapshot | None]:
        state, columns = super().checkpoint(pool)
        if self._restraint is None:
            return state | named(_SEEN, self._seen), columns
        return state | named(restraint.PART, restraint.saved(self._restraint)), columns

    def _actors(
        self, system_xml: str, backend: Backend, start: Snapshot
    ) -> tuple[type[ReplicaActor], ReplicaPlan]:
        self._unrestrained = super()._actors(system_xml, backend, start)[1]
        return ReplicaActor, self._plan()

    def _plan(self) -> ReplicaPlan:
        system = openmm.XmlSerializer.deserialize(self._unrestrained.system_xml)
        for force in restraint_forces(self._site, self._restraint):
            system.addForce(force)
        held = self._site, self._restraint or self._site
        return replace(
            self._unrestrained,
            system_xml=openmm.XmlSerializer.serialize(system),
            energies=partial(RestrainedEnergies, *held),
            watchers=[*self._unrestrained.watchers, partial(watch_restraint, *held)],
        )

    def _watch(self, pool: Pool) -> None:
        replicas, total = self._schedule.replicas, math.ceil(self._schedule.equilibration_steps / 2)
        if steps := min(math.ceil(total / _LOOKS), _LONGEST_PIECE, total - self._equilibrated):
            pool.call("equilibrate", [(self._ladder.home, steps)] * replicas)
            self._equilibrated += steps
        # At first the system is still warming up.
        if self._equilibrated < total / 4:
            return
        snapshots = pool.call("save", [()] * replicas)
        rows = [self._seen] * bool(self._seen) + [
            restraint.sighting(self._opened, each) for each in snapshots
        ]
        self._seen = {key: column[-_MOST_SIGHTINGS:] for key, column in joined_rows(rows).items()}
        if self._equilibrated == total:
            thermal_energy = self._schedule.dynamics.thermal_energy
            self._restraint = restraint.choose_restraint(self._opened, self._seen, thermal_energy)
            plan, seed = self._plan(), self._opened.record.facts["seed"]
            pool.create(ReplicaActor, [(plan, each, (seed, index)) for index, each in enumerate(snapshots)])

    def _assess(self, columns: Snapshot) -> Standing:
        """The target error is for the free energy with its correction for symmetry."""
        standing, chosen = super()._assess(columns), self._restraint
        if not standing.converged or not isinstance(chosen, Boresch) or len(chosen.poses) == 1:
            return standing
        profile = own_cell_profile(self._sampler.graph.windows, columns, standing.burn_in_cycles)
        found = profile.difference(profile.reference, 0)
        return standing._replace(converged=False) if found is None else standing._replace(error=found.error)
