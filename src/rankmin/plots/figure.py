"""Figures that leave pyplot's global state alone, and text that is drawn as it was written."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")
_LONGEST_LABEL = 32


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, **layout: Any
) -> "tuple[Figure, Any]":
    """A figure and its axes, as from `pyplot.subplots`, which also takes `layout`'s keywords."""
    from matplotlib.figure import Figure

    figure = Figure(size or (1.6 + 4.8 * columns, 1.2 + 3.2 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, **layout)
    for each in figure.axes:
        each.grid(alpha=0.3)
        each.set_axisbelow(True)
    return figure, axes


def save_figure(figure: "Figure", path: str | Path) -> None:
    """Save in the format that the extension names."""
    figure.savefig(path, dpi=150)


def printable(text: object) -> str:
    """Text with its control characters spelled out."""
    return "".join(c if c.isprintable() or c == "\xa0" else ascii(c)[1:-1] for c in str(text))


def literal(label: object) -> str:
    """A user's label, short enough to draw, and safe from being read as mathtext."""
    text = printable(label)
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL - 1]}\N{HORIZONTAL ELLIPSIS}"
    # A legend leaves out the labels that start with an underscore.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
