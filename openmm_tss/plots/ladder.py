"""How replicas moved along a ladder of rungs. `edges` counts the lines of a star, laid end to end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from openmm_tss.arrays import Floats, Ints
from openmm_tss.plots.canvas import BLUE, GREY, ORANGE, SERIES, legend_above, new_figure, new_panel, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_TRACES = 4
_MOST_POINTS, _MOST_LABELS = 800, 24
_TIME = "simulated time (ns)"


def traces_figure(rungs: NDArray[np.integer], ns_per_move: float, burn_in: float, edges: int) -> Figure:
    """`rungs` is replicas × moves. On a star only dots are drawn, since a line would cross other edges."""
    from matplotlib.ticker import MaxNLocator

    figure, axes = new_panel(_TIME, "rung")
    moves = np.arange(0, rungs.shape[1], -(-rungs.shape[1] // _MOST_POINTS))
    style = (
        {"linewidth": 0.6}
        if edges == 1
        else {"linestyle": "", "marker": ".", "markersize": 2, "rasterized": True}
    )
    for replica, (trace, color) in enumerate(zip(rungs[:MOST_TRACES], SERIES, strict=False)):
        times = (moves + 1) * ns_per_move
        axes.plot(times, trace[moves], color=color, alpha=0.8, label=f"replica {replica}", **style)
    axes.axvspan(0, burn_in, color=GREY, alpha=0.2, linewidth=0, label="burn-in")
    axes.set_xlim(0, rungs.shape[1] * ns_per_move)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    legend_above(axes)
    return figure


def visits_figure(visits: Ints, target: Floats, edges: int) -> Figure:
    figure, axes = _by_rung("share of the samples (%)", len(visits), edges)
    bounds = np.arange(len(visits) + 1) - 0.5
    axes.stairs(
        100 * visits / max(int(visits.sum()), 1), bounds, fill=True, color=BLUE, alpha=0.55, label="visits"
    )
    axes.stairs(100 * target, bounds, baseline=None, color=ORANGE, linewidth=1.6, label="target")
    legend_above(axes)
    return figure


def profile_figure(values: Floats, errors: Floats, unit: str, edges: int) -> Figure:
    figure, axes = _by_rung(f"free energy ({unit})", len(values), edges)
    for rungs in np.split(np.arange(len(values)), edges):
        low, high = (values[rungs] + sign * 2 * errors[rungs] for sign in (-1, 1))
        axes.fill_between(rungs, low, high, color=BLUE, alpha=0.18, linewidth=0)
        axes.plot(rungs, values[rungs], "o-" if edges == 1 else "-", color=BLUE, markersize=3)
    return figure


def overlap_figure(overlaps: Floats, edges: int) -> Figure:
    figure, axes = _by_rung("overlap with the next rung", len(overlaps), edges)
    axes.plot(np.arange(len(overlaps)) + 0.5, overlaps, "o-", color=BLUE, markersize=3 * (edges == 1))
    axes.axhline(0.5, color=GREY, linewidth=0.8, linestyle=":")
    axes.set_ylim(0, max(0.55, 1.05 * np.nanmax(overlaps, initial=0)))
    return figure


def round_trips_figure(passages: Sequence[Floats], names: Sequence[str], span: Floats, needed: int) -> Figure:
    """`passages` holds the times of each edge's crossings, within the `span` after the burn-in."""
    figure, axes = new_panel(_TIME, "round trips")
    lines = []
    for index, times in enumerate(passages):
        counts = np.arange(0, len(times), 1 + len(times) // _MOST_POINTS)
        x, y = [span[0], *times[counts], span[1]], np.array([0, *(counts + 1), len(times)]) / 2
        lines += axes.step(x, y, where="post", color=SERIES[index % len(SERIES)])
    enough = axes.axhline(needed, color=GREY, linestyle="--", linewidth=1)
    named = 1 < len(lines) < len(SERIES)
    labels = [short(name, 14) for name in names] * named
    legend_above(axes, [*labels, "the least to trust"], [*lines * named, enough])
    axes.set(xlim=(0, span[1]), ylim=(0, None))
    return figure


def star_figure(names: Sequence[str], values: Sequence[str], ratios: Floats) -> Figure:
    """`ratios` holds each rung's visits over its target, edge by edge from the hub outward."""
    from matplotlib.colors import TwoSlopeNorm

    figure = new_figure(5.2, 3.3, layout=None)
    axes = figure.add_axes((0, 0, 0.84, 1), aspect="equal", xlim=(-1.9, 1.9), ylim=(-1.42, 1.42))
    axes.set_axis_off()
    angles = (
        np.pi / 2 + np.pi / len(names) * (len(names) < 3) - 2 * np.pi * np.arange(len(names)) / len(names)
    )
    tips = np.column_stack([np.cos(angles), np.sin(angles)])
    points = (tips[:, None] * np.linspace(0.1, 1, len(ratios) // len(names))[:, None]).reshape(-1, 2)
    dots = axes.scatter(
        points[:, 0],
        points[:, 1],
        c=ratios,
        s=22,
        cmap="RdYlBu",
        norm=TwoSlopeNorm(1, 0, 2),
        linewidths=0,
        zorder=2,
    )
    for (x, y), name, value in zip(tips, names, values, strict=True):
        axes.plot([0, x], [0, y], color="#444444", linewidth=6.5, solid_capstyle="round", zorder=1)
        if len(names) <= _MOST_LABELS:
            text = short(name, 14) + f"\n{value}" * (len(names) <= _MOST_LABELS // 2)
            side = "center" if abs(x) < 0.3 else "left" if x > 0 else "right"
            axes.text(1.1 * x, 1.22 * y, text, ha=side, va="center", fontsize=8)
    figure.colorbar(dots, cax=figure.add_axes((0.86, 0.2, 0.022, 0.6)), label="visits / target", extend="max")
    return figure


def _by_rung(label: str, count: int, edges: int) -> tuple[Figure, Axes]:
    from matplotlib.ticker import MaxNLocator

    figure, axes = new_panel("rung", label, xlim=(-0.5, count - 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    for edge in range(1, edges):
        axes.axvline(edge * count // edges - 0.5, color=GREY, linewidth=0.5)
    return figure, axes
