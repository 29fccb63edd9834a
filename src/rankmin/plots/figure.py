"""Figures that leave pyplot's global state alone, and text that is drawn as it was written."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")
_LONGEST_LABEL, _MOST_TICKS, _MOST_POINTS = 32, 45, 5000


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


def name_ticks(axis: Any, labels: Sequence[object]) -> None:
    """Label the positions 0, 1, ... of an axis, or every few of them if there are many."""
    stride = 1 + len(labels) // _MOST_TICKS
    axis.set_ticks(range(0, len(labels), stride), list(map(literal, labels[::stride])), fontsize=8)


def draw_agreement(axes: "Axes", given: Any, fitted: Any, name: str) -> None:
    """Fitted values against given ones."""
    some = slice(None, None, 1 + len(given) // _MOST_POINTS)
    axes.plot(given[some], fitted[some], ".", markersize=4)
    middle = float(given.mean()) if len(given) else 0.0
    axes.axline((middle, middle), slope=1, color="k", linewidth=0.8, linestyle="--")
    axes.set(xlabel=f"given {name}", ylabel=f"fitted {name}", title="Fit")
