"""Local search over two-valued entries, under quadratic rows and a quadratic cost."""

import numpy as np
import scipy

from rankmin.core.arrays import Array, Sparse
from rankmin.core.clock import Clock
from rankmin.core.tolerances import SOLVE_ROUND_OFF

_HALF = 12
_IDLE_ROUNDS = 6
_ALIKE = 1e-9  # of the cost's largest coefficient


class Flips:
    """The cost and each row's excess, and how flipping entries changes them.

    Attributes:
        levels: The cost, then the rows. A row holds at zero, and an inequality below it too.
        changes: What flipping each entry adds to the levels.
        pairs: What flipping each entry adds to `changes`, flattened.
    """

    def __init__(self, levels: Array, changes: Array, pairs: Sparse, equality: Array) -> None:
        self.levels, self.changes, self.pairs, self.equality = levels, changes, pairs, equality
        self.flipped = np.zeros(len(changes), bool)
        self.linear = np.bincount(pairs.indices % len(levels), minlength=len(levels)) == 0
        self.costs_pairs = not self.linear[0]

    def flip(self, entry: int) -> None:
        self.levels = self.levels + self.changes[entry]
        self.changes[entry] *= -1
        stored = slice(*self.pairs.indptr[entry : entry + 2])
        other, row = np.divmod(self.pairs.indices[stored], len(self.levels))
        same = self.flipped[other] == self.flipped[entry]
        self.changes[other, row] += np.where(same, 1, -1) * self.pairs.data[stored]
        self.flipped[entry] = not self.flipped[entry]

    def excess(self, levels: Array, rows: Array | slice = slice(None)) -> Array:
        """How far each row is broken. The first of `rows` is the cost, which is not a row."""
        levels, equality = levels[..., 1:], self.equality[rows][1:]
        excess = np.where(equality, np.abs(levels), levels)
        return np.where(excess > SOLVE_ROUND_OFF, excess, 0.0)

    def violation(self) -> float:
        return float(self.excess(self.levels).sum())


