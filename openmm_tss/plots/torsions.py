"""Which conformer of a torsion the replicas were in, along the ladder."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.plots.canvas import ORANGE, legend_above, new_panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 36


def torsion_figure(rungs: Ints, angles: Floats, n_rungs: int, period: int, wells: Sequence[int]) -> Figure:
    """Each rung's histogram is shaded by its own largest bin. The angle's range is cut between the wells."""
    figure, axes = new_panel("rung, from coupled to decoupled", "angle (°)")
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
