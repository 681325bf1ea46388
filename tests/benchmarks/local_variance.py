"""Time × variance of a bound leg by global dynamics, and by local ones with several radii and global shares.

Each scheme runs equally long from one equilibrated state. They are kept in DIRECTORY and resumed, and can be
shared among processes with --only. Steps are timed afresh at the end, in turns, and need an idle machine.
A TARGET holds protein.pdb and ligands-am1bcc.sdf.
"""

import argparse
import math
import sys
from pathlib import Path

import numpy as np
from bound_leg import BoundLeg, Scheme, prepared

SCHEMES = ["global", "0.9:590:10", "0.7:590:10", "1.2:590:10", "0.9:190:10", "0.9:1990:10"]
GAIN, MOST_ERRORS = 5, 3


def finding(stored, scheme, directory, nanoseconds):
    file = directory / f"{scheme}.npz".replace(":", "_")
    leg = BoundLeg(stored, scheme, file, seed=int(scheme != Scheme()))
    while leg.nanoseconds < nanoseconds - 1e-9:
        leg.milliseconds(5000)
        leg.commit()
    return leg.finding()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", type=Path)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--ligands", nargs=2, default=["IBT", "ET"])
    parser.add_argument("--ns", type=float, default=1.5)
    parser.add_argument("--only", nargs="+", type=Scheme.parse, help="run these, and time nothing")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    stored = prepared(options.target, options.directory, options.ligands)
    schemes = options.only or [Scheme.parse(each) for each in SCHEMES]
    found = [finding(stored, scheme, options.directory, options.ns) for scheme in schemes]
    if options.only:
        return 0
    legs = [(BoundLeg(stored, each), max(each.local_steps + each.global_steps, 100)) for each in schemes]
    times = np.array([[leg.milliseconds(steps) for leg, steps in legs] for _ in range(1 + options.rounds)])[
        1:
    ]
    speeds, whole, passed = np.median(times[:, :1] / times, axis=0), found[0], True
    print("scheme       ns  kcal/mol      converged  trips  variance × ns  speed   gain")
    for scheme, each, speed in zip(schemes, found, speeds, strict=True):
        variance = each.error**2 * each.simulated_ns
        gain = speed * whole.error**2 * whole.simulated_ns / variance
        print(
            f"{scheme!s:11} {each.simulated_ns:4.1f} {each.value:6.2f} ± {each.error:.2f} "
            f"{each.converged!s:>9} {each.diagnostics['round_trips']:6.1f} "
            f"{variance:14.3f} {speed:6.1f} {gain:6.1f}"
        )
        if scheme == Scheme.default(stored):
            agrees = abs(each.value - whole.value) < MOST_ERRORS * math.hypot(each.error, whole.error)
            passed = agrees and gain >= GAIN
    return not (passed and Scheme.default(stored) in schemes)


if __name__ == "__main__":
    sys.exit(main())
