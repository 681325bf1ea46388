"""Steps per second of one core on a star's bound leg: local, global and on OpenMM's CPU platform.

Ours are whole cycles of TSS, with their window energies. OpenMM runs the receptor in plain dynamics.
The first use prepares a run in DIRECTORY. A TARGET holds protein.pdb and ligands-am1bcc.sdf.
"""

import argparse
import cProfile
import pstats
import sys
import time
from pathlib import Path

import numpy as np
import openmm

import openmm_tss
from openmm_tss.jobs.catalog import stored_protocol
from openmm_tss.md.engine import Dynamics
from openmm_tss.md.platforms import choose_backend
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.parameters.conditions import configure_forces
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.box import set_box
from openmm_tss.runs.stored_system import stored_model
from openmm_tss.sampling.network.calculations import LegCalculation
from openmm_tss.store.reader import StoredCalculation, StoredRun
from openmm_tss.workers.pool import Pool

OVER_GLOBAL, OVER_OPENMM = 10, 50


def prepared(target, directory):
    """Of its first two ligands."""
    if not (directory / "run").exists():
        directory.mkdir(parents=True, exist_ok=True)
        records = (target / "ligands-am1bcc.sdf").read_text("utf-8").split("$$$$\n")
        (directory / "two.sdf").write_text("$$$$\n".join([*records[:2], ""]), "utf-8")
        protocol = {"job": "relative", "ligands": directory / "two.sdf", "receptor": target / "protein.pdb"}
        protocol |= {"system": {"charges": "file", "ionic_strength": "0.15 M"}, "seed": 1, "time": "8 ps"}
        settings = {"dynamics": {"equilibration": "2 ps"}, "tss": {"replicas": 1}, "compute": {"workers": 1}}
        openmm_tss.run(protocol | settings, directory / "run")
    return StoredRun(directory / "run")


def ours(stored, local, cycles):
    """A function that runs so many cycles and returns their number of steps."""
    leg = stored.calculations[-1]
    facts = {key: value for key, value in leg.record.facts.items() if local or key != "local"}
    leg = StoredCalculation(leg.directory, leg.record.model_copy(update={"facts": facts}))
    calculation, pool = LegCalculation(stored_protocol(stored), leg), Pool(1)
    calculation.start(pool, choose_backend("CPU"))

    def run():
        for _ in range(cycles):
            calculation.advance(pool)
        return cycles * calculation.ladder.schedule.steps_per_cycle

    return run


def on_openmm(stored, steps):
    """The ligand's 40 atoms or so are left out, which favours it."""
    receptor = stored.calculations[0]
    model, state = stored_model(receptor, "receptor"), receptor.checkpoint
    configure_forces(model, SystemOptions(), Record())
    set_box(model.system, model.topology, state["replica0.box"])
    model.system.addForce(openmm.MonteCarloBarostat(1.01325, 298.15))
    integrator = openmm.LangevinMiddleIntegrator(298.15, 1.0, Dynamics(298.15, 0.004).timestep)
    context = openmm.Context(model.system, integrator, openmm.Platform.getPlatform("CPU"), {"Threads": "1"})
    context.setPositions(state["replica0.positions"][: len(model.positions)])

    def run():
        context.getIntegrator().step(steps)
        return steps

    return run


def milliseconds(run):
    started = time.process_time()
    steps = run()
    return 1000 * (time.process_time() - started) / steps


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", type=Path)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--profile", action="store_true", help="only show where local dynamics spend their time"
    )
    options = parser.parse_args()
    stored = prepared(options.target, options.directory)
    facts, local = stored.calculations[-1].record.facts, ours(stored, True, 24)
    print(f"{facts['atoms']:,} atoms, and a radius of {facts['local']['radius']} nm.")
    local()
    if options.profile:
        print(f"{milliseconds(local):.2f} ms a step")
        with cProfile.Profile(time.process_time) as profile:
            local()
        pstats.Stats(profile).sort_stats("tottime").print_stats(25)
        return 0
    runs = {"local": local, "global": ours(stored, False, 1), "OpenMM": on_openmm(stored, 25)}
    times = np.array([[milliseconds(run) for run in runs.values()] for _ in range(1 + options.rounds)])[1:]
    print("ms a step:", dict(zip(runs, np.median(times, axis=0).round(2).tolist(), strict=True)))
    over_global, over_openmm = np.median(times[:, 1:] / times[:, :1], axis=0)
    print(f"Local steps are {over_global:.1f} times as fast as global, and {over_openmm:.0f} times OpenMM's.")
    return 0 if over_global >= OVER_GLOBAL and over_openmm >= OVER_OPENMM else 1


if __name__ == "__main__":
    sys.exit(main())
