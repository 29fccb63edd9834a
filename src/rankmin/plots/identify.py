"""A simulation against the record that it was fitted to."""

from typing import TYPE_CHECKING

import numpy as np

from rankmin.apps.identify import Identification
from rankmin.plots.figure import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_OUTPUTS = 8


def plot_identification(answer: Identification) -> "Figure":
    """Draw each measured output with the model's, and the inputs beneath."""
    record, simulated = answer.record, answer.simulate()
    count, time = min(record.y.shape[1], _MOST_OUTPUTS), answer.dt * np.arange(len(record.y))
    figure, axes = new_figure(count + 1, size=(10, 2.6 + 1.6 * count), sharex=True)
    for k in range(count):
        axes[k].plot(time, record.y[:, k], color="0.65", linewidth=2, label="measured" * (not k))
        axes[k].plot(time, simulated[:, k], color="C3", linewidth=0.9, label="simulated" * (not k))
        axes[k].set_ylabel(literal(record.output_names[k]))
    for name, signal in zip(record.input_names[:3], record.u.T, strict=False):
        axes[-1].plot(time, signal, linewidth=0.8, label=f"input {literal(name)}")
    axes[-1].set(xlabel="sample" if answer.dt == 1 else "time", ylabel="inputs")
    figure.suptitle(f"Model of order {answer.order}, with a relative error of {answer.error:.3g}")
    figure.legend(loc="outside lower center", ncols=5)
    return figure
