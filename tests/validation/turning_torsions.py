"""Hydration of molecules with a slow torsion, from unlike starts: one answer, and no verdict without turning.

Acetic acid's is also found without lowered barriers, by closing the cycle over its two conformers with their
free energies in vacuum from umbrella sampling. Runs are kept in OUTPUT and resumed.
"""

import argparse
import math
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import openmm
from rdkit import Chem
from rdkit.Chem import AllChem, rdMolTransforms

import openmm_tss
from openmm_tss.jobs.hydration import preparation

KT, MOST_ERRORS = 0.5925, 3.0
# Each has its SMILES, a dihedral of it, and two starts in degrees.
MOLECULES = {
    "acid": ("CC(=O)O", (2, 1, 3, 7), (0, 180)),
    "ester": ("CC(=O)OC", (2, 1, 3, 4), (0, 180)),
    "diol": ("OCCO", (0, 1, 2, 3), (60, 180)),
}
SMALL_BOX = {"cutoff": "0.6 nm", "image_gap": "1.0 nm"}


def conformer(output, name, angle):
    smiles, dihedral, _ = MOLECULES[name]
    molecule, path = Chem.AddHs(Chem.MolFromSmiles(smiles)), output / f"{name}-{angle}.sdf"
    AllChem.EmbedMolecule(molecule, randomSeed=1)
    rdMolTransforms.SetDihedralDeg(molecule.GetConformer(), *dihedral, angle)
    if not path.exists():
        Chem.MolToMolFile(molecule, str(path))
    return path


def resumed(protocol, directory):
    if directory.exists():
        return openmm_tss.resume(directory)
    return openmm_tss.run(protocol | {"compute": {"workers": 1}}, directory)


def hydration(options, label, molecule, seed, goal, turn=True):
    protocol = {"job": "hydration", "molecules": [molecule], "system": SMALL_BOX, "seed": seed, **goal}
    found = resumed(protocol | {"alchemy": {"turn_torsions": turn}}, options.output / label).results[0]
    print(
        f"{label}: {found.value:.2f} ± {found.error:.2f} in {found.simulated_ns:.1f} ns, "
        f"{'converged' if found.converged else found.warnings}",
        flush=True,
    )
    return found


def walled_anti(options, anti):
    """Left alone, it falls to syn in vacuum within nanoseconds. The wall is nothing within 50° of anti."""

    def add_wall(protocol, prepared, solute, decoupled, record):
        wall = openmm.CustomTorsionForce("200*((1+cos(theta))/2)^6")
        wall.addTorsion(*MOLECULES["acid"][1])
        decoupled.addForce(wall)

    with mock.patch.object(preparation, "plan_torsions", add_wall):
        return hydration(options, "acid-180-walled", anti, 13, {"time": "2 ns"})


def anti_in_vacuum(options, syn):
    """In kcal/mol above syn, with the larger error of the two bottoms."""
    protocol = {"job": "pmf", "structure": syn, "time": "5 ns"}
    protocol["variables"] = [{"cv": f"dihedral{MOLECULES['acid'][1]}"}]
    pmf = resumed(protocol | {"system": {"solvent": "vacuum"}, "seed": 1}, options.output / "acid-pmf").pmf
    angles, values, errors = (np.array(pmf[key], float) for key in ("centers", "free_energy", "error"))
    sides = np.abs(angles) > 90, np.abs(angles) < 90
    anti, syn = (-np.log(np.nansum(np.exp(-values[side]))) for side in sides)
    return KT * (anti - syn), KT * max(errors[side][np.nanargmin(values[side])] for side in sides)


def closed_cycle(syn, anti, gap, gap_error):
    weights = np.exp(-np.array([syn.value, anti.value + gap]) / KT)
    shares = weights / weights.sum()
    error = math.hypot(shares[0] * syn.error, shares[1] * math.hypot(anti.error, gap_error))
    return -KT * math.log(weights.sum() / (1 + math.exp(-gap / KT))), error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--only", nargs="+", choices=MOLECULES, default=list(MOLECULES))
    options, passed = parser.parse_args(), True
    options.output.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        smiles, _, angles = MOLECULES[name]
        starts = {str(angle): conformer(options.output, name, angle) for angle in angles}
        held = [
            hydration(options, f"{name}-{label}-held", path, seed, {"time": "2 ns"}, False)
            for seed, (label, path) in enumerate(starts.items(), 11)
        ]
        refused = [any(text.startswith("The torsion") for text in each.warnings) for each in held]
        starts |= {"smiles": f"smiles:{smiles}"} if name == "acid" else {}
        goal = {"target_error": "0.2 kcal/mol", "time": "10 ns"}
        runs = [
            hydration(options, f"{name}-{key}", starts[key], seed, goal) for seed, key in enumerate(starts, 1)
        ]
        value, error = runs[0].value, runs[0].error
        if name == "acid":
            gap = anti_in_vacuum(options, starts["0"])
            value, error = closed_cycle(held[0], walled_anti(options, starts["180"]), *gap)
            print(f"Anti is {gap[0]:.2f} ± {gap[1]:.2f} up in vacuum. Cycle: {value:.2f} ± {error:.2f}.")
        passed &= all(refused)
        for run in runs:
            passed &= run.converged and abs(run.value - value) < MOST_ERRORS * math.hypot(run.error, error)
    return not passed


if __name__ == "__main__":
    sys.exit(main())
