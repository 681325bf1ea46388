"""Plots that several jobs draw: the estimate against time, and the histograms of windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.plots.canvas import SERIES
from openmm_tss.plots.history import history_figure, settling_figure
from openmm_tss.plots.pmf import variable_labels
from openmm_tss.plots.populations import histograms_figure
from openmm_tss.report.page import Plot
from openmm_tss.umbrella.answer import HIGHEST_WANTED

SHARES = (0.125, 0.25, 0.5, 0.75)
TITLE = "Estimate against time"
_THINNED = " Earlier points use evenly thinned samples, so their errors are a little larger."
Point = tuple[float, float | None, float | None]
_MOST_IN_HISTOGRAM = 20_000


def history_plots(series: dict[str, list[Point]], unit: str, is_thinned: bool) -> list[Plot]:
    """Each series has the time, value and error of earlier parts, and then of the whole."""
    bands: dict[str, Floats] = {}
    for name, points in series.items():
        times, values, errors = np.array(points, float).T
        if np.isfinite(values[-1]) and len(bands) < len(SERIES):
            bands[name] = np.column_stack([times, values, values - 2 * errors, values + 2 * errors])
    if not bands:
        return []
    caption = (
        "What the run would have given had it stopped earlier, with two standard errors either side. "
        "The band should narrow around a level line."
    )
    caption += _THINNED * is_thinned + f" The first {len(bands)} results are shown." * (
        len(bands) < len(series)
    )
    return [Plot("estimate", TITLE, caption, history_figure(bands, f"free energy ({unit})"))]


def settling_plots(times: Sequence[float], pmfs: Sequence[dict[str, Any]], is_thinned: bool) -> list[Plot]:
    """The last PMF is the result."""
    curves = [np.array(pmf["free_energy"], float).ravel() for pmf in pmfs]
    errors = np.array([pmf["typical_error"] for pmf in pmfs], float)
    if not np.isfinite(errors[-1]):
        return []
    gaps = [(curve - curves[-1])[np.isfinite(curve) & (curves[-1] <= HIGHEST_WANTED)] for curve in curves]
    distances = np.array([gap.std() if gap.size else np.nan for gap in gaps])
    caption = (
        "The PMF from the first part of the run, against the final one. A distance well above the error "
        "means that the curve was still drifting." + _THINNED * is_thinned
    )
    return [
        Plot("settling", "The PMF against time", caption, settling_figure(np.array(times), errors, distances))
    ]


def histograms_plot(samples: Sequence[Floats], pmf: dict[str, Any]) -> Plot:
    """Each window's samples, with periodic variables wrapped around the middle of the bins."""
    variables = pmf["variables"]
    middles = [np.mean(each) for each in ([pmf["centers"]] if len(variables) == 1 else pmf["centers"])]
    periods = np.array([each["period"] or 0.0 for each in variables])
    kept = [each[:: 1 + len(each) // _MOST_IN_HISTOGRAM] for each in samples if len(each)]
    wrapped = [each - periods * np.rint((each - middles) / np.where(periods, periods, 1)) for each in kept]
    caption = "The samples of each window, in alternating colours. Neighbours must overlap."
    return Plot("histograms", "Histograms", caption, histograms_figure(wrapped, variable_labels(variables)))
