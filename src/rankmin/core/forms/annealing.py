"""Log-det with a falling smoothing level, by reweighted least squares: no SDP and no rank hint.

The level plays the part of delta. Singular values above it count by their logarithm, so the rank
grows only as fast as the constraints demand. See Kuemmerle and Mayrink Verdun (2021).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from rankmin.core.arrays import Array, peak
from rankmin.core.clock import Clock
from rankmin.core.forms.factored import Factored
from rankmin.core.forms.feasibility import residuals
from rankmin.core.forms.form import Augmentation, Augmented, Form, State
from rankmin.core.forms.steepest import steepest
from rankmin.core.forms.trailing import Trailing
from rankmin.core.optimizers.levenberg_marquardt import LevenbergMarquardt
from rankmin.core.program import Point
from rankmin.core.program.allocation import above
from rankmin.core.program.spectrum import Spectrum

_LOWEST_LEVEL = 1e-11


@dataclass(frozen=True)
class Schedule:
    """How to anneal.

    Attributes:
        rate: The level falls by this factor, or faster where nothing happens.
        softness: The larger it is, the longer a new direction is pulled back as by a nuclear norm.
        prices: A factor on the level of each piece.
    """

    rate: float
    softness: float
    prices: Array


@dataclass(frozen=True)
class AnnealStep:
    """An iterate, the ranks that it uses, and those that stand well clear of its level."""

    state: State
    ranks: Array
    firm: Array
    level: float


def anneal(
    form: Form, start: Point, schedule: Schedule, clock: Clock, rng: np.random.Generator
) -> Iterator[AnnealStep]:
    stepper = LevenbergMarquardt(clock, 1e-4)
    if isinstance(form, Trailing):
        return _anneal_trailing(form, start, schedule.rate, stepper)
    assert isinstance(form, Factored)
    return _anneal_factored(form, start, schedule, stepper, rng)


def _anneal_trailing(
    form: Trailing, start: Point, rate: float, stepper: LevenbergMarquardt
) -> Iterator[AnnealStep]:
    state = form.place(start, np.zeros_like(form.program.full_ranks))
    for _ in range(3 if not start.x.any() else 0):
        state, _, _ = stepper.step(
            Augmented(form, stepper.clock), state, max(residuals(form, state)[0], 1e-12)
        )
    level = max(peak(factored.values) for factored in state.spectra)
    level = max(level * (0.3 if start.x.any() else 1), 2 * _LOWEST_LEVEL)
    while level > _LOWEST_LEVEL:
        values = np.concatenate([factored.values.ravel() for factored in state.spectra])
        level = min(rate * level, max(peak(values[values < level]), rate**4 * level))
        state = form.state(state.free, above(state.spectra, level))
        state, _, _ = stepper.step(
            Augmented(form, stepper.clock, Augmentation(smoothing=level)), state, level
        )
        yield AnnealStep(state, above(state.spectra, level), above(state.spectra, 2 * level), level)


def _anneal_factored(
    form: Factored,
    start: Point,
    schedule: Schedule,
    stepper: LevenbergMarquardt,
    rng: np.random.Generator,
) -> Iterator[AnnealStep]:
    """Minimize the residual's square plus `level * width * log(width + sigma)` over all sigma.

    A direction enters once the residual falls along it faster than `level`. The width follows the
    singular value that such a direction would reach unhindered.
    """
    program, rate = form.program, schedule.rate
    prices = [price[:, None] for price in program.by_block(schedule.prices)]
    state = form.place(start, program.full_ranks)
    for _ in range(3 if len(state.free) or state.ranks.any() else 0):
        state, _, _ = stepper.step(
            Augmented(form, stepper.clock), state, max(residuals(form, state)[0], 1e-12)
        )
    level, stiffness = np.inf, 0.0
    while level > _LOWEST_LEVEL:
        slopes = form.slopes(form.merit(state, Augmentation())[1], Augmentation())
        blocks = zip(form.cellwise.blocks, state.spectra, slopes, strict=False)
        offers = [steepest(b, now, slope, 2 + now.width // 2, rng) for b, now, slope in blocks]
        best = max((peak(o.values / p) for o, p in zip(offers, prices, strict=True)), default=0.0)
        level = rate * best if level == np.inf else min(rate * level, max(best, rate**4 * level))
        level = max(level, _LOWEST_LEVEL)
        if best > level:
            state, measured = _widen(form, state, offers, [level * price for price in prices])
            stiffness = np.sqrt(stiffness * measured) or measured
        width = schedule.softness * level / (stiffness or 1.0)
        pairs = zip(state.spectra, prices, strict=True)
        pull = tuple(price * level * width / (width + now.values) for now, price in pairs)
        state, _, _ = stepper.step(
            Augmented(form, stepper.clock, Augmentation(pull=pull)), state, level, 1e-3 * level
        )
        spectra = tuple(f.truncated((f.values > 0.02 * width).sum(axis=1)) for f in state.spectra)
        state = form.state(spectra, state.free)
        yield AnnealStep(state, state.ranks, above(spectra, width), level)


def _widen(
    form: Factored, state: State, offers: list[Spectrum], levels: list[Array]
) -> tuple[State, float]:
    """Add the directions steeper than their level; also give the curvature along them."""
    gains = [
        offer.with_values(offer.values - level).truncated((offer.values > level).sum(axis=1))
        for offer, level in zip(offers, levels, strict=True)
    ]
    change = form.A @ form.cells(tuple(gains), np.zeros(len(state.free)))
    squares = form.merit(state, Augmentation())[1].hessian(change[:, None])
    bend = sum(sign * np.sum((aslinearoperator(rows) @ np.ones(1)) ** 2) for sign, rows in squares)
    stiffness = max(bend / sum(np.sum(gain.values**2) for gain in gains), 1e-12)
    spectra = tuple(
        now.joined(gain.with_values(gain.values / stiffness), block.kind)
        for block, now, gain in zip(form.cellwise.blocks, state.spectra, gains, strict=True)
    )
    return form.state(spectra, state.free), float(stiffness)
