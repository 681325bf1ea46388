"""The dry run on prepared targets of OpenFE's benchmark, each a folder with ligands.sdf and protein.pdb.

Every ligand must be connected, within a minute for 40 of them. With --hybrids, each star is also built in
vacuum, and each tip is compared with its plain ligand.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.hybrids import assert_tip_is_plain, hybrid_of, tip_of
from support.molecular import ROOM

from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.jobs.relative.preparation import series_of
from openmm_tss.md.engine import starting_snapshot
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.molecules.parameters.conditions import constrain
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.model import copy_of
from openmm_tss.runs.stored_system import DRY_RUN
from openmm_tss.sampling.network.preparation import states_of
from openmm_tss.settings.yaml_reader import Document

SECONDS, LIGANDS = 60, 40


def dry_run(target, forcefield):
    command = [sys.executable, "-m", "openmm_tss", "relative", target / "ligands.sdf", "--dry-run", "--json"]
    command += ["--receptor", target / "protein.pdb", "--ligand-forcefield", forcefield]
    command += ["--cofactors", target / "cofactors.sdf"] * (target / "cofactors.sdf").exists()
    started, before = time.perf_counter(), os.times()
    done = subprocess.run(command, capture_output=True, text=True)
    wall, processor = time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4])
    if done.returncode:
        print(f"{target.name:24} refused: {done.stderr.strip()}")
        return False
    plan = json.loads(done.stdout)["plan"]
    names, weights = plan["ligands"], {}
    for edge in sorted(plan["edges"], key=lambda edge: -edge["heavy_atoms_changed"]):
        weights[tuple(sorted(map(names.index, (edge["from"], edge["to"]))))] = 1 + edge["heavy_atoms_changed"]
    graph = np.zeros((len(names), len(names)))
    graph[tuple(np.transpose(list(weights)))] = list(weights.values())
    tree = minimum_spanning_tree(graph).data - 1
    print(
        f"{target.name:24}{len(names):3} ligands, {len(plan['left_out'])} left out, median change "
        f"{np.median(tree):4.1f}; {wall:3.0f} s, {processor:3.0f} s of processor time",
        flush=True,
    )
    in_time = processor < SECONDS * max(1, len(names) / LIGANDS)
    return not plan["left_out"] and len(tree) == len(names) - 1 and in_time


def relaxed(hybrid, index):
    """A branch can start in a clash with a core that another ligand placed."""
    engine = KernelEngine(hybrid.model.system, ROOM)
    engine.restore(starting_snapshot(hybrid.model.positions, np.eye(3)), [1])
    engine.set_parameters(tip_of(hybrid, index))
    engine.minimize()
    return replace(hybrid, model=replace(hybrid.model, positions=engine.save()["positions"]))


def hybrids(target, forcefield):
    """Formal charges stand in for partial ones. Also says how far the branches start from their own poses."""
    data = {
        "job": "relative",
        "ligands": str(target / "ligands.sdf"),
        "receptor": str(target / "protein.pdb"),
    }
    protocol = protocol_from(
        Document(data | {"seed": 1, "system": {"ligand_forcefield": forcefield}}, "check")
    )
    DRY_RUN.set(True)
    stars, members = series_of(protocol.resolved(1), Record())[1].completed()
    shifts, faults = [], []
    for star in stars:
        hybrid = hybrid_of(states := states_of(star, members), "vacuum")
        for index, (state, edge) in enumerate(zip(states, hybrid.edges, strict=True)):
            constrain(plain := copy_of(state.model))
            try:
                assert_tip_is_plain(relaxed(hybrid, index), index, plain.system, edge.numbering, 0.003)
            except AssertionError:
                faults.append(f"{state.name} in {star.names}")
            heavy = [atom.element.atomic_number > 1 for atom in state.model.topology.atoms()]
            moved = (hybrid.model.positions[edge.numbering] - state.model.positions)[heavy]
            shifts.append(np.linalg.norm(moved, axis=1).max())
    print(
        f"{'':24}{len(shifts):3} tips, {len(faults)} wrong; the atom farthest from its own pose is off by "
        f"{np.median(shifts):.2f} nm in the median, and {max(shifts):.2f} at most",
        *faults,
        flush=True,
    )
    return not faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--ligand-forcefield", default="gaff2")
    parser.add_argument("--hybrids", action="store_true")
    parser.add_argument("targets", nargs="*", help="by default all")
    options, passed = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as cache:
        os.environ["OPENMM_TSS_CACHE"] = cache
        for name in options.targets or sorted(each.name for each in options.data.iterdir() if each.is_dir()):
            for check in (dry_run, hybrids)[: 1 + options.hybrids]:
                passed.append(check(options.data / name, options.ligand_forcefield))
    print("Passed." if all(passed) else "FAILED.")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
