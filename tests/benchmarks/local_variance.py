"""Time × variance of a leg by global dynamics, and by local ones with several radii and global shares.

Each run is equally long, and starts from one equilibrated state. They are kept in DIRECTORY and resumed, and
can be shared among processes with --only. Steps are timed at the end, in turns, and need an idle machine.
A TARGET is a folder with protein.pdb and ligands-am1bcc.sdf, for a bound leg, or a molecule to decouple in a
box of water as large as a small complex. Its global variance is then taken from the usual small box.
"""

import argparse
import math
import sys
from pathlib import Path

import numpy as np
from legs import Leg, Scheme, prepared, prepared_solute

# With how many seeds each is run.
SCHEMES = {
    "global": 1,
    "0.9:590:10": 3,
    "0.7:590:10": 1,
    "1.2:590:10": 1,
    "0.9:190:10": 1,
    "0.9:1190:10": 1,
    "0.9:1990:10": 1,
}
GAIN, MOST_ERRORS = 5, 3


def grown(stored, name, repeat, options):
    file = options.directory / f"{name}{f'-{repeat}' * bool(repeat)}.npz".replace(":", "_")
    leg = Leg(stored, Scheme.parse(name), file, seed=repeat + (name != "global"))
    while leg.nanoseconds < options.ns - 1e-9:
        leg.milliseconds(5000)
        leg.commit()
    return leg.finding(), leg.variances()


def speeds_of(stored, rounds):
    """Against the first scheme."""
    schemes = [Scheme.parse(name) for name in SCHEMES]
    legs = [(Leg(stored, each), max(each.local_steps + each.global_steps, 100)) for each in schemes]
    times = np.array([[leg.milliseconds(steps) for leg, steps in legs] for _ in range(1 + rounds)])[1:]
    return np.median(times[:, :1] / times, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", type=Path)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--ligands", nargs=2, default=["IBT", "ET"])
    parser.add_argument("--ns", type=float, default=1.2)
    parser.add_argument("--only", nargs="+", choices=SCHEMES, help="run these, and time nothing")
    parser.add_argument("--seeds", type=int, default=3, help="at most so many for a scheme")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    if options.target.is_dir():
        stored = small = prepared(options.target, options.directory, options.ligands)
    else:
        stored = prepared_solute(options.target, options.directory, "6 nm")
        small = prepared_solute(options.target, options.directory / "small")
    runs = {
        name: [
            grown(small if name == "global" else stored, name, n, options)
            for n in range(min(SCHEMES[name], options.seeds))
        ]
        for name in options.only or SCHEMES
    }
    if options.only:
        return 0
    ((whole, (variance, _, quick)),), passed = runs["global"], False
    for (name, repeats), speed in zip(runs.items(), speeds_of(stored, options.rounds), strict=True):
        own, freedom, own_quick = np.mean([variances for _, variances in repeats], axis=0)
        print(
            f"{name}: {speed:.1f} times as fast. Variance × ns is {own:.3f} kT², with "
            f"{len(repeats) * freedom:.0f} degrees of freedom: a gain of {speed * variance / own:.1f}. "
            f"Within 50 ps it is {own_quick:.3f}: a gain of {speed * quick / own_quick:.1f}."
        )
        for each, _ in repeats:
            trips = each.diagnostics["round_trips"]
            print(f"  {each.value:.2f} ± {each.error:.2f} kcal/mol, {trips:g} round trips", *each.warnings)
        if name == str(Scheme.default(stored)):
            apart = [
                abs(each.value - whole.value) / math.hypot(each.error, whole.error) for each, _ in repeats
            ]
            passed = max(apart) < MOST_ERRORS and speed * variance / own >= GAIN
    return not passed


if __name__ == "__main__":
    sys.exit(main())
