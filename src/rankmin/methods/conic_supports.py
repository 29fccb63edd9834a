"""Supports under any convex cost and cones: each is fitted by a conic solve."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, entry_rows, peak, row_lengths, widened
from rankmin.core.program import Point, Program
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.subsets import sensitivity
from rankmin.core.subsets.supports import Allowance, SupportFit, stacked_cells
from rankmin.methods import conic
from rankmin.methods.search import Search

MOST_UNKNOWNS = 1500  # the model of the moves is a dense matrix of this side
MOST_FIT_WORK = 0.15  # nominal seconds, for all entries at once
_MOST_MODEL_ENTRIES = 1e7
_ROUGH, _FINE = 1e-7, 1e-10  # the accuracy to compare supports, and that of a point
_ZERO = 1e-7  # of the largest entry
_SETUP_WORK = 1.5e-3
_HEIGHT = 0.1  # of the barriers together, as a share of the cost
_UNREACHED = 1e9  # a support with no point costs this, times one plus its violation


@dataclass(frozen=True, eq=False)
class _ConicFit(SupportFit):
    """`slopes` hold the cells at zero. Without `has_point`, it is a fit of the least violation."""

    slopes: Array
    idle: Array
    has_point: bool


class ConicSupports:
    """The `SupportProblem` of a program without a smooth cost, whose terms are all `card`."""

    shortlist, optimistic = 6, False

    def __init__(self, search: Search) -> None:
        self.search, self.program, self.work = search, search.program, 0.0
        self.F, self.g, self.piece = stacked_cells(self.program)
        count = len(self.program.full_ranks)
        self.allowance = Allowance.of(self.program, np.arange(count), np.zeros(count))
        # Each cell's place in a table with a row for each entry, which is padded to one width.
        order, widths = np.argsort(self.piece, kind="stable"), np.bincount(self.piece, None, count)
        self._shape = count, int(widths.max())
        self._places = np.empty(len(order), int)
        self._places[order] = np.flatnonzero(np.arange(widths.max()) < widths[:, None])
        self._cells_are_unknowns = bool(
            (row_lengths(self.F) == 1).all()
            and self.F.data.all()
            and len(np.unique(self.F.indices)) == len(self.g)
        )
        self._signs = self._known_signs()
        violation = np.eye(1, self.program.size + 1, self.program.size)[0]
        self._costs = {True: self.program.cost, False: violation}
        self._sets = {True: search.convex, False: _loosened(search.convex)}

    @classmethod
    def detect(cls, search: Search) -> "ConicSupports | None":
        program = search.program
        if program.smooth is not None or not is_small_choice(program):
            return None
        return cls(search) if conic.work(search.convex, "CLARABEL") <= MOST_FIT_WORK else None

    def fit(self, support: Array, near: SupportFit | None) -> SupportFit:
        found = self._solved(support, True, _ROUGH) or self._solved(support, False, _ROUGH)
        return found or SupportFit(support, np.inf, np.zeros(self.program.size), np.zeros(0))

    def has_point(self, fit: SupportFit) -> bool:
        return isinstance(fit, _ConicFit) and fit.has_point

    def point(self, fit: SupportFit) -> Point:
        exact = self._solved(fit.support, True, _FINE) if self.has_point(fit) else None
        return Point((exact or fit).unknowns[: self.program.size])

    def predict(self, fit: SupportFit, removals: bool) -> Array:
        table = fit.cost + self._changes(fit, additions=True)
        return table if removals else table[-1:]

    def losses(self, fit: SupportFit) -> Array:
        """About what the cost rises by without each entry of the support."""
        return self._changes(fit, additions=False)[:-1, -1]

    def sizes(self, x: Array) -> Array:
        cells = self.F @ x[: self.program.size] + self.g
        return np.sqrt(np.bincount(self.piece, cells**2, self._shape[0]))

    def _changes(self, fit: SupportFit, additions: bool) -> Array:
        if not isinstance(fit, _ConicFit):
            return np.zeros((len(fit.support) + 1, self._shape[0] + 1))
        convex, x, y = self._sets[fit.has_point], fit.unknowns, fit.multipliers
        scale = abs(self._costs[fit.has_point] @ x) or 1.0
        height = _HEIGHT * scale / max(len(convex.cones.lengths) - convex.cones.zero, 1)
        hessian = sensitivity.lagrangian_hessian(convex, x, y, height, fit.idle)
        F = widened(self.F, convex.size)
        if self._cells_are_unknowns:
            hessian = sensitivity.on_unknowns(hessian, F.indices) / np.outer(F.data, F.data)
        else:
            hessian = sensitivity.on_cells(hessian, F)
        padded = hessian
        if not np.array_equal(self._places, np.arange(math.prod(self._shape))):
            padded = np.eye(math.prod(self._shape))
            padded[np.ix_(self._places, self._places)] = hessian
        values, slopes = np.zeros((2, *self._shape))
        values.flat[self._places], slopes.flat[self._places] = F @ x + self.g, fit.slopes
        cubes = convex.size * (convex.size + len(self.g)) * (1 if self._cells_are_unknowns else 4)
        self.work += _SETUP_WORK + cubes * (2e-8 + 1e-11 * convex.size)
        table = sensitivity.changes(padded, values, slopes, self._signs, fit.support, additions)
        return table if fit.has_point else _UNREACHED * table

    def _solved(self, support: Array, for_cost: bool, accuracy: float) -> _ConicFit | None:
        """Minimize the cost or the violation, with the other entries at zero."""
        convex, cost = self._sets[for_cost], self._costs[for_cost]
        zero, x = ~np.isin(self.piece, support), np.zeros(convex.size)
        F, g, free = widened(self.F[zero], convex.size), self.g[zero], np.ones(convex.size, bool)
        if self._cells_are_unknowns:
            free[F.indices], x[F.indices] = False, -g / F.data
        A, b, cones = convex.A[:, free], convex.b - convex.A @ x, convex.cones
        # A row that reads nothing leaves the set no interior, and its multiplier arbitrary.
        idle = (row_lengths(A) == 0) & (b >= 0) & (np.arange(len(b)) < cones.linear)
        idle[: cones.zero] &= b[: cones.zero] == 0
        inner = ConvexSet(A[~idle], b[~idle], cones.keeping(~idle[cones.starts[:-1]]))
        ties = 0 if self._cells_are_unknowns else len(g)
        if ties:
            inner = ConvexSet(F, -g, Cones(zero=ties)).meet(inner)
        self.work += _SETUP_WORK + conic.work(inner, "CLARABEL")
        if not inner.size:
            return None
        reply = conic.Conic(inner, "CLARABEL", accuracy).solve(cost[free], self.search.clock)
        if reply.x is None or reply.y is None or not peak(reply.x) + peak(reply.y) < 1 / _FINE:
            return None
        y, slopes = np.zeros(len(b)), np.zeros(len(zero))
        x[free], y[~idle] = reply.x, reply.y[ties:]
        slopes[zero] = -reply.y[:ties] if ties else (cost + convex.A.T @ y)[F.indices] / F.data
        # Rounded, so that the solver's noise is no gain.
        digits, exponent = np.frexp(cost @ x)
        value = float(np.ldexp(np.round(digits / _ROUGH) * _ROUGH, exponent))
        value = value + self.program.offset if for_cost else _UNREACHED * (1 + value)
        sizes = self.sizes(x)[support]
        return _ConicFit(support[sizes > _ZERO * peak(sizes)], value, x, y, slopes, idle, for_cost)

    def _known_signs(self) -> Array:
        """Those that a bound at zero gives to entries of one cell."""
        convex, signs = self.search.convex, np.zeros(self.program.size)
        if not self._cells_are_unknowns or self._shape[1] > 1 or self.g.any():
            return np.zeros(self._shape[0])
        rows = slice(convex.cones.zero, convex.cones.linear)
        A = convex.A[rows]
        bounds = ((row_lengths(A) == 1) & (convex.b[rows] == 0))[entry_rows(A)]
        signs[A.indices[bounds]] = -np.sign(A.data[bounds])
        return np.bincount(self.piece, signs[self.F.indices] * np.sign(self.F.data), self._shape[0])


def is_small_choice(program: Program, added: int = 0) -> bool:
    """Whether only a support is to be chosen, and the dense model fits, with `added` unknowns."""
    if not (program.blocks and program.counts_groups and program.complete):
        return False
    width = max(int(np.bincount(block.places[0], minlength=1).max()) for block in program.blocks)
    side = max(program.size + added, width * len(program.full_ranks))
    curved = program.cones.size - program.cones.linear - sum(program.cones.soc)
    tall = curved + 2 * len(program.cones.soc) + added
    return width > 0 and side <= MOST_UNKNOWNS and side * tall <= _MOST_MODEL_ENTRIES


def _loosened(convex: ConvexSet) -> ConvexSet:
    """With a last unknown, which is nonnegative and widens every cone and equality.

    Bounds at zero stay as they are.
    """
    A, b, cones, zero = convex.A, convex.b, convex.cones, convex.cones.zero
    inward = cones.inward.copy()
    inward[: cones.linear] *= ((row_lengths(A) > 1) | (b != 0))[: cones.linear]
    inward[:zero] = 1
    rows = [[-A[:zero], -np.ones((zero, 1))], [None, -np.ones((1, 1))], [A, -inward[:, None]]]
    linear = Cones(0, cones.linear + zero + 1, cones.soc, cones.psd, cones.exp, cones.power)
    return ConvexSet(sparse.block_array(rows, format="csr"), np.r_[-b[:zero], 0, b], linear)
