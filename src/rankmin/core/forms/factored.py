"""Minimize `dist(b - A @ cells(L, R), cones)^2 / 2` over the factors of each block, `L @ R^H`.

The rank is then exact, and the constraints are the residual (Burer and Monteiro, 2003).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from rankmin.core.arrays import Array, Matrix, dense_if_cheaper
from rankmin.core.clock import Clock
from rankmin.core.forms.cellwise import Cellwise
from rankmin.core.forms.chart import Chart
from rankmin.core.forms.entrywise import Entrywise
from rankmin.core.forms.form import Augmentation, State
from rankmin.core.optimizers import normal_equations
from rankmin.core.optimizers.levenberg_marquardt import Quadratic
from rankmin.core.program import Point, Program
from rankmin.core.program.penalty import Penalty
from rankmin.core.program.repeats import Repeats
from rankmin.core.program.spectrum import Spectrum


class Factored:
    """Least squares in the factors and the extras. Factors are rebalanced after every step."""

    def __init__(self, program: Program, cellwise: Cellwise) -> None:
        self.program, self.cellwise = program, cellwise
        self.cones, self.cost = cellwise.cones, cellwise.cost
        self.charts = [Chart(block, cellwise.centred) for block in cellwise.blocks]
        self.A = dense_if_cheaper(cellwise.A, small=3e4)
        self.transposed = self.A.T if sparse.issparse(self.A) else np.ascontiguousarray(self.A.T)
        self.ends = np.cumsum([len(block.cells) for block in cellwise.blocks], dtype=int)
        self.repeats = Repeats.of(self.A, self.cones)
        self.entrywise = Entrywise.detect(cellwise, self.charts)

    def state(self, spectra: tuple[Spectrum, ...], extras: Array) -> State:
        w = self.cells(spectra, extras)
        ranks = np.concatenate([np.zeros(0, int), *(factored.ranks for factored in spectra)])
        return State(extras, spectra, ranks, self.cellwise.b - self.A @ w, float(self.cost @ w))

    def cost_size(self, state: State) -> float:
        return float(np.linalg.norm(self.cost))

    def cells(self, spectra: tuple[Spectrum, ...], extras: Array) -> Array:
        pairs = zip(self.cellwise.blocks, spectra, strict=True)
        return np.concatenate([*(block.sample(factored) for block, factored in pairs), extras])

    def place(self, point: Point, ranks: Array) -> State:
        wanted = zip(self.program.spectra(point), self.program.by_block(ranks), strict=True)
        spectra = tuple(factored.truncated(kept) for factored, kept in wanted)
        state = self.state(spectra, point.x[self.cellwise.extras])
        return self.move(state, np.zeros(self._size(state))) if self.cellwise.centred else state

    def point(self, state: State) -> Point:
        pairs = zip(self.program.blocks, state.spectra, strict=True)
        w = np.concatenate([*(block.sample(factored) for block, factored in pairs), state.free])
        return Point(self.cellwise.solved @ w + self.cellwise.constant, state.spectra)

    def merit(self, state: State, augmentation: Augmentation) -> tuple[float, Penalty]:
        penalty = augmentation.penalty(self.cones, state.slack)
        value = penalty.value + augmentation.cost * state.cost
        for factored, pull in zip(state.spectra, augmentation.pull or (), strict=False):
            value += float((factored.values * pull[:, : factored.width]).sum())
        return value, penalty

    def slopes(self, penalty: Penalty, augmentation: Augmentation) -> list[Array]:
        """The merit's gradient in each block's cells, then in the extras."""
        slope = -(self.transposed @ penalty.gradient)
        return np.split(
            slope + augmentation.cost * self.cost if augmentation.cost else slope, self.ends
        )

    def model(self, state: State, augmentation: Augmentation, clock: Clock) -> Quadratic[State]:
        value, penalty = self.merit(state, augmentation)
        pairs = list(zip(self.charts, state.spectra, strict=True))
        slopes = self.slopes(penalty, augmentation)
        ridge = pull = np.zeros(self._size(state))
        if augmentation.pull is not None:
            pulls = [
                c.per_unknown(f, p[:, : f.width])
                for (c, f), p in zip(pairs, augmentation.pull, strict=True)
            ]
            ridge = np.concatenate([*pulls, np.zeros(len(state.free))])
            pull = ridge * np.concatenate([*(c.unknowns(f) for c, f in pairs), state.free])
        bend = None
        if augmentation.cost:
            bends = [c.curvature(f, s) for (c, f), s in zip(pairs, slopes, strict=False)]
            bend = _block_diagonal([*bends, sparse.csr_array((len(state.free),) * 2)])
        tangent = self.entrywise.at(state.spectra[0]) if self.entrywise else None
        if tangent is None:
            plain = self._by_jacobian(state, value, penalty, slopes, ridge, bend, clock)
            return replace(plain, gradient=plain.gradient + pull)
        weights = penalty.linear_weights()

        def drift(step: Array, moved: State) -> Array:
            return tangent.backward(weights * (state.slack - tangent.forward(step) - moved.slack))

        solve = tangent.solver(weights, ridge, bend, clock)
        return Quadratic(value, tangent.pulled(*slopes) + pull, solve, drift)

    def _by_jacobian(
        self,
        state: State,
        value: float,
        penalty: Penalty,
        slopes: list[Array],
        ridge: Array,
        bend: Matrix | None,
        clock: Clock,
    ) -> Quadratic[State]:
        pairs = list(zip(self.charts, state.spectra, strict=True))
        parts = [chart.derivative(factored) for chart, factored in pairs]
        if len(state.free):
            parts.append(sparse.eye_array(len(state.free), format="csr"))
        derivative = _block_diagonal(parts)
        if not sparse.issparse(self.A) and np.prod(derivative.shape) <= 3e4:
            derivative = derivative.toarray()
        gradient = derivative.T @ np.concatenate(slopes)
        jacobian = self._jacobian(derivative)
        squares = penalty.hessian(jacobian, repeats=self.repeats)
        alone = len(pairs) == 1 and pairs[0][0].block.count == 1
        width = max(state.spectra[0].width, 1) if alone else 1
        width = 1 if len(gradient) % width else width

        def drift(step: Array, moved: State) -> Array:
            surprise = (state.slack - jacobian @ step - moved.slack)[:, None]
            unforeseen = penalty.hessian(surprise, repeats=self.repeats)
            parts = zip(squares, unforeseen, strict=True)
            pulls = [
                sign * (rows.T @ (surprises @ np.ones(1))) for (sign, rows), (_, surprises) in parts
            ]
            return np.sum(pulls, axis=0)

        # Rows that are too many to store are laid out otherwise than those of a single column.
        stored = not any(isinstance(rows, LinearOperator) for _, rows in squares)
        solve = normal_equations.choose(squares, ridge, bend, width, clock)
        return Quadratic(value, gradient, solve, drift if stored else None)

    def _jacobian(self, derivative: Matrix) -> Matrix:
        if sparse.issparse(self.A):
            return dense_if_cheaper(self.A @ derivative, small=5e4)
        if not sparse.issparse(derivative):
            return self.A @ derivative
        return (derivative.T @ self.transposed).T

    def _size(self, state: State) -> int:
        return self.unknown_count(state.ranks)

    def unknown_count(self, ranks: Array) -> int:
        pairs = zip(self.charts, self.program.by_block(ranks), strict=True)
        lines = sum(int(kept.sum()) * int(c.movable.sum()) // c.block.count for c, kept in pairs)
        return lines + len(self.cellwise.extras)

    def move(self, state: State, step: Array) -> State:
        spectra, first = [], 0
        for chart, factored in zip(self.charts, state.spectra, strict=True):
            last = first + int(chart.in_use(factored).sum())
            spectra.append(chart.moved(factored, step[first:last]))
            first = last
        return self.state(tuple(spectra), state.free + step[first:])

    def work(self, ranks: Array) -> float:
        size, width = self.unknown_count(ranks), max(int(ranks.max(initial=0)), 1)
        rows, entries = len(self.cellwise.b), self.cellwise.A.nnz * width
        solving = min(4e-11 * size**2 * (size / 3 + rows), 4e-7 * min(entries, rows * size))
        return 1e-3 + 4e-9 * entries + solving + 2e-7 * (rows - self.cones.linear) * width


def _block_diagonal(parts: list[Matrix]) -> Matrix:
    """Like `scipy.sparse.block_diag`, without leaving the CSR format."""
    if len(parts) < 2:
        return parts[0] if parts else sparse.csr_array((0, 0))
    columns = np.cumsum([0, *(part.shape[1] for part in parts)])
    stored = np.cumsum([0, *(part.nnz for part in parts)])
    data = np.concatenate([part.data for part in parts])
    indices = np.concatenate([p.indices + first for p, first in zip(parts, columns, strict=False)])
    ends = np.concatenate([[0], *(p.indptr[1:] + n for p, n in zip(parts, stored, strict=False))])
    return sparse.csr_array((data, indices, ends), shape=(len(ends) - 1, columns[-1]))
