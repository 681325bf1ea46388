"""Benzene, toluene and phenol as one star, against the differences of FreeSolv's calculated values."""

import argparse
import csv
import sys
from pathlib import Path

import openmm_tss

NAMES, TIME, TOLERANCE = ("benzene", "toluene", "phenol"), "4 ns", 0.25


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with each molecule's .sdf, .prmtop and .inpcrd")
    parser.add_argument("directory", type=Path)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    data, run = options.data.absolute(), options.directory / "run"
    options.directory.mkdir(exist_ok=True)
    records = [name + "\n" + (data / f"{name}.sdf").read_text("utf-8").partition("\n")[2] for name in NAMES]
    (ligands := options.directory / "ligands.sdf").write_text("".join(records), "utf-8")
    protocol = {
        "job": "relative",
        "ligands": str(ligands),
        "parameters": {name: str(data / f"{name}.prmtop") for name in NAMES},
        "core": "c1ccccc1",
        "time": TIME,
        "seed": 1,
        "compute": {"workers": options.workers},
    }
    result = openmm_tss.resume(run, time=TIME) if run.exists() else openmm_tss.run(protocol, run)
    with (data / "reference.csv").open(encoding="utf-8") as file:
        absolute = {row["name"]: float(row["calculated_kcal_mol"]) for row in csv.DictReader(file)}
    failed = not result.converged
    for pair in result.pairs:
        expected = absolute[pair["second"]] - absolute[pair["first"]]
        failed |= abs(pair["value"] - expected) > TOLERANCE
        print(
            "{first} to {second}: {value:.2f} ± {error:.2f}, FreeSolv {expected:.2f}".format(
                **pair, expected=expected
            )
        )
    print(
        {name: leg["simulated_ns"] for name, leg in result.results[0].diagnostics["legs"].items()},
        *result.warnings,
    )
    return failed


if __name__ == "__main__":
    sys.exit(main())
