"""The variances of §1.4 for two overlapping uniform distributions: TSS (eq. 47) against MBAR."""

import argparse

import numpy as np
from tss_cases import finish

from openmm_tss.estimators import windowed_mbar
from openmm_tss.models import TwoUniforms, simulate
from openmm_tss.tss import Coordinator, TssOptions, line_graph


def tss_theory(half_overlap, moves):
    outside = 1 - 2 * half_overlap
    return 4 * outside + 8 * outside ** (moves + 1) / (1 - outside**moves)


def mbar_theory(half_overlap):
    return 2 * (1 - 2 * half_overlap) / half_overlap


def tss_variance(half_overlap, moves, cycles, seeds):
    """Cycles × the mean squared error, in the paper's setting: no visit control and no forgetting."""
    options = TssOptions(visit_control=0, forget_fraction=0, moves_per_update=moves, target_density="flat")
    values = []
    for seed in range(seeds):
        coordinator = Coordinator(line_graph(2), options, [seed % 2], seed)
        simulate(coordinator, [TwoUniforms(half_overlap, np.random.default_rng(seed))], cycles)
        values.append(coordinator.profile().values[1])
    return cycles * np.mean(np.square(values))


def mbar_variance(half_overlap, samples, seeds):
    """The same for independent samples, half from each distribution."""
    rungs, states, zeros = np.arange(2), np.arange(samples) % 2, np.zeros(samples, dtype=int)
    values = []
    for seed in range(seeds):
        model = TwoUniforms(half_overlap, np.random.default_rng(seed))
        potentials = []
        for state in states:
            model.advance(state)
            potentials.append(model.reduced_potentials(rungs))
        values.append(windowed_mbar([rungs], zeros, states, np.array(potentials), zeros).profile.values[1])
    return samples * np.mean(np.square(values))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--cycles", type=int, default=2000)
    parser.add_argument("--half-overlap", type=float, default=0.1)
    args = parser.parse_args()
    delta, size = args.half_overlap, (args.cycles, args.seeds)
    rows = {"MBAR": (mbar_variance(delta, *size), mbar_theory(delta))}
    for moves in (1, 2, 4, 16):
        rows[f"TSS, ν = {moves}"] = (tss_variance(delta, moves, *size), tss_theory(delta, moves))

    relative_error = np.sqrt(2 / args.seeds)
    print(f"{'':12} {'measured':>13} {'theory':>7}")
    for name, (found, theory) in rows.items():
        print(f"{name:12} {found:6.2f} ± {found * relative_error:4.2f} {theory:7.2f}")
    finish([name for name, (found, theory) in rows.items() if abs(found / theory - 1) > 3 * relative_error])


if __name__ == "__main__":
    main()