class Walks:
    """Tabu search from many starts at once. Each row of `flipped` marks one start's flips.

    Attributes:
        best: The flips to the best point that each walk has seen.
        violations: How far that point breaks the rows.
        lowest: Its cost.
        work: The nominal seconds spent so far.
    """

    def __init__(self, flips: Flips, flipped: Array) -> None:
        self.flips, (walks, count), pairs = flips, flipped.shape, flips.pairs
        self.has_rows = len(flips.levels) > 1
        self.pairs = pairs if self.has_rows else pairs.toarray()
        # A flip adds its slope to the levels, and a flip back takes it away.
        self.signs = np.where(flipped, -1.0, 1.0)
        slopes = np.where(flips.flipped[:, None], -flips.changes, flips.changes)
        moves = flipped.astype(float) - flips.flipped.astype(float)
        self.slopes = slopes + (moves @ self.pairs).reshape(walks, count, -1)
        self.levels = flips.levels + (moves[:, None] @ (slopes + self.slopes))[:, 0] / 2
        self.best, self.lowest = flipped.copy(), self.levels[:, 0].copy()
        self.violations = flips.excess(self.levels).sum(axis=1)
        self.weights = np.ones((walks, len(flips.levels) - 1, 1))
        self.free_from, self.step, self.work = np.zeros(flipped.shape, np.int32), 0, 0.0
        self.step_work = 4e-5 + 5e-9 * self.slopes.size

    @property
    def records(self) -> Array:
        """Each walk's lowest cost within the rows; infinite if it has not met them."""
        return np.where(self.violations > 0, np.inf, self.lowest)

    @property
    def agreeing(self) -> int:
        """How many walks have reached the lowest cost."""
        records = self.records
        return int((np.isfinite(records) & (records <= records.min() + _ALIKE)).sum())

    def advance(self, steps: int, clock: Clock, rng: np.random.Generator) -> None:
        """Each walk takes its best flip that is not a recent one, even uphill."""
        walks, count = np.arange(len(self.signs)), self.signs.shape[1]
        # Rows leave few good flips, so those are barred more briefly.
        least, spread = (1, 1 + count // 5) if self.has_rows else (3 + count // 20, 10)
        tenures = 1 + (least + rng.integers(spread, size=(steps, len(walks)))) % count
        has_cost = self.flips.costs_pairs or self.flips.changes[:, 0].any()
        # Ties are common with equal weights; each walk breaks them in an order of its own.
        self.slopes[..., 0] += _ALIKE / count / 10 * rng.uniform(-1, 1, self.signs.shape)
        for tenure in tenures:
            if not has_cost and not self.violations.all():
                break
            clock.check()
            entries, violations = self._best_flips(walks, rng)
            signs = self.signs[walks, entries]
            self.levels += signs[:, None] * self.slopes[walks, entries]
            self.slopes += signs[:, None, None] * self._pairs_of(entries)
            self.signs[walks, entries], self.free_from[walks, entries] = -signs, self.step + tenure
            self.step, self.work = self.step + 1, self.work + self.step_work
            cheaper = (self.levels[:, 0] < self.lowest - _ALIKE) & (violations == self.violations)
            if (record := cheaper | (violations < self.violations)).any():
                self.best[record] = self.signs[record] < 0
                self.lowest[record] = self.levels[record, 0]
                self.violations[record] = violations[record]

    def _pairs_of(self, entries: Array) -> Array:
        pairs = self.pairs
        if isinstance(pairs, np.ndarray):
            return pairs[entries].reshape(self.slopes.shape)
        rows = np.zeros((len(entries), pairs.shape[1]))
        for row, entry in zip(rows, entries.tolist(), strict=True):
            stored = slice(*pairs.indptr[entry : entry + 2])
            row[pairs.indices[stored]] = pairs.data[stored]
        return rows.reshape(self.slopes.shape)

    def _best_flips(self, walks: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each walk's next flip, and the violation after it. Rows that stay broken gain weight."""
        barred = self.free_from > self.step
        if not self.has_rows:
            changes = self.signs * self.slopes[..., 0]
            np.putmask(changes, barred, np.inf)
            return changes.argmin(axis=1), self.violations
        levels = self.levels[:, None] + self.signs[..., None] * self.slopes
        excess, costs = self.flips.excess(levels), levels[..., 0]
        penalties = (excess @ self.weights)[..., 0]
        # A record within the rows comes first, even by a recent flip.
        to_beat = np.where(self.violations > 0, np.inf, self.lowest - _ALIKE)
        if (records := (penalties == 0) & (costs < to_beat[:, None])).any():
            barred = np.where(records.any(axis=1, keepdims=True), ~records, barred)
        merits = costs + penalties + _ALIKE * rng.random(costs.shape)
        entries = np.where(barred, np.inf, merits).argmin(axis=1)
        excess = excess[walks, entries]
        weights = self.weights * np.where(excess > 0, 1.1, 0.95)[..., None]
        self.weights = np.minimum(np.maximum(weights, 0.1), 1e3)
        return entries, excess.sum(axis=1)


def round_linear_program(flips: Flips) -> Array | None:
    """Move to the rounded minimum under the linear rows, and give each entry's doubt.

    The best choice differs from that minimum mostly in entries of small reduced cost: the core of a
    knapsack (Balas and Zemel, 1980).
    """
    rows = np.flatnonzero(flips.linear)[1:]
    cost, A, b = flips.changes[:, 0], flips.changes[:, rows].T, -flips.levels[rows]
    equal = flips.equality[rows]
    if not (len(rows) and cost.any()):
        return None
    found = scipy.optimize.linprog(cost, A[~equal], b[~equal], A[equal], b[equal], bounds=(0, 1))
    if not found.success:
        return None
    for entry in np.flatnonzero(found.x > 0.5).tolist():
        flips.flip(entry)
    reduced = np.abs(found.lower.marginals + found.upper.marginals)
    return 1 - np.argsort(np.argsort(reduced)) / (2 * _HALF)


def best_combination(flips: Flips, doubt: Array, clock: Clock, rng: np.random.Generator) -> float:
    """Choose the best of all flips among a few doubtful entries, for the linear rows; repeat.

    The combinations of two halves are matched by sorting, so 2^24 of them cost 2 x 2^12.
    """
    # A row that no flip changes, such as the anchor's, must not become the key of the sorting.
    moving = np.r_[True, flips.changes[:, 1:].any(axis=0)]
    rows, count = np.flatnonzero(flips.linear & moving), len(doubt)
    half = _HALF if len(rows) <= 16 else 8
    has_cost, idle, rounds = bool(flips.changes[:, 0].any()), 0, 0
    while len(rows) > 1 and idle < (1 if count <= 2 * half else _IDLE_ROUNDS):
        before = (float(flips.excess(flips.levels[rows], rows).sum()), flips.levels[0])
        if not before[0] and not has_cost:
            break
        clock.check()
        chosen = np.argsort(-doubt - 0.1 * 2.0**idle * rng.gumbel(size=count))[: 2 * half]
        halves = chosen[0::2], chosen[1::2]
        left, right = (_subset_sums(flips.changes[entries][:, rows]) for entries in halves)
        left += flips.levels[rows]
        partners = _partners(left, right, flips.equality[rows], rng)
        levels = left + right[partners]
        excess = flips.excess(levels, rows).sum(axis=-1)
        best = np.lexsort((levels[..., 0].ravel(), excess.ravel()))[0]
        better = (excess.flat[best], levels[..., 0].flat[best] + SOLVE_ROUND_OFF) < before
        if better:
            for entries, bits in zip(halves, (best % len(left), partners.flat[best]), strict=True):
                for entry in entries[(bits >> np.arange(len(entries))) & 1 == 1].tolist():
                    flips.flip(entry)
        idle, rounds = 0 if better else idle + 1, rounds + 1
    return rounds * 1e-7 * 2**half * (len(rows) + 3)


def _subset_sums(changes: Array) -> Array:
    sums = np.zeros((1, changes.shape[1]))
    for change in changes:
        sums = np.vstack([sums, sums + change])
    return sums


def _partners(left: Array, right: Array, equality: Array, rng: np.random.Generator) -> Array:
    """For each combination on the left, a few on the right that complete it best."""
    mix = rng.uniform(0.5, 1.5, len(equality))
    if equality.any():
        key = np.where(equality, mix, 0)
    else:
        tight = (left + right.mean(axis=0) > 0).mean(axis=0) + 1e-3
        key = np.eye(1, len(mix), 1 + int(np.argmax((mix * tight)[1:])))[0]
    # The cost, or without one the other inequalities, decides among those that fit.
    second = right[:, 0] if right[:, 0].any() else right @ np.where(key == 0, mix, 0)
    order = np.lexsort((second, np.round(right @ key, 12)))
    keys, room = (right @ key)[order], -(left @ key)
    if equality.any():
        places = np.searchsorted(keys, room - SOLVE_ROUND_OFF) + np.array([[-1], [0]])
        return order[np.clip(places, 0, len(order) - 1)]
    lowest = np.minimum.accumulate(second[order])
    leaders = np.maximum.accumulate(np.where(second[order] == lowest, np.arange(len(order)), 0))
    return order[leaders[np.maximum(np.searchsorted(keys, room + SOLVE_ROUND_OFF) - 1, 0)]][None]
