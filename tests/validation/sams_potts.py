"""Tan's studies of the 10-state Potts model (§7.1 and §7.2), on a 10 × 10 lattice."""

import argparse

import numpy as np
from scipy.special import fdtri, logsumexp
from tss_cases import finish

from openmm_tss.estimators import mbar, unstratified_mbar
from openmm_tss.models import simulate
from openmm_tss.models.potts import PottsLattice
from openmm_tss.sams import GainOptions, SamsCoordinator, SamsOptions, WangLandau, reweight_regions
from openmm_tss.tss import line_graph

SIDE, COLORS = 10, 10
BETAS = np.linspace(1.37, 1.45, 5)  # Across this lattice's transition.
# By number of bonds: up to 12, then in twos, and last all above 186.
REGIONS = ((np.arange(2 * SIDE**2 + 1) - 11) // 2).clip(0, 88)
REFERENCE_SWEEPS = 3_000_000


def reference():
    """F(coldest) - F(hottest) and its error from a long chain with fixed weights, without the estimators."""
    lattice = PottsLattice(SIDE, COLORS, BETAS, np.random.default_rng(0))
    # A mixture of the two end temperatures, about evenly weighted. Any weights would be valid.
    log_weights = np.logaddexp(*(BETAS[[0, -1], None] * np.arange(len(REGIONS)) - [[0.0], [11.0]]))
    bonds = np.empty(REFERENCE_SWEEPS, dtype=np.int64)
    for sweep in range(REFERENCE_SWEEPS):
        lattice.sweep(log_weights)
        bonds[sweep] = lattice.bonds
    blocks = bonds.reshape(20, -1)
    hot, cold = (logsumexp(beta * blocks - log_weights[blocks], axis=1) for beta in BETAS[[0, -1]])
    return logsumexp(hot) - logsumexp(cold), (hot - cold).std() / np.sqrt(len(blocks) - 1)


def canonical(schedule, sweeps, seed):
    """The same difference by serial tempering with binary updates."""
    gain = GainOptions(schedule, burn_in=sweeps // 11, exponent=0.8)
    options = SamsOptions("local", "binary", warm_start=False, gain=gain)
    coordinator = SamsCoordinator(line_graph(len(BETAS)), options, [0], seed)
    lattice = PottsLattice(SIDE, COLORS, BETAS, np.random.default_rng([1, seed]))
    samples = simulate(coordinator, [lattice], sweeps).select(slice(gain.burn_in, None, 10))
    found = {f"{schedule}, online": coordinator.profile().values[-1]}
    if schedule == "optimal":
        u_kn = samples.reduced_potentials.T
        found["optimal, stratified"] = mbar(u_kn, np.bincount(samples.rung)).values[-1]
        found["optimal, unstratified"] = unstratified_mbar(u_kn, coordinator.target).values[-1]
    return found


def wang_landau(schedule, sweeps, seed):
    """The same difference from a walk over the regions of energy."""
    burn_in = sweeps * 4 // 15
    sampler = WangLandau(REGIONS[-1] + 1, GainOptions(schedule, burn_in))
    lattice = PottsLattice(SIDE, COLORS, BETAS, np.random.default_rng([2, seed]))
    bonds, regions = [], REGIONS.tolist()
    for _ in range(sweeps):
        lattice.sweep(sampler.free_energies[REGIONS])
        sampler.update([regions[lattice.bonds]])
        bonds.append(lattice.bonds)
    kept = np.array(bonds[burn_in:])
    found = {}
    for name, stratified in (("stratified", True), ("unstratified", False)):
        values, _ = reweight_regions(sampler.free_energies, REGIONS[kept], -BETAS[:, None] * kept, stratified)
        found[f"{schedule}, {name}"] = values[-1] - values[0]
    return found


def deviations(study, schedules, sweeps, repeats, truth):
    print(f"{study.__name__}, {sweeps:,} sweeps: bias, standard deviation, RMSE")
    table = {}
    for schedule in schedules:
        runs = [study(schedule, sweeps, seed) for seed in range(repeats)]
        for name in runs[0]:
            table[name] = off = np.array([run[name] for run in runs]) - truth
            rmse = np.sqrt(np.mean(off**2))
            print(f"  {name:30} {off.mean():7.3f} {off.std(ddof=1):7.3f} {rmse:7.3f}", flush=True)
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--sweeps", type=int, default=100_000, help="Wang-Landau gets twice as many")
    args = parser.parse_args()
    truth, error = reference()
    print(f"Reference: {truth:.3f} ± {error:.3f}")
    tempering = deviations(canonical, ("optimal", "flat-histogram"), args.sweeps, args.repeats, truth)
    schedules = ("optimal", "flat-histogram", "halving")
    walk = deviations(wang_landau, schedules, 2 * args.sweeps, args.repeats, truth)
    significant = fdtri(args.repeats, args.repeats, 0.95)
    misses = []
    for table, better, worse, measure in (
        (tempering, "optimal, online", "flat-histogram, online", "squared error"),
        (tempering, "optimal, stratified", "optimal, unstratified", "squared error"),
        (walk, "optimal, stratified", "flat-histogram, stratified", "squared error"),
        (walk, "optimal, stratified", "halving, stratified", "squared error"),
        # The paper claims less variance. At this length a bias takes back most of that gain.
        (walk, "optimal, stratified", "optimal, unstratified", "variance"),
    ):
        ratios = {
            "squared error": np.mean(table[worse] ** 2) / np.mean(table[better] ** 2),
            "variance": table[worse].var() / table[better].var(),
        }
        print(
            f"'{worse}' over '{better}':", ", ".join(f"{name} {ratio:.1f}" for name, ratio in ratios.items())
        )
        if ratios[measure] < significant:
            misses.append(f"'{better}' does not have {significant:.1f} times less {measure} than '{worse}'")
    finish(misses)


if __name__ == "__main__":
    main()
