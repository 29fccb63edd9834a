"""Lower bounds on the order of a system in the band.

From the Hankel matrix: project the part that the band confines on its centre's leading k singular
vectors, and scale the centre to I. The rest is a sum over the bounded samples. If the sum of its
terms' absolute values has a spectral radius below 1, the projection is never singular (Beeck,
1975), and the order is k at least.

From the denominator: the step response of a system of order r meets `sum_j a[j] s[k - j] = c` for
all k >= r, where `a` is its characteristic polynomial. In a box of polynomials that is a linear
condition, up to the product of the box's width and the band's. A linear program looks for
multipliers that refute it, and they are checked apart from the solver. If branching refutes every
box, the order exceeds r.
"""

import math

import numpy as np
import scipy
import scipy.linalg
from numpy.polynomial import polynomial

from rankmin.apps.realize.band import TOLERANCE, Band
from rankmin.core.clock import Clock
from rankmin.lti.markov import block_hankel, convolved

_MOST_SIDE, _MOST_WORK = 200, 4_000_000
_MOST_DEGREE = 6
_MOST_SAMPLES, _MOST_PROGRAMS = 40, 250


def corner_bound(band: Band, clock: Clock, slack: float = 2 * TOLERANCE) -> int:
    """The best bound over some stretches of samples, of all the responses and of each alone.

    It holds for a band that is wider by `slack` on each side.
    """
    step = np.pad(band.tight(), ((0, 0), (1, 0), (0, 0), (0, 0)))
    entries = [(slice(i, i + 1), slice(j, j + 1)) for i, j in np.ndindex(band.ports)]
    best = 0
    for outputs, inputs in [
        (slice(None), slice(None)),
        *(entries[:16] if len(entries) > 1 else []),
    ]:
        for bounds, summed in ((step, True), (band.impulse[:, :-1], False)):
            for stretch in _stretches(bounds[:, :, outputs, inputs]):
                clock.check()
                best = max(best, _certain_rank(stretch, summed, slack))
    return best


