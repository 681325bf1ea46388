"""One leg of the amino acid star, run in this process, for studies of the sampler."""

from pathlib import Path

import numpy as np
import openmm

from openmm_tss.alchemy.hybrid.energies import HybridEnergies
from openmm_tss.alchemy.hybrid.forces import context_parameters
from openmm_tss.alchemy.replica import AlchemicalReplica
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.runs.job import setup_of
from openmm_tss.runs.protocols import read_document
from openmm_tss.sampling.ladder.actor import LadderActor
from openmm_tss.sampling.ladder.sampler import Schedule
from openmm_tss.settings.overrides import put
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.encoding import decode_snapshot
from openmm_tss.tss import Coordinator, Samples, TssOptions, star_graph
from openmm_tss.tss.analysis import analyze_ends

PROTOCOL = Path(__file__).parents[2] / "protocols" / "amino-acids.yaml"


class StarLeg:
    """`settings` change the shipped protocol, as --set does."""

    def __init__(self, leg="vacuum", seed=1, settings=None):
        document = read_document(PROTOCOL)
        for key, value in {"seed": seed, **(settings or {})}.items():
            put(document, key, value, "a study")
        protocol = protocol_from(document).located(PROTOCOL.parent)
        protocol = protocol.resolved(1)
        prepared = next(each for each in setup_of(protocol).prepare(protocol) if each.name == leg)
        facts, tss = prepared.facts, protocol.tss
        self.names = [state["name"] for state in facts["states"]]
        self.tips = [state["rung"] for state in facts["states"]]
        self.schedule = schedule = Schedule.of(
            protocol, protocol.pressure.value if leg == "water" else None, {}
        )
        self.to_kcal = schedule.dynamics.thermal_energy / KJ_PER_KCAL
        self.graph = star_graph(len(self.tips), self.tips[0] + 1, tss.window_size, facts["hub_depth"])
        options = TssOptions(**tss.model_dump(exclude={"replicas", "move_interval", "window_size"}))
        self.sampler = Coordinator(self.graph, options, self.tips[:1] * schedule.replicas, seed)
        system = openmm.XmlSerializer.deserialize(prepared.files["system.xml"].decode())
        rungs = [context_parameters(rung, len(self.tips)) for rung in facts["rungs"]]
        self.replicas = [
            AlchemicalReplica(
                KernelEngine(system, schedule.dynamics),
                HybridEnergies(system, rungs),
                rungs,
                schedule.steps_per_move,
                schedule.dynamics.thermal_energy,
                (seed, index),
            )
            for index in range(schedule.replicas)
        ]
        start = decode_snapshot(prepared.files["start.npz"])
        self.actors = [LadderActor(replica, start, replica.seed) for replica in self.replicas]
        for actor in self.actors:
            actor.minimize(self.tips[0])
            actor.equilibrate(self.tips[0], schedule.equilibration_steps)
        self._reports = []

    def run_to(self, nanoseconds):
        """The analyses from the first state to the others."""
        while self.sampler.cycle < self.schedule.cycles_for(1000 * nanoseconds):
            reports = [
                actor.cycle(order) for actor, order in zip(self.actors, self.sampler.orders(), strict=True)
            ]
            self.sampler.update(reports)
            self._reports += reports
        hub = [tip - self.tips[0] for tip in self.tips]
        return analyze_ends(
            self.sampler, Samples.from_reports(self._reports), self.tips[0], self.tips[1:], hub
        )

    def table(self, analyses, estimator="mbar"):
        """Values and errors in kcal/mol, with NaN where there is none."""
        found = [analysis.estimates[estimator] or (np.nan, np.nan) for analysis in analyses]
        return self.to_kcal * np.array(found).T
