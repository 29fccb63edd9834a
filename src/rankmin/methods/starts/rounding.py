"""Randomized rounding and repair, for entries that a row such as `X[i, i] == X[i, 0]` makes 0/1."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, entry_rows, peak, row_norms, scaled
from rankmin.core.clock import Clock
from rankmin.core.program import Point
from rankmin.core.structure.two_valued import TwoValued
from rankmin.methods.starts.flips import Flips, best_combination, round_linear_program, tabu
from rankmin.methods.starts.initializer import RankOne
from rankmin.methods.starts.walks import Walks

_MOST_ROWS_TIMES_ENTRIES = 4e6
# A rough relaxation can be sure of a wrong entry, so some tries take their doubts from elsewhere.
_TRIES_PER_LINEAR_PROGRAM, _LINEAR_PROGRAM_WORK = 8, 2e-3


@dataclass(frozen=True, eq=False)
class Rounding(TwoValued, RankOne):
    """Starts that give each two-valued entry one of its values."""

    name: ClassVar[str] = "round and repair"

    def persistence(self, ranks: Array) -> float:
        return super().persistence(ranks) * (
            2 * len(self.entries) >= self.quadratics.block.shape[1]
        )

    def start(
        self, ranks: Array, near: Point, number: int, clock: Clock, rng: np.random.Generator
    ) -> tuple[Point | None, float]:
        if not self.suits(ranks):
            return None, 0.0
        drawn = self.quadratics.draw(near, 32, rng)
        low, high = self.values
        leaning = np.mean(drawn[:, self.entries] > (low + high) / 2, axis=0)
        vector = drawn[0] if number else drawn.mean(axis=0)
        vector[self.quadratics.anchor] = self.quadratics.size
        up = vector[self.entries] > (low + high) / 2
        vector[self.entries] = np.where(up, high, low)
        flips = self._flips(vector, np.where(up, low - high, high - low))
        work = 0.0
        if not flips.costs_pairs:
            doubt = np.minimum(leaning, 1 - leaning) + np.abs(up - leaning)
            if number % _TRIES_PER_LINEAR_PROGRAM == 1:
                by_prices, work = round_linear_program(flips), _LINEAR_PROGRAM_WORK
                doubt = doubt if by_prices is None else by_prices
            work += best_combination(flips, doubt, clock, rng)
        if flips.costs_pairs or flips.violation() > 0:
            work += tabu(flips, clock, rng)
        vector[self.entries] = np.where(up ^ flips.flipped, high, low)
        hopeless = self.discrete and flips.violation() > 0
        return None if hopeless else self.quadratics.point(vector, near), work

    def walks(self, near: Point, count: int, rng: np.random.Generator) -> Walks:
        """The cost in signs that choose between the two values, and `count` roundings."""
        quadratics, block = self.quadratics, self.quadratics.block
        form = block.spread(quadratics.cost / block.multiplicity)[0]
        middle, half = (
            self._vector(np.zeros(len(self.entries))),
            np.diff(self.values, axis=0)[0] / 2,
        )
        couplings = form[np.ix_(self.entries, self.entries)] * np.outer(half, half)
        np.fill_diagonal(couplings, 0)
        drawn = (quadratics.draw(near, count, rng) - middle)[:, self.entries]
        return Walks(
            couplings, half * (form @ middle)[self.entries], np.where(drawn > 0, 1.0, -1.0)
        )

    def with_signs(self, signs: Array, near: Point) -> Point:
        return self.quadratics.point(self._vector(signs), near)

    def _vector(self, signs: Array) -> Array:
        vector = np.full(self.quadratics.block.shape[1], self.quadratics.size)
        vector[self.entries] = ((1 - signs) * self.values[0] + (1 + signs) * self.values[1]) / 2
        return vector

    @cached_property
    def _forms(self) -> tuple[sparse.csr_array, Array]:
        """The cost, then the rows, each of unit length; and their right-hand sides."""
        quadratics, rows = self.quadratics, self.rows
        if len(rows) * len(self.entries) > _MOST_ROWS_TIMES_ENTRIES:
            rows = rows[:0]
        cost = sparse.csr_array(quadratics.cost[None] / (peak(quadratics.cost) or 1.0))
        units = 1 / row_norms(quadratics.A[rows])
        forms = sparse.vstack([cost, scaled(quadratics.A[rows], units)], format="csr")
        return forms, np.r_[0, quadratics.b[rows] * units]

    def _flips(self, vector: Array, jumps: Array) -> Flips:
        forms, b = self._forms
        _, row, column = self.quadratics.block.places
        line, i, j = entry_rows(forms), row[forms.indices], column[forms.indices]
        count, place = len(self.entries), np.full(len(vector), -1)
        place[self.entries] = np.arange(count)
        jump = np.zeros(len(vector))
        jump[self.entries] = jumps
        changes = np.zeros((count + 1, len(b)))  # the last row collects the entries that stay
        np.add.at(
            changes, (place[i], line), forms.data * jump[i] * (vector[j] + (i == j) * jump[i])
        )
        np.add.at(changes, (place[j], line), forms.data * jump[j] * vector[i])
        both = (i != j) & (place[i] >= 0) & (place[j] >= 0)
        i, j, line, data = i[both], j[both], line[both], (forms.data * jump[i] * jump[j])[both]
        places = np.r_[place[i], place[j]], np.r_[place[j], place[i]] * len(b) + np.tile(line, 2)
        pairs = sparse.csr_array((np.tile(data, 2), places), shape=(count, count * len(b)))
        levels = forms @ (vector[row] * vector[column]) - b
        equality = np.r_[False, self.quadratics.equality[self.rows][: len(b) - 1]]
        return Flips(levels, changes[:-1], pairs, equality)
