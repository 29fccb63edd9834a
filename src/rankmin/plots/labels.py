"""Labels beside points, placed so that they do not collide."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rankmin.plots.figure import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LABELS = 60
_SIZE = 8
_GAPS = (4, 11, 20)
_DIRECTIONS = np.array([(1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])


def label_points(axes: "Axes", places: np.ndarray, labels: Sequence[Any]) -> None:
    """Give each label the nearest free side of its point. Call it after all other drawing."""
    if len(labels) > MOST_LABELS:
        return
    figure: Any = axes.get_figure()
    figure.draw_without_rendering()
    spots = axes.transData.transform(places) * 72 / figure.dpi
    frame = axes.bbox.get_points() * 72 / figure.dpi
    centres, halves = list(spots), [np.full(2, 2.5)] * len(spots)
    for place, spot, text in zip(places, spots, map(literal, labels), strict=True):
        half = _SIZE * np.array([0.3 * len(text), 0.55])
        offsets = np.vstack([_DIRECTIONS * (half + gap) for gap in _GAPS])
        overlaps = half + np.array(halves) - np.abs(spot + offsets[:, None] - np.array(centres))
        outside = ((spot + offsets - half < frame[0]) | (spot + offsets + half > frame[1])).any(1)
        best = int(np.argmin(np.maximum(overlaps, 0).prod(axis=2).sum(axis=1) + 30 * outside))
        centres.append(spot + offsets[best])
        halves.append(half)
        side, gap = _DIRECTIONS[best % len(_DIRECTIONS)], _GAPS[best // len(_DIRECTIONS)]
        note = axes.annotate(
            text,
            place,
            side * gap,
            textcoords="offset points",
            arrowprops={"arrowstyle": "-", "linewidth": 0.4} if gap > _GAPS[0] else None,
            fontsize=_SIZE,
            ha=("right", "center", "left")[side[0] + 1],
            va=("top", "center", "bottom")[side[1] + 1],
        )
        note.set_in_layout(False)
