"""The semidefinite relaxation of a program with products, over just the products that occur.

The lifted vector is 1 and the unknowns that are multiplied; a deeper product multiplies results.
Convex parts stay cones. A ball or a sum of squares of lifted unknowns is written on the lift too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Sparse,
    entry_rows,
    inverse_or_one,
    peak,
    row_lengths,
    row_norms,
    scaled,
    selection,
    take_rows,
    widened,
)
from rankmin.core.nonlinear.pieces import homogeneous
from rankmin.core.program import Program
from rankmin.core.program.chordal import EntryPattern
from rankmin.core.program.cones import Cones
from rankmin.core.program.regions import VectorBox, region_set
from rankmin.core.program.relaxation import ConvexSet, relaxation
from rankmin.core.program.sparse_lift import semidefinite_cliques
from rankmin.core.proofs.intervals import propagate
from rankmin.core.structure.quadratic_rows import Forms, QuadraticRows
from rankmin.core.tolerances import PRODUCT_ROUND_OFF, SUM_ROUND_OFF

_MOST_SIDE, _MOST_MONOMIALS, _LARGEST_CLIQUE = 1000, 1e6, 300
_SMALL_SIDE, _NEARLY_FULL, _MOST_FULL_SIDE = 7, 0.5, 64  # where all pairs are worth their cuts
_MOST_ROW_MONOMIALS = 30_000
_DEPTH, _WORTH_A_ROUND = 6, 0.1  # rounds of propagation, while a range shrinks by this share
_FAR = 1e7  # a bound beyond it only spoils the rows
_ROOM = 1e-6  # of the cost's scale, so that the set keeps an interior


@dataclass(frozen=True, eq=False)
class ProductLift:
    """Its unknowns are the program's x, the products of two lifted entries, and then epigraphs.

    Attributes:
        lifted: The entries of `[1, x]` that make the lifted vector.
        pattern: Their pairs on the cliques. The first entry is paired with all.
        quadratic: The equations, the balls and the squares that are written on the lift.
        coned: The residuals of the other sums of squares.
    """

    program: Program
    lifted: Array
    pattern: EntryPattern
    cliques: list[Array]
    quadratic: tuple[Forms, Forms, Forms]
    coned: list[Sparse]

    @cached_property
    def _columns(self) -> Array:
        """For each cell, its place in `[1, unknowns]`."""
        i, j = self.pattern.places
        return np.where(i == 0, self.lifted[j], self.program.size + np.cumsum(i > 0))

    @property
    def size(self) -> int:
        return self.program.size + self.pattern.size - self.pattern.side + len(self.coned)

    @cached_property
    def cell_map(self) -> tuple[Sparse, Array]:
        return _parted(selection(self._columns, 1 + self.size))

    def _on_lift(self, forms: Forms) -> tuple[Sparse, Array]:
        """Rows on `[1, unknowns]`, and marks for the functions all of whose products are lifted."""
        (owners, i, j, values), place = forms.monomials(), np.full(forms.left.shape[1], -1)
        place[self.lifted] = np.arange(len(self.lifted))
        known = np.flatnonzero((i > 0) & (place[i] > 0) & (place[j] > 0))
        cells = self.pattern.entries(place[i[known]], place[j[known]])
        columns = np.where(i == 0, j, -1)
        columns[known[entry_rows(cells)]] = self._columns[cells.indices]
        found = columns >= 0
        rows = sparse.csr_array(
            (values[found], (owners[found], columns[found])), (forms.count, 1 + self.size)
        )
        return rows, np.bincount(owners[~found], minlength=forms.count) == 0

    def _holding(self, forms: Forms, vanish: bool) -> ConvexSet:
        """Where the functions that the lift can express are zero, or at most zero."""
        rows, whole = self._on_lift(forms)
        rows = take_rows(rows, np.flatnonzero(whole & (row_lengths(rows[:, 1:]) > 0)))
        A, excess = _parted(scaled(rows, inverse_or_one(row_norms(rows[:, 1:]))))
        return ConvexSet(
            A, -excess, Cones(zero=len(excess)) if vanish else Cones(nonneg=len(excess))
        )

    @cached_property
    def convex(self) -> ConvexSet:
        """Without the products of bounds."""
        cells = selection(np.where(self._columns, self._columns - 1, self.size), 1 + self.size)
        convex = relaxation(self.program).meet(
            semidefinite_cliques(self.pattern, self.cliques, cells)
        )
        equations, balls, _ = self.quadratic
        convex = convex.meet(self._holding(equations, True)).meet(self._holding(balls, False))
        for place, residuals in zip(self._epigraphs, self.coned, strict=True):
            ends = sparse.csr_array(
                ([1.0, 1, -1, 1], ([0, 0, 1, 1], [0, 1 + place] * 2)), (2, 1 + self.size)
            )
            tail = widened(residuals, 1 + self.size) * (2 / _length(residuals))
            A, b = _parted(sparse.vstack([ends, tail], "csr"))
            convex = convex.meet(ConvexSet(-A, b, Cones(soc=(len(b),))))
        return convex

    @property
    def _epigraphs(self) -> Array:
        return np.arange(self.size - len(self.coned), self.size)

    @cached_property
    def objective(self) -> tuple[Array, float]:
        """The slope and the constant of the cost, before any root and the program's offset."""
        row = self._on_lift(self.quadratic[2])[0].sum(axis=0).astype(float)
        row[1 : 1 + self.program.size] += self.program.cost
        row[1 + self._epigraphs] = [_length(residuals) ** 2 for residuals in self.coned]
        round_off = PRODUCT_ROUND_OFF * np.abs(row).sum() if self.quadratic[2].count else 0.0
        return row[1:], float(row[0] - round_off)

    def value(self, least: float) -> float:
        """The program's cost, from the least value of the objective's slope."""
        if least == np.inf:
            return least
        total, smooth = least + self.objective[1], self.program.smooth
        return (smooth.from_sum(total) if smooth else total) + self.program.offset

    def no_dearer(self, convex: ConvexSet, value: float) -> ConvexSet:
        """The part of a set that holds the points of at most this cost."""
        (cost, constant), smooth = self.objective, self.program.smooth
        if value == np.inf or not (unit := peak(cost)):
            return convex
        total = (value - self.program.offset) ** (2 if smooth and smooth.rooted else 1)
        level = (total - constant + SUM_ROUND_OFF * (abs(value) + abs(constant))) / unit + _ROOM
        row = sparse.csr_array(cost[None] / unit)
        return convex.meet(ConvexSet(row, np.array([level]), Cones(nonneg=1)))

    @property
    def everywhere(self) -> VectorBox:
        ends = np.r_[1.0, np.full(self.pattern.side - 1, np.inf)]
        return VectorBox(self.pattern, 0, 1.0, np.r_[1.0, -ends[1:]], ends)

    def within(self, box: VectorBox) -> ConvexSet:
        """The relaxation of the points in a box, with the products of its finite bounds."""
        low, high = (
            np.where(box.low < -_FAR, -np.inf, box.low),
            np.where(box.high > _FAR, np.inf, box.high),
        )
        near = VectorBox(
            self.pattern, 0, 1.0, np.minimum(low, _FAR), np.maximum(high, -_FAR), box.triangles
        )
        convex = self.convex.meet(region_set(near, *self.cell_map))
        vector = selection(self.lifted[1:], 1 + self.program.size)
        ones = selection(0 * self.lifted[1:], 1 + self.program.size)
        above, below = (
            take_rows(
                vector - scaled(ones, np.where(np.isfinite(end), end, 0)),
                np.flatnonzero(np.isfinite(end)),
            )
            for end in (near.low[1:], near.high[1:])
        )
        margins = sparse.vstack([above, -below], "csr")
        A, b = _parted(margins)
        convex = convex.meet(ConvexSet(-A, b, Cones(nonneg=len(b))))
        if (forms := _all_products(self._linear_rows[1], margins)) is not None:
            convex = convex.meet(self._holding(forms, False))
        return (
            convex
            if self._multiplied_equations is None
            else convex.meet(self._multiplied_equations)
        )

    @cached_property
    def _linear_rows(self) -> tuple[Sparse, Sparse]:
        """The excess of the equations, and of the inequalities, among several lifted unknowns."""
        program, others = self.program, np.ones(1 + self.program.size)
        rows, others[self.lifted] = homogeneous(program.A, -program.b), 0
        chosen = np.flatnonzero((abs(rows) @ others == 0) & (row_lengths(program.A) > 1))
        zero, linear = np.searchsorted(chosen, [program.cones.zero, program.cones.linear])
        return take_rows(rows, chosen[:zero]), take_rows(rows, chosen[zero:linear])

    @cached_property
    def _multiplied_equations(self) -> ConvexSet | None:
        forms = _all_products(
            self._linear_rows[0], selection(self.lifted[1:], 1 + self.program.size)
        )
        return None if forms is None else self._holding(forms, True)

    def narrowed(self, box: VectorBox, value: float) -> VectorBox:
        """Propagate a box through the rows and products, for the points of at most this cost."""
        convex = self.no_dearer(self.convex, value)
        for _ in range(_DEPTH):
            before = box
            box = box.narrowed(
                propagate(convex.meet(self._cell_bounds(box)))[0].image(*self.vector_map)
            )
            with np.errstate(invalid="ignore"):
                moved = np.fmax(box.low - before.low, before.high - box.high)
                if not (moved > _WORTH_A_ROUND * np.minimum(box.high - box.low, _FAR))[1:].any():
                    break
        return box

    def _cell_bounds(self, box: VectorBox) -> ConvexSet:
        (i, j), (F, _) = self.pattern.places, self.cell_map
        with np.errstate(invalid="ignore", over="ignore"):
            corners = np.array(
                [a[i] * b[j] for a in (box.low, box.high) for b in (box.low, box.high)]
            )
        corners[np.isnan(corners)] = 0
        low, high = corners.min(axis=0), corners.max(axis=0)
        low[(i == j) & (low < 0)] = 0
        sides = np.r_[high, -low]
        kept = np.flatnonzero((np.abs(sides) < _FAR**2) & np.tile(j > 0, 2))
        sides = sides[kept] + PRODUCT_ROUND_OFF * np.abs(sides[kept])
        return ConvexSet(
            take_rows(sparse.vstack([F, -F], "csr"), kept), sides, Cones(nonneg=len(kept))
        )

    @cached_property
    def results(self) -> Array:
        """Marks the entries of the lifted vector that are results of products."""
        read = [1 + product.result.F.indices for product in self.program.products]
        return np.isin(self.lifted, np.concatenate([np.zeros(0, int), *read]))

    @cached_property
    def vector_map(self) -> tuple[Sparse, Array]:
        """From the unknowns to the lifted vector."""
        return _parted(selection(self.lifted, 1 + self.size))

    @cached_property
    def read(self) -> Array:
        """Marks the cells that a quadratic function reads."""
        columns = np.concatenate([self._on_lift(forms)[0].indices for forms in self.quadratic])
        return np.isin(self._columns, columns)

    def drawn(self, unknowns: Array, rng: np.random.Generator) -> Array:
        """An x from the normal distribution whose moments a point of the relaxation holds."""
        F, g = self.cell_map
        moments, x = (
            self.pattern.matrix(F @ unknowns + g).toarray(),
            unknowns[: self.program.size].copy(),
        )
        covariance = np.where(moments != 0, moments - np.outer(moments[0], moments[0]), 0)[1:, 1:]
        values, vectors = np.linalg.eigh(covariance)
        x[self.lifted[1:] - 1] += vectors @ (
            np.sqrt(values.clip(0, 1e4)) * rng.normal(size=len(values))
        )
        return x


