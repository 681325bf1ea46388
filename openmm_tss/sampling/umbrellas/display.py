"""A PMF in the terminal and in the report."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from openmm_tss.plots.pmf import curve_figure, surface_figures
from openmm_tss.regions import point_text
from openmm_tss.report.answers import records_table
from openmm_tss.report.page import Plot, Section
from openmm_tss.runs.result import Result
from openmm_tss.wording import print_warnings, printable, with_error

_MOST_ROWS = 400
_IMPORTANCE = "A window's importance is its part in the error, and so the share of time that it deserves."


def summarize(result: Result, detailed: bool) -> None:
    print_umbrellas(asdict(result), detailed, f"after {result.simulated_ns:g} ns with {result.atoms:,} atoms")


def print_umbrellas(result: dict[str, Any], detailed: bool, effort: str) -> None:
    pmf, windows, comparison = result["pmf"], result["windows"], result["comparison"] or {}
    names = [printable(each["name"]) + f" ({each['unit']})" * bool(each["unit"]) for each in pmf["variables"]]
    points = list(itertools.product(*([pmf["centers"]] if len(names) == 1 else pmf["centers"])))
    values = np.array(pmf["free_energy"], float).ravel()
    if detailed and np.isfinite(values).any():
        columns = {
            "F (kT)": windows["free_energy"],
            "error": windows["error"],
            "importance": windows["importance"],
        }
        centers = np.reshape(windows["centers"], (-1, len(names))).tolist()
        _print_table("window at", centers, columns | _compared(comparison.get("windows")))
        columns = {"F (kT)": pmf["free_energy"], "error": pmf["error"]}
        columns |= {"corrected": pmf["corrected_free_energy"]} if pmf["correction"] else {}
        _print_table("bin at", points, columns | _compared(comparison.get("pmf")))

    print(f"\nPMF along {' and '.join(names)}{'' if result['converged'] else '  (NOT CONVERGED)'}")
    if np.isfinite(values).any():
        lowest, highest = (_place(points[index]) for index in (np.nanargmin(values), np.nanargmax(values)))
        print(f"  lowest at {lowest}; highest at {highest}, {np.nanmax(values):.1f} kT above it")
        print(f"  {pmf['quantity']}")
        print(f"  typical standard error {pmf['typical_error']:.2f} kT")
    for found in result["results"]:
        unit = "" if found["value"] is None else f" {found['unit']}"
        print(f"  {printable(found['quantity'])} = {with_error(found['value'], found['error'])}{unit}")
    verdict = "converged" if result["converged"] else "not converged"
    print(f"  {verdict} {effort}: {len(windows['samples'])} windows, {sum(windows['samples']):,} samples")
    if comparison:
        thinned = f", both on one sample in {comparison['stride']}" * (comparison["stride"] > 1)
        largest = (comparison[key]["largest_difference"] for key in ("windows", "pmf"))
        print(
            "  largest difference from {}: {:.2g} kT in a window, {:.2g} kT in a bin{}".format(
                comparison["program"], *largest, thinned
            )
        )
    print_warnings(result["warnings"])


def _compared(table: dict[str, Any] | None) -> dict[str, Any]:
    return (
        {"ours": table["openmm_tss"], "pymbar": table["pymbar"], "difference": table["difference"]}
        if table
        else {}
    )


def _place(point: Sequence[float]) -> str:
    return point_text(point, 5, brackets=False)


def _print_table(heading: str, places: Sequence[Sequence[float]], columns: dict[str, Any]) -> None:
    if len(places) > _MOST_ROWS:
        print(f"\n(The {len(places):,} rows by {heading.split()[0]} are in the output of --json.)")
        return
    width = max(len(heading), *(len(_place(place)) for place in places))
    print(f"\n{heading:>{width}}" + "".join(f"{name:>12}" for name in columns))
    rows = zip(*(np.array(column, float).ravel() for column in columns.values()), strict=True)
    for place, row in zip(places, rows, strict=True):
        cells = (
            "-" if np.isnan(value) else f"{value:.1e}" if name == "difference" else f"{value:.3f}"
            for name, value in zip(columns, row, strict=True)
        )
        print(f"{_place(place):>{width}}" + "".join(f"{cell:>12}" for cell in cells))


def pmf_section(pmf: dict[str, Any], windows: dict[str, Any]) -> Section:
    section, values = Section("The PMF"), np.array(pmf["free_energy"], float)
    if not np.isfinite(values).any():
        return section
    meaning = f"{pmf['quantity']}."
    if values.ndim == 1:
        caption = f"{meaning} " + _IMPORTANCE * any(windows["importance"])
        section.plots = [Plot("pmf", "Free energy", caption, curve_figure(pmf, windows), wide=True)]
        keys = [
            key for key in ("centers", "free_energy", "error", "corrected_free_energy", "samples") if pmf[key]
        ]
        rows = [dict(zip(keys, row, strict=True)) for row in zip(*(pmf[key] for key in keys), strict=True)]
        section.tables = [records_table("Every bin (kT)", rows)]
        return section
    surface, error, importance = surface_figures(pmf, windows)
    section.plots = [
        Plot("surface", "Free energy", f"{meaning} Blank bins have no samples.", surface),
        Plot("error", "Standard error", f"Of {pmf['error_of']}.", error),
        Plot("importance", "Importances", _IMPORTANCE, importance),
    ]
    return section
