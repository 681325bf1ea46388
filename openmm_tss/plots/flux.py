"""The flux into the sink against time, which is level once the ensemble has reached its steady state."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from openmm_tss.plots.canvas import BLUE, GREY, ORANGE, new_figure, png_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLOCKS = 20


def flux_png(
    flux: dict[str, Any], rate: float | None, interval: list[float] | None, converged: bool
) -> bytes:
    return png_of(flux_figure(flux, rate, interval), converged)


def flux_figure(flux: dict[str, Any], rate: float | None, interval: list[float] | None) -> Figure:
    figure = new_figure(7, 5.6)
    top, bottom = figure.subplots(2, sharex=True)
    ends, by_repeat = 1000 * np.array([0, *flux["time_ns"]]), np.array(flux["by_repeat"])
    arrived = np.cumsum(np.insert(by_repeat * np.diff(ends) / 1000, 0, 0, axis=1), axis=1)
    marks = np.unique(np.linspace(0, len(ends) - 1, _BLOCKS + 1).round().astype(int))
    blocks = np.diff(arrived[:, marks].mean(axis=0)) / np.diff(ends[marks]) * 1000

    top.stairs(
        np.where(blocks > 0, blocks, np.nan),
        ends[marks],
        baseline=None,
        color=BLUE,
        linewidth=1.6,
        label="mean of the repeats",
    )
    if rate and interval and None not in interval:
        top.axhspan(*interval, color=ORANGE, alpha=0.2, linewidth=0)
        top.axhline(rate, color=ORANGE, label="estimate, with its 95% interval")
    top.set(yscale="log", ylabel="flux into the sink (1/ns)")
    bottom.plot(ends, arrived.T, color=GREY, linewidth=0.7)[0].set_label("each repeat")
    bottom.plot(ends, arrived.mean(axis=0), color=BLUE, linewidth=2, label="mean: straight at steady state")
    bottom.set(xlabel="time of each walker (ps)", ylabel="weight that has arrived", xlim=(0, ends[-1]))
    for panel in (top, bottom):
        panel.axvspan(0, 1000 * flux["burn_in_ns"], color=GREY, alpha=0.15, linewidth=0, label="burn-in")
        panel.legend(frameon=False, fontsize="small")
    return figure
