"""A network of ligands, with the error of each edge."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.csgraph import shortest_path

from openmm_tss.arrays import Floats, Ints
from openmm_tss.plots.canvas import BLUE, GREY, ORANGE, new_figure, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELLED = 45
_LAYOUTS = 6


def network_figure(
    ligands: Sequence[Mapping[str, Any]], edges: Sequence[Mapping[str, Any]], unit: str
) -> Figure:
    """Of the lists in a result's `network`."""
    from matplotlib import colormaps, colors
    from matplotlib.cm import ScalarMappable

    index = {ligand["name"]: number for number, ligand in enumerate(ligands)}
    ends = np.array([(index[edge["from"]], index[edge["to"]]) for edge in edges])
    points, size = _layout(len(ligands), ends), min(11.0, 4.5 + 0.75 * np.sqrt(len(ligands)))
    figure = new_figure(size, 0.75 * size, layout=None)
    axes = figure.add_axes((0.01, 0.01, 0.86, 0.98))
    errors = [edge["error"] for edge in edges if edge["error"] is not None]
    shades = colors.ListedColormap(colormaps["viridis"](np.linspace(0.8, 0, 64)))
    scale = ScalarMappable(colors.Normalize(0, max(errors, default=0) or 1), shades)
    seen: dict[frozenset[int], int] = {}
    for edge, pair in zip(edges, ends, strict=True):
        # Two stars can measure the same pair.
        repeat = seen[frozenset(pair)] = seen.get(frozenset(pair), -1) + 1
        line = points[np.sort(pair)]
        line = line + 0.06 * repeat * (line[1] - line[0])[::-1] * (1, -1)
        error = edge["error"]
        if edge["suspect"]:
            axes.plot(*line.T, color="firebrick", lw=7, alpha=0.35, zorder=1)
        style = {"color": GREY, "ls": ":"} if error is None else {"color": scale.to_rgba(error)}
        axes.plot(*line.T, lw=2, zorder=2, **style)
        if error is not None and len(edges) <= _MOST_LABELLED:
            box = {"fc": "white", "ec": "none", "pad": 0.8, "alpha": 0.85}
            middle = line[0] + (0.42 + 0.2 * repeat) * (line[1] - line[0])
            axes.text(
                middle[0], middle[1], f"{error:.2f}", ha="center", va="center", fontsize=7, bbox=box, zorder=3
            )
    for ligand, point in zip(ligands, points, strict=True):
        box = {
            "boxstyle": "round,pad=0.25",
            "fc": "white",
            "ec": BLUE if ligand["converged"] else ORANGE,
            "lw": 1.2,
        }
        font = 9 if len(ligands) <= 20 else 7
        axes.text(
            point[0],
            point[1],
            short(ligand["name"], 16),
            ha="center",
            va="center",
            fontsize=font,
            bbox=box,
            zorder=4,
        )
    axes.margins(0.14 if len(ligands) <= 20 else 0.07, 0.06)
    axes.set_axis_off()
    if errors:
        figure.colorbar(
            scale, figure.add_axes((0.89, 0.25, 0.015, 0.5)), label=f"standard error of the edge ({unit})"
        )
    return figure


def _layout(count: int, ends: Ints) -> Floats:
    """Points whose distances are as near as can be to the numbers of edges between them."""
    linked = np.zeros((count, count))
    linked[tuple(ends.T)] = 1
    steps = shortest_path(linked, directed=False, unweighted=True).clip(max=count) + np.eye(count)

    def stress(flat: Floats) -> tuple[float, Floats]:
        offsets = flat.reshape(-1, 1, 2) - flat.reshape(-1, 2)
        lengths = np.linalg.norm(offsets, axis=2) + np.eye(count)
        strain = lengths / steps - 1
        # The second term keeps labels apart.
        pulls = 2 * strain / steps - 0.04 / (lengths + 0.05) ** 3
        energy = (strain**2).sum() + (0.02 / (lengths + 0.05) ** 2).sum()
        return float(energy), 2 * ((pulls / lengths)[:, :, None] * offsets).sum(axis=1).ravel()

    starts = np.random.default_rng(0).normal(size=(_LAYOUTS, 2 * count)) * steps.max() / 3
    best = min(
        (minimize(stress, each, jac=True, method="L-BFGS-B") for each in starts), key=lambda fit: fit.fun
    )
    points = best.x.reshape(-1, 2) - best.x.reshape(-1, 2).mean(axis=0)
    return np.asarray(points @ np.linalg.svd(points, full_matrices=False)[2].T)
