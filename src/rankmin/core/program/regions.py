"""Regions for a vector v, and the rows that they put on the cells of `v v^H`.

A box holds a real vector with a fixed entry, and gives the products of its bounds (McCormick,
1976). Sectors hold the moduli and the pairs' angles of any other vector, and give the cuts of Chen,
Atamturk and Oren (2017). As a region shrinks, its rows and the PSD cone leave only rank one.

Each region has `rows` (A and b of `A @ cells <= b`), `gauges` (linear functions of the cells),
`narrowed` (the region, given ranges of those), and `split` (two halves that cut off a point).
"""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, inverse_or_one, row_norms, scaled, selection
from rankmin.core.program.chordal import EntryPattern
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.proofs.intervals import Intervals
from rankmin.core.tolerances import SOLVE_ROUND_OFF

_RANK_ONE = 1e-11  # a smaller defect is the solver's noise, and no split removes it
_OFF_CENTRE = 0.5  # a split goes this far from the middle towards the point
_FLIPS = np.array([[1, 1, 1], [-1, 1, 1], [1, -1, 1], [1, 1, -1]])
_WORTH_A_ROW, _TRIANGLES_PER_ENTRY, _NARROWEST = 1e-3, 10, 1e-3


def _between(low: float, high: float, value: float) -> float:
    middle = (low + high) / 2
    return middle + _OFF_CENTRE * (float(np.clip(value, low, high)) - middle)


def _with(values: Array, index: int, value: float) -> Array:
    return np.where(np.arange(len(values)) == index, value, values)


@dataclass(frozen=True, eq=False)
class VectorBox:
    """`low <= v <= high`, where `v[anchor] = size` and the pattern pairs it with every entry.

    With the box scaled to `[-1, 1]`, any three entries have `a b + b c + c a >= -1`, and so they
    have with one negated (Padberg, 1989). `triangles` lists those in use, and a row of `_FLIPS`.
    """

    pattern: EntryPattern
    anchor: int
    size: float
    low: Array
    high: Array
    triangles: Array = field(default_factory=lambda: np.zeros((0, 4), int))

    def gauges(self) -> Sparse:
        side = self.pattern.side
        return self.pattern.entry_map[self.anchor * side + np.arange(side)] / self.size

    def narrowed(self, ranges: Intervals) -> "VectorBox":
        low, high = np.maximum(self.low, ranges.low), np.minimum(self.high, ranges.high)
        return replace(self, low=low, high=high)

    def rows(self) -> tuple[Sparse, Array]:
        pattern, v, low, high = self.pattern, self.gauges(), self.low, self.high
        pairs = pattern.pairs[:, (pattern.pairs != self.anchor).all(axis=0)]
        every = np.delete(np.arange(pattern.side), self.anchor)
        crossed, rows, sides = np.hstack([pairs, pairs[::-1], [every, every]]), [], []
        kinds = (pairs, low, low, 1), (pairs, high, high, 1), (crossed, low, high, -1)
        for (i, j), one, other, sign in kinds:
            linear = scaled(v[i], other[j]) + scaled(v[j], one[i])
            rows.append(sign * (linear - pattern.entry_map[i * pattern.side + j]))
            sides.append(sign * one[i] * other[j])
        A, b = self._triangle_rows(self.triangles)
        return sparse.vstack([*rows, A], "csr"), np.concatenate([*sides, b])

    def _triangle_rows(self, triangles: Array) -> tuple[Sparse, Array]:
        pattern, v, middle = self.pattern, self.gauges(), (self.low + self.high) / 2
        entries, half = triangles[:, :3], np.maximum((self.high - self.low) / 2, _NARROWEST)
        scales = _FLIPS[triangles[:, 3]] / half[entries]
        A, b = sparse.csr_array((len(entries), pattern.size)), np.ones(len(entries))
        for pair in ([0, 1], [1, 2], [2, 0]):
            (i, j), scale = entries[:, pair].T, scales[:, pair].prod(axis=1)
            linear = scaled(v[i], middle[j]) + scaled(v[j], middle[i])
            A = A + scaled(linear - pattern.entry_map[i * pattern.side + j], scale)
            b += scale * middle[i] * middle[j]
        return A, b

    def cutting(self, cells: Array) -> "VectorBox | None":
        """The box with the triangles that these cells break most, if they break any."""
        side = self.pattern.side
        if side < 4 or 2 * self.pattern.pairs.shape[1] < side * (side - 1):
            return None
        triples = np.array(list(combinations(np.delete(np.arange(side), self.anchor), 3)))
        every = np.c_[triples.repeat(4, axis=0), np.tile(np.arange(4), len(triples))]
        A, b = self._triangle_rows(np.vstack([self.triangles, every]))
        held, excess = np.split(A @ cells - b, [len(self.triangles)])
        worst = np.argsort(-excess)[: _TRIANGLES_PER_ENTRY * side]
        new = every[worst[excess[worst] > _WORTH_A_ROW]]
        kept = self.triangles[held > -_WORTH_A_ROW]
        return replace(self, triangles=np.vstack([kept, new])) if len(new) else None

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.high - self.low).all())

    def split(self, cells: Array) -> list["VectorBox"]:
        v = self.gauges() @ cells
        defects = cells[: len(v)] - v**2
        if defects[k := int(np.argmax(defects))] <= _RANK_ONE:
            return []
        return self.halves(k, v[k])

    def halves(self, k: int, value: float) -> list["VectorBox"]:
        """Cut the finite range of one entry, between its middle and a value."""
        cut = _between(self.low[k], self.high[k], value)
        return [
            replace(self, high=_with(self.high, k, cut)),
            replace(self, low=_with(self.low, k, cut)),
        ]


