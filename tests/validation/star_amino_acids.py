"""The paper's eight capped amino acids on one star, against absolute hydration runs of some of them.

Runs that are already in the directory are continued, not repeated.
"""

import argparse
import math
import sys
from pathlib import Path

from openmm import app
from star_leg import PROTOCOL

import openmm_tss
from openmm_tss.molecules.mutations.mutants import Mutants
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource

ALANINE = PROTOCOL.parents[1] / "systems" / "alanine-dipeptide" / "alanine-dipeptide.pdb"
LARGEST_ERROR, SIGMAS = 0.5, 2.5


def run_or_resume(protocol, directory, as_they_are):
    if as_they_are:
        return openmm_tss.analyze(directory)
    return openmm_tss.resume(directory) if directory.exists() else openmm_tss.run(protocol, directory)


def absolute(name, options, seed):
    directory = options.directory.absolute()
    if not (path := directory / f"{name}.pdb").exists():
        mutants = Mutants(
            MoleculeSource(ALANINE), "2", [name], SystemOptions(), Environment("vacuum"), Record()
        )
        model = mutants.in_solute()[1].model
        with path.open("w", encoding="utf-8") as file:
            app.PDBFile.writeFile(model.topology, 10 * model.positions, file)
    molecule = {"path": str(path), "forcefields": "amber14-all.xml"}
    protocol = {"job": "hydration", "molecules": molecule, "time": options.time, "seed": seed}
    return run_or_resume(protocol, directory / f"abs-{name}", options.as_they_are).results[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--residues", nargs="+", default=["CYS", "PHE", "MET"])
    parser.add_argument("--time", default="2 ns", help="of each absolute run")
    parser.add_argument("--as-they-are", action="store_true", help="only analyse the runs that are there")
    options = parser.parse_args()
    options.directory.mkdir(exist_ok=True)
    star = run_or_resume(PROTOCOL, options.directory / "star8", options.as_they_are)
    failed = not star.converged or max(found.error for found in star.results) > LARGEST_ERROR
    alanine = absolute("ALA", options, 1)
    for seed, found in enumerate(star.results, 2):
        line = f"{found.name}: star {found.value:.2f} ± {found.error:.2f}"
        if found.name in options.residues:
            other = absolute(found.name, options, seed)
            value, error = other.value - alanine.value, math.hypot(other.error, alanine.error)
            sigmas = abs(found.value - value) / math.hypot(found.error, error)
            failed |= sigmas > SIGMAS
            line += (
                f", absolute {value:.2f} ± {error:.2f} ({sigmas:.1f} σ apart, converged: {other.converged})"
            )
        print(line)
    return failed


if __name__ == "__main__":
    sys.exit(main())
