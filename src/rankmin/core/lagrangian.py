"""A local minimum of the cost at fixed ranks, by an augmented Lagrangian on the Newton steps."""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, peak
from rankmin.core.clock import Clock
from rankmin.core.factored import Factored
from rankmin.core.form import Aim, Form, State
from rankmin.core.newton import Outcome, Stepper, converge, magnitude, residuals, settle
from rankmin.core.program import Point
from rankmin.core.steepest import steepest

_ROUNDS = 40
_STEPS_PER_ROUND = 25
_SETTLED = 1e-9
_LEAST_WEIGHT = 1e-8


@dataclass(frozen=True)
class Minimum:
    """The end of a run. `wider` adds, faintly, the directions in which the cost would fall on."""

    outcome: Outcome
    wider: Point
    steps: int


def minimize(
    form: Form, state: State, clock: Clock, rng: np.random.Generator, weight: float = 0.1
) -> Minimum:
    """`weight` is the cost's at first: a small one stays near the start, a large one roams."""
    stepper, unit = Stepper(form, clock), float(np.linalg.norm(form.cost)) or 1.0
    shift, before = np.zeros(len(state.slack)), np.inf
    aim, accuracy = Aim(), 1e-3
    for _ in range(_ROUNDS):
        aim = Aim(cost=weight / unit, shift=shift)
        start = state
        state = settle(form, start, aim, stepper, _STEPS_PER_ROUND, weight * accuracy**2)
        if magnitude(state) > 1e6:
            state, weight, shift = start, weight / 30, shift / 30
        else:
            moved = form.merit(state, aim).penalty.outside - shift
            shift = shift + moved
            error = max(peak(moved), residuals(form, state)[1])
            if error <= _SETTLED and accuracy <= 1e-5:
                break
            accuracy = max(min(accuracy / 3, error), 1e-6)
            if error > max(0.2 * before, _SETTLED):
                weight, shift = weight / 5, shift / 5
            before = error
        if weight < _LEAST_WEIGHT:
            break
    wider = _wider(form, state, aim, rng)
    outcome = converge(form, state, clock, inset=0.01, boldness=100)
    return Minimum(outcome, wider, stepper.steps + outcome.steps)


def _wider(form: Form, state: State, aim: Aim, rng: np.random.Generator) -> Point:
    point = form.point(state)
    if not isinstance(form, Factored):
        return point  # its spectra are whole, and their tails follow the multipliers
    slopes = form.slopes(form.merit(state, aim).penalty, aim)
    blocks = form.cellwise.blocks
    offers = [
        steepest(*parts, 3, rng) for parts in zip(blocks, state.spectra, slopes, strict=False)
    ]
    held: Array = np.concatenate([np.ones(1), *(f.values[f.values > 0] for f in state.spectra)])
    size = 0.1 * held.min() / (max((peak(offer.values) for offer in offers), default=0.0) or 1.0)
    parts = zip(blocks, state.spectra, offers, strict=True)
    spectra = (now.joined(new.with_values(size * new.values), b.kind) for b, now, new in parts)
    return Point(point.x, tuple(spectra))
