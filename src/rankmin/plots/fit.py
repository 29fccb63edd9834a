"""A model against the frequency response that it fits."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rankmin.apps.fit import Fit
from rankmin.apps.fit.resonances import unseen_resonances
from rankmin.lti.systems import System
from rankmin.plots.figure import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PORTS, _MOST_ENTRIES = 4, 6
_CURVE_POINTS, _MOST_DOTS = 1000, 250
# Around each pole, in units of its distance from the axis.
_OFFSETS = np.sinh(np.linspace(-5, 5, 21))

Place = tuple[int, int]


@dataclass(frozen=True)
class _Curves:
    """The data at `omega`, and the model at the `fine` frequencies, which include those."""

    omega: np.ndarray
    data: np.ndarray
    fine: np.ndarray
    model: np.ndarray

    @property
    def samples(self) -> np.ndarray:
        return np.searchsorted(self.fine, self.omega)

    def draw(self, axes: "Axes", data: tuple, model: tuple, colour: int, name: str = "") -> None:
        style = "o" if len(self.omega) <= _MOST_DOTS else "-"
        color = f"C{colour}"
        axes.plot(*data, style, color=color, linewidth=3, markersize=4, alpha=0.4, label=name)
        axes.plot(*model, "--", color=color, linewidth=1.2)


def plot_fit(answer: Fit) -> "Figure":
    """Draw magnitude and phase, between the samples too, the error, and for Z a Nyquist plot.

    Up to four ports, each output has a row. Of more, one row shows the largest entries.
    """
    response, system = answer.response, answer.system
    shown = response.omega > 0 if (response.omega > 0).any() else response.omega >= 0
    omega = response.omega[shown]
    logarithmic = bool(np.median(omega) < 0.05 * omega[-1])
    fine = _fine_grid(omega, _continuous_poles(system), logarithmic)
    curves = _Curves(omega, response.values[shown], fine, answer.frequency_response(fine))
    unseen = unseen_resonances(system, response) if system.dt is None else np.zeros(0)
    unseen = unseen[(omega[0] <= unseen) & (unseen <= omega[-1])]
    rows = _rows_of_entries(curves)
    unit, per = _frequency_unit(omega[-1], logarithmic) if response.parameter else ("rad/s", 1.0)

    figure, axes = new_figure(len(rows) + 1, 2, size=(11.5, 4.2 + 2.5 * len(rows)))
    figure.suptitle(f"Model of order {answer.order} (dashed) against the data")
    for (magnitude, phase), places in zip(axes, rows, strict=False):
        _draw_magnitudes(magnitude, answer, curves, places, per)
        _draw_phases(phase, curves, places, per)
        for k, resonance in enumerate(unseen / per):
            label = None if k else "unseen resonance"
            magnitude.axvline(resonance, color="0.6", linestyle=":", zorder=0, label=label)
        phase.legend(
            *magnitude.get_legend_handles_labels(), loc="upper left", bbox_to_anchor=(1, 1)
        )
    error, nyquist = axes[-1]
    _draw_error(error, answer, curves, shown, per)
    if response.parameter == "z":
        _draw_nyquist(nyquist, answer, curves, rows)
    else:
        nyquist.remove()
        error.set_subplotspec(error.get_gridspec()[-1, :])
    for each in axes.flat[:-1]:
        each.set(xlabel=f"frequency ({unit})", xscale="log" if logarithmic else "linear")
    if response.parameter is None:
        name, hertz = _frequency_unit(omega[-1], logarithmic)
        for each in axes[0]:
            scales = (lambda x: x / hertz, lambda x: x * hertz)
            each.secondary_xaxis("top", functions=scales).set_xlabel(f"frequency ({name})")
    return figure


def _draw_magnitudes(
    axes: "Axes", answer: Fit, curves: _Curves, places: list[Place], per: float
) -> None:
    """In ohms or siemens on a logarithmic axis, and otherwise in decibels."""
    unit = {"z": "Ω", "y": "S"}.get(str(answer.parameter))
    outputs, inputs = np.transpose(places)
    data, model = (np.abs(x[:, outputs, inputs]) for x in (curves.data, curves.model))
    peak = data.max() or 1.0
    # A model's notches, and entries that are zero, must not flatten the rest.
    usual = np.median(data, axis=0)
    weakest = usual[usual > 1e-9 * peak].min(initial=peak)
    floor = max(
        data[data > 0].min(initial=peak) / 10, min(weakest / 10, peak * (1e-12 if unit else 1e-5))
    )
    sizes = [x + 1e-13 * peak for x in (data, model)]
    if unit is None:
        sizes, floor = [20 * np.log10(x) for x in sizes], 20 * np.log10(floor)
    for k, place in enumerate(places):
        given, fitted = (curves.omega / per, sizes[0][:, k]), (curves.fine / per, sizes[1][:, k])
        curves.draw(axes, given, fitted, k, _entry_name(answer, place))
    axes.set(ylabel=f"magnitude ({unit or 'dB'})", yscale="log" if unit else "linear")
    if min(x.min() for x in sizes) < floor:
        top = max(x.max() for x in sizes)
        axes.set_ylim(floor, max(top, floor) * 2 if unit else max(top, floor) + 5)


def _draw_phases(axes: "Axes", curves: _Curves, places: list[Place], per: float) -> None:
    for k, (i, j) in enumerate(places):
        if not curves.data[:, i, j].any():
            continue
        fitted = np.unwrap(np.angle(curves.model[:, i, j]))
        # Each sample goes on the model's branch; unwrapped alone, sparse data would slip by turns.
        near = fitted[curves.samples]
        given = near + np.angle(curves.data[:, i, j] * np.exp(-1j * near))
        given[curves.data[:, i, j] == 0] = np.nan  # zero has no phase
        data = curves.omega / per, np.degrees(given)
        curves.draw(axes, data, (curves.fine / per, np.degrees(fitted)), k)
    axes.set_ylabel("phase (degrees)")


def _draw_error(axes: "Axes", answer: Fit, curves: _Curves, shown: np.ndarray, per: float) -> None:
    errors = np.linalg.norm(curves.model[curves.samples] - curves.data, 2, axis=(1, 2))
    at, peak = curves.omega / per, answer.response.stable_peak()
    axes.plot(at, errors / peak, "k", linewidth=1, label="error")
    if answer.tol is not None and answer.weights is not None:
        weights = answer.weights[shown]
        allowed = answer.tol / np.where(weights > 0, weights, np.nan)
        axes.plot(at, allowed, color="C3", linestyle=":", label="tolerance")
    elif answer.tol is not None:
        axes.axhline(answer.tol, color="C3", linestyle=":", label="tolerance")
    axes.set_ylabel("error / peak gain")
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower right")


def _draw_nyquist(axes: "Axes", answer: Fit, curves: _Curves, rows: list[list[Place]]) -> None:
    """The ports' impedances, with capacitive arcs upwards and round, as is the custom."""
    entries = [(k, place) for places in rows for k, place in enumerate(places)]
    for k, (i, j) in [(k, (i, j)) for k, (i, j) in entries if i == j] or entries:
        data, model = ((x[:, i, j].real, -x[:, i, j].imag) for x in (curves.data, curves.model))
        curves.draw(axes, data, model, k, _entry_name(answer, (i, j)))
    axes.set(xlabel="Re Z (Ω)", ylabel="\N{MINUS SIGN}Im Z (Ω)")
    axes.set_aspect("equal", adjustable="datalim")
    if len(entries) > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _rows_of_entries(curves: _Curves) -> list[list[Place]]:
    _, outputs, inputs = curves.data.shape
    if max(outputs, inputs) <= _MOST_PORTS:
        return [[(i, j) for j in range(inputs)] for i in range(outputs)]
    sizes = np.maximum(np.abs(curves.data).max(axis=0), np.abs(curves.model).max(axis=0))
    largest = np.sort(np.argsort(-sizes, axis=None)[:_MOST_ENTRIES])
    return [[divmod(int(flat), inputs) for flat in largest]]


