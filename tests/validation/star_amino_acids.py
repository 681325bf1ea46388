"""The paper's eight capped amino acids on one star, against absolute hydration runs of each.

Runs that are already in the directory are continued, not repeated.
"""

import argparse
import math
from pathlib import Path

from openmm import app
from star_leg import PROTOCOL
from tss_cases import finish

import openmm_tss
from openmm_tss.molecules.mutations.mutants import Mutants
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource

ALANINE = PROTOCOL.parents[1] / "systems" / "alanine-dipeptide" / "alanine-dipeptide.pdb"
# Only HIS and ASN differ from alanine by more than these errors, so without them zeros would agree.
RESIDUES = ("CYS", "PHE", "HIS", "ILE", "LEU", "MET", "ASN")
LARGEST_ERROR, SIGMAS, TARGET = 0.5, 2.5, "0.3 kcal/mol"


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
    goal = {"time": options.time} if options.time else {"target_error": TARGET}
    protocol = {"job": "hydration", "molecules": molecule, "seed": seed, **goal}
    return run_or_resume(protocol, directory / f"abs-{name}", options.as_they_are).results[0]


def misses_of(star, alone):
    """Each maps residues to findings: those less alanine's from the star, and the absolute ones."""
    misses = [f"{name} has no value from the star" for name in RESIDUES if name not in star]
    misses += [f"{name} has no absolute run" for name in ("ALA", *RESIDUES) if name not in alone]
    for kind, findings in (("star's", star), ("absolute", alone)):
        for name, found in findings.items():
            if not found.converged:
                misses.append(f"the {kind} {name} has not converged")
            if found.error is None or not 0 < found.error <= LARGEST_ERROR:
                misses.append(f"the {kind} {name} has no error within {LARGEST_ERROR}")
    known = {name: found for name, found in alone.items() if found.error}
    for name, found in star.items():
        if found.error and {name, "ALA"} <= known.keys():
            value = known[name].value - known["ALA"].value
            error = math.hypot(known[name].error, known["ALA"].error)
            sigmas = abs(found.value - value) / math.hypot(found.error, error)
            print(
                f"{name}: star {found.value:.2f} ± {found.error:.2f}, absolute {value:.2f} ± {error:.2f}, "
                f"{sigmas:.1f} σ apart"
            )
            if not sigmas <= SIGMAS:
                misses.append(f"{name} disagrees")
    return misses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--residues", nargs="+", choices=RESIDUES, default=RESIDUES, help="any left out miss")
    parser.add_argument("--time", help=f"of each absolute run; by default until it converges to {TARGET}")
    parser.add_argument("--as-they-are", action="store_true", help="only analyse the runs that are there")
    options = parser.parse_args()
    options.directory.mkdir(exist_ok=True)
    star = run_or_resume(PROTOCOL, options.directory / "star8", options.as_they_are)
    alone = {
        name: absolute(name, options, seed)
        for seed, name in enumerate(("ALA", *RESIDUES), 1)
        if name in ("ALA", *options.residues)
    }
    finish(misses_of({found.name: found for found in star.results}, alone))


if __name__ == "__main__":
    main()
