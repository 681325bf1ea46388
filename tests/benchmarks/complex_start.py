"""The time from `relative`'s command to production in a protein, on two workers, and their peak memory.

A TARGET holds protein.pdb and ligands-am1bcc.sdf. Further arguments go to the command. It needs Linux.
"""

import argparse
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from legs import AS_PUBLISHED

MOST_SECONDS, MOST_MEGABYTES = 300, 1000
STAGES = {
    "prepared": "receptor: starting",
    "receptor minimised": "receptor: equilibrating",
    "a free leg in production": r"free: [0-9.]+ ns",
    "a bound leg in production": r"bound: [0-9.]+ ns",
    "and well into it": r"bound: [0-9.]+ ns .*ns/day",
}


def peak_megabytes(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text("ascii"))[1]) / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", type=Path)
    parser.add_argument("--ligands", type=Path, help="in place of the target's")
    options, others = parser.parse_known_args()
    command = [
        sys.executable,
        "-m",
        "openmm_tss",
        "relative",
        options.ligands or options.target / "ligands-am1bcc.sdf",
    ]
    command += ["--receptor", options.target / "protein.pdb", "--workers", "2", "--seed", "1", *others]
    command += [f"--set=system.{key}={value}" for key, value in AS_PUBLISHED.items()]
    with tempfile.TemporaryDirectory() as scratch:
        started, seconds = time.monotonic(), {}
        with subprocess.Popen([*command, "-o", f"{scratch}/run"], stderr=subprocess.PIPE, text=True) as run:
            for line in run.stderr:
                for stage, pattern in STAGES.items():
                    if stage not in seconds and re.search(pattern, line):
                        seconds[stage] = time.monotonic() - started
                        print(f"{seconds[stage]:5.0f} s  {stage}", flush=True)
                if len(seconds) == len(STAGES):
                    break
            children = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text("ascii").split()
            driver, *workers = map(peak_megabytes, [run.pid, *children])
            run.send_signal(signal.SIGINT)
            run.communicate()
    print(f"At most {max(workers):.0f} MB in a worker, and {driver:.0f} MB in the driver.")
    return not (seconds["a bound leg in production"] < MOST_SECONDS and max(workers) < MOST_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main())
