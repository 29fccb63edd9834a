"""Log-det with a falling smoothing level, by reweighted least squares: no SDP and no rank hint.

The level plays the part of delta. Singular values above it count by their logarithm, so the rank
grows only as fast as the constraints demand. See Kuemmerle and Mayrink Verdun (2021).
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from rankmin.core.arrays import Array, peak
from rankmin.core.clock import Clock
from rankmin.core.factored import Factored
from rankmin.core.form import Aim, State
from rankmin.core.newton import Stepper, residuals
from rankmin.core.program import Point
from rankmin.core.spectrum import Spectrum
from rankmin.core.steepest import steepest
from rankmin.core.trailing import Trailing

_LOWEST_LEVEL = 1e-11
WIDTH=float(os.environ.get("WIDTH",1))
DAMP=float(os.environ.get("DAMP",1))


@dataclass(frozen=True)
class Stage:
    """An iterate, the ranks that stand above its level, and whether they stand clear of it."""

    state: State
    ranks: Array
    level: float
    clear: bool


def anneal_trailing(form: Trailing, start: Point, rate: float, clock: Clock) -> Iterator[Stage]:
    stepper = Stepper(form, clock, boldness=1e3)
    state = form.place(start, np.zeros_like(form.program.full_ranks))
    for _ in range(3):
        state, _, _ = stepper.step(state, Aim(), max(residuals(form, state)[0], 1e-12))
    level = max(peak(factored.values) for factored in state.spectra)
    while level > _LOWEST_LEVEL:
        values = np.concatenate([factored.values.ravel() for factored in state.spectra])
        level = min(rate * level, max(peak(values[values < level]), rate**4 * level))
        ranks = np.concatenate([(factored.values > level).sum(axis=1) for factored in state.spectra])
        state, _, _ = stepper.step(form.state(state.free, ranks), Aim(smoothing=level), level)
        values = np.concatenate([factored.values.ravel() for factored in state.spectra])
        clear = not ((values > level) & (values < 3 * level)).any()
        yield Stage(state, ranks, level, clear)


def anneal_factored(
    form: Factored, start: Point, rate: float, clock: Clock, rng: np.random.Generator
) -> Iterator[Stage]:
    """Minimize the residual's square plus `level * width * log(width + sigma)` over all sigma.

    A direction enters once the residual falls along it faster than `level`. The width is the
    singular value that such a direction would reach unhindered.
    """
    stepper = Stepper(form, clock, boldness=1e3)
    state = form.place(start, form.program.full_ranks if start.spectra else 0 * form.program.full_ranks)
    for _ in range(3 if len(state.free) else 0):
        state, _, _ = stepper.step(state, Aim(), max(residuals(form, state)[0], 1e-12))
    level, stiffness = np.inf, 1.0
    while level > _LOWEST_LEVEL:
        slopes = form.slopes(form.merit(state, Aim()).penalty, Aim())
        blocks = zip(form.cellwise.blocks, state.spectra, slopes, strict=False)
        offers = [steepest(b, now, slope, 2 + now.width // 2, rng) for b, now, slope in blocks]
        best = max((peak(offer.values) for offer in offers), default=0.0)
        level = rate * best if level == np.inf else min(rate * level, max(best, rate**4 * level))
        if level > 0 and best > level:
            state, measured = _widen(form, state, offers, level)
            stiffness = measured if stepper.steps <= 3 else np.sqrt(stiffness * measured)
        width = WIDTH * max(level, _LOWEST_LEVEL) / stiffness
        pull = tuple(level * width / (width + factored.values) for factored in state.spectra)
        state, _, _ = stepper.step(state, Aim(pull=pull), max(level, _LOWEST_LEVEL), DAMP * 0.1 * level)
        spectra = tuple(f.truncated((f.values > 0.02 * width).sum(axis=1)) for f in state.spectra)
        state = form.state(spectra, state.free)
        clear = not any(((f.values > 0) & (f.values < 3 * width)).any() for f in spectra)
        yield Stage(state, state.ranks, level, clear)


def _widen(
    form: Factored, state: State, offers: list[Spectrum], level: float
) -> tuple[State, float]:
    """Add the directions steeper than `level`; also return the residual's curvature along them."""
    gains = [
        offer.with_values(offer.values - level).truncated((offer.values > level).sum(axis=1))
        for offer in offers
    ]
    change = form.A @ form.cells(tuple(gains), np.zeros(len(state.free)))
    squares = form.merit(state, Aim()).penalty.hessian(change[:, None])
    bend = sum(sign * np.sum((aslinearoperator(rows) @ np.ones(1)) ** 2) for sign, rows in squares)
    stiffness = max(bend / sum(np.sum(gain.values**2) for gain in gains), 1e-12)
    spectra = tuple(
        now.joined(gain.with_values(gain.values / stiffness), block.kind)
        for block, now, gain in zip(form.cellwise.blocks, state.spectra, gains, strict=True)
    )
    return form.state(spectra, state.free), float(stiffness)


def squeeze(form: Factored, state: State, ranks: Array, clock: Clock) -> State:
    """Press the singular values beyond `ranks` towards zero by stages, staying nearly feasible."""
    stepper = Stepper(form, clock)
    wanted = form.program.by_block(ranks)

    def surplus(state: State) -> list[Array]:
        return [f.values * ~f.leading(own) for f, own in zip(state.spectra, wanted, strict=True)]

    first = max(map(peak, surplus(state)), default=0.0)
    if first == 0:
        return state
    tails = tuple(f.with_values(v) for f, v in zip(state.spectra, surplus(state), strict=True))
    change = form.A @ form.cells(tails, np.zeros(len(state.free)))
    force = 2e-3 * float(change @ change) / sum(np.sum(tail.values**2) for tail in tails) * first
    for _ in range(8 if force > 0 else 0):
        pull = tuple(force * ~f.leading(own) for f, own in zip(state.spectra, wanted, strict=True))
        for _ in range(6):
            state, merit, fall = stepper.step(state, Aim(pull=pull), force, 0.01 * force)
            if fall < 0.03 * merit:
                break
        if max(map(peak, surplus(state))) < 0.02 * first:
            break
        force *= 3
    return state
