"""An umbrella answer as the `pmf` and `windows` objects of the JSON result, and as CSV."""

import csv
import io
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.emus import HarmonicBias
from openmm_tss.jobs.result import finite
from openmm_tss.umbrella.answer import Answer

_RAW = "-ln of the probability density of the variables, with no Jacobian correction"
_ERROR = "-ln of each bin's normalised probability; a difference between two bins has the errors of both"
_JACOBIANS = {"distance": "2 ln r", "angle": "ln sin θ"}


class Label(NamedTuple):
    name: str
    unit: str
    kind: str = ""
    period: float = 0.0


def pmf_table(answer: Answer | None, edges: list[Floats], labels: Sequence[Label]) -> dict[str, Any]:
    centers = [(each[1:] + each[:-1]) / 2 for each in edges]
    unknown = np.full([len(each) for each in centers], np.nan)
    free_energy = answer.marginal.free_energy if answer else unknown
    corrected, terms = free_energy, []
    for dimension, label in enumerate(labels):
        if label.kind in _JACOBIANS:
            shape = [-1 if other == dimension else 1 for other in range(len(labels))]
            corrected = corrected + _log_jacobian(label, edges[dimension]).reshape(shape)
            terms.append(_JACOBIANS[label.kind])
    known = corrected[np.isfinite(corrected)]
    return {
        "centers": finite(centers[0] if len(centers) == 1 else centers),
        "free_energy": finite(free_energy),
        "error": finite(answer.marginal.error if answer else unknown),
        "unit": "kT",
        "quantity": _RAW,
        "error_of": _ERROR,
        "corrected_free_energy": finite(corrected - known.min(initial=np.inf)) if terms else None,
        "correction": f"plus {' and '.join(terms)}, which makes free particles flat" if terms else None,
        "samples": (answer.marginal.counts if answer else np.zeros(unknown.shape, int)).tolist(),
        "typical_error": finite(np.sqrt(np.mean(answer.marginal.error[answer.wanted_bins] ** 2)))
        if answer and answer.wanted_bins.any()
        else None,
        "variables": [
            {"name": each.name, "unit": each.unit, "period": each.period or None} for each in labels
        ],
    }


def windows_table(answer: Answer | None, bias: HarmonicBias, samples: Sequence[int]) -> dict[str, Any]:
    """`free_energy` is relative to the first window that has one. Springs are in kT per squared unit."""
    columns = [np.full(bias.n_windows, np.nan)] * 3
    if answer:
        found = (answer.fit.windows.free_energy, answer.fit.windows.error, answer.importances)
        columns = [answer.for_all_windows(each) for each in found]
    flat = len(bias.periods) == 1
    return {
        **dict(zip(("free_energy", "error", "importance"), finite(columns), strict=True)),
        "centers": finite(bias.centers.ravel() if flat else bias.centers),
        "springs": finite(bias.springs.ravel() if flat else bias.springs),
        "samples": list(samples),
    }


def pmf_csv(pmf: dict[str, Any]) -> bytes:
    """One row per bin. A cell is empty where there is no value."""
    centers = [pmf["centers"]] if len(pmf["variables"]) == 1 else pmf["centers"]
    keys = [
        key for key in ("free_energy", "error", "corrected_free_energy", "samples") if pmf[key] is not None
    ]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    # The fixed start keeps a spreadsheet from taking a variable's name for a formula.
    names = [
        f"center of {each['name']}" + f" ({each['unit']})" * bool(each["unit"]) for each in pmf["variables"]
    ]
    writer.writerow(names + [key if key == "samples" else f"{key} (kT)" for key in keys])
    columns = zip(*(np.array(pmf[key], object).ravel() for key in keys), strict=True)
    writer.writerows(
        [*point, *values] for point, values in zip(itertools.product(*centers), columns, strict=True)
    )
    return text.getvalue().encode()


def difference_quantity(region_a: str | None, region_b: str | None) -> str:
    return f"free energy from region a to region b: G({region_b}) - G({region_a})"


def empty_bins(answer: Answer) -> list[str]:
    empty = answer.marginal.counts == 0
    return [f"{empty.sum()} of {empty.size} bins have no samples, and no value."] if empty.any() else []


def _log_jacobian(label: Label, edges: Floats) -> Floats:
    """Averaged over each bin, which stays exact where the Jacobian goes to zero."""
    volumes = (
        edges**3 if label.kind == "distance" else -np.cos(np.radians(edges) if label.unit == "deg" else edges)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(np.diff(volumes) / np.diff(edges))
