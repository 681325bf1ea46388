"""The Amber and the GROMACS files of FreeSolv's molecules give the same System, and the same answer.

DATA holds both kinds for each molecule. Runs are kept in OUTPUT and resumed, so the script can be stopped and
started again. `freesolv_campaign.py` compares with the published values.
"""

import argparse
import math
import sys
from pathlib import Path

import numpy as np

import openmm_tss
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource

TARGET = 0.12


def hydration(path, directory, seed, workers):
    if directory.exists():
        return openmm_tss.resume(directory).results[0]
    protocol = {
        "job": "hydration",
        "molecules": [path],
        "target_error": f"{TARGET} kcal/mol",
        "seed": seed,
        "compute": {"workers": workers},
    }
    return openmm_tss.run(protocol, directory).results[0]


def format_difference(data, name):
    """How far the two formats' energies and forces are apart, on one configuration."""
    prepared = [
        prepare_solvated(MoleculeSource(data / f"{name}.{s}"), SystemOptions()) for s in ("prmtop", "top")
    ]
    systems = [SystemForces(each.system) for each in prepared]
    energies = [system.compute(prepared[0].positions, prepared[0].box, True) for system in systems]
    return abs(energies[0] - energies[1]), np.abs(systems[0].forces - systems[1].forces).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--simulate", nargs="*", default=["methane"], help="molecules to run from both")
    parser.add_argument("--workers", type=int)
    arguments, passed = parser.parse_args(), True
    for name in arguments.simulate:
        amber, gromacs = (
            hydration(arguments.data / file, arguments.output / file, seed, arguments.workers)
            for seed, file in enumerate((f"{name}.prmtop", f"{name}.top"), 1)
        )
        sigmas = abs(amber.value - gromacs.value) / math.hypot(amber.error, gromacs.error)
        print(
            f"{name}: {amber.value:.2f} ± {amber.error:.2f} from Amber files and {gromacs.value:.2f} ± "
            f"{gromacs.error:.2f} from GROMACS files, {sigmas:.1f} standard errors apart"
        )
        passed &= amber.converged and gromacs.converged and sigmas < 3
    for name in sorted(path.stem for path in arguments.data.glob("*.prmtop")):
        energy, force = format_difference(arguments.data, name)
        print(f"{name}: the two formats' Systems differ by {energy:.1e} kJ/mol and {force:.1e} kJ/mol/nm")
        passed &= energy < 0.01 and force < 1
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
