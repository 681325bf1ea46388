"""Where samples and walkers were."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.plots.canvas import BLUE, GREY, ORANGE, SERIES, legend_above, new_panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS, _MOST_DOTS = 160, 20_000


def histograms_figure(samples: Sequence[Floats], labels: Sequence[str]) -> Figure:
    """Each window's samples: a histogram along one variable, or dots over the first two."""
    if len(labels) > 1:
        figure, axes = new_panel(*labels[:2])
        each = max(1, _MOST_DOTS // len(samples))
        kept = [values[:: -(-len(values) // each)] for values in samples]
        for index, color in enumerate(SERIES[:7]):
            if group := kept[index::7]:
                axes.plot(*np.concatenate(group)[:, :2].T, ".", markersize=1, color=color, rasterized=True)
        return figure
    figure, axes = new_panel(labels[0], "share of the window's samples")
    bins = int(np.clip(sum(map(len, samples)) ** 0.5, _BINS // 4, _BINS))
    edges = np.histogram_bin_edges([end for each in samples for end in (each.min(), each.max())], bins)
    for index, values in enumerate(samples):
        shares = np.histogram(values, edges)[0] / len(values)
        seen = np.convolve(shares, [1, 1, 1], "same") > 0
        color = SERIES[index % 3]
        axes.plot((edges[1:] + edges[:-1]) / 2, np.where(seen, shares, np.nan), color=color, linewidth=0.9)
    axes.set_ylim(bottom=0)
    return figure


def walkers_figure(values: Floats, weights: Floats | None, label: str) -> Figure:
    """Along one variable."""
    figure, axes = new_panel(label, "share in each interval", yscale="log")
    counts, edges = np.histogram(values, _BINS // 4)
    curves = [(counts.astype(float), ORANGE, "walkers")]
    if weights is not None:
        curves.append((np.histogram(values, edges, weights=weights)[0], BLUE, "weight"))
    for amounts, color, name in curves:
        shares = np.where(amounts > 0, amounts / amounts.sum(), np.nan)
        axes.stairs(shares, edges, baseline=None, color=color, linewidth=1.6, label=name)
    legend_above(axes)
    return figure


def bins_figure(bins: Ints, weights: Floats) -> Figure:
    """Of the walkers of one round."""
    figure, axes = new_panel("occupied bins, from the heaviest to the lightest", "share", yscale="log")
    members = np.unique(bins, return_inverse=True)[1]
    totals = np.bincount(members, weights) / weights.sum()
    order, ranks = np.argsort(-totals), np.arange(1, len(totals) + 1)
    axes.plot(
        ranks, (np.bincount(members) / len(bins))[order], "s", color=ORANGE, markersize=3, label="walkers"
    )
    axes.plot(ranks, totals[order], "o", color=BLUE, markersize=3, label="weight")
    axes.grid(axis="y", color=GREY, alpha=0.2)
    legend_above(axes)
    return figure
