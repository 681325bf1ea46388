"""Alanine dipeptide's passage time by `rate`, against a value from alanine_kinetics.py."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from alanine_reference import STRUCTURE

import openmm_tss

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("expected", type=float, nargs=2, help="The reference and its error, in ns.")
    parser.add_argument("--temperature", default="800 K")
    parser.add_argument("--time", default="20 ns")
    parser.add_argument("--method", default="ensemble")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="A directory for the run.")
    options = parser.parse_args()
    protocol = {
        "job": "rate",
        "structure": STRUCTURE,
        "variables": "dihedral(4,6,8,14)",
        "source": "-180:-50",
        "sink": "50:80",
        "system": {"solvent": "vacuum"},
        "compute": {"workers": options.workers},
        **{key: getattr(options, key) for key in ("temperature", "time", "method", "seed")},
    }
    with tempfile.TemporaryDirectory() as scratch:
        started = time.perf_counter()
        found = openmm_tss.run(protocol, options.keep or Path(scratch) / "run").results[0]
    print(
        f"{found.value} ± {found.error} ns in {time.perf_counter() - started:.0f} s",
        found.diagnostics,
        *found.warnings,
    )
    expected, expected_error = options.expected
    agrees = found.value and abs(found.value - expected) < 2.5 * np.hypot(found.error, expected_error)
    sys.exit(0 if agrees and found.error <= 0.3 * found.value else 1)
