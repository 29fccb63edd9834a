"""Minimize `normF((C x + D s - y) @ weights)` over A and B, where `x+ = A x + B z` and z is given.

C and D enter linearly and are solved for, and the normal equations are accumulated from the
filtered drives. So the work hardly grows with the outputs. A is block diagonal, as in `model.py`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.linalg

from rankmin.apps.identify.model import within_radius
from rankmin.core.optimizers.levenberg_marquardt import Quadratic
from rankmin.core.optimizers.normal_equations import direct
from rankmin.lti.recursion import recursion

_DEPENDENT = 1e-11  # a state that adds a smaller share of its length is left out of the regression
_CHUNK = 4_000_000  # numbers


@dataclass(frozen=True, eq=False)
class Signals:
    """One row for each sample.

    Attributes:
        drives: z, which moves the states at the next sample.
        static: s, which acts at once.
        counted: Marks the rows whose errors count.
        spans: The rows of each experiment, which has its own initial state.
    """

    drives: np.ndarray
    static: np.ndarray
    outputs: np.ndarray
    counted: np.ndarray
    spans: list[slice]
    weights: np.ndarray

    def seconds(self, order: int) -> float:
        """The nominal time of one step."""
        columns = order * (self.drives.shape[1] + 3)
        return len(self.outputs) * (2e-8 * columns + 3e-11 * columns**2) + 2e-11 * columns**3


class StateFit:
    """The best C and D for given blocks of A, and B. The last columns of B are the initial states.

    `C` and `D` give the outputs without their weights.
    """

    def __init__(
        self, signals: Signals, blocks: list[np.ndarray], B: np.ndarray, radius: float
    ) -> None:
        self.signals, self.B, self.radius = signals, B, radius
        self.blocks = [within_radius(block, radius) for block in blocks]
        self.places = [slice(*pair) for pair in pairwise(np.cumsum([0, *map(len, blocks)]))]
        self.states, count = np.empty((len(signals.outputs), len(B))), signals.drives.shape[1]
        for number, span in enumerate(signals.spans):
            pushes = np.vstack([B[:, count + number], signals.drives[span][:-1] @ B[:, :count].T])
            for block, place in zip(self.blocks, self.places, strict=True):
                filtered = _filtered(block, pushes[:, place])
                self.states[span, place] = filtered - _earlier(filtered) @ _adjugate(block).T
        terms = np.hstack([signals.static, self.states]) * signals.counted[:, None]
        lengths = np.linalg.norm(terms, axis=0) + 1e-300
        stacked = np.vstack([terms / lengths, _DEPENDENT * np.eye(len(lengths))])
        basis, triangle = scipy.linalg.qr(stacked, mode="economic", check_finite=False)
        self.basis, target = basis[: len(terms)], signals.outputs * signals.counted[:, None]
        sizes = scipy.linalg.solve_triangular(triangle, self.basis.T @ target) / lengths[:, None]
        self.D, self.C = np.hsplit(sizes.T, [signals.static.shape[1]])
        self.residual = target - terms @ sizes
        self.misfit = float(np.linalg.norm(self.residual @ signals.weights))

    @classmethod
    def seen_by(
        cls, signals: Signals, blocks: list[np.ndarray], C: np.ndarray, radius: float
    ) -> "StateFit":
        """From the B that is best for this C."""
        none = np.zeros((C.shape[1], signals.drives.shape[1] + len(signals.spans)))
        fit = cls(signals, blocks, none, radius)
        fit.C, fit.basis = C, fit.basis[:, : signals.static.shape[1]]
        model = fit.quadratic()
        step = model.solve(1e-12, -model.gradient) if len(none) else None
        return fit if step is None else fit.moved(step)

    @property
    def A(self) -> np.ndarray:
        return scipy.linalg.block_diag(np.zeros((0, 0)), *self.blocks)

    def with_signals(self, **changes: Any) -> "StateFit":
        return StateFit(replace(self.signals, **changes), self.blocks, self.B, self.radius)

    def moved(self, step: np.ndarray) -> "StateFit":
        """A block's unknowns are the rows of `[A, B]`."""
        blocks, B, width = [], self.B.copy(), self.B.shape[1]
        changes = np.split(step, np.cumsum([len(b) * (len(b) + width) for b in self.blocks]))
        for block, place, change in zip(self.blocks, self.places, changes, strict=False):
            of_block, of_drives = np.hsplit(change.reshape(len(block), -1), [len(block)])
            blocks.append(block + of_block)
            B[place] += of_drives
        return StateFit(self.signals, blocks, B, self.radius)

    def quadratic(self) -> Quadratic["StateFit"]:
        """Each unknown moves the outputs by one filtered signal, now and a sample earlier."""
        signals, (gram, pulls, projected) = self.signals, self._accumulated()
        C, signal, directions = signals.weights.T @ self.C, [], (list[Any](), list[Any]())
        for block, place, first in zip(self.blocks, self.places, self._firsts, strict=False):
            width = len(block) + self.B.shape[1]
            signal.append(np.tile(first + np.arange(width), len(block)))
            directions[0].append(C[:, place].repeat(width, axis=1))
            directions[1].append(-(C[:, place] @ _adjugate(block)).repeat(width, axis=1))
        now = np.concatenate(signal)
        pairs = list(zip((now, now + self._firsts[-1]), map(np.hstack, directions), strict=True))
        links = [(one, other, left.T @ right) for one, left in pairs for other, right in pairs]
        metric: Any = sum(gram[one, other] * link.diagonal() for one, other, link in links) + 1e-200
        gram -= projected.T @ projected
        hessian: Any = sum(gram[np.ix_(one, other)] * link for one, other, link in links)
        gradient: Any = -sum(np.sum(pulls[one] * direction.T, axis=1) for one, direction in pairs)
        metric += 1e-12 * metric.max()
        return Quadratic(self.misfit**2 / 2, gradient, direct(hessian, metric))

    @cached_property
    def _firsts(self) -> np.ndarray:
        """Where each block's signals begin: its states, the drives and the experiments' starts."""
        return np.cumsum([0, *(len(block) + self.B.shape[1] for block in self.blocks)])

    def _accumulated(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The signals' products with each other, with the residual and with the regressors."""
        signals, half, count = self.signals, self._firsts[-1], self.signals.drives.shape[1]
        others = np.hstack([self.residual @ signals.weights, self.basis])
        gram, mixed = np.zeros((2 * half, 2 * half)), np.zeros((2 * half, others.shape[1]))
        for number, span in enumerate(signals.spans):
            impulse, parts, columns = np.eye(span.stop - span.start, 1), [], []
            for block, place, first in zip(self.blocks, self.places, self._firsts, strict=False):
                moving = _earlier(np.hstack([self.states[span, place], signals.drives[span]]))
                parts.append(_filtered(block, np.hstack([moving, impulse])))
                columns.append(first + np.r_[: len(block) + count, len(block) + count + number])
            places = np.concatenate([*columns, *(half + column for column in columns)])
            counted = np.flatnonzero(signals.counted[span])
            for rows in np.array_split(counted, 1 + len(counted) * len(places) // _CHUNK):
                before = [np.where(rows[:, None] > 0, part[rows - 1], 0) for part in parts]
                chunk = np.hstack([*(part[rows] for part in parts), *before])
                gram[np.ix_(places, places)] += chunk.T @ chunk
                mixed[places] += chunk.T @ others[span][rows]
        pulls, projected = np.hsplit(mixed, [self.residual.shape[1]])
        return gram, pulls, projected.T


def _filtered(block: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Each column over the block's characteristic polynomial."""
    trace = np.trace(block)
    polynomial = [1, -trace] if len(block) == 1 else [1, -trace, np.linalg.det(block)]
    # The constant keeps a decaying signal clear of subnormal numbers, which are slow.
    return recursion(polynomial, signals + 1e-150)


def _adjugate(block: np.ndarray) -> np.ndarray:
    return np.trace(block) * np.eye(len(block)) - block


def _earlier(signals: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros_like(signals[:1]), signals[:-1]])
