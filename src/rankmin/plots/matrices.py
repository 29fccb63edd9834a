"""Completed and approximated matrices against their data."""

from typing import TYPE_CHECKING

import numpy as np

from rankmin.apps.approximate import Approximation
from rankmin.apps.complete import Completion
from rankmin.apps.complete.applied import FilledRows
from rankmin.plots.figure import draw_agreement, new_figure
from rankmin.plots.series import MOST_VALUES, draw_singular_values, plot_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CORNER = 150


def plot_completion(answer: Completion) -> "Figure":
    """Draw the known entries, the filled matrix, and the fit. Of a large matrix, one corner."""
    entries, (height, width) = answer.entries, np.minimum(answer.shape, _CORNER)
    inside = (entries.rows < height) & (entries.columns < width)
    given = np.full((height, width), np.nan)
    given[entries.rows[inside], entries.columns[inside]] = entries.values[inside]
    filled = answer.fitted(*np.indices((height, width)))
    figure, axes = new_figure(1, 3, size=(13.5, 4.4))
    corner = " (a corner)" if max(answer.shape) > _CORNER else ""
    _draw_pair(figure, axes, given, filled, f"Known entries{corner}", f"Rank {answer.rank}{corner}")
    draw_agreement(axes[2], entries.values, answer.fitted(entries.rows, entries.columns), "entry")
    return figure


def plot_filled_rows(answer: FilledRows) -> "Figure":
    """Draw new rows before and after they were filled. Of many, one corner."""
    filled, gaps = answer.matrix[:_CORNER, :_CORNER], answer.gaps[:_CORNER, :_CORNER]
    figure, axes = new_figure(1, 2, size=(9, 4.4))
    _draw_pair(figure, axes, np.where(gaps, np.nan, filled), filled, "New rows", "Filled")
    return figure


def plot_approximation(answer: Approximation) -> "Figure":
    """Draw the data and their approximation, and the singular values of both."""
    data = answer.data
    if data.ndim == 1:
        return plot_series(answer)
    figure, axes = new_figure(1, 3, size=(13.5, 4.4))
    fitted = answer.dense()
    _draw_pair(figure, axes, data.real, fitted.real, "Data", f"Rank {answer.rank}")
    before = np.linalg.svd(np.where(np.isnan(data), fitted, data), compute_uv=False)
    count = max(MOST_VALUES, 2 * (answer.rank or 0))
    draw_singular_values(axes[-1], before[:count], answer.factors.values)
    return figure


def _draw_pair(
    figure: "Figure", axes: list["Axes"], given: np.ndarray, found: np.ndarray, *titles: str
) -> None:
    edges = (0.5, found.shape[1] + 0.5, len(found) + 0.5, 0.5)
    least, most = np.nanmin(found), np.nanmax(found)
    for each, matrix, title in zip(axes, (given, found), titles, strict=False):
        image = each.imshow(matrix, aspect="auto", vmin=least, vmax=most, extent=edges)
        image.set_interpolation("nearest")
        each.set(xlabel="column", ylabel="row", title=title)
        each.locator_params(integer=True)
        each.grid(False)
    figure.colorbar(image, ax=axes[1], label="value")
