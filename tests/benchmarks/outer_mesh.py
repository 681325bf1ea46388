"""What the mesh on every second step would save, and what it does to the energy without a thermostat.

The product does not do this. The mesh and its excluded pairs act as one impulse of twice the size.
"""

import argparse
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from protein_speed import AMBER, settled
from step_speed import ROOM

from openmm_tss.kernels import bonded
from openmm_tss.md.engine import Dynamics
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.molecules.system.masses import lighten_water
from openmm_tss.molecules.system.plain import masses_of

PIECE = 100


class Impulses(KernelEngine):
    def __init__(self, system, stride):
        super().__init__(system, Dynamics(ROOM.temperature, ROOM.timestep, friction=0.0))
        self._stride = stride

    def step(self, steps):
        mesh = self.system_forces.mesh
        with (
            patch.object(mesh, "add_forces", self._outer(mesh.add_forces, 3)),
            patch.object(bonded, "remove_excluded", self._outer(bonded.remove_excluded, 4)),
        ):
            super().step(steps)

    def _outer(self, add, place):
        def scaled(*arguments):
            if self._steps % self._stride == 0:
                own = np.zeros_like(arguments[place])
                add(*arguments[:place], own, *arguments[place + 1 :])
                arguments[place][:] += self._stride * own
            return 0.0

        return scaled


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("protein", type=Path, help="a PDB file")
    parser.add_argument("--pieces", type=int, default=20, help=f"of {PIECE} steps")
    options = parser.parse_args()
    prepared, state = settled(options.protein, AMBER)
    lighten_water(prepared.system, prepared.topology)
    masses, engines = masses_of(prepared.system), [Impulses(prepared.system, stride) for stride in (1, 2)]
    for engine in engines:
        engine.restore({key: value for key, value in state.items() if key != "velocities"}, [1])
    seconds, energies = np.zeros((2, options.pieces, 2))
    for piece, which in np.ndindex(seconds.shape):
        started, engine = time.process_time(), engines[which]
        engine.step(PIECE)
        seconds[piece, which], now = time.process_time() - started, engine.save()
        potential = engine.system_forces.compute(now["positions"], now["box"], with_energy=True)
        energies[piece, which] = potential + (masses[:, None] * now["velocities"] ** 2).sum() / 2
    nanoseconds = np.arange(options.pieces) * PIECE * ROOM.timestep / 1000
    fit, covariance = np.polyfit(
        nanoseconds[2:], energies[2:] / ROOM.thermal_energy / len(masses), 1, cov=True
    )
    print(f"Time saved: {1 - np.median(seconds[:, 1] / seconds[:, 0]):.0%}")
    for stride, drift, variance in zip((1, 2), fit[0], covariance[0, 0], strict=True):
        print(f"Mesh every {stride}: a drift of {drift:.3f} ± {variance**0.5:.3f} kT per ns and atom")


if __name__ == "__main__":
    main()
