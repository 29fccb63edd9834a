"""A model against the frequency response that it fits."""

from typing import TYPE_CHECKING

import numpy as np

from rankmin.apps.fit import Fit
from rankmin.apps.fit.resonances import unseen_resonances
from rankmin.plots.figure import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ENTRIES = 6
_CURVE_POINTS, _MOST_DOTS = 1000, 250
# Around each pole, in units of its distance from the axis.
_OFFSETS = np.sinh(np.linspace(-5, 5, 21))


def plot_fit(answer: Fit) -> "Figure":
    """Draw the magnitudes of the largest entries, between the samples too, and the error."""
    response, system = answer.response, answer.system
    shown = response.omega > 0 if (response.omega > 0).any() else response.omega >= 0
    omega, data = response.omega[shown], response.values[shown]
    hertz, logarithmic = response.parameter is not None, np.median(omega) < 0.05 * omega[-1]
    fine, per = _fine_grid(omega, system.poles, logarithmic), 2 * np.pi if hertz else 1.0
    model, at, peak = system.frequency_response(fine), omega / per, response.gains.max() or 1.0
    unseen = unseen_resonances(system, response)
    unseen = unseen[(omega[0] <= unseen) & (unseen <= omega[-1])]
    figure, (upper, lower) = new_figure(2, size=(8.5, 6.5), sharex=True, height_ratios=(2, 1))
    sizes = np.abs(np.concatenate([data, system.frequency_response(unseen)])).max(axis=0)
    style = "." if len(omega) <= _MOST_DOTS else "-"
    for k, flat in enumerate(np.sort(np.argsort(-sizes, axis=None)[:_MOST_ENTRIES])):
        i, j = np.unravel_index(flat, sizes.shape)
        given, fitted = (20 * np.log10(np.abs(x[:, i, j]) + 1e-9 * peak) for x in (data, model))
        name = f"{(response.parameter or 'g').upper()}({i + 1}, {j + 1})"
        upper.plot(at, given, style, color=f"C{k}", linewidth=3, alpha=0.4, label=f"{name}, data")
        upper.plot(fine / per, fitted, "--", color=f"C{k}", linewidth=1.2)
    upper.plot([], [], "k--", linewidth=1.2, label="model")
    for k, resonance in enumerate(unseen / per):
        label = None if k else "unseen resonance"
        upper.axvline(resonance, color="0.6", linestyle=":", zorder=0, label=label)
    level, top = 20 * np.log10([peak, max(peak, np.abs(model).max())])
    upper.set(ylabel="magnitude (dB)", title=f"Model of order {answer.order}")
    upper.set_ylim(max(upper.get_ylim()[0], level - 100), top + 5)
    lower.plot(
        at, response.errors(system)[shown] / response.stable_peak(), "k", linewidth=1, label="error"
    )
    if answer.tol is not None and answer.weights is not None:
        weights = answer.weights[shown]
        allowed = answer.tol / np.where(weights > 0, weights, np.nan)
        lower.plot(at, allowed, color="C3", linestyle=":", label="tolerance")
    elif answer.tol is not None:
        lower.axhline(answer.tol, color="C3", linestyle=":", label="tolerance")
    lower.set(xlabel=f"frequency ({'Hz' if hertz else 'rad/s'})", ylabel="error / peak gain")
    lower.set_ylim(bottom=0)
    if logarithmic:
        lower.set_xscale("log")
    figure.legend(loc="outside right upper")
    return figure


def _fine_grid(omega: np.ndarray, poles: np.ndarray, logarithmic: bool) -> np.ndarray:
    """The samples, an even grid over their band, and the top and flanks of each resonance."""
    even = (np.geomspace if logarithmic else np.linspace)(omega[0], omega[-1], _CURVE_POINTS)
    poles = poles[poles.real != 0]  # an undamped mode has no top
    near = (poles.imag[:, None] + poles.real[:, None] * _OFFSETS).ravel()
    return np.unique(np.r_[omega, even, near[(omega[0] < near) & (near < omega[-1])]])
