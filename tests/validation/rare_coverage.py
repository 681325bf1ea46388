"""How often the 95% interval holds the exact passage time, with the defaults. Every run counts."""

import argparse

from rare_cases import Score, barrier, dipeptide, intermediate, two_routes
from tss_cases import finish

# The case, the method, the segments, the runs, and whether that budget is meant to be enough.
STUDIES = {
    "ensemble": (barrier(10), "ensemble", 20_000, 100, True),
    "splitting": (barrier(10), "splitting", 20_000, 100, True),
    "deep-intermediate": (intermediate(), "ensemble", 20_000, 50, False),
    "shallow-intermediate": (intermediate(6.5), "ensemble", 60_000, 25, True),
    "few-rounds": (barrier(4, steps=40), "ensemble", 2000, 100, True),
    "two-routes-splitting": (two_routes(), "splitting", 60_000, 10, False),
    "dipeptide-20k": (dipeptide(0.1), "ensemble", 20_000, 10, False),
    "dipeptide-200k": (dipeptide(0.1), "ensemble", 200_000, 20, True),
    "dipeptide-long-way": (dipeptide(0.1, barriers=(17.0, 13.0)), "ensemble", 200_000, 5, False),
    "dipeptide-1ps-20k": (dipeptide(1.0), "ensemble", 20_000, 10, False),
    "dipeptide-1ps-200k": (dipeptide(1.0), "ensemble", 200_000, 5, False),
    "dipeptide-splitting": (dipeptide(0.1), "splitting", 200_000, 5, False),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    misses = []
    for name in parser.parse_args().only:
        case, method, segments, runs, is_enough = STUDIES[name]
        score = Score.of([case.run(method, segments, seed) for seed in range(runs)], exact := case.exact())
        print(f"{name:20} {runs:3} runs, exact {exact:.3g}: {score}", flush=True)
        if is_enough and score.covered < 0.88:
            misses.append(f"{name}: the interval is too narrow")
        if score.misleading > 0.12:
            misses.append(f"{name}: too many runs miss without a warning")
    finish(misses)


if __name__ == "__main__":
    main()
