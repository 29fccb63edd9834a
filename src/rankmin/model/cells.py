"""A rank-one matrix `v v^H` of which a problem reads few entries. Only those are unknowns."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program.chordal import EntryPattern
from rankmin.model.building import Model
from rankmin.model.normal_form.form import NormalForm
from rankmin.model.problem import Problem
from rankmin.model.terms import rank


class LiftedCells:
    """A CVXPY variable for the cells of a pattern."""

    def __init__(self, pattern: EntryPattern) -> None:
        self.pattern, self.variable = pattern, cp.Variable(pattern.size, name="cells")

    def entries(self, rows: Array, columns: Array) -> cp.Expression:
        """Those outside the pattern read as zero."""
        chosen = self.pattern.entries(rows, columns)
        real = chosen.real.copy() @ self.variable
        return real + 1j * (chosen.imag.copy() @ self.variable) if self.pattern.is_complex else real

    def products(self, low: Array, high: Array) -> list[cp.Constraint]:
        """For `v = [1; x]` with real x between these bounds, the products of two bounds that the
        pattern holds (McCormick, 1976). Each bounded entry must be paired with the first."""
        pairs = self.pattern.pairs[:, self.pattern.pairs[0] > 0]
        every, stated = np.arange(1, self.pattern.side), []
        crossed = np.hstack([pairs, pairs[::-1], [every, every]])
        for (i, j), one, other, sign in (
            (pairs, low, low, 1),
            (pairs, high, high, 1),
            (crossed, low, high, -1),
        ):
            finite = np.isfinite(one[i - 1]) & np.isfinite(other[j - 1])
            if finite.any():
                i, j = i[finite], j[finite]
                a, b = one[i - 1], other[j - 1]
                linear = cp.multiply(b, self.entries(0 * i, i)) + cp.multiply(
                    a, self.entries(0 * j, j)
                )
                stated.append(sign * (self.entries(i, j) - linear + a * b) >= 0)
        return stated

    @property
    def vector(self) -> Array | None:
        cells = self.variable.value
        return None if cells is None else self.pattern.vector(cells)

    def start(self, vector: Array) -> dict[cp.Variable, Array]:
        return {self.variable: self.pattern.cells(vector)}

    def problem(self, objective: Any, constraints: list[Any]) -> "CellsProblem":
        """For linear and second-order cones, and for the method `auto`."""
        # As one row, the cells have the matrix's rank, and they keep one unit through scaling.
        listed = rank(cp.reshape(self.variable, (1, self.pattern.size), order="C")) <= 1
        return CellsProblem(objective, [*constraints, listed], self.pattern)


class CellsProblem(Problem):
    """A problem whose one term is a row of the cells of `v v^H`."""

    def __init__(self, objective: Any, constraints: list[Any], pattern: EntryPattern) -> None:
        super().__init__(objective, constraints)
        self._pattern = pattern

    def _build(self, keep_smooth: bool = False, form: NormalForm | None = None) -> Model:
        model = super()._build(False, form)
        program, lowered = (
            replace(one, pattern=self._pattern) for one in (model.program, model.lowered)
        )
        return replace(model, program=program, lowered=lowered)
