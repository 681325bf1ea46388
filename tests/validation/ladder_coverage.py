"""Whether the errors of tempering and of umbrella ladders are the true ones, on springs with exact answers.

With `--reference`, the file that alanine_reference.py wrote, it runs the shipped example for φ instead.
Run it with `tests` on PYTHONPATH.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import ladder_cases as cases
import numpy as np
from pmf_alanine import PHI, deviations, protocol, rms

import openmm_tss

STUDIES = {
    ("temperatures' free energies", "mean energies"): (cases.tempering, cases.tempering_scores),
    ("centres' free energies", "bins"): (cases.umbrellas, cases.umbrella_scores),
}


def springs(repeats, directory):
    passed = True
    for names, (settings, scores_of) in STUDIES.items():
        results = [
            openmm_tss.run(settings(directory, seed), directory / f"{settings.__name__}-{seed}")
            for seed in range(1, repeats + 1)
        ]
        print(f"{settings.__name__}: {sum(result.converged for result in results)} of {repeats} converged")
        for name, scores in zip(names, zip(*map(scores_of, results), strict=True), strict=True):
            within = np.mean(np.abs(scores) < 2)
            print(f"  {name}: off by {rms(scores):.2f} errors (rms), {within:.0%} within two", flush=True)
            passed &= 0.6 < rms(scores) < 1.4
    return passed


def alanine(repeats, directory, reference):
    scores = []
    for seed in range(1, repeats + 1):
        settings = protocol(seed, 1, PHI, job="umbrella_ladder", target_error="0.15 kT")
        result = openmm_tss.run(settings, directory / f"phi-{seed}")
        gaps, score = deviations(result, reference)
        print(
            f"seed {seed}: {result.simulated_ns:.1f} ns, converged {result.converged}, error "
            f"{result.pmf['typical_error']:.2f} kT; rms gap {rms(gaps):.2f} kT or {rms(score):.2f} errors"
        )
        scores.append(score)
    return rms(np.concatenate(scores)) < 1.5


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference")
    parser.add_argument("--repeats", type=int, default=20)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.reference:
            sys.exit(not alanine(options.repeats, Path(scratch), np.load(options.reference)))
        sys.exit(not springs(options.repeats, Path(scratch)))
