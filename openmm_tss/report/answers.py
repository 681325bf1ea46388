"""A result's numbers, for the top of the page and for tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from openmm_tss.report.page import Headline, Number, Table
from openmm_tss.runs.result import Finding
from openmm_tss.wording import with_unit

MOST_HEADLINES = 6


def estimate_cell(value: float | None, error: float | None, unit: str) -> Number:
    return Number(with_unit(value, error, unit), value)


def is_reference(finding: Finding) -> bool:
    return not finding.error and finding.name == finding.diagnostics.get("reference")


def headlines_of(findings: Sequence[Finding]) -> list[Headline]:
    headlines = []
    for each in findings:
        # A rate's findings share one name.
        is_shared = sum(other.name == each.name for other in findings[:MOST_HEADLINES]) > 1
        label, meaning = each.quantity.partition(" from ")[0] if is_shared else each.name, each.quantity
        if interval := each.diagnostics.get("interval_95"):
            low, high = (f"{float(f'{end:.3g}'):,g}" if end is not None else "infinity" for end in interval)
            meaning += f"; 95% interval {low} to {high}"
        if not is_reference(each):
            value = with_unit(each.value, each.error, each.unit)
            headlines.append(Headline(label, value, meaning, not each.converged))
    return headlines


def answers_table(findings: Sequence[Finding]) -> Table:
    shared = len({each.quantity for each in findings}) == 1
    rows: list[list[str | Number]] = [
        [
            each.name,
            Number("the reference", 0)
            if is_reference(each)
            else estimate_cell(each.value, each.error, each.unit),
            "yes" if each.converged else "NO",
            *[each.quantity] * (not shared),
        ]
        for each in findings
    ]
    headings = ["name", "value ± standard error", "converged", *["quantity"] * (not shared)]
    return Table(findings[0].quantity if shared else "", headings, rows)


def pmf_headline(pmf: dict[str, Any], converged: bool) -> Headline:
    label = "PMF along " + " and ".join(each["name"] for each in pmf["variables"])
    values = np.array(pmf["free_energy"], float)
    if not np.isfinite(values).any():
        return Headline(label, "no estimate yet", "", not converged)
    centers = [pmf["centers"]] if values.ndim == 1 else pmf["centers"]

    def place(index: np.intp) -> str:
        along = zip(centers, np.unravel_index(index, values.shape), pmf["variables"], strict=True)
        return ", ".join(f"{axis[bin_]:.4g} {variable['unit']}".strip() for axis, bin_, variable in along)

    lowest, highest = place(np.nanargmin(values)), place(np.nanargmax(values))
    meaning = f"from the lowest bin, at {lowest}, to the highest, at {highest}"
    if (typical := pmf["typical_error"]) is not None:
        meaning += f"; a bin's standard error is typically {typical:.2f} kT"
    return Headline(label, f"spans {np.nanmax(values):.1f} kT", meaning, not converged)


def records_table(title: str, records: Sequence[Mapping[str, Any]], folded: bool = True) -> Table:
    """Of rows of the JSON result, under their own keys. Lists and nested objects are left out."""
    keys = [*{key: 0 for row in records for key, cell in row.items() if not isinstance(cell, list | dict)}]
    return Table(
        title,
        [key.replace("_", " ") for key in keys],
        [[_cell(row.get(key)) for key in keys] for row in records],
        folded,
    )


def _cell(value: Any) -> str | Number:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    return Number.of(value, "," if isinstance(value, int) else ".5g")
