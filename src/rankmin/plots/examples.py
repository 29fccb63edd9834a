"""The plots of the examples that are plain models."""

from typing import TYPE_CHECKING

import numpy as np

from rankmin.apps.examples import Comparison, Trades
from rankmin.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_trades(answer: Trades) -> "Figure":
    """Draw the holdings before and after."""
    assets = np.arange(1, len(answer.held) + 1)
    figure, axes = new_figure()
    axes.bar(assets - 0.2, answer.held, 0.4, color="0.7", label="before")
    axes.bar(assets + 0.2, answer.held + np.asarray(answer.x), 0.4, label="after")
    title = f"{answer.nonzeros} of {len(assets)} assets are worth their fixed cost to trade"
    axes.set(xlabel="asset", ylabel="share of the wealth", xticks=assets, title=title)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def plot_comparison(answer: Comparison) -> "Figure":
    """Draw the eigenvalues of each method's solution."""
    figure, axes = new_figure()
    for (name, result), marker in zip(answer.results.items(), "osx+", strict=False):
        for values in result.singular_values:
            label, places = f"{name}: rank {result.rank}", np.arange(1, len(values) + 1)
            axes.semilogy(places, values + 1e-17, marker=marker, fillstyle="none", label=label)
    axes.set(xlabel="number", ylabel="eigenvalue", title="Solutions of the same equations")
    axes.legend()
    return figure
