"""Local search over two-valued entries, under quadratic rows and a quadratic cost."""

import numpy as np
import scipy

from rankmin.core.arrays import Array, Sparse
from rankmin.core.clock import Clock
from rankmin.core.tolerances import SOLVE_ROUND_OFF

_HALF = 12
_IDLE_ROUNDS = 6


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
        self.flipped[entry] ^= True

    def excess(self, levels: Array, rows: Array | slice = slice(None)) -> Array:
        """How far each row is broken. The first of `rows` is the cost, which is not a row."""
        levels, equality = levels[..., 1:], self.equality[rows][1:]
        excess = np.where(equality, np.abs(levels), levels)
        return excess * (excess > SOLVE_ROUND_OFF)

    def violation(self) -> float:
        return float(self.excess(self.levels).sum())


def tabu(flips: Flips, clock: Clock, rng: np.random.Generator) -> float:
    """Take the best flip that is not a recent one, and end at the best point seen.

    Rows that stay broken gain weight. Gives the nominal seconds spent.
    """
    count, has_cost = len(flips.flipped), bool(flips.changes[:, 0].any())
    weights, free_from = np.ones(len(flips.levels) - 1), np.zeros(count)
    best, kept, step = (flips.violation(), flips.levels[0]), flips.flipped.copy(), 0
    each = 4e-5 + 6e-9 * flips.changes.size
    for step in range(min(30 + 10 * count, int(0.3 / each) + 1)):
        if not best[0] and not has_cost:
            break
        clock.check()
        levels = flips.levels + flips.changes
        excess = flips.excess(levels)
        merit = levels[:, 0] + excess @ weights + 1e-9 * rng.random(count)
        record = ~excess.any(axis=1) & (best[0] > 0 or levels[:, 0] < best[1] - SOLVE_ROUND_OFF)
        entry = int(
            np.argmin(np.where(record if record.any() else free_from <= step, merit, np.inf))
        )
        flips.flip(entry)
        free_from[entry] = step + 2 + rng.integers(1 + count // 5)
        weights = np.clip(weights * np.where(excess[entry] > 0, 1.1, 0.95), 0.1, 1e3)
        if (now := (float(excess[entry].sum()), flips.levels[0])) < best:
            best, kept = now, flips.flipped.copy()
    for entry in np.flatnonzero(kept != flips.flipped).tolist():
        flips.flip(entry)
    return (step + 1) * each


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
        left, right = (_subset_sums(flips.changes[own][:, rows]) for own in halves)
        left += flips.levels[rows]
        partners = _partners(left, right, flips.equality[rows], rng)
        levels = left + right[partners]
        excess = flips.excess(levels, rows).sum(axis=-1)
        best = np.lexsort((levels[..., 0].ravel(), excess.ravel()))[0]
        better = (excess.flat[best], levels[..., 0].flat[best] + SOLVE_ROUND_OFF) < before
        for own, bits in zip(halves, (best % len(left), partners.flat[best]), strict=True):
            for entry in own[(bits >> np.arange(len(own))) & better > 0].tolist():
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
        key = mix * equality
    else:
        tight = (left + right.mean(axis=0) > 0).mean(axis=0) + 1e-3
        key = 1.0 * (np.arange(len(mix)) == 1 + np.argmax((mix * tight)[1:]))
    # The cost, or without one the other inequalities, decides among those that fit.
    second = right[:, 0] if right[:, 0].any() else right @ (mix * (key == 0))
    order = np.lexsort((second, np.round(right @ key, 12)))
    keys, room = (right @ key)[order], -(left @ key)
    if equality.any():
        places = np.searchsorted(keys, room - SOLVE_ROUND_OFF) + np.array([[-1], [0]])
        return order[np.clip(places, 0, len(order) - 1)]
    lowest = np.minimum.accumulate(second[order])
    leaders = np.maximum.accumulate(np.arange(len(order)) * (second[order] == lowest))
    return order[leaders[np.maximum(np.searchsorted(keys, room + SOLVE_ROUND_OFF) - 1, 0)]][None]
