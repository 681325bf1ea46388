"""The example of the EMUS package (github.com/ehthiede/EMUS) against the results of emus and pymbar."""

import argparse
import json
from pathlib import Path

import numpy as np
from tss_cases import finish

from openmm_tss.emus import HarmonicBias, solve


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds cv_meta.txt, the series and reference.json")
    folder = parser.parse_args().folder
    reference = json.loads((folder / "reference.json").read_text(encoding="utf-8"))
    rows = (folder / "cv_meta.txt").read_text(encoding="utf-8").splitlines()
    names, centers, springs = np.array([row.split() for row in rows if not row.startswith("#")]).T
    samples = [np.loadtxt(folder / name, encoding="utf-8")[:, 1] for name in names]
    bias = HarmonicBias(centers.astype(float), springs.astype(float) / reference["kT"], [360])
    first, iterated = solve(samples, bias), solve(samples, bias, iterate=True)
    pmf = iterated.marginal(np.linspace(-180, 180, 61))
    checks = {
        "first iterate, kT": (first.windows.free_energy - reference["emus_window_free_energy_kT"], 1e-6),
        "its errors, relative": (first.windows.error / reference["emus_sd_of_log_z"] - 1, 0.25),
        "iterated, kT": (iterated.windows.free_energy - reference["mbar_window_free_energy_kT"], 1e-5),
        "PMF, kT": (pmf.free_energy - reference["mbar_pmf_kT"], 1e-5),
    }
    for name, (differences, limit) in checks.items():
        print(
            f"{name:22} differences from {differences.min():.2g} to {differences.max():.2g}; limit {limit:g}"
        )
    finish([name for name, (differences, limit) in checks.items() if not np.abs(differences).max() <= limit])


if __name__ == "__main__":
    main()
