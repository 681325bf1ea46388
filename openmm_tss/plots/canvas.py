"""What all plots share."""

import io

from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#8a8a8a"


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def literal(text: str) -> str:
    """A user's words, which matplotlib would otherwise read as mathematics between dollar signs."""
    return "".join(each if each.isprintable() else "?" for each in text).replace("$", r"\$")


def png_of(figure: Figure, converged: bool) -> bytes:
    if not converged:
        figure.suptitle("Not converged: see the warnings", color="firebrick")
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()
