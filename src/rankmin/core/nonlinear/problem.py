"""Minimize a convex function of a circuit's w, with linear maps of w in cones.

It is offered as a solver of nonlinear programs takes it: bounds on the unknowns, equations, rows
that are at most zero, and exact derivatives on fixed sparsity patterns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Matrix,
    Sparse,
    dense,
    entry_rows,
    no_entries,
    peak,
    row_lengths,
    scaled,
    selection,
    stack_rows,
    take_rows,
    widened,
)
from rankmin.core.nonlinear.barriers import Barrier, LogDets
from rankmin.core.nonlinear.circuit import (
    Circuit,
    Evaluation,
    Readout,
    Slopes,
    handy,
    real_part,
    total,
)
from rankmin.core.nonlinear.curved import Bends, CurvedRows
from rankmin.core.nonlinear.spheres import Spheres
from rankmin.core.program.cones import Cones
from rankmin.core.program.losses import Loss
from rankmin.core.program.operators import AffineOperator
from rankmin.core.program.smooth import SmoothCost

_SAME_ROW = 1e-11
_DENSE_RATE, _FEW_LINES = 0.015, 150
_SOFT_EDGE = 0.01  # of an argument's size
_MOST_PROBED_ENTRIES = 2e7
_MANY_ROWS, _PROBES = 4, 12
_OF_THE_ROWS = ("bounds", "linear_rows", "spheres", "_curved", "_excess", "_quick", "_matrices")


@dataclass(frozen=True)
class LocalEnd:
    """Where a local solver has ended.

    Attributes:
        multipliers: One for each of the problem's rows.
        work: Nominal seconds.
    """

    z: Array
    multipliers: Array
    value: float
    violation: float
    converged: bool
    work: float
    barrier: Barrier | None = None


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """`slacks @ w` lies in the cones.

    A linear row that reads one unknown alone is a bound. One that repeats an equation is left out.
    Semidefinite cones are no rows: they enter the cost as a `Barrier`, and the last unknown is then
    a shift of their diagonals.
    """

    circuit: Circuit
    cost: Array
    smooth: SmoothCost | None
    slacks: Sparse
    cones: Cones

    @classmethod
    def reading_only(
        cls, circuit: Circuit, cost: Array, smooth: SmoothCost | None, slacks: Sparse, cones: Cones
    ) -> "Nonlinear":
        """The problem on the part of the circuit that it reads."""
        read = (cost != 0) | (False if smooth is None else smooth.reads)
        read[slacks.indices] = True
        circuit, kept = circuit.pruned(read)
        cost = cost[kept]
        basis = sparse.csr_array(selection(np.flatnonzero(kept), len(kept)).T)
        smooth = smooth and smooth.substituted(basis, np.zeros(len(kept)))
        return cls(circuit, cost, smooth, slacks @ basis, cones)._with_folded_cost()

    def _with_folded_cost(self) -> "Nonlinear":
        """A last layer that only the linear cost reads becomes one matrix-vector product."""
        if not self.circuit.layers or self.smooth is not None:
            return self
        start = self.circuit.starts[-2]
        if (self.slacks.indices >= start).any():
            return self
        if (circuit := self.circuit.folded(self.cost[start:])) is None:
            return self
        slacks = widened(self.slacks[:, :start], start + 1)
        return replace(self, circuit=circuit, cost=np.r_[self.cost[:start], 1.0], slacks=slacks)

    def without_idle_rows(self) -> "Nonlinear":
        """Without the inequalities that no point within the bounds seems to break, if many.

        Products of bounds are such rows. They only tighten a relaxation.
        """
        cones, (low, high), rng = self.cones, self.bounds, np.random.default_rng(0)
        if cones.nonneg <= _MANY_ROWS * self.size:
            return self
        points = np.clip(
            rng.normal(size=(_PROBES, self.size)) * np.geomspace(0.3, 30, _PROBES)[:, None],
            low,
            high,
        )
        w = np.transpose([self.circuit.at(z).w for z in points])
        idle = (self.slacks @ w >= -_SAME_ROW * (abs(self.slacks) @ np.abs(w))).all(axis=1)
        idle[: cones.zero] = idle[cones.linear :] = idle[self._singletons[0]] = False
        if idle.sum() <= self.size:
            return self
        slacks = scaled(self.slacks, np.where(idle, 0.0, 1.0))
        slacks.eliminate_zeros()
        return self.reading_only(self.circuit, self.cost, self.smooth, slacks, cones)

    @cached_property
    def softened(self) -> "Nonlinear":
        """With each loss continued gently past the edge of its domain, for starts outside it."""
        if self.smooth is None or not self.smooth.has_domain:
            return self
        typical = self.circuit.at(np.ones(self.size)).w
        return replace(self, smooth=self.smooth.extended(_SOFT_EDGE, typical))

    def with_losses(self, losses: tuple[Loss, ...]) -> "Nonlinear":
        """With other losses of the same arguments. What is known of the rows is kept."""
        assert self.smooth is not None
        other = replace(self, smooth=replace(self.smooth, losses=losses))
        vars(other).update({name: getattr(self, name) for name in _OF_THE_ROWS})
        return other

    @property
    def size(self) -> int:
        return self.circuit.size

    @cached_property
    def _singletons(self) -> tuple[Array, Array, Array, Array]:
        """The linear rows that are bounds, with their unknowns, slopes and constants."""
        rows = self.slacks[: self.cones.linear]
        row, moving = entry_rows(rows), rows.indices > 0
        counts = np.bincount(row, moving, rows.shape[0])
        lone = moving & (counts[row] == 1) & (rows.indices <= self.size)
        constants = np.bincount(row[~moving], rows.data[~moving], rows.shape[0])
        return row[lone], rows.indices[lone] - 1, rows.data[lone], constants[row[lone]]

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        row, unknown, slope, constant = self._singletons
        low, high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        below, above = ((row < self.cones.zero) | (sign * slope > 0) for sign in (1, -1))
        np.maximum.at(low, unknown[below], -constant[below] / slope[below])
        np.minimum.at(high, unknown[above], -constant[above] / slope[above])
        return np.minimum(low, high), high

    @cached_property
    def linear_rows(self) -> Array:
        """Those of the linear slacks that are rows of the problem; the equations come first."""
        rows = self.slacks[: self.cones.linear]
        moving = np.bincount(entry_rows(rows), rows.indices > 0, rows.shape[0]) > 0
        moving[self._singletons[0]] = False
        # Points at random can only suggest that two rows are alike, and every answer is checked.
        rng = np.random.default_rng(0)
        points = np.transpose([self.circuit.at(z).w for z in rng.normal(size=(3, self.size))])
        values = rows @ points
        moving &= np.abs(values).max(axis=1) > _SAME_ROW * (abs(rows) @ np.abs(points)).max(axis=1)
        equations = np.flatnonzero(moving[: self.cones.zero])
        first = values[equations, :1]
        ratios = np.arctan2(values[equations, 1:] * np.copysign(1.0, first), np.abs(first))
        order = np.argsort(ratios[:, 0], kind="stable")
        moving[equations[order[1:]]] = np.abs(np.diff(ratios[order], axis=0)).max(1) > _SAME_ROW
        return np.flatnonzero(moving)

    @cached_property
    def equation_count(self) -> int:
        return int(np.count_nonzero(self.linear_rows < self.cones.zero))

    @property
    def row_count(self) -> int:
        return len(self.linear_rows) + len(self._curved.cones.lengths)

    @cached_property
    def spheres(self) -> Spheres | None:
        if not self.equation_count or self.derivative_entries > _MOST_PROBED_ENTRIES:
            return None
        z, count = np.random.default_rng(0).uniform(0.5, 1.5, self.size), self.equation_count
        at, unbounded = self.at(z), np.isinf(self.bounds[0]) & np.isinf(self.bounds[1])
        found = Spheres.among(at.jacobian[:count], at.rows[:count], z, unbounded)
        return found if len(found.radii) else None

    @cached_property
    def _curved(self) -> CurvedRows:
        cones = replace(self.cones, zero=0, nonneg=0, psd=())
        return CurvedRows(take_rows(self.slacks, self._curved_slacks), cones)

    @cached_property
    def _curved_slacks(self) -> Array:
        cones = self.cones
        last = cones.starts[cones.linear + len(cones.soc)]
        return np.r_[cones.linear : last, cones.triples.ravel()]

    @cached_property
    def _matrices(self) -> list[tuple[int, Sparse]]:
        """The side and the slacks of each stack of matrix inequalities."""
        return [(n, take_rows(self.slacks, rows.ravel())) for n, rows in self.cones.psd_batches]

    @cached_property
    def _transposed_matrices(self) -> list[Sparse]:
        return [slacks.T for _, slacks in self._matrices]

    @cached_property
    def _excess(self) -> Sparse:
        return -take_rows(self.slacks, self.linear_rows)

    @cached_property
    def _quick(self) -> tuple[Matrix, ...]:
        """The linear rows and the curved cones' slacks, and then their transposes."""
        linear, curved = (handy(m) for m in (self._excess, self._curved.matrix))
        return linear, curved, linear.T, curved.T

    def at(self, z: Array, barrier: Barrier | None = None) -> "AtPoint":
        return AtPoint(self, self.circuit.at(z), barrier)

    def cone_multipliers(self, end: LocalEnd) -> Array:
        """One for each slack, in the dual cones. Those of the bounds balance the gradient."""
        at, y, count = self.at(end.z, end.barrier), np.zeros(self.cones.size), len(self.linear_rows)
        y[self.linear_rows] = end.multipliers[:count]
        cone_of_row = self._curved.cones.cone_of_row
        y[self._curved_slacks] = -end.multipliers[count:][cone_of_row] * at.bends.slopes
        for (_, rows), stack in zip(self.cones.psd_batches, at.matrices, strict=True):
            y[rows.ravel()] = (end.barrier or Barrier()).weight * stack.multipliers
        row, unknown, slope, constant = self._singletons
        prices = at.lagrangian_gradient(1.0, end.multipliers)[unknown] / slope
        distance = np.abs(end.z[unknown] + constant / slope)
        holding = np.flatnonzero((row < self.cones.zero) | (prices > distance))
        holding = holding[np.argsort(distance[holding], kind="stable")]
        holding = holding[np.unique(unknown[holding], return_index=True)[1]]
        y[row[holding]] = prices[holding]
        return y

    @cached_property
    def _losses(self) -> list[tuple[Loss, AffineOperator]]:
        smooth = self.smooth
        return [] if smooth is None else list(zip(smooth.losses, smooth.arguments, strict=True))

    @cached_property
    def gradient_work(self) -> float:
        """The nominal seconds of a value with its gradient."""
        flops = 3 * sum(layer.flops for layer in self.circuit.layers) + 12.0 * self._excess.nnz
        flops += 12.0 * self._curved.matrix.nnz + (self.smooth.flops if self.smooth else 0)
        flops += sum(12.0 * m.nnz + m.shape[0] * (60 * side + 600) for side, m in self._matrices)
        calls = 2 + len(self.circuit.layers) + len(self._losses) + 4 * len(self._matrices)
        return 1.5e-5 * (calls + 3 * min(self._curved.cones.size, 1)) + 2e-10 * flops

    @cached_property
    def derivative_entries(self) -> float:
        """About how many products it takes to form the second derivatives, found from sizes."""
        lengths, products = np.r_[0.0, np.ones(self.size)], 0.0
        for layer in self.circuit.layers:
            left, right = (_reach(m, lengths, self.size) for m in (layer.left, layer.right))
            left, right = left[layer.terms[0]], right[layer.terms[1]]
            lengths = np.r_[lengths, np.minimum((left + right).sum(axis=1), self.size)]
            products += float((left + right).sum() + np.minimum((left * right).sum(), self.size**3))
        products += float(self._squares(_reach(self._curved.matrix, lengths, self.size)).sum())
        for side, slacks in self._matrices:
            length = side * (side + 1) / 2
            products += (slacks.shape[0] + float(lengths[slacks.indices].sum()) / 10) * length
        products += float(lengths[self._excess.indices].sum())
        for loss, argument in self._losses:
            reach = argument.entries / len(argument.g) * lengths[argument.reads].mean()
            whole = type(loss).hessian is not Loss.hessian
            products += len(argument.g) * float(self._squares(self.size if whole else reach))
        return products

    def _squares(self, reach: Array | float) -> Array:
        """The products for rows of these lengths, where dense ones count for less."""
        return np.minimum(np.square(reach), _DENSE_RATE * self.size**2)

    @cached_property
    def _readouts(self) -> "_Readouts":
        of = partial(Readout, circuit=self.circuit)
        return _Readouts(
            [(of(layer.left), of(layer.right)) for layer in self.circuit.layers],
            of(self._excess),
            of(self._curved.matrix),
            [of(slacks) for _, slacks in self._matrices],
            [of(argument.as_matrix()) for _, argument in self._losses],
        )

    @cached_property
    def patterns(self) -> tuple["Sparsity", "Sparsity"]:
        """Those of the Jacobian, and of the Hessian's lower triangle."""
        rng = np.random.default_rng(0)
        at = self.at(rng.uniform(0.5, 1.5, self.size), Barrier(1.0))
        with np.errstate(all="ignore"):
            hessian = at.hessian(1.0, rng.uniform(0.5, 1.5, self.row_count), generic=True)
            lower = sparse.tril(sparse.coo_array(hessian) + 1e-9 * sparse.eye_array(self.size))
            return Sparsity.of(at.jacobian), Sparsity.of(lower)

    @cached_property
    def factorization_flops(self) -> float:
        """Those of Newton's equations, from their envelope in a banded order, long lines last."""
        (jacobian, hessian), order = self.patterns, self.size + self.row_count
        if order <= _FEW_LINES:
            return order**3 / 3
        places = (
            np.r_[hessian.rows, self.size + jacobian.rows],
            np.r_[hessian.columns, jacobian.columns],
        )
        graph = sparse.csr_array((np.ones(len(places[0]), bool), places), (order, order))
        graph = sparse.csr_array(graph + graph.T + sparse.eye_array(order, dtype=bool))
        short = row_lengths(graph) <= 10 * np.sqrt(order)
        graph, long = graph[short][:, short], order - np.count_nonzero(short)
        if long == order:
            return order**3 / 3
        place = np.argsort(sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
        widths = place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1]) + long
        return float(np.sum(widths.astype(float) ** 2) + long**3 / 3)


