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
from rankmin.methods.starts.flips import Flips, Walks, best_combination, round_linear_program
from rankmin.methods.starts.initializer import RankOne

_MOST_ROWS_TIMES_ENTRIES = 4e6
# A rough relaxation can be sure of a wrong entry, so some tries take their doubts from elsewhere.
_TRIES_PER_LINEAR_PROGRAM, _LINEAR_PROGRAM_WORK = 8, 2e-3
_MOST_WALKING_WORK = 0.3  # nominal seconds of one try


@dataclass(frozen=True, eq=False)
class Rounding(TwoValued, RankOne):
    """Starts that give each two-valued entry one of its values."""

    name: ClassVar[str] = "round and repair"

    def persistence(self, ranks: Array) -> float:
        most_entries = 2 * len(self.entries) >= self.quadratics.block.shape[1]
        return super().persistence(ranks) if most_entries else 0.0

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
            doubt = np.minimum(leaning, 1 - leaning) + np.where(up, 1 - leaning, leaning)
            if number % _TRIES_PER_LINEAR_PROGRAM == 1:
                by_prices, work = round_linear_program(flips), _LINEAR_PROGRAM_WORK
                doubt = doubt if by_prices is None else by_prices
            work += best_combination(flips, doubt, clock, rng)
        flipped, violation = flips.flipped, flips.violation()
        if flips.costs_pairs or violation > 0:
            walk = Walks(flips, flipped[None])
            steps = min(30 + 10 * len(flipped), int(_MOST_WALKING_WORK / walk.step_work) + 1)
            walk.advance(steps, clock, rng)
            flipped, violation, work = walk.best[0], walk.violations[0], work + walk.work
        vector[self.entries] = np.where(up ^ flipped, high, low)
        hopeless = self.discrete and violation > 0
        return None if hopeless else self.quadratics.point(vector, near), work

    def walks(self, near: Point, count: int, rng: np.random.Generator) -> Walks:
        """Walks from `count` roundings, in which a flipped entry has its higher value."""
        low, high = self.values
        drawn = self.quadratics.draw(near, count, rng)[:, self.entries]
        flips = self._flips(self._vector(np.zeros(len(low), bool)), high - low)
        return Walks(flips, drawn > (low + high) / 2)

    def with_choice(self, up: Array, near: Point) -> Point:
        """The point whose marked entries have their higher value, and the others their lower."""
        return self.quadratics.point(self._vector(up), near)

    def _vector(self, up: Array) -> Array:
        vector = np.full(self.quadratics.block.shape[1], self.quadratics.size)
        vector[self.entries] = np.where(up, self.values[1], self.values[0])
        return vector

    @cached_property
    def _forms(self) -> tuple[sparse.csr_array, Array]:
        """The cost, then the rows, each of unit length; and their right-hand sides."""
        quadratics, rows = self.quadratics, self.rows
        if self.unconstrained or len(rows) * len(self.entries) > _MOST_ROWS_TIMES_ENTRIES:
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
        partners = np.where(i == j, vector[j] + jump[j], vector[j])
        np.add.at(changes, (place[i], line), forms.data * jump[i] * partners)
        np.add.at(changes, (place[j], line), forms.data * jump[j] * vector[i])
        both = (i != j) & (place[i] >= 0) & (place[j] >= 0)
        i, j, line, data = i[both], j[both], line[both], (forms.data * jump[i] * jump[j])[both]
        places = np.r_[place[i], place[j]], np.r_[place[j], place[i]] * len(b) + np.tile(line, 2)
        pairs = sparse.csr_array((np.tile(data, 2), places), shape=(count, count * len(b)))
        levels = forms @ (vector[row] * vector[column]) - b
        equality = np.r_[False, self.quadratics.equality[self.rows][: len(b) - 1]]
        return Flips(levels, changes[:-1], pairs, equality)
