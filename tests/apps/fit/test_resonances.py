"""Resonances that no sample sees: the warning, and the plot."""

import numpy as np
import pytest

import rankmin as rm
from rankmin.plots.fit import plot_fit

OMEGA = np.linspace(1, 21, 41)


def resonant(omega, centre, damping, height=1.0):
    """A low-pass filter, plus a resonance that adds `height` at its centre."""
    s = 1j * np.asarray(omega)
    return 1 / (1 + s / 8) + height / (1 + (s / centre + centre / s) / (2 * damping))


def said(answer):
    return [text for text in answer.warnings if "no sample sees" in text]


@pytest.mark.parametrize(
    ("centre", "height", "place"),
    [
        (10.25, 1.0, "between"),
        (10.25, -0.5, "between"),
        (25.0, 5.0, "outside"),
        (0.5, 9, "outside"),
    ],
)
def test_a_peak_or_notch_away_from_the_samples_is_named(centre, height, place):
    answer = rm.fit(OMEGA, resonant(OMEGA, centre, 1e-3, height), tol=1e-9)
    (warning,) = answer.warnings
    assert warning.startswith(place)
    assert f"no sample sees, at {centre:g} rad/s" in warning


@pytest.mark.parametrize(
    ("centre", "damping", "height"),
    [(10.0, 1e-3, 1.0), (10.25, 0.02, 1.0), (10.25, 1e-3, 0.005), (25.0, 0.2, 1.0)],
)
def test_one_that_is_sampled_or_broad_or_slight_is_not(centre, damping, height):
    answer = rm.fit(OMEGA, resonant(OMEGA, centre, damping, height), tol=1e-9)
    assert (answer.order, said(answer)) == (3, [])


def test_a_peak_in_a_small_entry_of_a_network_is_named_in_hertz():
    values = np.zeros((len(OMEGA), 2, 2), complex)
    values[:, 0, 0] = 0.05 * resonant(OMEGA, 10.25, 1e-3, 6.0)
    values[:, 1, 1] = 0.9 * (10 - 1j * OMEGA) / (10 + 1j * OMEGA)
    answer = rm.fit(2e6 * np.pi * OMEGA, values, tol=1e-9, scattering=True)
    assert answer.passive
    assert "1.025e+07 Hz" in said(answer)[0]


def test_the_plot_reaches_the_top_of_the_peak():
    upper = plot_fit(rm.fit(OMEGA, resonant(OMEGA, 10.25, 1e-5, 30), tol=1e-10)).axes[0]
    at, decibels = upper.lines[1].get_data()
    assert at[decibels.argmax()] == pytest.approx(10.25)
    assert 10 ** (decibels.max() / 20) == pytest.approx(abs(resonant(10.25, 10.25, 1e-5, 30)), 0.01)
    assert upper.get_ylim()[1] > decibels.max()


def test_the_plotted_tolerance_follows_the_weights():
    answer = rm.fit(OMEGA, 1 / (1 + 1j * OMEGA), tol=0.01, weights=OMEGA)
    assert np.allclose(plot_fit(answer).axes[2].lines[1].get_ydata(), 0.01 / OMEGA)
