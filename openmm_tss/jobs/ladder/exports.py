"""The table by rung, as CSV."""

import csv
from collections.abc import Sequence
from pathlib import Path

from openmm_tss.jobs.result import Finding

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_rungs(findings: Sequence[Finding], directory: Path) -> Path:
    """One row per rung of each finding. A cell is empty where there is no value."""
    unit, keys = findings[0].unit, findings[0].diagnostics["rungs"][0]
    headings = {"value": f"free_energy ({unit})", "error": f"error ({unit})"}
    with (path := directory / "rungs.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["name", "rung", *(headings.get(key, key) for key in keys)])
        for finding in findings:
            # The apostrophe keeps a spreadsheet from taking a file's name for a formula.
            name = "'" * finding.name.startswith(_FORMULA_STARTS) + finding.name
            rungs = enumerate(finding.diagnostics["rungs"])
            writer.writerows([name, index, *rung.values()] for index, rung in rungs)
    return path