def find_product_lift(
    program: Program, rows: QuadraticRows, most_side: float
) -> ProductLift | None:
    """None if a loss is not quadratic, or the lift is too large: a clique may have `most_side`."""
    width, marked = 1 + program.size, rows.equations.multiplied
    squares, coned = [], []
    for square in rows.squares:
        if square is None:
            return None
        if (
            2 * (square.multiplied & marked).sum() >= square.multiplied.sum()
            or (square.left != square.right).nnz
        ):
            squares.append(square)
        else:
            coned.append(square.right)
    reads = sparse.csr_array(rows.balls.sums @ abs(rows.balls.left))[:, 1:].sign()
    balls = rows.balls[np.flatnonzero(reads @ np.where(marked[1:], 1, -1) >= 0)]
    quadratic = rows.equations, balls, Forms.joined(squares, width)
    every = Forms.joined(quadratic, width)
    lifted = np.r_[0, np.flatnonzero(every.multiplied)]
    side = len(lifted)
    if not 1 < side <= _MOST_SIDE or every.monomial_count > min(_MOST_MONOMIALS, 10 * most_side**3):
        return None
    _, i, j, _ = every.monomials()
    i, j = np.searchsorted(lifted, [i[i > 0], j[i > 0]])
    pattern = EntryPattern.of(side, np.r_[i, 0 * lifted], np.r_[j, np.arange(side)], False)
    if 2 * pattern.pairs.shape[1] > side * min(most_side, _LARGEST_CLIQUE) * 2:
        return None
    cliques = pattern.cliques
    if (largest := max(map(len, cliques))) > min(most_side, _LARGEST_CLIQUE):
        return None
    if side <= _SMALL_SIDE or _NEARLY_FULL * side <= largest <= side <= min(
        _MOST_FULL_SIDE, most_side
    ):
        whole = EntryPattern.of(side, *np.triu_indices(side), False)
        return ProductLift(program, lifted, whole, [np.arange(side)], quadratic, coned)
    return ProductLift(program, lifted, pattern.filled(), cliques, quadratic, coned)


def _parted(rows: Sparse) -> tuple[Sparse, Array]:
    """The slopes and the constants of rows on `[1, unknowns]`."""
    return sparse.csr_array(rows[:, 1:]), rows[:, [0]].toarray().ravel()


def _length(residuals: Sparse) -> float:
    return peak(row_norms(residuals)) or 1.0


def _all_products(rows: Sparse, others: Sparse) -> Forms | None:
    if not 0 < 1.0 * rows.nnz * others.nnz <= _MOST_ROW_MONOMIALS:
        return None
    i, j = np.indices((rows.shape[0], others.shape[0])).reshape(2, -1)
    return Forms.products(take_rows(rows, i), take_rows(others, j))
