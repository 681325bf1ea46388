"""The kernels' membrane barostat against a closed form, and on a bilayer against OpenMM's own.

Each comparison is also made with a barostat that is wrong on purpose, and must then fail.
"""

import argparse
import copy
import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import openmm
from membrane_models import TEMPERATURE, TetheredGas, bead_bilayer

from openmm_tss.md.barostats import MembraneBarostat
from openmm_tss.md.engine import Dynamics
from openmm_tss.md.platforms import choose_backend
from openmm_tss.molecules.system.plain import plain
from openmm_tss.molecules.system.pressure import Membrane

KERNELS = choose_backend("CPU")
BEADS = Dynamics(TEMPERATURE, 0.03, 0.2, 600.0, 10, Membrane())
BLOCKS, MOST_ERRORS, DISCARDED, STRIDE = 10, 3.0, 0.2, 50


def block_means(series):
    """Of each column after the discarded start: the mean and its standard error from ten blocks."""
    kept = series[int(DISCARDED * len(series)) :]
    blocks = np.array([block.mean(axis=0) for block in np.array_split(kept, BLOCKS)])
    return kept.mean(axis=0), blocks.std(axis=0, ddof=1) / np.sqrt(BLOCKS)


def agree(title, names, found, expected):
    gaps = (found[0] - expected[0]) / np.hypot(found[1], expected[1])
    print(title)
    for name, *numbers in zip(names, *found, *expected, gaps, strict=True):
        print("  {:20} {:9.3f} ± {:.3f} against {:9.3f} ± {:.3f}: {:+.1f} errors".format(name, *numbers))
    sys.stdout.flush()
    return bool((np.abs(gaps) < MOST_ERRORS).all())


def on_kernels(system, start, dynamics, steps, stride, seed):
    """The area and the height, every `stride` steps."""
    engine, rows = KERNELS.engine(system, dynamics), []
    engine.restore(start, [seed])
    for _ in range(steps // stride):
        engine.step(stride)
        positions, box = engine.configuration()
        rows.append((box[0, 0] * box[1, 1], box[2, 2]))
    return np.array(rows), positions[:, 2] / box[2, 2] % 1


def on_openmm(system, start, steps, seed):
    """With nothing of ours in it. There are no charges, so a plain cutoff gives the same energy."""
    system, kind = copy.deepcopy(system), openmm.MonteCarloMembraneBarostat
    system.getForce(0).setNonbondedMethod(openmm.NonbondedForce.CutoffPeriodic)
    barostat = kind(BEADS.pressure, 0, TEMPERATURE, kind.XYIsotropic, kind.ZFree, BEADS.barostat_interval)
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, BEADS.friction, BEADS.timestep)
    for each in (barostat, integrator):
        each.setRandomNumberSeed(seed)
    system.addForce(barostat)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatform("CPU"), {"Threads": "1"})
    context.setPositions(start["positions"])
    context.setVelocitiesToTemperature(TEMPERATURE, seed)
    rows = []
    for _ in range(steps // STRIDE):
        integrator.step(STRIDE)
        state = context.getState(positions=True)
        box = plain(state.getPeriodicBoxVectors(asNumpy=True))
        rows.append((box[0, 0] * box[1, 1], box[2, 2]))
    return np.array(rows), plain(state.getPositions(asNumpy=True))[:, 2] / box[2, 2] % 1


def exact_case(steps, seed):
    gas = TetheredGas()
    dynamics = Dynamics(TEMPERATURE, 0.002, 1.0, gas.pressure, 1, Membrane(gas.tension))
    exact = np.array(gas.exact())

    def passes(title, steps):
        area, height = on_kernels(gas.system, gas.start, dynamics, steps, 10, seed)[0].T
        volume = area * height
        moments = np.column_stack([area, (area - exact[0]) ** 2, volume, (volume - exact[2]) ** 2])
        names = ("area", "variance of area", "volume", "variance of volume")
        return agree(title, names, block_means(moments), (exact, 0 * exact))

    right = passes("The tethered gas, against the closed form", steps)
    with mock.patch.object(MembraneBarostat, "_log_jacobian", lambda self, step: self.molecules * step):
        return (
            not passes("The same, with a Jacobian that lacks one power of the volume", steps // 2) and right
        )


def bilayer_case(steps, seed):
    system, start = bead_bilayer()
    print(f"The bilayer starts with an area of {start['box'][:2, :2].diagonal().prod():.2f} nm²", end=" ")
    print(f"and a height of {start['box'][2, 2]:.2f} nm.")
    nonbonded = system.getForce(0)
    depths = np.array([plain(nonbonded.getParticleParameters(i)[2]) for i in range(len(start["positions"]))])

    def summary(name, series, heights):
        """Beads that are layered along z have a mean phase near 1, and mixed ones near 0."""
        order = abs(np.exp(2j * np.pi * heights[depths == depths.min()]).mean())
        kept = series[int(DISCARDED * len(series)) :]
        halves = [half.mean(axis=0).round(2).tolist() for half in np.array_split(kept, 2)]
        print(f"{name}: the tails' layering ends at {order:.2f}; area and height by halves are {halves},")
        print(
            f"  their spreads {kept.std(axis=0).round(3)}, and correlation {np.corrcoef(kept.T)[0, 1]:+.2f}"
        )
        blocks = np.array([each[:, 0].mean() for each in np.array_split(kept, BLOCKS)]).reshape(2, -1)
        drift = np.ptp(blocks.mean(axis=1)) / np.sqrt(blocks.var(axis=1, ddof=1).sum() / blocks.shape[1])
        print(f"  the halves' areas are {drift:.1f} errors apart", flush=True)
        is_settled = order > 0.4 and drift < MOST_ERRORS
        return block_means(np.column_stack([series, series.prod(axis=1)])), is_settled

    ours, ours_settled = summary("Kernels", *on_kernels(system, start, BEADS, steps, STRIDE, seed))
    theirs, theirs_settled = summary("OpenMM", *on_openmm(system, start, steps, seed))
    isotropic = on_kernels(system, start, replace(BEADS, membrane=None), steps // 8, STRIDE, seed)
    names = ("area", "height", "volume")
    right = agree("The bilayer, against OpenMM's membrane barostat", names, ours, theirs)
    wrong = agree("The same, with the isotropic barostat", names, summary("Isotropic", *isotropic)[0], theirs)
    return right and ours_settled and theirs_settled and not wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gas-steps", type=int, default=30_000)
    parser.add_argument("--bilayer-steps", type=int, default=400_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    passed = [bilayer_case(options.bilayer_steps, options.seed), exact_case(options.gas_steps, options.seed)]
    print("Passed." if all(passed) else "FAILED.")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
