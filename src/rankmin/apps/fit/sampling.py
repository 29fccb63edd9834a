"""The response of a large model, by sparse solves at frequencies that follow its changes."""

import warnings
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rankmin.apps.fit.response import Response, check_size
from rankmin.lti.descriptor import Descriptor
from rankmin.lti.parts import unwarped

_PER_DECADE = 2
# An interval is halved while its middle is this far from its chord, as a share of the peak gain.
_BEND = 2e-3
_SETTLED = 1e-9
_NARROWEST = 1e-7
_ROUNDS, _WINDOW = 8, 60  # of the hunt for resonances, and the samples that it interpolates at once
_FAINT = 1e-5  # a resonance this low, as a share of the peak gain, is not sought
_FEWEST, _MOST = 200, 3000
_WORK = 4e8  # the entries of all the LU factors together


def adaptive_response(model: Descriptor, low: float, high: float, seeds: np.ndarray) -> Response:
    """Samples from `low` to `high`, both positive, and at the `seeds`.

    For a discrete model these are the frequencies of its bilinear image.
    """
    factors = model.factored(complex(low, low) if model.dt is None else complex(1, 1))
    most = int(np.clip(_WORK / (factors.nnz * np.sqrt(model.B.shape[1])), _FEWEST, _MOST))
    check_size(_FEWEST, *model.D.shape)
    found: dict[float, np.ndarray] = {}
    noise = peak = 0.0

    def sample(omega: float) -> np.ndarray:
        nonlocal noise, peak
        found[omega], blur = model.at(float(unwarped(omega, model.dt)))
        noise, peak = max(noise, blur), max(peak, float(np.linalg.norm(found[omega])))
        return found[omega]

    count = int(_PER_DECADE * np.log10(high / low)) + 2
    new = np.union1d(np.geomspace(low, high, count), seeds)
    waiting: list[tuple[float, float, float]] = []
    for _ in range(_ROUNDS):
        for omega in new:
            sample(omega)
        waiting = [
            (a, b, np.inf)
            for a, b in pairwise(sorted(omega for omega in found if omega))
            if (a in new or b in new) and np.abs(found[a] - found[b]).max() > _SETTLED * peak
        ]
        while waiting and len(found) < most:
            waiting.sort(key=lambda interval: interval[2])
            a, b, _ = waiting.pop()
            middle = np.sqrt(a) * np.sqrt(b)
            bend = float(np.linalg.norm(sample(middle) - (found[a] + found[b]) / 2))
            if bend > max(_BEND * peak, 10 * noise) and b - a > _NARROWEST * b:
                waiting += [(a, middle, bend * np.log(b / a)), (middle, b, bend * np.log(b / a))]
        if waiting:
            break
        new = _hidden_resonances(found, peak, noise)[: max(most - len(found), 1)]
        if not len(new):
            break
    response = Response.of(unwarped(np.array(list(found)), model.dt), list(found.values()))
    note = f"{most} samples do not resolve the response; a narrower band would be sampled better"
    return replace(response, noise=10 * noise, notes=(note,) if waiting else ())


def _hidden_resonances(found: dict[float, np.ndarray], peak: float, noise: float) -> np.ndarray:
    """The frequencies of narrow peaks between the samples.

    Their faint flanks show as poles of a rational interpolant (Nakatsukasa, Sete and Trefethen,
    2018) to a random mix of the entries.
    """
    from scipy.interpolate import AAA

    omega = np.array(sorted(found))
    entries = np.array([found[w].ravel() for w in omega]) / (peak or 1.0)
    mix = np.random.default_rng(0).standard_normal(entries.shape[1])
    mixed, hidden = entries @ mix / np.linalg.norm(mix), []
    for start in range(0, max(len(omega) - _WINDOW // 2, 1), _WINDOW // 2):
        near, values = omega[start : start + _WINDOW], mixed[start : start + _WINDOW]
        if (size := np.abs(values).max()) <= _SETTLED:
            continue
        accuracy = max(_SETTLED, 10 * noise / peak) / size
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            rational = AAA(near / near[-1], values, rtol=accuracy, max_terms=len(near) // 2)
            poles, residues = rational.poles() * near[-1], rational.residues() * near[-1]
        width = np.abs(poles.imag)
        unseen = np.abs(poles.real[:, None] - near).min(axis=1) > width
        inside = (near[near > 0][0] < poles.real) & (poles.real < near[-1])
        hidden += list(poles.real[unseen & inside & (np.abs(residues) > _FAINT * width)])
    return np.unique(hidden)


def without_tail(response: Response) -> Response:
    """Without the samples that lie two decades or more past the last change."""
    change = np.abs(response.values - response.values[-1]).max(axis=(1, 2))
    moving = response.omega[change > _SETTLED * response.gains.max()]
    return response.within(0, 100 * moving.max()) if moving.any() else response
