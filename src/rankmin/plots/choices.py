"""Which items were chosen."""

from typing import TYPE_CHECKING

import numpy as np

from rankmin.apps.knapsack import Packing
from rankmin.apps.subset_sum import Subset
from rankmin.plots.figure import new_figure
from rankmin.plots.labels import label_points

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_packing(answer: Packing) -> "Figure":
    """Draw each item's value against its weight."""
    chosen, items = np.asarray(answer.chosen) > 0, np.column_stack([answer.weights, answer.values])
    figure, axes = new_figure(size=(7, 5.2))
    axes.plot(*items[chosen].T, "o", label="chosen")
    axes.plot(*items[~chosen].T, "o", color="0.5", fillstyle="none", label="left out")
    title = f"Value {answer.value:g}, at a weight of {answer.weight:g} out of {answer.capacity:g}"
    axes.set(xlabel="weight", ylabel="value", title=title)
    figure.legend(loc="outside lower center", ncols=2)
    label_points(axes, items, answer.labels)
    return figure


def plot_subset(answer: Subset) -> "Figure":
    """Draw the numbers, and the running sum of the chosen ones."""
    chosen, numbers = np.asarray(answer.chosen) > 0, np.array(answer.numbers, float)
    places = np.arange(1, len(numbers) + 1)
    figure, axes = new_figure(size=(7.5, 4.4))
    axes.bar(places[chosen], numbers[chosen], label="chosen")
    axes.bar(places[~chosen], numbers[~chosen], color="0.8", label="left out")
    axes.step(places, np.cumsum(numbers * chosen), "C1", where="mid", label="running sum")
    axes.axhline(float(answer.target), color="k", linestyle=":", label="target")
    axes.set(xlabel="position", ylabel="number", title=f"A subset with the sum {answer.target}")
    axes.locator_params(axis="x", integer=True)
    figure.legend(loc="outside lower center", ncols=4)
    return figure
