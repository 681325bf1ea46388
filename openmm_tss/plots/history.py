"""An estimate against the length of the run that gave it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.plots.canvas import BLUE, ORANGE, SERIES, legend_above, new_panel, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIME = "simulated time (ns)"


def history_figure(series: Mapping[str, Floats], label: str, logarithmic: bool = False) -> Figure:
    """Each series has rows of time, value, and the two ends of its band. The last row is the result."""
    from matplotlib.ticker import LogLocator, NullFormatter

    figure, axes = new_panel(_TIME, label, yscale="log" if logarithmic else "linear")
    lines = []
    for rows, color in zip(series.values(), SERIES, strict=False):
        times, values, lows, highs = rows.T
        axes.fill_between(times, lows, highs, color=color, alpha=0.18, linewidth=0)
        axes.axhline(values[-1], color=color, linewidth=0.8, linestyle=":")
        lines += axes.plot(times, values, "o-", color=color, markersize=4)
    axes.set_xlim(left=0)
    if logarithmic:
        low, high = axes.get_ylim()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    if len(series) > 1:
        legend_above(axes, [short(name, 14) for name in series], lines)
    return figure


def settling_figure(times: Floats, errors: Floats, distances: Floats) -> Figure:
    figure, axes = new_panel(_TIME, "root mean square over bins (kT)")
    axes.plot(times, errors, "o-", color=BLUE, markersize=4, label="standard error")
    axes.plot(
        times[:-1], distances[:-1], "s--", color=ORANGE, markersize=4, label="distance from the final PMF"
    )
    axes.set(xlim=(0, None), ylim=(0, 1.1 * np.nanmax([errors, distances]) or 1))
    legend_above(axes)
    return figure
