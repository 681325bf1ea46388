"""Networks in water against absolute runs, and a change of charge against its reverse.

Runs that are already in DIRECTORY are resumed. All have the same short cutoff, which makes the boxes small.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from rdkit import Chem
from rdkit.Chem import AllChem

import openmm_tss

ARENES = {
    "benzene": "c1ccccc1",
    "pyridine": "c1ccncc1",
    "toluene": "Cc1ccccc1",
    "chlorobenzene": "Clc1ccccc1",
}
COMMON = {"seed": 1, "system": {"cutoff": "0.7 nm", "image_gap": "1.1 nm"}}
MOST_ERRORS = 3.0
# In kcal/mol. Born's formula gives each of two ions of radius 0.3 nm a hydration of -55.
LEAST_SALT, LARGEST_ERROR = -110.0, 2.0


def written(path, series):
    with Chem.SDWriter(str(path)) as writer:
        for name, smiles in series.items():
            molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
            AllChem.EmbedMolecule(molecule, randomSeed=1)
            AllChem.MMFFOptimizeMolecule(molecule)
            molecule.SetProp("_Name", name)
            writer.write(molecule)
    return str(path)


def finished(directory, protocol, workers):
    if directory.exists():
        return openmm_tss.resume(directory, time=protocol["time"])
    return openmm_tss.run(COMMON | protocol | {"compute": {"workers": workers}}, directory)


def agree(title, found, expected):
    gap = (found[0] - expected[0]) / np.hypot(found[1], expected[1])
    print(
        "{:28} {:8.2f} ± {:.2f} against {:8.2f} ± {:.2f}: {:+.1f} errors".format(
            title, *found, *expected, gap
        )
    )
    return abs(gap) < MOST_ERRORS


def arenes(options):
    folder, path = options.directory, written(options.directory / "arenes.sdf", ARENES)
    result = finished(
        folder / "network", {"job": "relative", "ligands": path, "time": options.time}, options.workers
    )
    print(result, *result.warnings, sep="\n")
    each_alone = {"job": "hydration", "molecules": [path], "time": options.absolute_time}
    first, *others = finished(folder / "absolute", each_alone, options.workers).results
    passed = [result.converged, bool(result.network["cycles"])]
    for ours, alone in zip(result.results[1:], others, strict=True):
        expected = alone.value - first.value, np.hypot(alone.error, first.error)
        passed += [agree(ours.name, (ours.value, ours.error), expected), alone.converged, first.converged]
    for cycle in result.network["cycles"]:
        passed.append(
            agree(f"a cycle of {len(cycle['ligands'])}", (cycle["closure"], cycle["error"]), (0, 0))
        )
    return all(passed)


def charges(options):
    """Against vacuum the counter-ion does not cancel, so another choice of it is off by over 150 kcal/mol."""
    pair, found = {"butane": "CCCC", "propanoate": "CCC(=O)[O-]"}, []
    for name, series in (("forward", pair), ("reverse", dict(reversed(pair.items())))):
        protocol = {"job": "relative", "ligands": written(options.directory / f"{name}.sdf", series)}
        result = finished(options.directory / name, protocol | {"time": options.charge_time}, options.workers)
        print(result, *result.warnings, sep="\n")
        found.append(result.results[1])
    opposite = agree(
        "a charge and its reverse", (found[0].value, found[0].error), (-found[1].value, found[1].error)
    )
    # Two zeros are opposite too, and so is anything with a wide enough error.
    return opposite and found[0].value < LEAST_SALT and all(each.error < LARGEST_ERROR for each in found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--only", choices=("arenes", "charges"))
    parser.add_argument("--time", default="6 ns")
    parser.add_argument("--absolute-time", default="4 ns")
    parser.add_argument("--charge-time", default="2 ns")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    options.directory.mkdir(exist_ok=True)
    passed = [check(options) for check in (arenes, charges) if options.only in (None, check.__name__)]
    print("Passed." if all(passed) else "FAILED.")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