def _stretches(bounds: np.ndarray) -> list[np.ndarray]:
    """Runs of samples with both bounds, and their first parts, where a response is liveliest."""
    known = np.isfinite(bounds).all(axis=(0, 2, 3))
    runs = np.flatnonzero(np.diff(np.r_[0, known, 0])).reshape(-1, 2)
    stretches = []
    for first, end in sorted(runs, key=lambda run: run[0] - run[1])[:2]:
        length = min(end - first, 2 * _MOST_SIDE // max(bounds.shape[2:]))
        lengths = np.unique(np.geomspace(min(2, length), length, 10).round().astype(int))
        stretches += [bounds[:, first : first + count] for count in lengths]
    return stretches


def _certain_rank(bounds: np.ndarray, summed: bool, slack: float) -> int:
    centre, radius = bounds.mean(axis=0), (bounds[1] - bounds[0]) / 2 + slack
    impulse = np.diff(centre, axis=0) if summed else centre
    count, p, m = impulse.shape
    if not count:
        return 0
    rows = min(max(round((count + 1) * m / (p + m)), 1), count)
    U, values, Vh = np.linalg.svd(
        block_hankel(impulse, rows, count + 1 - rows), full_matrices=False
    )
    most = min(int((values > 1e-12 * values[0]).sum()), int(np.sqrt(_MOST_WORK / impulse.size)))
    if not most:
        return 0
    left, right = (
        (side[:, :most] / np.sqrt(values[:most])).reshape(-1, ports, most).transpose(0, 2, 1)
        for side, ports in ((U, p), (Vh.T, m))
    )
    terms = convolved(left, right)
    if summed:
        terms = np.diff(terms, axis=0, prepend=0, append=0)
    spread = np.einsum("tij,tijab->ab", radius, np.abs(terms))
    rank = 0
    while rank < most and np.abs(np.linalg.eigvals(spread[: rank + 1, : rank + 1])).max() < 0.99:
        rank += 1
    return rank


def recurrence_bound(band: Band, stable: bool, known: int, below: int, clock: Clock) -> int:
    """Raise a known bound, up to `below`, by refuting one order after another."""
    if band.endless:
        band = band.over(band.samples + min(band.samples, _MOST_SAMPLES))
    # Every d-th sample is the step response of a system of the same order.
    stride = math.ceil(band.samples / _MOST_SAMPLES)
    step = np.pad(band.tight(), ((0, 0), (1, 0), (0, 0), (0, 0)))[:, ::stride]
    step = step.reshape(2, step.shape[1], -1)
    final = None if band.final is None else band.final.ravel()
    chosen = np.argsort(-np.isfinite(step).all(axis=0).sum(axis=0), kind="stable")[:4]
    order = known
    while order < min(below, _MOST_DEGREE + 1):
        rows = [
            _Recurrence(step[:, :, k], None if final is None else final[k], order) for k in chosen
        ]
        rows = [each for each in rows if len(each.centres) > 1]
        if not rows or not _refuted(rows, order, stable, clock):
            break
        order += 1
    return order


class _Recurrence:
    """The equations of one response: row k holds `s[k], ..., s[k - r]` where all are bounded."""

    def __init__(self, bounds: np.ndarray, final: float | None, order: int) -> None:
        lags = np.arange(order, bounds.shape[1])[:, None] - np.arange(order + 1)
        self.lags = lags[np.isfinite(bounds).all(axis=0)[lags].all(axis=1)]
        if final is not None:
            self.lags = np.vstack([self.lags, np.full(order + 1, bounds.shape[1])])
            bounds = np.c_[bounds, [final, final]]
        bounds = np.where(np.isfinite(bounds).all(axis=0), bounds, 0.0)
        self.radius = np.maximum(bounds[1] - bounds[0], 0) / 2 + 2 * TOLERANCE
        self.centres, self.radii = bounds.mean(axis=0)[self.lags], self.radius[self.lags]

    def by_samples(self, middle: np.ndarray) -> np.ndarray:
        """The rows' derivatives in the samples, each scaled to the interval [-1, 1]."""
        matrix = np.zeros((len(self.lags), len(self.radius)))
        np.add.at(matrix, (np.arange(len(matrix))[:, None], self.lags), middle * self.radii)
        return matrix


def _refuted(rows: list[_Recurrence], order: int, stable: bool, clock: Clock) -> bool:
    identity = np.eye(order + 1)
    if stable:
        sizes = np.array([math.comb(order, j) for j in range(order + 1)], float)
        boxes, walls = [(identity[0], sizes - identity[0])], _stability_walls(order)
    else:
        # Any polynomial is a multiple of one whose largest coefficient is 1.
        boxes, walls = [(unit, 1 - unit) for unit in identity], identity[:0]
    for _ in range(_MOST_PROGRAMS):
        if not boxes:
            return True
        clock.check()
        middle, half = boxes.pop()
        blame, point = _examine(rows, walls, middle, half)
        if blame is None:
            continue
        j = int(np.argmax(blame * half))
        if half[j] < 2e-3:
            return False
        side = identity[j] * half[j] / 2 * (1 if point[j] > 0 else -1)
        boxes += [(middle - side, half - np.abs(side)), (middle + side, half - np.abs(side))]
    return not boxes


def _stability_walls(order: int) -> np.ndarray:
    """Rows that are nonnegative on stable polynomials: their bilinear images' coefficients."""
    columns = [
        polynomial.polyfromroots([-1] * (order - j) + [1] * j) * (-1) ** j for j in range(order + 1)
    ]
    return np.array(columns).T


def _examine(
    rows: list[_Recurrence], walls: np.ndarray, middle: np.ndarray, half: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray]:
    """None if the box is refuted. Else each coefficient's part in the slack, and the best point."""
    centres, radii = (np.vstack([getattr(r, name) for r in rows]) for name in ("centres", "radii"))
    by_samples = scipy.linalg.block_diag(*(r.by_samples(middle) for r in rows))
    constants = scipy.linalg.block_diag(*(np.ones((len(r.lags), 1)) for r in rows))
    matrix, offset, slack = np.c_[centres * half, by_samples], centres @ middle, radii @ half
    wall_rows = np.pad(-walls * half, ((0, 0), (0, by_samples.shape[1])))
    scale = np.r_[(size := radii.sum(axis=1)), size, np.ones(len(walls))]
    # Minimize t, where |matrix @ x + offset - c| <= slack + t * size and |x| <= 1.
    boxed = np.vstack([matrix, -matrix, wall_rows]) / scale[:, None]
    free = np.vstack([-constants, constants, np.zeros((len(walls), len(rows)))]) / scale[:, None]
    limits = np.r_[slack - offset, slack + offset, walls @ middle] / scale
    found = scipy.optimize.linprog(
        np.eye(1, boxed.shape[1] + len(rows) + 1, boxed.shape[1] + len(rows))[0],
        A_ub=np.c_[boxed, free, -np.ones(len(scale))],
        b_ub=limits,
        bounds=[(-1, 1)] * boxed.shape[1] + [(None, None)] * (len(rows) + 1),
        options={"presolve": False},
    )
    if found.status:
        return np.ones(len(half)), np.zeros(len(half))
    above, below, on_walls = np.split(
        np.maximum(-found.ineqlin.marginals, 0) / scale, [len(offset), 2 * len(offset)]
    )
    weights = above - below
    # Each response's weights must sum to zero, for its constant c to drop out.
    weights -= constants @ (weights @ constants / constants.sum(axis=0))
    spread = np.abs(weights @ matrix + on_walls @ wall_rows).sum() + np.abs(weights) @ slack
    round_off = 1e-12 * (np.abs(weights) @ (np.abs(centres) + radii) + on_walls @ np.abs(walls))
    if weights @ offset - on_walls @ walls @ middle > spread + round_off @ (np.abs(middle) + half):
        return None, found.x
    return np.abs(weights) @ radii + 1e-12, found.x
