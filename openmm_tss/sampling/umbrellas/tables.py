"""An umbrella answer as the `pmf`, `windows` and `comparison` objects of the JSON result, and as CSV."""

import csv
import io
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from openmm_tss.arrays import Floats
from openmm_tss.emus import HarmonicBias
from openmm_tss.errors import InputError
from openmm_tss.plots.pmf import pmf_png
from openmm_tss.runs.analysis import load_pymbar
from openmm_tss.runs.result import Result, finite
from openmm_tss.umbrella.answer import Answer, Question

_RAW = "-ln of the probability density of the variables, with no Jacobian correction"
_ERROR = "-ln of each bin's normalised probability; a difference between two bins has the errors of both"
_JACOBIANS = {"distance": "2 ln r", "angle": "ln sin θ"}
# pymbar holds several dense matrices of windows × samples.
_MOST_ENTRIES = 50_000_000
_FEWEST_PER_WINDOW = 20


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


def compare_with_pymbar(answer: Answer) -> dict[str, Any]:
    """Where its matrices would be too large, both programs get the same thinned samples."""
    windows = len(answer.used)
    stride = -(-windows * sum(map(len, answer.samples)) // _MOST_ENTRIES)
    if windows**2 * _FEWEST_PER_WINDOW > _MOST_ENTRIES:
        raise InputError(f"--compare pymbar: {windows:,} windows are too many for pymbar's dense matrices.")
    ours = answer
    if stride > 1:
        question = Question(answer.question.edges, iterate=answer.question.iterate)
        ours = Answer([each[::stride] for each in answer.samples], answer.bias, question)
    pymbar, points = load_pymbar(), np.concatenate(ours.samples)
    energies = np.array([ours.bias.energies(window, points) for window in range(windows)])
    counts = np.array([len(each) for each in ours.samples])
    free_energies = pymbar.MBAR(energies, counts, solver_protocol="robust", relative_tolerance=1e-10).f_k
    log_weights = -logsumexp(free_energies[:, None] - energies, b=counts[:, None], axis=0)
    return {
        "program": f"pymbar {pymbar.__version__}",
        "stride": stride,
        "windows": _side_by_side(
            answer.for_all_windows(ours.fit.windows.free_energy),
            answer.for_all_windows(free_energies - free_energies[0]),
        ),
        "pmf": _side_by_side(ours.marginal.free_energy, _histogram(points, log_weights, ours)),
    }


def _histogram(points: Floats, log_weights: Floats, answer: Answer) -> Floats:
    edges, wrapped = answer.question.edges, points.copy()
    for dimension in np.flatnonzero(answer.bias.periods):
        low = edges[dimension][0]
        wrapped[:, dimension] = low + (points[:, dimension] - low) % answer.bias.periods[dimension]
    density = np.histogramdd(wrapped, edges, weights=np.exp(log_weights - log_weights.max()), density=True)[0]
    return -np.log(np.where(density > 0, density / density.max(), np.nan))


def _side_by_side(ours: Floats, theirs: Floats) -> dict[str, Any]:
    difference = ours - theirs
    return {
        "openmm_tss": finite(ours),
        "pymbar": finite(theirs),
        "difference": finite(difference),
        "largest_difference": finite(np.nanmax(np.abs(difference))),
    }


def _plot(result: Result) -> bytes | None:
    assert result.pmf and result.windows
    return pmf_png(result.pmf, result.windows, result.converged)


def _table(result: Result) -> bytes:
    assert result.pmf
    return pmf_csv(result.pmf)


PMF_FILES: dict[str, Callable[[Result], bytes | None]] = {"pmf.png": _plot, "pmf.csv": _table}
