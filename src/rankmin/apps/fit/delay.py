"""A delay that is taken out of the data before the fit, and the search for the best one.

Too short a delay leaves turns of phase, which cost states. Too long a one leaves a response that
begins before its cause, which no stable model has. So delays are compared by quick stable fits.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np

from rankmin.apps.fit import moves
from rankmin.apps.fit.minimax import Minimax
from rankmin.apps.fit.model import Modes
from rankmin.apps.fit.response import Response
from rankmin.apps.fit.samples import Samples, singular_values
from rankmin.apps.fit.starts import Loewner, resized
from rankmin.core.clock import Clock, OutOfTime
from rankmin.errors import InputError

AUTO = "auto"
_SIDE, _POINTS = 200, 300  # of the Loewner matrix and of the samples of a quick fit
_MOST_ORDER = 80  # of a quick fit
_MOST_REFINED = 30  # states times entries, past which quick fits are not refined
_NEAR = 3.0  # a quick fit this many tolerances off is about as good as refinement needs
_ZOOMS = 3
_PIN_RANGE, _PIN_STEPS = 4.0, 16  # in resolved times to either side, and in quick fits
_ROUND_OFF = 1e-12
_REACH = 1e3  # how far beyond the band a pole may be
_FAINTEST = 1e-3  # of the peak gain: without a tolerance, the phase of weaker data is ignored
_PREFIXES = ((1.0, ""), (1e-3, "m"), (1e-6, "u"), (1e-9, "n"), (1e-12, "p"))


def checked_delay(delay: Any, response: Response, passive: bool) -> float | str:
    """Seconds, or `AUTO`."""
    if isinstance(delay, str):
        with suppress(ValueError):
            delay = AUTO if delay.strip().lower() == AUTO else float(delay)
    if delay is None:
        return 0.0
    seconds = isinstance(delay, Real) and not isinstance(delay, bool) and 0 <= float(delay) < np.inf
    if not seconds and not (isinstance(delay, str) and delay == AUTO):
        raise InputError(f"delay takes seconds, 0 or more, such as 4.7e-9, or auto, not {delay!r}")
    if delay and response.model is not None:
        raise InputError(
            "a delay is taken out of sampled data, and a model is matched at all frequencies; "
            "fit its response at the frequencies that matter to you"
        )
    if delay and (response.kept is not None or response.dt is not None):
        raise InputError("a delay cannot be taken out of a discrete or an unstable model")
    if delay and passive and response.parameter != "s":
        raise InputError(
            "a delay turns the phase without end, so only S-parameters can have one and be "
            "passive; leave out --passive or --delay"
        )
    return float(delay) if seconds else AUTO


def delay_factor(omega: Any, delay: float) -> np.ndarray:
    """`exp(-j omega delay)`, as (frequencies, 1, 1)."""
    return np.exp(-1j * delay * np.asarray(omega, float)).reshape(-1, 1, 1)


def advanced(response: Response, delay: float) -> Response:
    """What is left for the states to match."""
    if not delay:
        return response
    # The phase of the factor is rounded, and a bound must not count that as dynamics.
    noise = response.noise + 1e-15 * delay * response.omega[-1] * response.gains.max()
    values = response.values * delay_factor(response.omega, -delay)
    return replace(response, values=values, noise=noise)


def in_seconds(delay: float) -> str:
    """A delay for a message, such as `4.7 ns`."""
    unit, prefix = next((pair for pair in _PREFIXES if delay >= pair[0]), _PREFIXES[-1])
    return f"{delay / unit:.6g} {prefix}s" if delay else "0 s"


def best_delay(
    response: Response,
    tol: float | None,
    order: int | None,
    poles: np.ndarray | None,
    weights: np.ndarray | None,
    clock: Clock,
) -> float:
    """The seconds that promise the fewest states, or the least error at `order`."""
    top, peak = float(response.omega[-1]), response.gains.max()
    if not top or not peak:
        return 0.0
    omega, values = response.omega / top, np.moveaxis(response.values, 0, 2) / peak
    samples = Samples(
        omega,
        values,
        (omega[omega > 0][0] / _REACH, _REACH),
        poles=None if poles is None else poles / top,
        weights=1.0 if weights is None else weights,
    )
    return _scaled_delay(samples.distinct(), tol, order, clock) / top


def _scaled_delay(samples: Samples, tol: float | None, order: int | None, clock: Clock) -> float:
    bulk, width = _group_delay(samples, min(tol or _FAINTEST, 0.3))
    if not width:
        return 0.0
    # The front of a response comes before its bulk, by anything from nothing to all of the delay.
    leads = width * np.r_[-2, -1, 0, 2.0 ** np.arange(np.log2(max(bulk / width, 1)))]
    delays = np.unique(np.maximum(np.r_[0, bulk - leads], 0))
    best = max(bulk - width, 0.0)
    trial = cache(partial(_QuickFits, samples, clock=clock))
    with suppress(OutOfTime):
        for states in [min(order, _MOST_ORDER)] if order is not None else _rising_orders():
            errors = [trial(delay).error(states) for delay in delays]
            best = delays[_first_of_least(errors)]
            if tol is None or min(errors) <= _NEAR * tol or samples.poles is not None:
                break
        refine = states * samples.values[:, :, 0].size <= _MOST_REFINED
        for _ in range(_ZOOMS):
            best, delays = _zoomed(delays, best, lambda delay: trial(delay).error(states, refine))
        if not refine:
            return float(best)
        # Spare states hide a small error in the delay, and with the exact one they can go.
        reach = max(_PIN_RANGE * width, np.sort(np.abs(delays - best))[:3].max())
        fewer = {*_rising_orders(), states - 1} if tol and samples.poles is None else ()
        for size in sorted(size for size in fewer if 0 <= size < states):
            pinned = _pinned(trial, best, reach, size)
            for delay in (best, pinned):
                if trial(delay).error(size, refine) <= (tol or 0):
                    return float(delay)
        pinned = _pinned(trial, best, reach, states)
        if trial(pinned).error(states, refine) < trial(best).error(states, refine) - _ROUND_OFF:
            best = pinned
    return float(best)


def _pinned(
    trial: Callable[[float], "_QuickFits"], delay: float, reach: float, order: int
) -> float:
    """The nearby delay of least error at one order, whose square is smooth at an exact fit."""
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(
        lambda shift: trial(delay + shift * reach).error(order) ** 2,
        bounds=(max(-1, -delay / reach), 1),
        options={"xatol": 1e-11, "maxiter": _PIN_STEPS},
    )
    return max(delay + float(found.x) * reach, 0.0)


def _rising_orders() -> list[int]:
    return [0, *np.unique(np.geomspace(1, _MOST_ORDER, 16).round().astype(int)).tolist()]


def _first_of_least(errors: list[float]) -> int:
    """Where only round-off tells them apart, the shortest delay wins."""
    return int(np.argmax(np.array(errors) <= min(errors) + _ROUND_OFF))


def _zoomed(
    delays: np.ndarray, best: float, error_at: Callable[[float], float]
) -> tuple[float, np.ndarray]:
    """The best of a delay, its neighbours and the points halfway to them; and the finer grid."""
    at = int(np.searchsorted(delays, best))
    near = delays[max(at - 1, 0) : at + 2]
    near = np.union1d(near, (near[1:] + near[:-1]) / 2)
    return near[_first_of_least([error_at(delay) for delay in near])], np.union1d(delays, near)


def _group_delay(samples: Samples, floor: float) -> tuple[float, float]:
    """The slope of the phase where the data count, and the time that their band resolves."""
    sizes = np.linalg.norm(samples.values, axis=(0, 1)) * samples.weights
    strong = np.flatnonzero(np.minimum(sizes[1:], sizes[:-1]) > floor * sizes.max())
    if not len(strong):
        return 0.0, 0.0
    steps = np.diff(samples.omega)[strong]
    turns = (samples.values[:, :, strong + 1] * samples.values[:, :, strong].conj()).sum((0, 1))
    trust, delay = sizes[strong] * steps, 0.0
    if np.ptp(steps) < 0.01 * steps.min():
        # An even grid shows a delay only up to whole turns a step, and a delay is not negative.
        angle = -np.angle(turns.sum())
        delay = (angle if angle > -0.5 else angle + 2 * np.pi) / steps.mean()
    # The short steps tell how many whole turns the longer ones hide.
    for longest in steps.min() * 2.0 ** np.arange(1, np.log2(steps.max() / steps.min()) + 2):
        seen = steps <= longest
        slopes = -np.angle(turns[seen] * np.exp(1j * steps[seen] * delay)) / steps[seen]
        delay += float(np.average(slopes, weights=trust[seen]))
    return max(delay, 0.0), 1 / float(samples.omega[strong[-1] + 1] - samples.omega[strong[0]])


class _QuickFits:
    """Quick fits of what one delay leaves."""

    def __init__(self, samples: Samples, delay: float, clock: Clock) -> None:
        clock.check()
        left = replace(samples, values=samples.values * np.exp(samples.s * delay))
        self.samples, self.clock = left.take(left.spread(_POINTS)), clock
        self.loewner = Loewner(self.samples, _SIDE) if samples.poles is None else None
        self.errors: dict[tuple[int, bool], float] = {}

    def error(self, order: int, refine: bool = False) -> float:
        """The worst error of a stable model with at most so many states, or with given poles."""
        if (order, refine) not in self.errors:
            self.clock.check()
            samples, model = self.samples, self._model(order, refine)
            misfit = model.sections().response(samples.s) - samples.values
            worst = (singular_values(misfit)[:, 0] * samples.weights).max()
            self.errors[order, refine] = float(np.nan_to_num(worst, nan=np.inf))
        return self.errors[order, refine]

    def _model(self, order: int, refine: bool) -> Modes:
        if self.loewner is None:
            assert self.samples.poles is not None
            return moves.with_full_residues(self.samples.poles, self.samples)
        model = moves.refitted(self.loewner.modes(order), self.samples)
        if not refine:
            return model
        minimax = Minimax(self.samples, order, 0.0, self.clock)
        minimax.improve(
            resized(model, self.samples, order, np.random.default_rng(0), self.clock), None
        )
        return minimax.best or model
