"""Bounds on the unknowns of `s = b - A @ x` with s in the cones, by interval propagation.

Each round bounds the slacks from the unknowns, tightens them by their cones, and solves every row
for each of its unknowns (Savelsbergh, 1994).
"""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, Sparse, entry_rows, triangle
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.tolerances import SUM_ROUND_OFF

_MOST_ROUNDS = 12


@dataclass(frozen=True)
class Intervals:
    """`low <= value <= high`, entry by entry; a side is infinite where nothing bounds it."""

    low: Array
    high: Array

    @property
    def finite(self) -> Array:
        return np.isfinite(self.low) & np.isfinite(self.high)

    @property
    def magnitude(self) -> Array:
        return np.maximum(np.abs(self.low), np.abs(self.high))

    def least_products(self, slopes: Array) -> Array:
        """The least value of each `slope * value`."""
        return slopes * np.where(slopes > 0, self.low, np.where(slopes < 0, self.high, 0.0))

    def __getitem__(self, chosen: Array) -> "Intervals":
        return Intervals(self.low[chosen], self.high[chosen])

    def image(self, F: Sparse, g: Array) -> "Intervals":
        """Intervals that hold `F @ value + g`."""
        read, row, sides = self[F.indices], entry_rows(F), []
        for sign in (1, -1):
            terms = read.least_products(sign * F.data)
            sizes = np.bincount(row, np.abs(terms), len(g)) + np.abs(g)
            sides.append(g + sign * (np.bincount(row, terms, len(g)) - SUM_ROUND_OFF * sizes))
        return Intervals(*sides)


def propagate(convex: ConvexSet) -> tuple[Intervals, Intervals]:
    """Intervals that hold the unknowns, and the slacks, at every point of the set."""
    A, b, count = convex.A, convex.b, len(convex.b)
    stored = A.data != 0
    row, column, slope = entry_rows(A)[stored], A.indices[stored], A.data[stored]
    low, high = np.full(convex.size, -np.inf), np.full(convex.size, np.inf)
    rising, known = slope > 0, -1
    for _ in range(_MOST_ROUNDS):
        least, least_of_others = _sums(row, slope * np.where(rising, low[column], high[column]), b)
        most, most_of_others = _sums(row, -slope * np.where(rising, high[column], low[column]), b)
        slack = _within_cones(convex.cones, Intervals(b + most, b - least))
        above = ((b - slack.low)[row] - least_of_others) / slope
        below = ((b - slack.high)[row] + most_of_others) / slope
        np.minimum.at(high, column, np.where(rising, above, below))
        np.maximum.at(low, column, np.where(rising, below, above))
        before, known = known, int(np.isfinite(low).sum() + np.isfinite(high).sum())
        if known == before or not count:
            break
    return Intervals(low, high), slack


def _sums(row: Array, terms: Array, b: Array) -> tuple[Array, Array]:
    """From lower bounds on terms, those on each row's sum, and on that sum without each term."""
    endless = ~(np.abs(terms) < 1e100)
    finite = np.where(endless, 0.0, terms)
    margin = SUM_ROUND_OFF * (np.bincount(row, np.abs(finite), len(b)) + np.abs(b))
    sums, open_ends = np.bincount(row, finite, len(b)) - margin, np.bincount(row, endless, len(b))
    others = np.where(open_ends[row] > np.where(endless, 1, 0), -np.inf, sums[row] - finite)
    return np.where(open_ends > 0, -np.inf, sums), others


def _within_cones(cones: Cones, slack: Intervals) -> Intervals:
    low, high = slack.low.copy(), slack.high.copy()

    def confine(rows: Array, radius: Array) -> None:
        low[rows], high[rows] = np.maximum(low[rows], -radius), np.minimum(high[rows], radius)

    nonneg = cones.inward > 0
    low[nonneg], high[nonneg] = np.maximum(low[nonneg], 0), np.maximum(high[nonneg], 0)
    low[: cones.zero] = high[: cones.zero] = 0
    for rows in cones.soc_batches:
        confine(rows[:, 1:], high[rows[:, :1]])
    for side, rows in cones.psd_batches:
        i, j, scale = triangle(side)
        roots = np.sqrt(high[rows[:, i == j]]) + 1e-150
        confine(rows, scale * roots[:, i] * roots[:, j])
    x, y, z = cones.triples[: cones.exp].T
    high[x] = np.minimum(high[x], high[z] - low[y])  # since y exp(x / y) >= x + y
    first, second, mean = cones.triples[cones.exp :].T
    confine(mean, np.maximum(high[first], high[second]))
    return Intervals(low, high)