@dataclass(frozen=True)
class _Readouts:
    operands: list[tuple[Readout, Readout]]
    linear: Readout
    curved: Readout
    matrices: list[Readout]
    arguments: list[Readout]


def _reach(matrix: Sparse, lengths: Array, size: int) -> Array:
    """How many unknowns each row depends on, at most, given that for each entry of w."""
    reach = np.bincount(entry_rows(matrix), lengths[matrix.indices], matrix.shape[0])
    return np.minimum(reach, size)


@dataclass(frozen=True, eq=False)
class Sparsity:
    """The places of a matrix's entries, by rows."""

    rows: Array
    columns: Array
    width: int

    @classmethod
    def of(cls, matrix: Matrix) -> "Sparsity":
        entries = sparse.coo_array(matrix)
        keys = np.unique(entries.row.astype(np.int64) * matrix.shape[1] + entries.col)
        return cls(*np.divmod(keys, max(matrix.shape[1], 1)), matrix.shape[1])

    def values(self, matrix: Matrix) -> Array:
        if not sparse.issparse(matrix):
            return matrix[self.rows, self.columns]
        if not len(self.rows):
            return np.zeros(0)
        matrix = sparse.csr_array(matrix)
        matrix.sum_duplicates()
        return np.ravel(matrix[self.rows, self.columns])