@dataclass(frozen=True, eq=False)
class Sectors:
    """`low <= abs(v) <= high`, and each pair's product has an angle from `first` to `last`.

    That range is the whole circle, or at most half of it. For a real vector it is then 0 or pi.
    """

    pattern: EntryPattern
    low: Array
    high: Array
    first: Array
    last: Array

    @classmethod
    def everywhere(cls, pattern: EntryPattern) -> "Sectors":
        half = np.full(pattern.pairs.shape[1], np.pi)
        return cls(pattern, np.zeros(pattern.side), np.full(pattern.side, np.inf), -half, half)

    def _along(self, angles: Array) -> Sparse:
        """The part of each pair's product in the direction of its angle."""
        parts = [sparse.csr_array((len(angles), self.pattern.side))]
        parts += [sparse.diags_array(np.cos(angles))]
        if self.pattern.is_complex:
            parts += [sparse.diags_array(np.sin(angles))]
        return sparse.hstack(parts, "csr")

    def gauges(self) -> Sparse:
        """The squared moduli; then each product along the middle of its range, and across it."""
        middle, pattern = (self.first + self.last) / 2, self.pattern
        parts = [selection(np.arange(pattern.side), pattern.size), self._along(middle)]
        across = [self._along(middle + np.pi / 2)] if pattern.is_complex else []
        return sparse.vstack(parts + across, "csr")

    def narrowed(self, ranges: Intervals) -> "Sectors":
        side, count, (i, j) = self.pattern.side, len(self.first), self.pattern.pairs
        low = np.maximum(self.low, np.sqrt(np.maximum(ranges.low[:side], 0)))
        high = np.minimum(self.high, np.sqrt(np.maximum(ranges.high[:side], 0)))
        middle, ahead = (self.first + self.last) / 2, ranges.low[side : side + count] > 0
        turns = np.zeros((2, count))
        if self.pattern.is_complex:
            # The sine of the turn from the middle is the part across, over the product's modulus.
            across = np.array([-ranges.low[-count:], ranges.high[-count:]])
            least = np.maximum(low[i] * low[j], ranges.low[side:-count])
            moduli = np.where(across > 0, least, np.minimum(high[i] * high[j], 1e100))
            turns = np.arcsin(np.clip(across / np.maximum(moduli, 1e-100), -1, 1)) + 1e-12
        first = np.where(ahead, np.maximum(self.first, middle - turns[0]), self.first)
        last = np.where(ahead, np.minimum(self.last, middle + turns[1]), self.last)
        return replace(self, low=low, high=high, first=first, last=np.maximum(first, last))

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.high).all())

    def rows(self) -> tuple[Sparse, Array]:
        pattern, low, high = self.pattern, self.low, self.high
        squares = selection(np.arange(pattern.side), pattern.size)
        rows, sides = [squares, -squares], [high**2, -(low**2)]
        known = np.flatnonzero(self.last - self.first < 1.5 * np.pi)
        if pattern.is_complex:
            for edge in (self.first - np.pi / 2, self.last + np.pi / 2):
                rows.append(self._along(edge)[known])
                sides.append(np.zeros(len(known)))
        # The chord under the square root: abs(v) >= slope * abs(v)**2 + start.
        slope = 1 / np.maximum(low + high, 1e-6)
        start, (i, j) = low * high * slope, pattern.pairs[:, known]
        cosine = np.maximum(np.cos((self.last - self.first)[known] / 2), 0)
        along = self._along((self.first + self.last) / 2)[known]
        for end in (low, high):
            moduli = scaled(squares[i], end[j] * slope[i]) + scaled(squares[j], end[i] * slope[j])
            rows.append(scaled(moduli, cosine) - along)
            sides.append(cosine * (end[i] * end[j] - end[j] * start[i] - end[i] * start[j]))
        return sparse.vstack(rows, "csr"), np.concatenate(sides)

    def split(self, cells: Array) -> list["Sectors"]:
        pattern, (i, j) = self.pattern, self.pattern.pairs
        moduli = np.sqrt(np.maximum(cells[: pattern.side], 0))
        products = pattern.entries(i, j) @ cells
        defects = moduli[i] * moduli[j] - np.abs(products)
        if not len(i) or defects[k := int(np.argmax(defects))] <= _RANK_ONE:
            return []
        first, last, angle = self.first[k], self.last[k], float(np.angle(products[k]))
        if last - first > 1.5 * np.pi:
            half = np.pi / 2 if pattern.is_complex else 0.0
            return [self._turned(k, turn - half, turn + half) for turn in (angle, angle + np.pi)]
        # Split the range whose chord is furthest from its arc.
        ends = np.array([i[k], j[k]])
        low, high = self.low[ends], self.high[ends]
        sags = high[::-1] * (high - low) ** 2 / np.maximum(4 * (low + high), 1e-100)
        sags += np.prod(high - low) / 8
        if high.prod() * (1 - np.cos((last - first) / 2)) > sags.max():
            middle = (first + last) / 2
            cut = _between(first, last, middle + (angle - middle + np.pi) % (2 * np.pi) - np.pi)
            return [self._turned(k, first, cut), self._turned(k, cut, last)]
        k = ends[np.argmax(sags)]
        cut = _between(self.low[k], self.high[k], moduli[k])
        return [
            replace(self, high=_with(self.high, k, cut)),
            replace(self, low=_with(self.low, k, cut)),
        ]

    def _turned(self, pair: int, first: float, last: float) -> "Sectors":
        firsts, lasts = _with(self.first, pair, first), _with(self.last, pair, last)
        return replace(self, first=firsts, last=lasts)


def region_set(region: VectorBox | Sectors, F: Sparse, g: Array) -> ConvexSet:
    """The region's rows on x, where the cells are `F @ x + g`. An endless bound gives no row."""
    with np.errstate(invalid="ignore"):
        rows, sides = region.rows()
    finite = np.flatnonzero(np.isfinite(sides))
    rows, sides = rows[finite], sides[finite]
    A = sparse.csr_array(rows @ F)
    b = sides - rows @ g + SOLVE_ROUND_OFF * (1 + np.abs(sides) + abs(rows) @ np.abs(g))
    kept = np.flatnonzero(row_norms(A) > 1e-9)
    units = inverse_or_one(row_norms(A[kept]))
    return ConvexSet(scaled(A[kept], units), b[kept] * units, Cones(nonneg=len(kept)))
