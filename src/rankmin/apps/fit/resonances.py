"""Resonances of a model that fall between or beyond the samples.

A pole `-d + jw` shapes the response within a few d of w. If no sample lies that near, the data
say little of the value at w, which is then compared with the samples on either side.
"""

import numpy as np

from rankmin.apps.fit.response import Response
from rankmin.lti.systems import System

_LIGHT_DAMPING = 0.05
# A sample this many half-widths from a resonance has under a third of its height.
_UNSEEN = 3.0
# A peak must be this many times what the samples beside it show, and the model's error there.
_CLEAR = 3.0
_NOTICEABLE = 0.01  # of the largest gain of the data
_MOST_NAMED = 3


def unseen_resonances(system: System, response: Response) -> np.ndarray:
    """Their frequencies in rad/s, the highest peak first."""
    if system.dt is not None or response.kept is not None:
        return np.zeros(0)
    omega, poles = response.omega, system.poles
    poles = poles[(poles.imag > 0) & (-poles.real < _LIGHT_DAMPING * np.abs(poles))]
    after = np.searchsorted(omega, poles.imag)
    beside = np.clip([after - 1, after], 0, len(omega) - 1)
    far = np.abs(omega[beside] - poles.imag).min(axis=0) > -_UNSEEN * poles.real
    if response.model is not None or not far.any():
        return np.zeros(0)
    centre, reach, beside = poles.imag[far], -_UNSEEN * poles.real[far], beside[:, far]
    points = np.array([centre, centre - reach, centre + reach, *omega[beside]])
    values = system.frequency_response(points).reshape(*points.shape, *system.D.shape)
    top, flanks, fitted, data = values[0], values[1:3], values[3:], response.values[beside]
    # Differences of entries find a notch too, and a peak in a small entry beside a large one.
    height = np.minimum(np.abs(top - flanks.mean(axis=0)), np.abs(top - data).min(axis=0))
    shown = np.abs(data[1] - data[0])
    outside = beside[0] == beside[1]
    shown[outside] = np.linalg.norm(data[0, outside], 2, axis=(1, 2), keepdims=True)
    shown = np.maximum(shown, np.abs(fitted - data).max(axis=0))
    clear = height > np.maximum(_CLEAR * shown, _NOTICEABLE * response.gains.max())
    heights = (height * clear).max(axis=(1, 2))
    ranked = centre[np.argsort(-heights, kind="stable")[: np.count_nonzero(heights)]]
    return np.array(list(dict.fromkeys(ranked)))


def resonance_cautions(system: System, response: Response, unseen: np.ndarray) -> list[str]:
    """One warning for those between the samples, and one for those outside their band."""
    inside = (response.omega[0] <= unseen) & (unseen <= response.omega[-1])
    unit, per = ("Hz", 2 * np.pi) if response.parameter else ("rad/s", 1.0)
    cautions = []
    for place, omega in (
        ("between the samples", unseen[inside]),
        ("outside the band of the data", unseen[~inside]),
    ):
        if not len(omega):
            continue
        named = omega[:_MOST_NAMED]
        gains = np.linalg.norm(system.frequency_response(named), 2, axis=(1, 2))
        peaks = [f"{w / per:.6g} {unit} (gain {g:.3g})" for w, g in zip(named, gains, strict=True)]
        more = f" and {len(omega) - len(named)} more" if len(omega) > len(named) else ""
        count = "a resonance" if len(omega) == 1 else f"{len(omega)} resonances"
        cautions.append(
            f"{place}, the model has {count} that no sample sees, at {', '.join(peaks)}{more}; "
            f"the data's gain reaches {response.gains.max():.3g}, and only samples there can tell "
            "whether the model is right"
        )
    return cautions
