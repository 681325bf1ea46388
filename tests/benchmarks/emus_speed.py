"""Window free energies with errors on a periodic surface: this package against pymbar and emus.

Each program runs in a process of its own, on one thread, from the same file of samples. Its CPU time and peak
memory are the whole process's, imports included. A peer is stopped once it has used `--patience` times our
time, and its figures are then lower bounds. Needs Linux, and the `emus` package on the path.
"""

import argparse
import math
import os
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from openmm_tss.workers.resources import ONE_THREAD

PERIOD = 360.0


def draw(folder, windows, length):
    sys.path.append(str(Path(__file__).parents[1] / "validation"))
    from emus_cases import Surface, torsion

    across = math.isqrt(windows)
    surface = Surface(torsion(across, height=2), torsion(-(-windows // across), height=2))
    samples = surface.draw(seed=0, lengths=length, correlation=0.8)
    np.savez(
        folder / "input.npz", samples=samples, centers=surface.bias.centers, springs=surface.bias.springs
    )


def ours(samples, centers, springs, iterate=False):
    from openmm_tss.emus import HarmonicBias, solve

    windows = solve(samples, HarmonicBias(centers, springs, PERIOD), iterate).windows
    return windows.free_energy, windows.error


def ours_iterated(samples, centers, springs):
    return ours(samples, centers, springs, iterate=True)


def energies(points, center, spring):
    differences = points - center
    return (differences - PERIOD * np.rint(differences / PERIOD)) ** 2 @ spring / 2


def with_pymbar(samples, centers, springs):
    from pymbar import MBAR

    points = samples.reshape(-1, 2)
    potentials = np.empty((len(centers), len(points)))
    for window, (center, spring) in enumerate(zip(centers, springs, strict=True)):
        potentials[window] = energies(points, center, spring)
    results = MBAR(potentials, [len(series) for series in samples]).compute_free_energy_differences()
    return results["Delta_f"][0], results["dDelta_f"][0]


def with_emus(samples, centers, springs):
    """With the package's own neighbour lists, which are its fast way."""
    from emus import avar, emus, usutils

    neighbors = usutils.neighbors_harmonic(centers, springs, kTs=1.0, period=[PERIOD, PERIOD])
    psis = [
        np.exp(-np.column_stack([energies(series, centers[j], springs[j]) for j in near]))
        for series, near in zip(samples, neighbors, strict=True)
    ]
    z, overlap = emus.calculate_zs(psis, neighbors=neighbors)
    variances = avar.calc_partition_functions(psis, z, overlap, neighbors=neighbors, iat_method="ipce")[0]
    return np.log(z[0] / z), np.sqrt(variances) / z


PROGRAMS = {"first": ours, "iterated": ours_iterated, "pymbar": with_pymbar, "emus": with_emus}


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    free_energy: np.ndarray | None
    """None if the program was stopped."""


def measure(name, folder, options=(), limit=None):
    command = [sys.executable, __file__, "--child", name, str(folder), *map(str, options)]
    with (folder / "log").open("wb") as log:
        child = subprocess.Popen(command, env=os.environ | ONE_THREAD, stdout=log, stderr=log)
    if limit:
        resource.prlimit(child.pid, resource.RLIMIT_CORE, (0, 0))
        resource.prlimit(child.pid, resource.RLIMIT_CPU, (math.ceil(limit), math.ceil(limit) + 10))
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode not in (0, -signal.SIGXCPU):
        sys.exit(f"{name} failed ({child.returncode}):\n" + (folder / "log").read_text(encoding="utf-8"))
    answer = folder / f"{name}.npy"
    seconds, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    if name in PROGRAMS:
        print(
            f"  {name:9} {seconds:7.1f} s {megabytes:7.0f} MB{' (stopped)' * bool(child.returncode)}",
            flush=True,
        )
    return Cost(seconds, megabytes, np.load(answer)[0] if answer.exists() else None)


def compare(folder, peers, patience):
    misses = []
    # The neighbour lists of emus stop at six standard deviations, which shifts its answer.
    for name, peer, least_memory_ratio, tolerance in (
        ("iterated", "pymbar", 10, 1e-5),
        ("first", "emus", 0, 0.5),
    ):
        if peer not in peers:
            continue
        mine = measure(name, folder)
        theirs = measure(peer, folder, limit=patience * mine.seconds)
        speed, memory = theirs.seconds / mine.seconds, theirs.megabytes / mine.megabytes
        bound = "at least " if theirs.free_energy is None else ""
        print(f"  {peer} takes {bound}{speed:.1f} times the time and {bound}{memory:.1f} times the memory")
        if theirs.free_energy is not None:
            difference = np.abs(theirs.free_energy - mine.free_energy).max()
            print(f"  largest difference {difference:.1g} kT")
            misses += [f"the answer differs from that of {peer}"] * int(not difference < tolerance)
        misses += [f"not 10 times as fast as {peer}"] * (speed < 10)
        misses += [f"not a tenth of the memory of {peer}"] * (memory < least_memory_ratio)
    return misses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=400, help="for the comparison; 0 skips it")
    parser.add_argument("--many", type=int, default=4000, help="windows that must fit in 4 GB; 0 skips it")
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--peers", nargs="+", choices=["pymbar", "emus"], default=["pymbar", "emus"])
    parser.add_argument("--patience", type=float, default=30)
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        name, folder = args.child[0], Path(args.child[1])
        if name == "draw":
            draw(folder, args.windows, args.samples)
        else:
            np.save(folder / f"{name}.npy", PROGRAMS[name](**np.load(folder / "input.npz")))
        return

    misses = []
    for windows, with_peers in ((args.windows, True), (args.many, False)):
        if not windows:
            continue
        print(f"{windows} windows × {args.samples} samples", flush=True)
        with tempfile.TemporaryDirectory() as directory:
            folder = Path(directory)
            # In a child, since a process starts with the peak memory of its parent.
            measure("draw", folder, ["--windows", windows, "--samples", args.samples])
            if with_peers:
                misses += compare(folder, args.peers, args.patience)
            else:
                large = [
                    name for name in ("iterated", "first") if measure(name, folder).megabytes > 4e9 / 2**20
                ]
                misses += [f"{name} does not fit in 4 GB" for name in large]
    for miss in misses:
        print("MISS:", miss)
    sys.exit(1 if misses else 0)


if __name__ == "__main__":
    main()
