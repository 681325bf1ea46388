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
from openmm_tss.md.engine import Dynamics, starting_snapshot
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
    """The area and the height every `stride` steps, and the last state."""
    engine, rows = KERNELS.engine(system, dynamics), []
    engine.restore(start, [seed])
    for _ in range(steps // stride):
        engine.step(stride)
        box = engine.configuration()[1]
        rows.append((box[0, 0] * box[1, 1], box[2, 2]))
    return np.array(rows), starting_snapshot(*engine.configuration())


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
    context.setPeriodicBoxVectors(*start["box"])
    context.setPositions(start["positions"])
    context.setVelocitiesToTemperature(TEMPERATURE, seed)
    rows = []
    for _ in range(steps // STRIDE):
        integrator.step(STRIDE)
        state = context.getState(positions=True)
        box = plain(state.getPeriodicBoxVectors(asNumpy=True))
        rows.append((box[0, 0] * box[1, 1], box[2, 2]))
    return np.array(rows), starting_snapshot(plain(state.getPositions(asNumpy=True)), box)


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


def bilayer_case(steps, repeats, seed):
    """Its shape has motions slower than one run's blocks, so errors come from independent bilayers.

    Each settles under one barostat, the two in turn, and then goes on under both from the same state.
    """
    system, lattice = bead_bilayer()
    depths = [plain(system.getForce(0).getParticleParameters(i)[2]) for i in range(len(lattice["positions"]))]
    runs = {
        "kernels": lambda start, seed: on_kernels(system, start, BEADS, steps, STRIDE, seed),
        "OpenMM": lambda start, seed: on_openmm(system, start, steps, seed),
        "isotropic": lambda start, seed: on_kernels(
            system, start, replace(BEADS, membrane=None), steps // 8, STRIDE, seed
        ),
    }
    means, orders, spreads = {name: [] for name in runs}, [], {name: [] for name in runs}
    for repeat in range(repeats):
        seeds = np.random.default_rng([seed, repeat]).integers(1, 2**31, 2).tolist()
        start = runs[("kernels", "OpenMM")[repeat % 2]](lattice, seeds[0])[1]
        for name, run in runs.items():
            series, end = run(lattice if name == "isotropic" else start, seeds[1])
            kept = series[int(DISCARDED * len(series)) :]
            means[name].append([*kept.mean(axis=0), kept.prod(axis=1).mean(), kept[:, 0].std()])
            spreads[name].append(np.corrcoef(kept.T)[0, 1])
            # Beads that are layered along z have a mean phase near 1, and mixed ones near 0.
            heights = end["positions"][np.array(depths) == min(depths), 2] / end["box"][2, 2]
            orders.append(abs(np.exp(2j * np.pi * heights).mean()))
        print(
            f"Bilayer {repeat}: areas",
            {name: round(each[-1][0].item(), 2) for name, each in means.items()},
            flush=True,
        )
    print(
        "Correlation of area and height:",
        {name: np.mean(each).round(2).item() for name, each in spreads.items()},
    )
    print(f"The tails' layering is at least {min(orders):.2f}.")
    ours, theirs, isotropic = (
        (np.mean(each, axis=0), np.std(each, axis=0, ddof=1) / np.sqrt(repeats)) for each in means.values()
    )
    names = ("area", "height", "volume", "spread of area")
    right = agree("The bilayer, against OpenMM's membrane barostat", names, ours, theirs)
    wrong = agree("The same, with the isotropic barostat", names, isotropic, theirs)
    return right and min(orders) > 0.4 and not wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gas-steps", type=int, default=30_000)
    parser.add_argument("--bilayer-steps", type=int, default=80_000)
    parser.add_argument("--bilayers", type=int, default=12)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    passed = [
        bilayer_case(options.bilayer_steps, options.bilayers, options.seed),
        exact_case(options.gas_steps, options.seed),
    ]
    print("Passed." if all(passed) else "FAILED.")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
