"""Cucurbit[7]uril with the guest B2: two independent runs with different restraints agree.

DATA is the data folder of openmmtools. Runs are kept in OUTPUT and resumed, so the script can be stopped and
started again. With --only, one run is advanced, so that the two can go side by side.
"""

import argparse
import math
import sys
from pathlib import Path

import openmm_tss

TARGET = 0.5
SEEDS = {"boresch": 1, "harmonic": 2}


def binding(data, directory, kind, workers, goal):
    if directory.exists():
        return openmm_tss.resume(directory, target_error=goal).results[0]
    protocol = {
        "job": "binding",
        "structure": data / "cb7-b2" / "complex-vacuum.prmtop",
        "ligand": "resname B2",
        "restraint": {"kind": kind},
        "target_error": goal,
        "seed": SEEDS[kind],
        "system": {"cutoff": "0.8 nm", "image_gap": "1.05 nm"},
        "compute": {"workers": workers},
    }
    return openmm_tss.run(protocol, directory).results[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--only", choices=list(SEEDS))
    parser.add_argument("--workers", type=int)
    arguments, found = parser.parse_args(), []
    for kind in [arguments.only] if arguments.only else SEEDS:
        finding = binding(
            arguments.data, arguments.output / kind, kind, arguments.workers, f"{TARGET} kcal/mol"
        )
        found.append(finding)
        print(f"{kind}: {finding}")
        for term in finding.diagnostics["cycle"]:
            print(f"  {term}")
    passed = all(finding.converged and finding.error <= TARGET for finding in found)
    # Two zeros would agree too.
    passed = passed and all(finding.value < -3 * TARGET for finding in found)
    if passed and len(found) == 2:
        sigmas = abs(found[0].value - found[1].value) / math.hypot(found[0].error, found[1].error)
        print(f"They are {sigmas:.1f} standard errors apart.")
        passed = sigmas < 3
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
