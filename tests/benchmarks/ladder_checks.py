"""The check that a running ladder makes keeps flat memory and at most linear time, at ten usual lengths.

Five particles on springs stand in for a hydration run: 32 rungs in windows of 16, and as many samples.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from openmm_tss.runs.job import setup_of

sys.path.extend(str(Path(__file__).parents[1] / folder) for folder in ("", "validation"))

import ladder_cases

import openmm_tss
from openmm_tss.jobs.catalog import stored_protocol
from openmm_tss.store.reader import StoredRun

USUAL = 25_000  # The samples of 5 ns.
# Past the second, samples are thinned. A fit that takes more Newton steps needs a third more memory.
LENGTHS, MOST_MEMORY, MOST_TIME = (1, 2.6, 10), 1.4, 15


def cost_of(work):
    """Processor seconds, and the peak of what is allocated in MB."""
    started = time.process_time()
    work()
    seconds = time.process_time() - started
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, peak


def check(run):
    stored = StoredRun(run)
    protocol, (calculation,) = stored_protocol(stored), stored.calculations
    assert setup_of(protocol).open_calculation(protocol, calculation).is_finished(calculation)


def main():
    with tempfile.TemporaryDirectory() as name:
        run, costs = Path(name) / "run", []
        moves = {"move_interval": "5 fs", "moves_per_update": 10, "window_size": 16}
        settings = ladder_cases.tempering(Path(name), time="1 ps", tss=moves)
        settings["tempering"]["rungs"], settings["compute"]["commit_interval"] = 32, "0.1 s"
        openmm_tss.run(settings, run)
        for length in LENGTHS:
            openmm_tss.resume(run, time=f"{0.005 * USUAL * length} ps")
            costs.append(cost_of(lambda: check(run)))
            whole = cost_of(lambda: openmm_tss.analyze(run))
            print(
                "{:4}×: a check {:.2f} s, {:.0f} MB; all samples {:.2f} s, {:.0f} MB".format(
                    length, *costs[-1], *whole
                )
            )
    return costs[2][1] > MOST_MEMORY * costs[1][1] or costs[2][0] > MOST_TIME * costs[0][0]


if __name__ == "__main__":
    sys.exit(main())
