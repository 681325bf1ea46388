"""`mbar` against pymbar on alchemtest's GROMACS sets, and on its case that defeats pymbar's adaptive solver.

Needs `pip install alchemtest alchemlyb`.
"""

import argparse
import logging

import numpy as np
from alchemlyb import concat
from alchemlyb.parsing.gmx import extract_u_nk
from alchemtest import generic, gmx
from pymbar import MBAR
from scipy.special import logsumexp
from tss_cases import finish

from openmm_tss.estimators import mbar

TOLERANCE = 1e-6
SETS = [name.removeprefix("load_") for name in dir(gmx) if name.startswith("load_")]


def arrays(files):
    """The samples stay in the files' order, which in an expanded ensemble is not sorted by state."""
    table = concat([extract_u_nk(file, T=300) for file in files])
    produced = table.index.droplevel("time").value_counts().to_dict()
    # Where two states have the same λ, the first takes all their samples.
    return table.to_numpy().T, np.array([produced.pop(state, 0) for state in table.columns])


def residual(u_kn, N_k, values):
    """How far the free energies are from solving MBAR's equations, in kT."""
    mixture = logsumexp(values[:, None] - u_kn, b=N_k[:, None], axis=0)
    return np.abs(logsumexp(values[:, None] - u_kn - mixture, axis=1)).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=SETS, default=SETS)
    args = parser.parse_args()
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    misses = []
    print(f"{'':48} states samples | largest difference from pymbar: values, errors | errors withheld")
    for name in args.only:
        legs = {leg: arrays(files) for leg, files in getattr(gmx, f"load_{name}")().data.items()}
        if name == "ethanol":  # Its legs are the two halves of one path.
            tables, counts = zip(*legs.values(), strict=True)
            legs["whole"] = np.hstack(tables), sum(counts)
        for leg, (u_kn, N_k) in legs.items():
            ours = mbar(u_kn, N_k)
            theirs = MBAR(u_kn, N_k, solver_protocol="robust").compute_free_energy_differences()
            first = np.flatnonzero(N_k)[0]
            errors = np.array([(ours.difference(first, k) or (0, np.nan))[1] for k in range(len(N_k))])
            values_apart = np.abs(ours.values - theirs["Delta_f"][0]).max()
            errors_apart = np.nanmax(np.abs(errors - theirs["dDelta_f"][first]))
            print(
                f"{name + ' ' + leg:48} {len(N_k):6} {N_k.sum():7} | {values_apart:.1e} {errors_apart:.1e} | "
                f"{np.isnan(errors).sum()}",
                flush=True,
            )
            if not (values_apart < TOLERANCE and errors_apart < TOLERANCE) or np.isnan(errors[N_k > 0]).any():
                misses.append(f"{name} {leg}")

    files = generic.load_MBAR_BGFS().data
    u_kn, N_k = np.load(files["u_nk"]), np.load(files["N_k"])
    shuffled = u_kn[:, np.random.default_rng(0).permutation(u_kn.shape[1])]
    for name, table in (("generic", u_kn), ("generic, shuffled", shuffled)):
        ours = mbar(table, N_k)
        left = residual(table, N_k, ours.values)
        print(f"{name}: {ours.values[-1]:.6f} ± {ours.errors[-1]:.3f}, residual {left:.1e}")
        if not left < TOLERANCE:
            misses.append(name)
    finish(misses)


if __name__ == "__main__":
    main()