def _entry_name(answer: Fit, place: Place) -> str:
    ports, shape = answer.ports or (), answer.response.values.shape[1:]
    if answer.entries is not None:
        return literal(answer.entries[place[0] * shape[1] + place[1]])
    named = shape == (len(ports), len(ports))
    ends = ", ".join(literal(ports[k]) if named else str(k + 1) for k in place)
    return f"{(answer.parameter or 'g').upper()}({ends})"


def _frequency_unit(highest: float, logarithmic: bool) -> tuple[str, float]:
    """Its name, and its size in rad/s. Decades are counted from three below the highest."""
    hertz = highest / (2 * np.pi) / (1e3 if logarithmic else 1)
    power = sum(1 for step in (1e3, 1e6, 1e9) if hertz >= step * (1 - 1e-9))
    return ("Hz", "kHz", "MHz", "GHz")[power], 2 * np.pi * 1e3**power


def _continuous_poles(system: System) -> np.ndarray:
    poles = system.poles.astype(complex)
    return poles if system.dt is None else np.log(poles[poles != 0]) / system.dt


def _fine_grid(omega: np.ndarray, poles: np.ndarray, logarithmic: bool) -> np.ndarray:
    """The samples, an even grid over their band, and the top and flanks of each resonance."""
    even = (np.geomspace if logarithmic else np.linspace)(omega[0], omega[-1], _CURVE_POINTS)
    poles = poles[np.abs(poles.real) > 1e-14 * np.abs(poles)]  # an undamped one has no top
    near = (poles.imag[:, None] + poles.real[:, None] * _OFFSETS).ravel()
    return np.unique(np.r_[omega, even, near[(omega[0] < near) & (near < omega[-1])]])
