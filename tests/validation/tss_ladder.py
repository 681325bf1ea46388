"""The 64-rung Gaussian ladder in one window (§8): visit control ends the stall, and ν cuts the variance."""

import argparse

import numpy as np
from tss_cases import finish, ladder, score


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--cycles", type=int, default=30_000)
    args = parser.parse_args()

    print(" η   ν  trips converged | TSS: RMSE, error, covered | MBAR: RMSE, error, covered")
    converged, tss = {}, {}
    for key in ((0, 1), (4, 1), (4, 32)):
        case = ladder(64, 64, args.cycles, visit_control=key[0], moves=key[1])
        runs = [case.run(seed) for seed in range(args.seeds)]
        converged[key] = np.mean([run.converged for run in runs])
        tss[key] = score(runs, "tss", 0.0)
        trips = np.mean([run.round_trips for run in runs])
        row = f"{key[0]:2} {key[1]:3} {trips:6.1f} {converged[key]:9.0%}"
        print(f"{row} | {tss[key]} | {score(runs, 'mbar', 0.0)}", flush=True)
    gain = (tss[4, 1].rmse / tss[4, 32].rmse) ** 2
    print(f"The variance of TSS at ν = 1 is {gain:.0f} times that at ν = 32.")

    checks = {
        "no stall without visit control": tss[0, 1].rmse > 100,
        "a stalled run was called converged": converged[0, 1] == 0,
        "no convergence with visit control": tss[4, 1].rmse < 3 and converged[4, 32] >= 0.8,
        "ν = 32 gains less than a factor of 15": gain >= 15,
    }
    finish([miss for miss, passed in checks.items() if not passed])


if __name__ == "__main__":
    main()
