"""The modes of a system: the frequency, the damping and the shape of each pole or complex pair."""

from typing import NamedTuple

import numpy as np

from rankmin.lti.systems import System

_MOST_SHOWN = 8


class Mode(NamedTuple):
    """`frequency` is the undamped one, in Hz. The largest entry of `shape` is 1."""

    frequency: float
    damping: float
    shape: np.ndarray
    oscillates: bool


def modes_of(system: System) -> list[Mode]:
    """By rising frequency. An integrator has the damping 0, and an unstable mode a negative one."""
    poles, vectors = np.linalg.eig(system.A)
    found = []
    for pole, seen in zip(poles.astype(complex), (system.C @ vectors).T, strict=True):
        if pole.imag < 0:
            continue
        if system.dt is None:
            rate = pole
        else:
            rate = np.log(pole.real + 1j * abs(pole.imag)) / system.dt if pole else -np.inf
        damping = 1.0 if abs(rate) == np.inf else -rate.real / (abs(rate) or 1.0) + 0.0
        largest = seen[np.abs(seen).argmax()] if seen.any() else 1.0
        shape = (seen / largest).astype(complex)
        found.append(Mode(float(abs(rate) / 2 / np.pi), float(damping), shape, pole.imag > 0))
    return sorted(found, key=lambda mode: mode.frequency)


def mode_rows(system: System) -> list[tuple[str, str]]:
    """A line of a summary for the first few complex pairs, if there are any."""
    pairs = [mode for mode in modes_of(system) if mode.oscillates]
    words = [f"{mode.frequency:.5g} Hz (damping {mode.damping:.3g})" for mode in pairs]
    more = [f"and {len(words) - _MOST_SHOWN} more"] if len(words) > _MOST_SHOWN else []
    return [("modes", ", ".join(words[:_MOST_SHOWN] + more))] if words else []
