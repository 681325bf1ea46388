"""Steps per second of one core on a star's bound leg: local, global and on OpenMM's CPU platform.

Ours are whole cycles of TSS, with their window energies. OpenMM runs the receptor in plain dynamics.
The first use prepares a run in DIRECTORY. A TARGET holds protein.pdb and ligands-am1bcc.sdf.
"""

import argparse
import cProfile
import pstats
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import openmm
from legs import Leg, Scheme, prepared
from step_speed import check

from openmm_tss.md.engine import Dynamics
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.parameters.conditions import configure_forces
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.box import set_box
from openmm_tss.runs.stored_system import stored_model

OVER_GLOBAL, OVER_OPENMM, GLOBAL_OVER_OPENMM = 10, 50, 7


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

    def milliseconds():
        started = time.process_time()
        context.getIntegrator().step(steps)
        return 1000 * (time.process_time() - started) / steps

    return milliseconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", type=Path)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument(
        "--profile", action="store_true", help="only show where local dynamics spend their time"
    )
    options = parser.parse_args()
    stored = prepared(options.target, options.directory, equilibration="2 ps")
    scheme = Scheme.default(stored)
    print(f"{stored.calculations[-1].record.facts['atoms']:,} atoms, and a radius of {scheme.radius} nm.")
    local = partial(Leg(stored, scheme).milliseconds, 2 * (scheme.local_steps + scheme.global_steps))
    local()
    if options.profile:
        with cProfile.Profile(time.process_time) as profile:
            local()
        pstats.Stats(profile).sort_stats("tottime").print_stats(25)
        return 0
    runs = {"local": local, "global": partial(Leg(stored, Scheme()).milliseconds, 100)}
    runs["OpenMM"] = on_openmm(stored, 25)
    times = np.array([[run() for run in runs.values()] for _ in range(1 + options.rounds)])[1:]
    print("ms a step:", dict(zip(runs, np.median(times, axis=0).round(2).tolist(), strict=True)))
    local, whole, stock = times.T
    checks = [
        check("Local against global", whole / local, OVER_GLOBAL),
        check("Local against OpenMM", stock / local, OVER_OPENMM),
        check("Global against OpenMM", stock / whole, GLOBAL_OVER_OPENMM),
    ]
    return not all(checks)


if __name__ == "__main__":
    sys.exit(main())
