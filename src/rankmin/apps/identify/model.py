"""Minimize `normF(y_sim - y)` over A and C. A is block diagonal, so each block is a short filter.

B, D, the initial state and the offset enter linearly and are solved for (variable projection:
Golub and Pereyra, 1973). A full 2 x 2 block passes smoothly from two real poles to a complex pair.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.linalg

from rankmin.apps.identify.record import Record
from rankmin.core.durations import svd_seconds
from rankmin.core.optimizers.levenberg_marquardt import Quadratic
from rankmin.core.optimizers.normal_equations import direct
from rankmin.lti.recursion import recursion
from rankmin.lti.systems import System

LARGEST_RADIUS = 1 - 1e-6
_RIDGE = 1e-11
_HELD_INPUT = 0.3  # deviations


@dataclass(frozen=True, eq=False)
class Predictor:
    """A system that is simulated on the centred inputs, with `y_offset` added.

    `initial_states` has one row for each experiment, and `trends` for each of the record's. With
    a `gain` K, the measured outputs correct the state, and each prediction is for one step.
    """

    system: System
    initial_states: np.ndarray
    y_offset: np.ndarray
    trends: np.ndarray | None = None
    gain: np.ndarray | None = None

    @property
    def filter(self) -> System:
        """The system from the inputs, and then the outputs, to the predictions."""
        system, K = self.system, self.gain
        assert K is not None
        B, D = np.hstack([system.B - K @ system.D, K]), np.pad(system.D, ((0, 0), (0, len(K.T))))
        return System(system.A - K @ system.C, B, system.C, D, system.dt)

    def simulate(self, record: Record, u_offset: np.ndarray | None = None) -> np.ndarray:
        inputs = record.u - (record.u.mean(axis=0) if u_offset is None else u_offset)
        pairs = zip(record.spans, self.initial_states, strict=True)
        if self.gain is not None:
            y = record.y - self.y_offset
            parts = [self._predicted(inputs[span], y[span], x0) for span, x0 in pairs]
            return np.vstack(parts) + self.y_offset
        level = self.y_offset + (0 if self.trends is None else record.trends @ self.trends)
        return np.vstack([self.system.simulate(inputs[span], x0) for span, x0 in pairs]) + level

    def _predicted(self, u: np.ndarray, y: np.ndarray, state: np.ndarray) -> np.ndarray:
        """A missing output corrects nothing."""
        (A, B, C, D), gaps = (getattr(self.filter, name) for name in "ABCD"), np.isnan(y)
        drives, states = np.hstack([u, np.nan_to_num(y)]), np.empty((len(y), len(A)))
        at_once, K = drives @ D.T, B[:, u.shape[1] :]
        for k, (push, has_gap) in enumerate(zip(drives @ B.T, gaps.any(axis=1), strict=True)):
            states[k], state = state, A @ state + push
            if has_gap:
                state += K @ np.where(gaps[k], C @ states[k] + at_once[k], 0)
        return states @ C.T + at_once

    def simulate_afresh(self, record: Record, u_offset: np.ndarray) -> tuple[np.ndarray, ...]:
        """The outputs for another record, from the states and drifts that suit it; the states."""
        system, states = self.system if self.gain is None else self.filter, []
        at_rest = replace(
            self, initial_states=np.zeros((len(record.firsts), system.order)), trends=None
        )
        simulated = at_rest.simulate(record, u_offset)
        free = System(system.A, np.eye(system.order), system.C, 0 * system.C, 1.0)
        for span in record.spans:
            known, count = record.known[span], span.stop - span.start
            lines = np.vander(np.linspace(-1, 1, count), 2 * record.drift) * record.output_unit
            lines = _per_output(lines, system.outputs).reshape(count, system.outputs, -1)
            terms = np.dstack([free.markov(count), lines])
            sizes = np.linalg.lstsq(terms[known], (record.y - simulated)[span][known], 1e-9)[0]
            simulated[span] += terms @ sizes
            states.append(sizes[: system.order])
        if self.gain is not None and not record.known.all():
            simulated = replace(self, initial_states=np.array(states)).simulate(record, u_offset)
        return simulated, np.array(states)


def as_blocks(A: np.ndarray, C: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The real modal form, with unstable poles mirrored, and neighbouring real ones paired."""
    poles, vectors = np.linalg.eig(A)
    poles = np.where(np.abs(poles) > 1, poles / np.maximum(np.abs(poles), 1) ** 2, poles)
    seen = C @ vectors
    seen = seen / np.maximum(np.linalg.norm(seen, axis=0), 1e-100)
    blocks, columns = [], []
    for k in np.flatnonzero(poles.imag > 0):
        blocks.append(np.array([[poles[k].real, poles[k].imag], [-poles[k].imag, poles[k].real]]))
        columns += [seen[:, k].real, seen[:, k].imag]
    real = np.flatnonzero(poles.imag == 0)
    real = real[np.argsort(-poles[real].real)]
    blocks += [np.diag(poles[real[k : k + 2]].real) for k in range(0, len(real), 2)]
    columns += list(seen[:, real].real.T)
    return blocks, np.reshape(columns, (len(A), len(C))).T


