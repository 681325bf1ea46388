"""Which conformers, poses and numbers of waters the replicas saw, by rung and by end state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.plots.canvas import ORANGE, SERIES, legend_above, new_figure, new_panel, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS, _COLUMNS, _MOST_POINTS = 36, 4, 1500


def torsion_figure(
    rungs: Ints, angles: Floats, n_rungs: int, period: int, wells: Sequence[int], path: str
) -> Figure:
    """Each rung's histogram is shaded by its own largest bin. The angle's range is cut between the wells."""
    figure, axes = new_panel(f"rung, {short(path, 44)}", "angle (°)")
    bottoms = np.sort(np.mod(wells, period))
    gaps = np.diff(bottoms, append=bottoms[0] + period)
    low = bottoms[gaps.argmax()] + gaps.max() / 2 - period
    edges = np.arange(n_rungs + 1) - 0.5, np.linspace(low, low + period, _BINS + 1)
    counts = np.histogram2d(rungs, (angles - low) % period + low, edges)[0]
    shades = (counts / np.maximum(counts.max(axis=1, keepdims=True), 1)).T
    axes.pcolormesh(*edges, np.sqrt(shades), cmap="Blues", vmin=0, vmax=1, rasterized=True)
    for index, well in enumerate((bottoms - low) % period + low):
        axes.axhline(
            well, color=ORANGE, linewidth=1, linestyle=":", label=None if index else "wells in vacuum"
        )
    legend_above(axes)
    return figure


def angles_figure(
    names: Sequence[str], periods: Sequence[int], seen: Sequence[Mapping[str, Floats]]
) -> Figure:
    """A small panel for each angle, with its histogram in each end state that has it."""
    rows, states = -(-len(names) // _COLUMNS), list(dict.fromkeys(state for each in seen for state in each))
    figure, lines = new_figure(7.8, 0.5 + 1.1 * rows, layout=None), {}
    margin = 1 / figure.get_figheight()
    grid = figure.add_gridspec(
        rows, _COLUMNS, left=0.02, right=0.98, bottom=0.27 * margin, top=1 - 0.55 * margin, hspace=0.8
    )
    for index, (name, period, by_state) in enumerate(zip(names, periods, seen, strict=True)):
        axes, low = figure.add_subplot(grid[divmod(index, _COLUMNS)]), -period / 3
        for state, angles in by_state.items():
            counts, edges = np.histogram((angles - low) % period + low, _BINS, (low, low + period))
            colour = SERIES[states.index(state) % len(SERIES)]
            lines[short(state)] = axes.stairs(
                counts / max(len(angles), 1), edges, color=colour, baseline=None
            )
        axes.set_title(short(name, 34), fontsize=8, pad=2)
        axes.set(yticks=[], xticks=np.linspace(low, low + period, 4), ylim=(0, None))
        axes.tick_params(labelsize=7)
        axes.spines[["top", "right", "left"]].set_visible(False)
    figure.legend(lines.values(), lines.keys(), loc="upper left", ncols=8, frameon=False, fontsize=8)
    return figure


def end_states_figure(label: str, series: Mapping[str, tuple[Floats, Floats]]) -> Figure:
    """The times and values of each end state."""
    figure, axes = new_panel("time of one replica after another (ns)", label)
    for index, (times, values) in enumerate(series.values()):
        stride = 1 + len(times) // _MOST_POINTS
        colour = SERIES[index % len(SERIES)]
        axes.plot(times[::stride], values[::stride], ".", markersize=3, color=colour, rasterized=True)
    keys = [axes.fill([], [], color=line.get_color())[0] for line in axes.lines]
    axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])
    legend_above(axes, [short(name) for name in series], keys)
    return figure
