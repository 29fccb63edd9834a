"""A dispatch against its limits."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rankmin.apps.powerflow import Dispatch
from rankmin.plots.figure import name_ticks, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_dispatch(answer: Dispatch) -> "Figure":
    """Draw the voltages, the generation and the flows, each within its limits."""
    network = answer.network
    vm, va = (np.asarray(x)[network.buses] for x in (answer.vm, answer.va))
    flows = np.abs(network.flows(vm * np.exp(1j * np.radians(va)))).max(axis=0) * network.base
    output = np.asarray(answer.pg)[network.generators]
    panels: Any = (
        ("bus", "voltage (p.u.)", vm, network.bus[:, 12], network.bus[:, 11]),
        ("generator at bus", "active power (MW)", output, network.gen[:, 9], network.gen[:, 8]),
        ("branch in service", "apparent power (MVA)", flows, 0, network.ratings * network.base),
    )
    figure, axes = new_figure(3, size=(8.5, 8))
    for each, (name, unit, values, low, high) in zip(axes, panels, strict=True):
        places, reach = np.arange(len(values)), 2 * np.abs(values).max() + 1e-9
        low, high = np.maximum(low, -reach), np.minimum(high, reach)
        each.bar(places, high - low, 0.6, low, color="0.88", label="allowed" * (each is axes[0]))
        each.plot(places, values, "o", markersize=4, label="dispatch" * (each is axes[0]))
        each.use_sticky_edges = False
        each.set(xlabel=name, ylabel=unit)
    numbers = network.numbers[network.buses].astype(int)
    names = numbers, numbers[network.gen[:, 0].astype(int)], np.arange(len(flows)) + 1
    for each, ticks in zip(axes, names, strict=True):
        name_ticks(each.xaxis, ticks.tolist())
    figure.suptitle(f"Dispatch at a cost of {answer.cost:.6g}")
    figure.legend(loc="outside lower center", ncols=2)
    return figure
