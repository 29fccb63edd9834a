"""Bring a system of a fixed order into the band.

    minimize over A, B, C:   sum_k (distance of value k from its interval / the interval's room)^2

The values are the step and impulse samples, the final value and the poles' moduli. The steps are
Gauss-Newton's on the values that are outside, scaled as by Marquardt (1963).
"""

from dataclasses import dataclass

import numpy as np

from rankmin.apps.common.orders import Candidate
from rankmin.apps.realize.band import TOLERANCE, Band, room
from rankmin.apps.realize.check import MARGIN, checked
from rankmin.core.clock import Clock
from rankmin.core.optimizers.levenberg_marquardt import LevenbergMarquardt, Quadratic
from rankmin.core.optimizers.normal_equations import ALWAYS_DENSE, Solve, direct
from rankmin.lti.markov import convolved, final_value, powers
from rankmin.lti.systems import System

# The shares of the room by which the intervals are narrowed. The first smooths the landscape.
_INSETS = (0.5, 0.1, 0.01, 0.0)
_NARROWEST = 1e-4
_MOST_STEPS, _WINDOW, _LEAST_GAIN = 200, 10, 0.03


def refined(start: System, band: Band, stable: bool, clock: Clock) -> Candidate[System]:
    """The system of the same order that is nearest the band, locally."""
    if not start.order:
        return checked(start, band, stable)
    system = start
    for horizon in band.samples * np.array([3, 12] if band.endless else [1]) + 10 * band.endless:
        with np.errstate(all="ignore"):
            system, inside = _BandDistance(band.over(horizon), stable, start).lower(system, clock)
        found = checked(system, band, stable)
        if found.verified or not inside:
            break
    return found


@dataclass(frozen=True)
class _Simulated:
    """The entries of A, B and C, and the bounded values that they give."""

    entries: np.ndarray
    values: np.ndarray


