"""A sparse lift as a `Nonlinear` problem, in its vector and the unknowns that are no cells."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, selection, stack_rows, widened
from rankmin.core.nonlinear.circuit import Multiplication
from rankmin.core.nonlinear.pieces import homogeneous
from rankmin.core.nonlinear.problem import LocalEnd, Nonlinear
from rankmin.core.nonlinear.ties import Tie, substitute
from rankmin.core.program.sparse_lift import SparseLift


class OnVector:
    """The cells are tied to the products of v, which is real at the pattern's roots."""

    def __init__(self, lift: SparseLift) -> None:
        self.lift, program, pattern = lift, lift.program, lift.pattern
        side, first = pattern.side, 1 + program.size
        self._turning = np.setdiff1d(np.arange(side if pattern.is_complex else 0), pattern.roots)
        width = first + side + len(self._turning)
        vector = selection(first + np.arange(side), width)
        (i, j), phases = pattern.places, np.ones(pattern.places.shape[1])
        if pattern.is_complex:
            imaginary = selection(np.arange(first + side, width), width)
            vector = sparse.csr_array(vector + 1j * (selection(self._turning, side).T @ imaginary))
            phases = np.r_[phases, np.full(len(i) - side, -1j)]
            i, j = np.hstack([pattern.places, pattern.pairs])
        product = Multiplication(vector, vector.conj(), (1, side, 1, side), i * side + j, phases)
        tie = Tie(widened(homogeneous(*lift.cell_map), width), product)
        self._solved = solved = substitute([tie], width)
        self._basis = solved.basis[1:first]
        rows = widened(homogeneous(-program.A, program.b), width) @ solved.basis
        slacks = stack_rows([solved.equations, rows], solved.circuit.width)
        cones = replace(program.cones, zero=solved.equations.shape[0] + program.cones.zero)
        self.problem = Nonlinear.reading_only(
            solved.circuit, self._basis.T @ program.cost, None, slacks, cones
        )

    def unknowns(self, vector: Array, x: Array) -> Array:
        """With the vector turned to be real at the roots. Of x, only what is no cell counts."""
        pattern = self.lift.pattern
        vector = pattern.vector(pattern.cells(vector))
        u = np.r_[1, x, vector.real, vector.imag[self._turning]]
        return np.clip(u[self._solved.free], *self.problem.bounds)

    def x(self, z: Array) -> Array:
        return self._basis @ self._solved.circuit.at(z).w

    def multipliers(self, end: LocalEnd) -> Array:
        """Those of the lift's relaxation."""
        program, solved = self.lift.program, self._solved
        tied, y = np.split(self.problem.cone_multipliers(end), [solved.equations.shape[0]])
        slopes = self._basis.T @ (program.cost + program.A.T @ y) - solved.equations.T @ tied
        return self.lift.dual_point(y, slopes[solved.circuit.starts[0] :])
