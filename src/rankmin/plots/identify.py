"""A simulation against the record that it was fitted to."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rankmin.apps.identify import Identification
from rankmin.plots.figure import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_OUTPUTS, _LONGEST_SEGMENT = 8, 2048


def plot_identification(answer: Identification) -> "Figure":
    """Draw each measured output with the model's; beneath, the inputs or else the spectrum."""
    record, modelled = answer.record, answer.predict()
    count, time = min(record.y.shape[1], _MOST_OUTPUTS), answer.dt * np.arange(len(record.y))
    figure, axes = new_figure(count + 1, size=(10, 2.6 + 1.6 * count))
    for k in range(count):
        labels = (
            ("measured", "simulated" if answer.K is None else "predicted") if k == 0 else ("", "")
        )
        axes[k].plot(time, record.y[:, k], color="0.65", linewidth=2, label=labels[0])
        axes[k].plot(time, modelled[:, k], color="C3", linewidth=0.9, label=labels[1])
        axes[k].set_ylabel(literal(record.output_names[k]))
    for name, signal in zip(record.input_names[:3], record.u.T, strict=False):
        axes[-1].plot(time, signal, linewidth=0.8, label=f"input {literal(name)}")
    in_time = axes if record.input_names else axes[:-1]
    for each in in_time[:-1]:
        each.sharex(in_time[-1])
        each.tick_params(labelbottom=False)
    in_time[-1].set_xlabel("sample" if answer.dt == 1 else "time")
    if record.input_names:
        axes[-1].set_ylabel("inputs")
    else:
        _draw_spectrum(axes[-1], answer)
    figure.suptitle(f"Model of order {answer.order}, with a relative error of {answer.error:.3g}")
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def _draw_spectrum(axes: Any, answer: Identification) -> None:
    """The one-sided power spectral density, summed over the outputs."""
    from scipy.signal import welch

    record, system = answer.record, answer.system
    longest = max(record.spans, key=lambda span: span.stop - span.start)
    outputs = record.outputs[longest] * record.output_unit
    length = int(np.clip(len(outputs) // 4, 8, _LONGEST_SEGMENT))
    hertz, measured = welch(outputs, 1 / answer.dt, nperseg=length, axis=0)
    shaping = replace(system, B=np.asarray(answer.K), D=np.eye(system.outputs))
    gains = shaping.frequency_response(2 * np.pi * hertz[1:])
    modelled = 2 * answer.dt * np.sum(gains @ answer.noise_covariance * gains.conj(), axis=(1, 2))
    axes.semilogy(hertz[1:], measured[1:].sum(axis=1), color="0.65", linewidth=2)
    axes.semilogy(hertz[1:], modelled.real, color="C3", linewidth=0.9)
    axes.set(xlabel="cycles a sample" if answer.dt == 1 else "frequency (Hz)", ylabel="spectrum")
