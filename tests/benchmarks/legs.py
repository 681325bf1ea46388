"""A bound leg, or the decoupling of a solute, driven in this process to measure local dynamics."""

import time
from typing import NamedTuple

import numpy as np

import openmm_tss
from openmm_tss.arrays import joined_rows, named, part_of
from openmm_tss.estimators.correlation import variance_of_sum
from openmm_tss.jobs.catalog import stored_protocol
from openmm_tss.md.platforms import choose_backend
from openmm_tss.runs.job import analysis_of, setup_of
from openmm_tss.sampling.ladder.sampler import samples_in
from openmm_tss.sampling.star.calculation import tips_of
from openmm_tss.store.encoding import decode_snapshot, encode_snapshot
from openmm_tss.store.reader import StoredCalculation, StoredRun
from openmm_tss.tss.analysis import _after_burn_in
from openmm_tss.workers.pool import Pool

AS_PUBLISHED = {"ligand_forcefield": "openff-2.2.0", "charges": "file", "ionic_strength": "0.15 M"}


class Scheme(NamedTuple):
    """No radius means global dynamics."""

    radius: float | None = None
    local_steps: int = 0
    global_steps: int = 0

    @classmethod
    def parse(cls, text):
        """'global', or such as '0.9:590:10'."""
        if text == "global":
            return cls()
        radius, local_steps, global_steps = text.split(":")
        return cls(float(radius), int(local_steps), int(global_steps))

    @classmethod
    def default(cls, stored):
        dynamics, facts = stored_protocol(stored).dynamics, stored.calculations[-1].record.facts
        return cls(facts["local"]["radius"], dynamics.local_steps, dynamics.global_steps)

    def __str__(self):
        return ":".join(map(str, self)) if self.radius else "global"


def prepared(target, directory, names=(), equilibration="20 ps"):
    """An equilibrated run of two ligands, by default the target's first. It is made on the first use."""
    if not (directory / "run").exists():
        directory.mkdir(parents=True, exist_ok=True)
        records = (target / "ligands-am1bcc.sdf").read_text("utf-8").split("$$$$\n")
        chosen = [record for record in records if record.partition("\n")[0] in names] or records[:2]
        (directory / "two.sdf").write_text("$$$$\n".join([*chosen, ""]), "utf-8")
        protocol = {"job": "relative", "ligands": directory / "two.sdf", "receptor": target / "protein.pdb"}
        protocol |= {"system": AS_PUBLISHED, "seed": 1, "time": "2 ps", "tss": {"replicas": 1}}
        settings = {"dynamics": {"equilibration": equilibration}, "compute": {"workers": 1}}
        openmm_tss.run(protocol | settings, directory / "run")
    return StoredRun(directory / "run")


def prepared_solute(molecule, directory, image_gap=None):
    """An equilibrated run in water, by default in the usual small box. It is made on the first use."""
    if not (directory / "run").exists():
        protocol = {"job": "hydration", "molecules": [molecule], "seed": 1, "time": "2 ps"}
        protocol |= {"system": {"image_gap": image_gap} if image_gap else {}, "tss": {"replicas": 1}}
        settings = {"dynamics": {"equilibration": "10 ps", "local": True}, "compute": {"workers": 1}}
        openmm_tss.run(protocol | settings, directory / "run")
    return StoredRun(directory / "run")


class Leg:
    """It goes on from `file` if that exists, and otherwise from the prepared run, which is left as it is."""

    def __init__(self, stored, scheme, file=None, seed=0):
        leg, protocol = stored.calculations[-1], stored_protocol(stored)
        facts = leg.record.facts | {"seed": leg.record.facts["seed"] + seed, "local": None}
        state = {key: value for key, value in leg.checkpoint.items() if ".burst_" not in key}
        if scheme.radius:
            facts["local"] = leg.record.facts["local"] | {"radius": scheme.radius}
            steps = {"local_steps": scheme.local_steps, "global_steps": scheme.global_steps}
            protocol = protocol.model_copy(update={"dynamics": protocol.dynamics.model_copy(update=steps)})
        self._record, self._directory = leg.record.model_copy(update={"facts": facts}), leg.directory
        self._protocol, self._file, self._chunks = protocol, file, list(leg.sample_chunks())
        if file and file.exists():
            saved = decode_snapshot(file.read_bytes())
            state, self._chunks = part_of(saved, "state"), [part_of(saved, "samples")]
        self._state, self._pool = state, Pool(1)
        self._calculation = setup_of(protocol).open_calculation(protocol, self._stored())
        self._calculation.start(self._pool, choose_backend("CPU"))
        self._schedule = self._calculation.ladder.schedule

    @property
    def nanoseconds(self):
        return self._schedule.time_of(self._calculation.ladder.sampler.cycle) / 1000

    def milliseconds(self, steps):
        """The processor time of a step, over the whole cycles of TSS that make about so many."""
        started, cycles = time.process_time(), max(steps // self._schedule.steps_per_cycle, 1)
        for _ in range(cycles):
            self._calculation.advance(self._pool)
        return 1000 * (time.process_time() - started) / (cycles * self._schedule.steps_per_cycle)

    def commit(self):
        self._state, columns = self._calculation.checkpoint(self._pool)
        self._chunks = [joined_rows([*self._chunks, columns] if columns else self._chunks)]
        partial = self._file.with_suffix(".partial")
        partial.write_bytes(encode_snapshot(named("state", self._state) | named("samples", self._chunks[0])))
        partial.replace(self._file)

    def finding(self):
        """As of the last commit."""
        return analysis_of(self._protocol).examine(self._protocol, self._stored(), False).findings[0]

    def variances(self):
        """Times the ns that were kept, in kT²: with all correlation that is seen, and with that within 50 ps.

        Between them the first one's degrees of freedom. Unlike a stated error, it is not widened for those.
        """
        sampler, facts = self._calculation.ladder.sampler, self._record.facts
        first, last = tips_of(self._stored()) if "states" in facts else (len(facts["rungs"]) - 1, 0)
        burn_in, _, fit = _after_burn_in(sampler, samples_in(joined_rows(self._chunks)), first, [last])
        kept, influence = self.nanoseconds * (1 - burn_in / sampler.cycle), fit.influence(first, last)
        (variance,), (freedom,) = variance_of_sum(influence[:, :, None])
        blocks = [each.sum() for each in np.array_split(influence.ravel(), round(kept / 0.05))]
        return kept * variance, freedom, kept * len(blocks) * np.var(blocks, ddof=1)

    def _stored(self):
        stored = StoredCalculation(self._directory, self._record, self._state)
        stored.sample_chunks = lambda: iter(self._chunks)
        return stored