class Simulation:
    """The best fit to a record with given A and C. The last columns of B are the initial states,
    and the last columns of D are the offset and the trends.

    The `ridge` is a price on the size of each term of the output, relative to one on the error. It
    keeps large terms from cancelling, as a slow mode and the offset can, and keeps small the
    gain of a mode that the inputs hardly reach.
    """

    def __init__(
        self,
        record: Record,
        blocks: list[np.ndarray],
        C: np.ndarray,
        feedthrough: bool,
        ridge: float = 0.0,
        radius: float = LARGEST_RADIUS,
    ) -> None:
        self.record, self.C, self.feedthrough, self.ridge = record, C, feedthrough, ridge
        self.radius, self.blocks = radius, [within_radius(block, radius) for block in blocks]
        samples, outputs = record.outputs.shape
        ends = np.cumsum([0, *map(len, blocks)])
        self.spans = [slice(*pair) for pair in pairwise(ends)]
        impulses = np.arange(samples)[:, None] == record.firsts
        drives = np.column_stack([self._earlier(record.inputs), impulses])
        responses = [_response(block, drives, record.spans) for block in self.blocks]
        static = np.column_stack([record.inputs * feedthrough, np.ones(samples), record.trends])
        columns = [self._seen(span, r) for span, r in zip(self.spans, responses, strict=True)]
        basis, known = np.hstack([*columns, _per_output(static, outputs)]), record.known.ravel()
        lengths = np.linalg.norm(basis, axis=0)
        lengths[lengths == 0] = 1
        basis[~known] = 0
        prices = ridge * np.hypot(1, self._held_sizes(drives.shape[1], len(lengths)) / lengths)
        stacked = np.vstack([basis / lengths, np.diag(np.maximum(prices, _RIDGE))])
        span, triangle = scipy.linalg.qr(stacked, mode="economic", check_finite=False)
        self.span, target = span[: len(basis)], record.outputs.ravel() * known
        sizes = scipy.linalg.solve_triangular(triangle, target @ self.span)
        B, D = np.split(sizes / lengths, [C.shape[1] * drives.shape[1]])
        self.B, self.D = B.reshape(-1, drives.shape[1]), D.reshape(outputs, -1)
        pairs = zip(self.spans, responses, strict=True)
        self.states = [np.einsum("taij,ij->ta", r, self.B[span]) for span, r in pairs]
        self.residual = target - basis @ (sizes / lengths)
        self.misfit = float(np.hypot(np.linalg.norm(self.residual), np.linalg.norm(prices * sizes)))

    @property
    def A(self) -> np.ndarray:
        return scipy.linalg.block_diag(np.zeros((0, 0)), *self.blocks)

    def quadratic(self) -> Quadratic["Simulation"]:
        columns = []
        for block, span, states in zip(self.blocks, self.spans, self.states, strict=True):
            response = _response(block, self._earlier(states), self.record.spans)
            columns.append(self._seen(span, response))
        # With one output, B already does all that C could.
        if len(self.C) > 1:
            columns.append(_per_output(np.hstack(self.states), len(self.C)))
        slopes = np.hstack(columns) * self.record.known.reshape(-1, 1)
        metric = np.sum(slopes**2, axis=0) + 1e-200
        slopes -= self.span @ (self.span.T @ slopes)
        solve = direct(slopes.T @ slopes, metric)
        return Quadratic(self.misfit**2 / 2, -self.residual @ slopes, solve)

    def moved(self, step: np.ndarray) -> "Simulation":
        *changes, rest = np.split(step, np.cumsum([block.size for block in self.blocks]))
        blocks = [b + d.reshape(b.shape) for b, d in zip(self.blocks, changes, strict=True)]
        C = self.C + rest.reshape(self.C.shape) if len(rest) else self.C
        return Simulation(self.record, blocks, C, self.feedthrough, self.ridge, self.radius)

    def _held_sizes(self, drives: int, count: int) -> np.ndarray:
        """How long each column would become, if its input were held off its mean throughout."""
        A, sizes = self.A, np.zeros((self.C.shape[1], drives))
        identity, left = np.eye(len(A)), np.linalg.matrix_power(A, len(self.record.u))
        gains = np.linalg.norm(self.C @ np.linalg.solve(identity - A, identity - left), axis=0)
        sizes[:, : self.record.u.shape[1]] = (
            _HELD_INPUT * np.sqrt(len(self.record.u)) * gains[:, None]
        )
        return np.pad(sizes.ravel(), (0, count - sizes.size))

    def _earlier(self, signals: np.ndarray) -> np.ndarray:
        """Each row has the one before it, and zeros at the start of an experiment."""
        shifted = np.roll(signals, 1, axis=0)
        shifted[list(self.record.firsts)] = 0
        return shifted

    def _seen(self, span: slice, response: np.ndarray) -> np.ndarray:
        outputs = self.C[:, span] @ response.reshape(*response.shape[:2], -1)
        return outputs.reshape(-1, outputs.shape[2])


