"""Computed against experimental values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from openmm_tss.plots.canvas import BLUE, GREY, ORANGE, literal, new_figure, png_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAND = 1.0
_MOST_LABELS, _LONGEST_LABEL = 10, 24


def parity_png(points: Sequence[Any], unit: str, remarks: Sequence[str]) -> bytes:
    return png_of(parity_figure(points, unit, remarks), converged=True)


def parity_figure(points: Sequence[Any], unit: str, remarks: Sequence[str]) -> Figure:
    """A point has a `name`, `experimental`, `value`, `error` and `converged`. The furthest off are named."""
    figure = new_figure(5.6, 5.6)
    axes = figure.subplots()
    x, y, error = np.array([(each.experimental, each.value, each.error or 0.0) for each in points]).T
    margin = max(_BAND, 0.12 * np.ptp([x, y]))
    ends = np.array([np.min([x, y]) - margin, np.max([x, y]) + margin])
    axes.fill_between(
        ends, ends - _BAND, ends + _BAND, color=GREY, alpha=0.15, lw=0, label=f"±{_BAND:g} {unit}"
    )
    axes.plot(ends, ends, color=GREY, lw=1)
    converged, size = np.array([each.converged for each in points]), 5 if len(points) < 100 else 2.5
    for chosen, color, face, label in (
        (converged, BLUE, BLUE, "converged"),
        (~converged, ORANGE, "white", "not converged"),
    ):
        if chosen.any():
            axes.errorbar(
                x[chosen], y[chosen], error[chosen], fmt="o", ms=size, color=color, mfc=face, label=label
            )
    labelled: list[int] = []
    for index in np.argsort(-np.abs(y - x))[:_MOST_LABELS]:
        apart = np.abs([x[labelled] - x[index], 6 * (y[labelled] - y[index])]).max(axis=0) / np.ptp(ends)
        if (apart > 0.2).all():
            labelled.append(index)
            side = 1 if x[index] < ends.mean() else -1
            axes.annotate(
                literal(points[index].name[:_LONGEST_LABEL]),
                (x[index], y[index]),
                (6 * side, 0),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                fontsize=8,
            )
    axes.text(0.03, 0.97, "\n".join(remarks), transform=axes.transAxes, va="top", fontsize=9)
    axes.set(
        xlim=ends, ylim=ends, aspect="equal", xlabel=f"experimental ({unit})", ylabel=f"computed ({unit})"
    )
    axes.legend(loc="lower right", frameon=False, fontsize=9)
    return figure
