"""Potassium in 18-crown-6 binds equally well in a small box and in one of three times its volume.

Runs are kept in OUTPUT and resumed.
"""

import argparse
import math
import sys
from pathlib import Path

import openmm_tss

COMPLEX = Path(__file__).parents[2] / "systems" / "crown-potassium" / "crown-potassium.prmtop"
GAPS, WIDEST, CLOSE = ("1.2 nm", "2.2 nm"), 0.3, 0.2


def binding(options, gap, seed):
    if (directory := options.output / gap.replace(" ", "")).exists():
        return openmm_tss.resume(directory, time=options.time).results[0]
    protocol = {
        "job": "binding",
        "structure": COMPLEX,
        "ligand": "resid 1",
        "time": options.time,
        "seed": seed,
    }
    protocol |= {"system": {"cutoff": "0.7 nm", "image_gap": gap}, "compute": {"workers": 1}}
    return openmm_tss.run(protocol, directory).results[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--time", default="6 ns")
    options, found = parser.parse_args(), []
    for seed, gap in enumerate(GAPS, 1):
        found.append(each := binding(options, gap, seed))
        atoms = [leg["atoms"] for leg in each.diagnostics["legs"].values()]
        print(
            f"{atoms} atoms: {each.value:.2f} ± {each.error:.2f} kcal/mol, converged: {each.converged}. "
            f"The boxes' term is {each.diagnostics['cycle'][-1]['value']:.2f}.",
            flush=True,
        )
    small, large = found
    agree = abs(small.value - large.value) < max(CLOSE, 2 * math.hypot(small.error, large.error))
    return not (agree and all(each.converged and each.error < WIDEST for each in found))


if __name__ == "__main__":
    sys.exit(main())