def simulation_seconds(record: Record, order: int) -> float:
    """The nominal time of one `Simulation`, most of which goes to its regression."""
    columns = (order + record.y.shape[1]) * (record.u.shape[1] + len(record.firsts))
    return svd_seconds((record.y.size, columns)) + 3e-8 * record.y.size * columns


def _response(block: np.ndarray, drives: np.ndarray, experiments: list[slice]) -> np.ndarray:
    """Entry (t, a, i, j) is state a of `x[t] = block @ x[t - 1] + e_i * drives[t, j]`."""
    if len(experiments) > 1:
        return np.concatenate([_response(block, drives[span], [span]) for span in experiments])
    filtered = recursion(np.poly(block).real, drives)
    filtered[np.abs(filtered) < 1e-100] = 0  # arithmetic on subnormal numbers is slow
    response = np.eye(len(block))[None, :, :, None] * filtered[:, None, None]
    adjugate = np.trace(block) * np.eye(len(block)) - block
    response[1:] -= adjugate[None, :, :, None] * filtered[:-1, None, None]
    return response


def _per_output(signals: np.ndarray, outputs: int) -> np.ndarray:
    """The columns that add each signal to each output alone."""
    return np.einsum("tj,po->tpoj", signals, np.eye(outputs)).reshape(len(signals) * outputs, -1)


def within_radius(block: np.ndarray, radius: float) -> np.ndarray:
    return block * min(1.0, radius / max(np.abs(np.linalg.eigvals(block)).max(), radius / 2))
