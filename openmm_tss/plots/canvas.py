"""What all plots share. matplotlib is slow to load, so that waits until a figure is made."""

from __future__ import annotations

import io
import logging
import warnings
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# On a new machine matplotlib announces that it is listing the fonts.
logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)

BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#8a8a8a"
SERIES = (BLUE, ORANGE, "#2a8a62", "#b03a6b", "#6b4fb3", "#1d9bb0", "#8c6d31", "#555555")
_LONGEST_NAME = 22


def new_figure(width: float, height: float, layout: Literal["constrained"] | None = "constrained") -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout=layout)


def new_panel(xlabel: str, ylabel: str, **properties: Any) -> tuple[Figure, Axes]:
    """One small panel with fixed margins, which is drawn in half the time."""
    figure = new_figure(5.2, 3.3, layout=None)
    axes = figure.add_axes((0.14, 0.15, 0.83, 0.74), xlabel=xlabel, ylabel=ylabel, **properties)
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(axis="x", nbins=6)
    return figure, axes


def legend_above(axes: Axes, labels: list[str] | None = None, handles: list[Any] | None = None) -> None:
    """Given with their handles, labels are kept even if they start with an underscore."""
    if handles is None or labels is None:
        handles, labels = axes.get_legend_handles_labels()
    axes.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        frameon=False,
        fontsize=9 if len(labels) < 4 else 7.5,
        borderpad=0,
        borderaxespad=0.3,
        labelspacing=0.15,
        columnspacing=1.2,
        handlelength=1.4,
    )


def literal(text: str) -> str:
    """A user's words, which matplotlib would otherwise read as mathematics between dollar signs."""
    return "".join(each if each.isprintable() else "?" for each in text).replace("$", r"\$")


def short(name: str, longest: int = _LONGEST_NAME) -> str:
    return literal(name if len(name) <= longest else f"{name[: longest - 1]}…")


def png_of(figure: Figure, converged: bool) -> bytes:
    if not converged:
        figure.suptitle("Not converged: see the warnings", color="firebrick")
    return picture_of(figure, "png")


def picture_of(figure: Figure, kind: str) -> bytes:
    """As `png` or `svg`. The same figure gives the same bytes, and text needs no font."""
    from matplotlib import rc_context

    buffer = io.BytesIO()
    metadata = {"Software": None} if kind == "png" else {"Date": None, "Creator": None}
    with rc_context({"svg.hashsalt": "", "svg.fonttype": "path"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=130, metadata=metadata)
    return buffer.getvalue()