class _BandDistance:
    """The merit, for systems of the same shape as `like`."""

    def __init__(self, band: Band, stable: bool, like: System) -> None:
        self.band, self.stable, self.like = band, stable, like
        final = np.zeros(0) if band.final is None else band.final.ravel()
        slack = (3.0 if band.endless else 0.1) / (band.samples + 5)
        moduli = np.outer([-np.inf, 1 - 2 * MARGIN], np.ones(like.order * stable))
        parts = [band.step[:, :-1].reshape(2, -1), band.impulse[:, :-1].reshape(2, -1)]
        bounds = np.hstack([*parts, np.array([final, final]), moduli])
        rooms = room(bounds)
        rooms[len(rooms) - moduli.shape[1] :] = slack
        self.rows = np.isfinite(bounds).any(axis=0)
        self.bounds = self.narrowed = bounds[:, self.rows]
        self.weight = 1 / np.maximum(rooms[self.rows], _NARROWEST)
        inward = np.tile(rooms, (2, 1))
        if band.final is not None:
            # No inset may exclude the final value, which the response cannot stay away from.
            clear = np.abs(band.step[:, :-1] - band.final).reshape(2, -1)
            inward[:, : clear.shape[1]] = np.minimum(inward[:, : clear.shape[1]], clear)
        self.inward = inward[:, self.rows]

    def lower(self, system: System, clock: Clock) -> tuple[System, bool]:
        """The last system, and whether it meets every row."""
        entries = np.r_[system.A.ravel(), system.B.ravel(), system.C.ravel()]
        x = _Simulated(entries, self._values(entries))
        for inset in _INSETS if np.isfinite(x.values).all() else ():
            self.narrowed = self.bounds + inset * self.inward * [[1], [-1]]
            optimizer = LevenbergMarquardt(clock, damping=1e-3)
            x = optimizer.minimize(self, x, _MOST_STEPS, _LEAST_GAIN, _WINDOW, self._inside)
            misses = self._misses(x)
            # A point of the band would miss each narrowed interval by the inset at most.
            if self._inside(x) or not misses @ misses <= inset**2 * np.count_nonzero(misses):
                break
        return self._system(x.entries), self._inside(x)

    def value(self, x: _Simulated) -> float:
        misses = self._misses(x)
        return float(misses @ misses) / 2

    def move(self, x: _Simulated, step: np.ndarray) -> _Simulated:
        return _Simulated(x.entries + step, self._values(x.entries + step))

    def model(self, x: _Simulated) -> Quadratic[_Simulated]:
        slopes, misses = self._slopes(x.entries) * self.weight[:, None], self._misses(x)
        lengths = np.linalg.norm(slopes, axis=0)
        scale = lengths + 1e-3 * lengths.max()
        active = (misses != 0) | (self.narrowed[0] == self.narrowed[1])
        rows = slopes[active]
        solve = _ridge(rows / scale)

        def unscaled(damping: float, target: np.ndarray) -> np.ndarray | None:
            step = solve(damping, target / scale)
            return None if step is None else step / scale

        def drift(step: np.ndarray, trial: _Simulated) -> np.ndarray:
            return (((trial.values - x.values) * self.weight)[active] - rows @ step) @ rows

        return Quadratic(self.value(x), misses[active] @ rows, unscaled, drift)

    def _misses(self, x: _Simulated) -> np.ndarray:
        lower, upper = self.narrowed
        return (x.values - np.minimum(np.maximum(x.values, lower), upper)) * self.weight

    def _inside(self, x: _Simulated) -> bool:
        allowed = np.where(self.inward > 0, 0.0, 0.1 * TOLERANCE)
        lower, upper = self.bounds + allowed * [[-1], [1]]
        return bool(((lower <= x.values) & (x.values <= upper)).all())

    def _system(self, x: np.ndarray) -> System:
        like = self.like
        A, B, C = np.split(x, [like.A.size, like.A.size + like.B.size])
        shaped = A.reshape(like.A.shape), B.reshape(like.B.shape), C.reshape(like.C.shape)
        return System(*shaped, like.D, like.dt)

    def _values(self, x: np.ndarray) -> np.ndarray:
        system = self._system(x)
        impulse = system.C @ powers(system.A, system.B, self.band.samples)
        parts = [impulse.cumsum(axis=0), impulse]
        try:
            parts += [final_value(system)] if self.band.final is not None else []
            parts += [np.sort(np.abs(system.poles))] if self.stable else []
        except np.linalg.LinAlgError:
            return np.full(len(self.weight), np.nan)
        return np.concatenate([part.ravel() for part in parts])[self.rows]

    def _slopes(self, x: np.ndarray) -> np.ndarray:
        system, n = self._system(x), self.band.samples
        A, B, C = system.A, system.B, system.C
        reached, seen = powers(A, B, n), powers(A.T, C.T, n)
        by_dynamics = np.roll(convolved(seen, reached)[:n], 1, axis=0)
        by_dynamics[0] = 0
        impulse = _stacked(by_dynamics, seen, reached)
        parts = [impulse.cumsum(axis=0), impulse]
        if self.band.final is not None:
            inverse = np.linalg.inv(np.eye(len(A)) - A)
            seen, reached = (C @ inverse).T[None], (inverse @ B)[None]
            parts.append(_stacked(np.einsum("kai,kbj->kijab", seen, reached), seen, reached))
        if self.stable:
            poles, right = np.linalg.eig(A)
            left = np.linalg.pinv(right) * np.exp(-1j * np.angle(poles))[:, None]
            by_pole = np.zeros((len(A), len(x)))
            by_pole[:, : A.size] = (left[:, :, None] * right.T[:, None]).real.reshape(len(A), -1)
            parts.append(by_pole[np.argsort(np.abs(poles))])
        return np.concatenate([part.reshape(-1, len(x)) for part in parts])[self.rows]


def _stacked(by_dynamics: np.ndarray, seen: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """The derivatives of `C F B` in A, B and C, from `seen = (C F)'` and `reached = F B`."""
    count, p, m = by_dynamics.shape[:3]
    by_input = np.einsum("kai,jb->kijab", seen, np.eye(m))
    by_output = np.einsum("ia,kbj->kijab", np.eye(p), reached)
    parts = (by_dynamics, by_input, by_output)
    return np.concatenate([part.reshape(count, p, m, -1) for part in parts], axis=3)


def _ridge(rows: np.ndarray) -> Solve:
    """Solves with `rows' rows + damping * I`, for targets that are combinations of the rows."""
    if rows.shape[1] <= ALWAYS_DENSE or not np.isfinite(rows).all():
        return direct(rows.T @ rows)
    # A high order has thousands of entries, and far fewer rows are active.
    _, values, basis = np.linalg.svd(rows, full_matrices=False)
    return lambda damping, target: (basis @ target / (values**2 + damping)) @ basis
