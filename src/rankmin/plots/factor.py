"""Loadings, and how well they reproduce the covariance."""

from typing import TYPE_CHECKING

import numpy as np

from rankmin.apps.factor import Factors
from rankmin.plots.figure import draw_agreement, name_ticks, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_factors(answer: Factors) -> "Figure":
    """Draw the loadings as a heat map, and the fitted covariances against the given ones."""
    loadings, count = np.asarray(answer.loadings), len(answer.labels)
    height = float(np.clip(1.5 + 0.19 * count, 4.5, 9))
    figure, (heat, fit) = new_figure(1, 2, size=(11.5, height))
    shown = loadings if loadings.size else np.zeros((count, 1))
    reach, edges = np.abs(shown).max() or 1.0, (0.5, shown.shape[1] + 0.5, count - 0.5, -0.5)
    image = heat.imshow(shown, "RdBu_r", aspect="auto", vmin=-reach, vmax=reach, extent=edges)
    figure.colorbar(image, ax=heat, label="loading")
    name_ticks(heat.yaxis, answer.labels)
    heat.locator_params(axis="x", integer=True, min_n_ticks=1)
    heat.grid(False)
    heat.set(xlabel="factor", title=f"Loadings of {answer.factors} factors")
    pairs = np.triu_indices(count, 1)
    draw_agreement(
        fit, answer.covariance[pairs], (answer.structure @ loadings.T)[pairs], "covariance"
    )
    return figure
