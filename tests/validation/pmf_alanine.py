"""Alanine dipeptide in vacuum from its PDB file, against the run that alanine_reference.py made.

`phi` runs the default protocol for φ with several seeds. `surface` runs 20 × 20 windows on φ and ψ, aimed at
the difference between C7eq and C7ax, with adaptive and with uniform allocation.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from alanine_reference import STRUCTURE
from scipy.stats import chi2

import openmm_tss

PHI, PSI = "dihedral(4,6,8,14)", "dihedral(6,8,14,16)"
C7EQ, C7AX = ((-100, -60), (30, 90)), ((45, 85), (-85, -25))
KT = 0.0019872043 * 300  # kcal/mol
BLOCKS = 20


def protocol(seed, workers, *variables, **settings):
    common = {"job": "pmf", "structure": STRUCTURE, "system": {"solvent": "vacuum"}, "temperature": "300 K"}
    return {**common, "variables": list(variables), "seed": seed, "compute": {"workers": workers}, **settings}


def jackknife(reference, estimate):
    """The estimate from all of the reference run, and its error from leaving out each block."""
    blocks = np.array_split(np.arange(len(reference)), BLOCKS)
    parts = [estimate(np.delete(reference, block, axis=0)) for block in blocks]
    return estimate(reference), np.std(parts, axis=0) * np.sqrt(BLOCKS - 1)


def minus_log_share(rows, dimensions, bins):
    weights = np.exp(rows[:, 2] - rows[:, 2].max())
    shares = np.histogramdd(rows[:, :dimensions], bins, [(-180, 180)] * dimensions, weights=weights)[0]
    return -np.log(np.where(shares > 0, shares / shares.sum(), np.nan))


def basin_difference(rows):
    def weight(basin):
        low, high = np.transpose(basin)
        return np.exp(rows[((rows[:, :2] >= low) & (rows[:, :2] <= high)).all(axis=1), 2]).sum()

    return -KT * np.log(weight(C7AX) / weight(C7EQ))


def deviations(result, reference):
    """From the reference, in kT and in combined errors, for the bins under 20 kT."""
    ours, errors = (np.array(result.pmf[key], float) for key in ("free_energy", "error"))
    wanted, ours = ours < 20, ours + np.log(np.nansum(np.exp(-ours)))
    with np.errstate(invalid="ignore"):
        theirs, their_errors = jackknife(reference, lambda rows: minus_log_share(rows, ours.ndim, ours.shape))
    wanted &= their_errors < 0.5
    return (ours - theirs)[wanted], ((ours - theirs) / np.hypot(errors, their_errors))[wanted]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def phi(options, reference, directory):
    scores, passed = [], True
    for seed in range(1, options.repeats + 1):
        started = time.perf_counter()
        settings = {"time": options.time} if options.time else {}
        result = openmm_tss.run(protocol(seed, options.workers, PHI, **settings), directory / f"phi-{seed}")
        seconds, (gaps, score) = time.perf_counter() - started, deviations(result, reference)
        print(
            f"seed {seed}: {result.simulated_ns:.1f} ns in {seconds:.0f} s, converged {result.converged}, "
            f"error {result.pmf['typical_error']:.2f} kT; off by {rms(gaps):.2f} kT, {rms(score):.2f} errors",
            flush=True,
        )
        scores.append(score)
        passed &= seconds < 180
    print(f"{np.mean(np.abs(np.concatenate(scores)) < 2):.0%} of bins lie within two errors")
    return passed and rms(np.concatenate(scores)) < 1.5


def surface(options, reference, directory):
    expected, expected_error = jackknife(reference, basin_difference)
    print(f"reference: {expected:.3f} ± {expected_error:.3f} kcal/mol")
    found = {}
    for adaptive in (True, False):
        rows = []
        for seed in range(1, options.repeats + 1):
            settings = {"time": options.time or "32 ns", "region_a": C7EQ, "region_b": C7AX}
            settings |= {"umbrella": {"allocation": "importance" if adaptive else "uniform"}}
            run = directory / f"surface-{'adaptive' if adaptive else 'uniform'}-{seed}"
            settings = protocol(seed, options.workers, PHI, PSI, **settings)
            result = openmm_tss.resume(run) if run.exists() else openmm_tss.run(settings, run)
            rows.append((result.results[0].value, result.results[0].error))
            gaps, score = deviations(result, reference)
            print(
                f"{run.name}: {rows[-1][0]:.3f} ± {rows[-1][1]:.3f}, converged {result.converged}; the "
                f"surface is off by {rms(gaps):.2f} kT, {rms(score):.2f} errors",
                flush=True,
            )
        values, errors = found[adaptive] = np.transpose(rows)
        print(f"mean {values.mean():.3f}, scatter {values.std(ddof=1):.3f}, stated error {rms(errors):.3f}")
    stated = (rms(found[False][1]) / rms(found[True][1])) ** 2
    seen = found[False][0].var(ddof=1) / found[True][0].var(ddof=1)
    print(f"variance, uniform over adaptive: {stated:.1f} as stated, {seen:.1f} across repeats")
    values, errors = found[True]
    agrees = abs(values.mean() - expected) < 3 * np.hypot(expected_error, rms(errors) / len(values) ** 0.5)
    # A ratio of scatters needs dozens of repeats, so stated errors are compared, if they are seen to hold.
    scores = np.concatenate([(each - each.mean()) / spread for each, spread in found.values()])
    errors_hold = chi2.sf((scores**2).sum(), len(scores) - 2) > 0.01
    return agrees and errors_hold and stated >= 2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["phi", "surface"])
    parser.add_argument("reference", help="The file that alanine_reference.py wrote.")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--time")
    parser.add_argument("--keep", type=Path, help="A directory for the runs. `surface` takes up those in it.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        study = {"phi": phi, "surface": surface}[options.study]
        sys.exit(0 if study(options, np.load(options.reference), options.keep or Path(scratch)) else 1)
