"""Hydration free energies against FreeSolv's calculated column.

DATA holds `reference.csv` (columns `name` and `calculated_kcal_mol`) and each molecule's Amber and GROMACS
files. Runs are kept in OUTPUT and resumed, so the script can be stopped and started again.
"""

import argparse
import csv
import math
import sys
from pathlib import Path

import numpy as np

import openmm_tss
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.molecules.prepare import SystemOptions, prepare_solvated
from openmm_tss.molecules.source import MoleculeSource

TARGET, RMSE_LIMIT, WORST_LIMIT = 0.12, 0.2, 0.35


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
    parser.add_argument("--amber", nargs="*", help="molecules to run from Amber files (default: all)")
    parser.add_argument("--gromacs", nargs="*", default=["methane"], help="from GROMACS files")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    with (arguments.data / "reference.csv").open() as file:
        published = {row["name"]: float(row["calculated_kcal_mol"]) for row in csv.DictReader(file)}

    def run(name, suffix):
        seed = 2 * list(published).index(name) + (1 if suffix == "prmtop" else 2)
        file_name = f"{name}.{suffix}"
        found = hydration(arguments.data / file_name, arguments.output / file_name, seed, arguments.workers)
        tss = found.estimates["tss"]
        print(
            f"{file_name:18} {found.value:6.2f} ± {found.error:.3f}  published {published[name]:6.2f}  "
            f"off by {found.value - published[name]:+.2f}  "
            f"on the fly {tss['value']:6.2f} ± {tss['error']:.2f}  "
            f"{found.simulated_ns:5.2f} ns  {found.atoms} atoms",
            flush=True,
        )
        return found

    amber = {
        name: run(name, "prmtop") for name in (published if arguments.amber is None else arguments.amber)
    }
    gromacs = {name: run(name, "top") for name in arguments.gromacs}
    passed = all(found.converged and found.error <= TARGET for found in (*amber.values(), *gromacs.values()))
    if amber:
        deviations = np.array([found.value - published[name] for name, found in amber.items()])
        rmse, worst = np.sqrt(np.mean(deviations**2)), np.abs(deviations).max()
        print(f"RMSE {rmse:.3f}, mean {deviations.mean():+.3f}, worst {worst:.3f} kcal/mol")
        passed &= rmse <= RMSE_LIMIT and worst <= WORST_LIMIT
    for name in amber.keys() & gromacs.keys():
        sigmas = abs(amber[name].value - gromacs[name].value) / math.hypot(
            amber[name].error, gromacs[name].error
        )
        print(f"{name}: the two formats' results are {sigmas:.1f} standard errors apart")
        passed &= sigmas < 3
    for name in amber:
        energy, force = format_difference(arguments.data, name)
        print(f"{name}: the two formats' Systems differ by {energy:.1e} kJ/mol and {force:.1e} kJ/mol/nm")
        passed &= energy < 0.01 and force < 1
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
