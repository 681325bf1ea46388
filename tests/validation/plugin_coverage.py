"""How often the plug-in's free energy ± 2 errors holds the exact answer, at the end and when asked early."""

import argparse
import warnings

import numpy as np
from plugin_cases import ideal_gas, springs, umbrellas
from tss_cases import finish

from openmm_tss.sams import SamsOptions

# Each is a case, its moves, whether they are made on the device, and the sampler's settings.
STUDIES = {
    "springs": (springs, 600, False, {}),
    "springs-device": (springs, 600, True, {}),
    "springs-sams": (springs, 600, False, {"options": SamsOptions()}),
    "umbrellas": (umbrellas, 1200, False, {}),
    "ideal-gas": (ideal_gas, 400, False, {}),
}
LOOKS = 2.0 ** np.arange(-5, 1)


def looks(make, moves, on_device, settings, seed):
    """Rows of round trips, the verdict, the miss and the error, and whether a number was given."""
    case = make()
    simulation, sampler = case.start(on_device, seed=seed, **settings)
    for share in LOOKS:
        simulation.step(round(share * moves) * case.steps_per_move - simulation.currentStep)
        analysis, given = sampler.analysis(), np.isfinite(sampler.free_energies().values[-1])
        value, error = analysis.headline or (np.nan, np.nan)
        yield analysis.round_trips, analysis.converged, value - case.exact[-1], error, given


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds, misses, everything = range(1, parser.parse_args().seeds + 1), [], []
    warnings.simplefilter("ignore", RuntimeWarning)
    print(f"{'':16} trips converged  bias  RMSE error covered")
    for name, study in STUDIES.items():
        rows = np.array([list(looks(*study, seed)) for seed in seeds])
        everything.append(rows.reshape(-1, 5))
        trips, converged, miss, error, _ = rows[:, -1].T
        covered, rmse = np.mean(np.abs(miss) <= 2 * error), np.sqrt(np.mean(miss**2))
        print(
            f"{name:16} {trips.mean():5.1f} {converged.mean():9.0%} {miss.mean():5.3f} {rmse:5.3f} "
            f"{np.median(error):5.3f} {covered:7.0%}",
            flush=True,
        )
        if (
            covered < 0.88
            or np.median(error) > 1.4 * rmse
            or abs(miss.mean()) > 3.5 * rmse / len(miss) ** 0.5
        ):
            misses.append(f"{name}: the value is biased or its error bar is wrong")

    trips, _, miss, error, given = np.concatenate(everything).T
    print("round trips   looks covered beyond 4 errors")
    for least, most in ((0, 0), (0.5, 0.5), (1, 1.5), (2, 4.5), (5, np.inf)):
        chosen = (least <= trips) & (trips <= most) & np.isfinite(miss)
        sigmas = np.abs(miss[chosen]) / error[chosen]
        print(
            f"{least:4} to {most:<4} {chosen.sum():6} {np.mean(sigmas <= 2):7.1%} {np.mean(sigmas > 4):7.1%}"
        )
    if np.mean((np.abs(miss) <= 2 * error)[given > 0]) < 0.9:
        misses.append("the numbers given early are not covered")
    finish(misses)


if __name__ == "__main__":
    main()
