"""The staircase of rank against tolerance."""

from typing import TYPE_CHECKING

import numpy as np

from rankmin.model.tradeoff import TradeOff
from rankmin.plots.figure import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_tradeoff(tradeoff: TradeOff) -> "Figure":
    """Draw the ranks that a sweep found, with the proved lower bound beneath them.

    Args:
        tradeoff: From `rankmin.sweep` or `Problem.sweep`.
    """
    order = np.argsort(tradeoff.values)
    values = np.array(tradeoff.values, dtype=float)[order]
    ranks = np.array(tradeoff.ranks, dtype=float)[order]
    bounds = np.array(tradeoff.lower_bounds)[order]
    # Between two values, an answer carries over from the tighter and a bound from the looser.
    loosens = bounds[0] >= bounds[-1] and not ranks[0] < ranks[-1]
    found, proved = ("post", "pre") if loosens else ("pre", "post")
    figure, axes = new_figure()
    axes.step(values, ranks, "o-", where=found, label="found and verified", zorder=3)
    axes.step(values, bounds, "--", where=proved, color="C3", label="proved lower bound")
    axes.fill_between(values, bounds, step=proved, color="C3", alpha=0.1, linewidth=0)
    if np.isnan(ranks).any():
        missed = values[np.isnan(ranks)]
        top = axes.get_xaxis_transform()
        axes.plot(missed, [0.97] * len(missed), "kx", transform=top, label="no answer")
    if values[0] > 0 and values[-1] >= 20 * values[0]:
        axes.set_xscale("log")
    name = next((p.RANK for p in tradeoff.points if getattr(p, "RANK", None)), "rank")
    parameter = literal(tradeoff.parameter)
    axes.set_xlabel("relative error allowed (tol)" if parameter == "tol" else parameter)
    axes.set(ylabel=name, title=f"Trade-off between {name} and {parameter}")
    axes.set_ylim(0, 1.12 * np.nanmax([1, *ranks, *bounds]))
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.legend()
    return figure