@dataclass(frozen=True, eq=False)
class AtPoint:
    """The problem at one point. Each part is computed when it is first asked for."""

    problem: Nonlinear
    evaluation: Evaluation
    barrier: Barrier | None

    @cached_property
    def matrices(self) -> list[LogDets]:
        return [LogDets(slacks @ self.evaluation.w, n) for n, slacks in self.problem._matrices]

    @cached_property
    def _objective(self) -> tuple[float, Array]:
        problem, w = self.problem, self.evaluation.w
        value, slope = problem.smooth(w) if problem.smooth else (0.0, 0.0)
        value, slope = value + float(problem.cost @ w), slope + problem.cost
        if self.barrier is not None and self.matrices:
            value += self.barrier.price * w[problem.size]
            slope[problem.size] += self.barrier.price
            for transposed, stack in zip(problem._transposed_matrices, self.matrices, strict=True):
                value += self.barrier.weight * stack.value
                slope += self.barrier.weight * (transposed @ stack.slope)
        return value, slope

    @property
    def value(self) -> float:
        return self._objective[0]

    @property
    def gradient(self) -> Array:
        return self.evaluation.adjoint(self._objective[1])[1 : 1 + self.problem.size]

    @cached_property
    def bends(self) -> Bends:
        return self.problem._curved.at(self.problem._quick[1] @ self.evaluation.w)

    @cached_property
    def rows(self) -> Array:
        linear = self.problem._quick[0] @ self.evaluation.w
        return np.r_[linear, self.bends.values] if len(linear) < self.problem.row_count else linear

    @property
    def violation(self) -> float:
        count = self.problem.equation_count
        shift = self.evaluation.w[self.problem.size]
        below = (shift - stack.least_eigenvalue for stack in self.matrices)
        return max(peak(self.rows[:count]), float(self.rows[count:].max(initial=0)), *below)

    def _adjoint(self, weight: float, multipliers: Array, packed: Sequence[Array] = ()) -> Array:
        problem, count = self.problem, len(self.problem.linear_rows)
        slope = weight * self._objective[1] + problem._quick[2] @ multipliers[:count]
        if count < len(multipliers):
            prices = multipliers[count:][problem._curved.cones.cone_of_row]
            slope += problem._quick[3] @ (prices * self.bends.slopes)
        for transposed, prices in zip(problem._transposed_matrices, packed, strict=False):
            slope -= transposed @ prices
        return self.evaluation.adjoint(slope)

    def lagrangian_gradient(
        self, weight: float, multipliers: Array, packed: Sequence[Array] = ()
    ) -> Array:
        """That of `weight * cost + multipliers @ rows`, less `packed` times the matrices."""
        return self._adjoint(weight, multipliers, packed)[1 : 1 + self.problem.size]

    @cached_property
    def _slopes(self) -> Slopes:
        return Slopes(self.evaluation, self.problem._readouts.operands)

    @cached_property
    def _slack_slopes(self) -> Matrix:
        return self._slopes.of(self.problem._readouts.curved)

    @cached_property
    def jacobian(self) -> Matrix:
        problem = self.problem
        linear = self._slopes.of(problem._readouts.linear)
        if linear.shape[0] == problem.row_count:
            return linear
        curved = problem._curved.by_cone(self.bends.slopes) @ self._slack_slopes
        if sparse.issparse(linear) and sparse.issparse(curved):
            return stack_rows([linear, curved], problem.size)
        return np.vstack([dense(linear), dense(curved)])

    def hessian(self, weight: float, multipliers: Array, generic: bool = False) -> Matrix:
        """That of the Lagrangian. A `generic` one is curved wherever a loss can be."""
        problem, parts = self.problem, self._slopes.second(self._adjoint(weight, multipliers))
        if len(prices := multipliers[len(problem.linear_rows) :]):
            slopes, bends = self._slack_slopes, self.bends
            parts.append(_gram(slopes, prices[problem._curved.cones.cone_of_row] * bends.diagonal))
            if bends.weights.any():
                along = problem._curved.by_cone(bends.direction) @ slopes
                parts.append(_gram(along, prices * bends.weights))
        for stack, readout in zip(self.matrices, problem._readouts.matrices, strict=True):
            slopes, share = self._slopes.of(readout), weight * (self.barrier or Barrier()).weight
            parts.append(share * (slopes.T @ (slopes.T @ stack.hessian).T))
        for (loss, argument), readout in zip(
            problem._losses, problem._readouts.arguments, strict=True
        ):
            u, slopes = argument(self.evaluation.w), self._slopes.of(readout)
            if type(loss).hessian is not Loss.hessian:
                parts.append(weight * dense(slopes).T @ loss.hessian(u, dense(slopes)))
            else:
                parts.append(
                    _gram(slopes, np.ones(len(u)) if generic else weight * loss.curvature(u))
                )
        return total(parts or [no_entries(problem.size, problem.size)])


def _gram(slopes: Matrix, weights: Array) -> Matrix:
    """`real(slopes^H diag(weights) slopes)`."""
    slopes = handy(slopes)
    return real_part(slopes.T.conj() @ scaled(slopes, weights))
