"""Phenol's hydration free energy by local dynamics among 10,000 atoms, against FreeSolv's calculated one.

It is also run without the confining term, and must then miss. Runs are kept in OUTPUT and resumed.
"""

import argparse
import math
import sys
from pathlib import Path
from unittest import mock

import openmm_tss
from openmm_tss.md import local_engine

FREESOLV, ITS_ERROR, MOST_ERRORS = -5.71, 0.03, 3.0
TIME, WIDEST = "3 ns", 0.35  # A wider error, in kcal/mol, would agree with anything.


def matches(options, name):
    """One worker runs in this process, where the engine can be broken."""
    directory = options.output / name
    protocol = {"job": "hydration", "molecules": [options.phenol], "time": TIME, "seed": 1}
    protocol |= {"system": {"image_gap": "4.7 nm"}, "compute": {"workers": 1, "threads": 1}}
    protocol["dynamics"] = {"local": True, "local_radius": options.radius, "equilibration": "10 ps"}
    result = (
        openmm_tss.resume(directory, time=TIME) if directory.exists() else openmm_tss.run(protocol, directory)
    )
    found = result.results[0]
    off = (found.value - FREESOLV) / math.hypot(found.error, ITS_ERROR)
    print(
        f"{name}: {found.value:.2f} ± {found.error:.2f} kcal/mol, {off:+.1f} errors off, converged: "
        f"{found.converged}. {found.atoms:,} atoms, {result.local_ns / result.simulated_ns:.0%} local.",
        flush=True,
    )
    return found.converged and found.error < WIDEST and abs(off) < MOST_ERRORS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("phenol", type=Path, help="FreeSolv's prmtop")
    parser.add_argument("output", type=Path)
    parser.add_argument("--radius", default="0.7 nm", help="a small one makes the wall matter more")
    options = parser.parse_args()
    with mock.patch.multiple(local_engine, _confine=lambda *arguments: None, MARGIN=1.2):
        passes_broken = matches(options, "unconfined")
    return not matches(options, "local") or passes_broken


if __name__ == "__main__":
    sys.exit(main())
