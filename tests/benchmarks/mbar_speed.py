"""`mbar` against pymbar at 100 states × 200,000 samples: free energies and errors, each with its defaults."""

import argparse
import sys
import time

import numpy as np
from pymbar import MBAR, mbar_solvers

from openmm_tss.estimators import mbar

STATES, SAMPLES_PER_STATE, LEAST_SPEEDUP = 100, 2000, 3.0


def harmonic_table(rng):
    centers, widths = 0.5 * np.arange(STATES), np.linspace(1.0, 0.5, STATES)
    positions = rng.normal(centers.repeat(SAMPLES_PER_STATE), widths.repeat(SAMPLES_PER_STATE))
    return 0.5 * ((positions - centers[:, None]) / widths[:, None]) ** 2 + centers[:, None]


def ours(u_kn, N_k):
    result = mbar(u_kn, N_k)
    return np.array([result.values, result.errors])


def theirs(u_kn, N_k):
    result = MBAR(u_kn, N_k).compute_free_energy_differences()
    return np.array([result["Delta_f"][0], result["dDelta_f"][0]])


def timed(name, solve, *arrays):
    wall, processor = time.perf_counter(), time.process_time()
    answer = solve(*arrays)
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    print(f"{name:24} {wall:6.2f} s, {processor:6.2f} s of processor time", flush=True)
    return answer, wall


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    rng = np.random.default_rng(1)
    u_kn, N_k = harmonic_table(rng), np.full(STATES, SAMPLES_PER_STATE)
    found, seconds = timed("mbar", ours, u_kn, N_k)
    shuffled, _ = timed("mbar, shuffled samples", ours, rng.permutation(u_kn, axis=1), N_k)
    expected, peer_seconds = timed(
        f"pymbar, {'with' if mbar_solvers.use_jit else 'no'} JAX", theirs, u_kn, N_k
    )
    apart = np.abs([found - expected, shuffled - expected]).max()
    print(f"{peer_seconds / seconds:.1f} times as fast; values and errors agree to {apart:.0e} kT.")
    sys.exit(0 if peer_seconds / seconds >= LEAST_SPEEDUP and apart < 1e-6 else 1)


if __name__ == "__main__":
    main()
