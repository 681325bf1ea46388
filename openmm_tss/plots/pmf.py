"""A PMF with its errors, and the importance of each window."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.plots.canvas import BLUE, GREY, ORANGE, literal, new_figure, png_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def pmf_png(pmf: dict[str, Any], windows: dict[str, Any], converged: bool) -> bytes | None:
    """None while there are no values. Beyond two variables, the others are integrated out."""
    if not np.isfinite(_array(pmf["free_energy"])).any():
        return None
    if len(pmf["variables"]) == 1:
        return png_of(curve_figure(pmf, windows), converged)
    figure = new_figure(14.5, 4.3)
    _draw_surface(pmf, windows, figure.subplots(1, 3, sharex=True, sharey=True))
    return png_of(figure, converged)


def surface_figures(pmf: dict[str, Any], windows: dict[str, Any]) -> list[Figure]:
    """The free energy, its error, and the importances."""
    figures = [new_figure(5.2, 4.2) for _ in range(3)]
    _draw_surface(pmf, windows, [figure.subplots() for figure in figures])
    return figures


def variable_labels(variables: Sequence[dict[str, Any]]) -> list[str]:
    return [literal(each["name"] + f" ({each['unit']})" * bool(each["unit"])) for each in variables]


def curve_figure(pmf: dict[str, Any], windows: dict[str, Any]) -> Figure:
    labels = variable_labels(pmf["variables"])
    figure = new_figure(7, 5.6)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    centers, errors = _array(pmf["centers"]), _array(pmf["error"])
    curves = [(pmf["free_energy"], BLUE, "−ln p")]
    if pmf["correction"]:
        curves.append((pmf["corrected_free_energy"], ORANGE, f"−ln p {pmf['correction']}"))
    for values, color, name in curves:
        values = _array(values)
        top.fill_between(
            centers, values - 2 * errors, values + 2 * errors, color=color, alpha=0.22, linewidth=0
        )
        top.plot(centers, values, ".-", color=color, markersize=4, linewidth=1.2, label=name)
    top.set_ylabel("free energy (kT)")
    top.legend(title="bands: ± 2 standard errors", frameon=False, fontsize="small", title_fontsize="small")

    places, samples = _window_places(pmf, windows)[:, 0], _array(windows["samples"])
    bottom.vlines(places, 0, _array(windows["importance"]), color=GREY, linewidth=3, label="importance")
    bottom.plot(places, samples / samples.mean(), "o", color=BLUE, markersize=3, label="samples")
    bottom.set(xlabel=labels[0], ylabel="window / mean")
    bottom.legend(frameon=False, fontsize="small", ncols=2)
    return figure


def _draw_surface(pmf: dict[str, Any], windows: dict[str, Any], panels: Sequence[Axes]) -> None:
    from matplotlib.colors import PowerNorm

    labels = variable_labels(pmf["variables"])
    x, y = pmf["centers"][:2]
    values, errors = (_array(pmf[key]).reshape(len(x), len(y), -1) for key in ("free_energy", "error"))
    weights = np.nan_to_num(np.exp(-values))
    with np.errstate(divide="ignore", invalid="ignore"):
        totals = weights.sum(axis=2)
        values, errors = -np.log(totals / totals.max()), np.nansum(weights * errors, axis=2) / totals
    values = np.ma.masked_invalid(values.T)

    panels[0].figure.colorbar(
        panels[0].pcolormesh(x, y, values, cmap="viridis", rasterized=True), label="−ln p (kT)"
    )
    panels[0].set_title("Free energy" + " (other variables integrated out)" * (len(labels) > 2))
    highest = np.nanpercentile(errors, 98)
    panels[1].figure.colorbar(
        panels[1].pcolormesh(x, y, errors.T, cmap="magma_r", vmin=0, vmax=highest, rasterized=True),
        label="kT",
        extend="max",
    )
    panels[1].set_title("Standard error" + " (upper bound)" * (len(labels) > 2))
    places, importances = _window_places(pmf, windows), _array(windows["importance"])
    order = np.argsort(importances)
    dots = panels[2].scatter(
        places[order, 0],
        places[order, 1],
        c=importances[order],
        s=42,
        cmap="Reds",
        norm=PowerNorm(0.5, 0),
        linewidths=0,
    )
    panels[2].figure.colorbar(dots, label="relative to the mean")
    panels[2].set_title("Importance of each window")
    for panel, color in ((panels[0], "white"), (panels[2], GREY)):
        if min(len(x), len(y)) > 1:
            panel.contour(x, y, values, 10, colors=color, linewidths=0.5)
    for panel in panels:
        panel.set(xlabel=labels[0], ylabel=labels[1])


def _window_places(pmf: dict[str, Any], windows: dict[str, Any]) -> Floats:
    """The centres, each at its image nearest to the middle of the bins."""
    count = len(pmf["variables"])
    places = _array(windows["centers"]).reshape(-1, count)
    for dimension, variable in enumerate(pmf["variables"]):
        if period := variable["period"]:
            middle = np.mean(pmf["centers"] if count == 1 else pmf["centers"][dimension])
            places[:, dimension] -= period * np.rint((places[:, dimension] - middle) / period)
    return places


def _array(values: list[Any]) -> Floats:
    return np.array(values, np.float64)
