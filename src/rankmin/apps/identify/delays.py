"""The delay of each input, as given, or as the one at which a model of few states fits best.

A long regression shows the first lag at which an input is clearly felt. Behind a lag or under a
slow input that comes late or never, so it only limits a search on the simulation error.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rankmin.apps.common.arguments import as_count
from rankmin.apps.identify import starts
from rankmin.apps.identify.model import Simulation, as_blocks, simulation_seconds
from rankmin.apps.identify.record import Record
from rankmin.core.clock import Clock, OutOfTime
from rankmin.core.optimizers.levenberg_marquardt import least_squares
from rankmin.errors import InputError

_LONGEST, _MOST_LAGS, _PAST_OUTPUTS, _MOST_SAMPLES = 1000, 100, 8, 6000
_CLEAR = 4.0  # standard errors
_MOST_STATES, _SCANNED, _STEPS, _STALL = 6, 30, 12, 1e-4
_MOST_WORK = 5e9  # floating-point operations
_BETTER = 0.98  # the share of the misfit to which a further state must cut it


def as_delays(delay: Any, record: Record, clock: Clock) -> np.ndarray:
    inputs = record.u.shape[1]
    if isinstance(delay, str) and delay == "auto":
        search = _DelaySearch(record, clock)
        with suppress(OutOfTime, np.linalg.LinAlgError):
            search.run()
        return search.delays
    given = list(delay) if isinstance(delay, list | tuple | np.ndarray) else [delay] * inputs
    if len(given) != inputs:
        raise InputError(f"delay must be one number, or one for each of the {inputs} inputs")
    return np.array([as_count(lag, "a delay in samples, unless it is 'auto',") for lag in given])


class _DelaySearch:
    """Add states one by one while they help, and each time move every delay while that helps."""

    def __init__(self, record: Record, clock: Clock) -> None:
        shortest, felt = min(span.stop - span.start for span in record.spans), _first_felt(record)
        self.record, self.clock, self.work = record, clock, 0.0
        # A state passes its input on after one sample, so that much is no delay.
        self.longest = np.where(felt < 0, min(shortest // 4, _LONGEST), np.maximum(felt - 1, 0))
        self.longest[np.isinf(record.input_units)] = 0
        self.delays = np.where(felt < 0, 0, self.longest)

    def _residual(self, record: Record, A: np.ndarray, C: np.ndarray) -> np.ndarray:
        self.clock.expect(simulation_seconds(record, len(A)))
        return Simulation(record, *as_blocks(A, C), False).residual

    def run(self) -> None:
        whole, outputs, before = self.record, self.record.y.shape[1], None
        for order in range(1, _MOST_STATES + 1) if self.longest.any() else ():
            # The first outputs answer to inputs from before the record.
            early = whole.ages[:, None] < self.delays.max()
            if not (whole.known & ~early).any(axis=0).all():
                return
            self.record = replace(whole, y=np.where(early, np.nan, whole.y))
            before = before and self._fitted(self.delays, before.A, before.C)
            record, rng = self._shifted(self.delays), np.random.default_rng(order)
            window = min(order // outputs + 12, starts.longest_window(record))
            subspace = starts.HankelProjection.of(record, window).matrix
            known = [starts.dynamics(subspace, order, outputs)]
            known += [(before.A, before.C)] if before else []
            grown = [
                starts.extended(
                    *dynamics, order, len(record.y), partial(self._residual, record), rng
                )
                for dynamics in known
            ]
            fit = min(
                (self._fitted(self.delays, *dynamics) for dynamics in grown), key=lambda x: x.misfit
            )
            delays = self.delays
            for number in np.flatnonzero(self.longest).tolist():
                fit, delays = self._moved(fit, delays, number, scan=order <= outputs)
            if before and fit.misfit > _BETTER * before.misfit:
                return
            before, self.delays = fit, delays

    def _moved(
        self, fit: Simulation, delays: np.ndarray, number: int, scan: bool
    ) -> tuple[Simulation, np.ndarray]:
        """One input's best delay: from a scan with the poles held, and then by steps."""
        longest, is_moved = self.longest[number], np.arange(len(delays)) == number
        tried = {delays[number]}

        def helps(delay: int) -> bool:
            nonlocal fit, delays
            if delay in tried or not 0 <= delay <= longest:
                return False
            tried.add(delay)
            other = self._fitted(moved := np.where(is_moved, delay, delays), fit.A, fit.C)
            # An input that is hardly felt must not get a delay that only suits the noise.
            price = _CLEAR**2 / 2 / self.record.known.sum() if not delays[number] else 0.0
            if better := other.misfit < fit.misfit * (1 - price):
                fit, delays = other, moved
            return better

        if scan:
            grid = np.unique(np.linspace(0, longest**0.5, _SCANNED) ** 2 // 1).astype(int)
            held = [
                self._fitted(np.where(is_moved, d, delays), fit.A, fit.C, 0).misfit for d in grid
            ]
            helps(grid[np.argmin(held)])
        step = 1
        while step:
            moved = helps(delays[number] - step) or helps(delays[number] + step)
            step = 2 * step if moved else step // 2
        return fit, delays

    def _fitted(
        self, delays: np.ndarray, A: np.ndarray, C: np.ndarray, steps: int = _STEPS
    ) -> Simulation:
        self.clock.check()
        unknowns = (len(A) + 1) * (len(delays) + len(C) + len(self.record.firsts))
        self.work += (1 + steps / 2) * self.record.y.size * unknowns**2
        if self.work > _MOST_WORK:
            raise OutOfTime
        fit = Simulation(self._shifted(delays), *as_blocks(A, C), feedthrough=False)
        return least_squares(fit, self.clock, steps, _STALL) if steps else fit

    def _shifted(self, delays: np.ndarray) -> Record:
        """Inputs begin at their first values, so that all delays are judged on the same samples."""
        record = self.record
        rows = np.arange(len(record.u))[:, None]
        rows = np.maximum(rows - delays, rows - record.ages[:, None])
        return replace(record, u=np.take_along_axis(record.u, rows, axis=0))


def _first_felt(record: Record) -> np.ndarray:
    """Each input's first lag in a regression of the outputs on the past; -1 if none is clear."""
    inputs, outputs = record.u.shape[1], record.y.shape[1]
    shortest = min(span.stop - span.start for span in record.spans)
    lags = int(min(_MOST_LAGS, 600 // inputs, shortest // 3, len(record.y) // (4 * inputs + 2)))
    u, y = (
        record.windows(signals[:_MOST_SAMPLES], lags + 1, whole=True)
        for signals in (record.inputs, record.outputs)
    )
    past = y[:, -(min(_PAST_OUTPUTS, lags) + 1) * outputs : -outputs]
    design, now = np.column_stack([u, past, np.ones(len(u))]), y[:, -outputs:]
    if (spare := len(design) - design.shape[1]) < 5:
        return np.full(inputs, -1)
    inverse = np.linalg.inv(design.T @ design + 1e-8 * len(design) * np.eye(design.shape[1]))
    weights = inverse @ design.T @ now
    noise = np.maximum(np.sum((now - design @ weights) ** 2, axis=0) / spare, 1e-8)
    scores = (np.abs(weights) / np.sqrt(np.outer(inverse.diagonal(), noise))).max(axis=1)
    felt = scores[: u.shape[1]].reshape(lags + 1, inputs)[::-1] > _CLEAR
    return np.where(felt.any(axis=0), felt.argmax(axis=0), -1)
