"""Levenberg-Marquardt steps on either form, and the run of them that seeks a zero residual."""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, peak
from rankmin.core.clock import Clock
from rankmin.core.form import Aim, Form, Merit, State
from rankmin.core.penalty import Penalty

CONVERGED = 2e-12
NEARLY_CONVERGED = 1e-9
_DIVERGED = 1e7
_SUSPICIOUS_GROWTH = 300.0
_NEAR = 3e-3
_WINDOW = 6


class Stepper:
    """Takes damped steps with a line search, and remembers how much damping they need."""

    def __init__(self, form: Form, clock: Clock, boldness: float = 1.0) -> None:
        self.form, self.clock = form, clock
        self.factor = 0.1 / boldness
        self.steps = 0

    def step(
        self, state: State, aim: Aim, unit: float, floor: float = 0.0
    ) -> tuple[State, float, float]:
        """The next state, the merit before, and its fall. The damping is a multiple of `unit`."""
        self.clock.check()
        self.steps += 1
        form = self.form
        merit = form.merit(state, aim)
        model = form.model(state, aim, merit, self.clock)
        failures = 0
        while failures < 12 and model.gradient.any():
            damping = max(self.factor * unit, floor)
            direction = model.solve(damping, -model.gradient)
            if direction is None or not np.isfinite(direction).all():
                self.factor, failures = damping / unit * 6, failures + 1
                continue
            slope = float(model.gradient @ direction)
            if -slope <= 1e-15 * abs(merit.value):
                break
            trial, fall = self._moved(state, direction, aim, merit)
            bend, length = 0 * direction, 1.0
            if fall < -0.4 * slope and model.drift is not None:
                # Follow the curved valley to second order (Transtrum and Sethna, 2012).
                found = model.solve(damping, -model.drift(direction, trial))
                if found is not None and (size := np.linalg.norm(found)) > 1e-3 * np.linalg.norm(
                    direction
                ):
                    reach = min(1.0, float(np.linalg.norm(direction) / size) / 2)
                    bent, gain = self._moved(
                        state, reach * direction + reach**2 * found, aim, merit
                    )
                    if gain > fall:
                        trial, fall, bend, length = bent, gain, found, reach
            for tries in range(4):
                if fall > -0.01 * length * slope:
                    good = length == 1 and fall > -0.25 * slope
                    self.factor = max(self.factor * (0.25 if good else 1 / length), 1e-12)
                    return trial, merit.value, fall
                if tries < 3:
                    length *= float(
                        np.clip(slope * length / (2 * (fall + slope * length)), 0.1, 0.5)
                    )
                    trial, fall = self._moved(
                        state, length * direction + length**2 * bend, aim, merit
                    )
            self.factor, failures = damping / unit * 100, failures + 4
        return state, merit.value, 0.0

    def _moved(self, state: State, step: Array, aim: Aim, merit: Merit) -> tuple[State, float]:
        self.clock.check()
        trial = self.form.move(state, step)
        return trial, merit.value - self.form.merit(trial, aim).value


@dataclass(frozen=True)
class Outcome:
    """Where a run ended, and the length of its residual there."""

    state: State
    residual: float
    converged: bool
    steps: int


def residuals(form: Form, state: State) -> tuple[float, float, int]:
    """The length of the true residual, its largest entry, and how many inequalities it breaks."""
    penalty = Penalty(form.cones, state.slack)
    squares = [float(np.vdot(excess, excess).real) for excess in state.excess]
    largest = max(peak(penalty.gradient), np.sqrt(max(squares, default=0.0)))
    broken = int(np.count_nonzero(penalty.gradient[form.cones.zero : form.cones.linear]))
    return float(np.sqrt(2 * penalty.value + sum(squares))), largest, broken


def magnitude(state: State) -> float:
    """The size of the iterate's entries, where the data's is 1."""
    entries = (peak(s.values) / np.sqrt(s.left.shape[1] * s.right.shape[1]) for s in state.spectra)
    return max(peak(state.free), max(entries, default=0.0))


def converge(
    form: Form,
    state: State,
    clock: Clock,
    *,
    patience: float = 1.0,
    inset: float = 1.0,
    boldness: float = 1.0,
) -> Outcome:
    """Drive the residual to zero, or stop where it stalls.

    Aiming inside the inequalities, by `inset` times the typical violation, ends in finitely many
    steps. The inset shrinks when progress slows, because the constraints may leave no such room.
    """
    stepper = Stepper(form, clock, boldness)
    inequalities = form.cones.size > form.cones.zero
    length, largest, broken = residuals(form, state)
    start, moved = max(magnitude(state), 1.0), 0.0
    lengths, margin, cuts = [length], np.inf, 0
    while largest > CONVERGED * max(1, magnitude(state) / 100) and stepper.steps < 120 * patience:
        margin = min(margin, inset * length / np.sqrt(broken + form.cones.zero + 1)) * inequalities
        before = magnitude(state)
        state, merit, fall = stepper.step(state, Aim(margin=margin), length)
        moved = abs(magnitude(state) / max(before, 1.0) - 1)
        length, largest, broken = residuals(form, state)
        lengths.append(length)
        if magnitude(state) > _DIVERGED:
            break
        stuck = fall < 2e-3 / patience * merit
        slow = len(lengths) > _WINDOW and min(lengths) > (1 - 0.08 / patience) * min(
            lengths[:-_WINDOW]
        )
        rounding = largest < 100 * CONVERGED and length > 0.8 * lengths[max(len(lengths) - 4, 0)]
        hindered = merit - fall > 1.5 * length**2 / 2
        # So near a solution, a crawl means that it is on the boundary, and any inset holds it up.
        if hindered and len(lengths) > 3 and 0.2 * lengths[-4] < length < _NEAR:
            inset /= 2
        if hindered and fall < 0.1 * merit and cuts < 12:
            margin, cuts, lengths = margin / 4, cuts + 1, lengths[-1:]
        elif stuck or slow or rounding:
            break
    # A residual that only falls as the iterate runs away has no zero behind it.
    escaping = magnitude(state) > _SUSPICIOUS_GROWTH * start and (
        moved > 1e-4 or largest > 10 * CONVERGED * max(1, magnitude(state) / 100)
    )
    converged = largest <= NEARLY_CONVERGED and not escaping
    return Outcome(state, length, converged, stepper.steps)


def settle(
    form: Form, state: State, aim: Aim, stepper: Stepper, steps: int, tolerance: float
) -> State:
    """Lower a merit whose minimum is not zero, until a step gains less than `tolerance`."""
    for _ in range(steps):
        unit = max(residuals(form, state)[0], aim.cost * peak(form.cost), 1e-12)
        state, _, fall = stepper.step(state, aim, unit)
        if fall <= tolerance or magnitude(state) > _DIVERGED:
            break
    return state
