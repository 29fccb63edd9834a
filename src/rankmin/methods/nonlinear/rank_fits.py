"""A program with products as a function of its ranks, for the search over supports.

An entry of a support is one unit of a piece's rank, so an entry under `card` is one too.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from rankmin.core.arrays import Array, peak, stack_rows, take_rows
from rankmin.core.nonlinear.circuit import Readout, Slopes
from rankmin.core.nonlinear.fixed_ranks import AtRanks
from rankmin.core.program import Point
from rankmin.core.program.spectrum import Kind
from rankmin.core.subsets.supports import Allowance, SupportFit, stacked_cells
from rankmin.methods.nonlinear import gradients
from rankmin.methods.nonlinear.descent import Start, descend
from rankmin.methods.search import Search

_SETUP_WORK = 0.012  # nominal seconds to write the program at new ranks
_NUDGE = 1e-3  # moves a new factor off zero, where it feels no pull
_ROUGH, _MOST_STEPS, _NEAR_ROWS = 1e-5, 200, 1e-2
_STEP = 1e-4


class RankFits:
    """Fits by local descents, and predicts from the multipliers.

    Attributes:
        highest: For each piece, the most rank that the limits allow it alone.
    """

    shortlist, optimistic = 3, False

    def __init__(self, search: Search) -> None:
        self.search, self.program, self.work, self._count = search, search.program, 0.0, 0
        program = self.program
        self.highest, is_open = program.full_ranks.copy(), program.piece_weights > 0
        for limit in program.piece_limits:
            under = limit.weights > 0
            most = np.maximum(limit.most / limit.weights[under] + 1e-9, 0)
            self.highest[under] = np.minimum(self.highest[under], most)
        for limit in program.piece_limits:
            is_open |= (limit.weights > 0) & (not limit.allows(self.highest))
        self._closed, counts = self.highest * ~is_open, self.highest * is_open
        pieces = np.repeat(np.arange(len(counts)), counts)
        self._levels = np.arange(len(pieces)) - (np.cumsum(counts) - counts)[pieces]
        self.allowance = Allowance.of(program, pieces, self._closed)

    def ranks(self, support: Array) -> Array:
        pieces = self.allowance.pieces[support]
        return self._closed + np.bincount(pieces, minlength=len(self._closed))

    def sizes(self, point: Point) -> Array:
        """The singular value of each entry."""
        table = np.zeros((len(self.highest), int(self.program.full_ranks.max())))
        for rows, spectrum in zip(
            self.program.by_block(table), self.program.spectra(point), strict=True
        ):
            rows[:, : spectrum.width] = spectrum.values[:, : table.shape[1]]
        return table[self.allowance.pieces, self._levels]

    def largest(self, sizes: Array, among: Array) -> Array:
        """The support of the largest entries that the limits allow."""
        allowance, chosen = self.allowance, []
        left = allowance.room.copy()
        for entry in among[np.argsort(-sizes[among], kind="stable")].tolist():
            if (allowance.weights[:, entry] <= left).all():
                left -= allowance.weights[:, entry]
                chosen.append(entry)
        return np.array(sorted(chosen), int)

    def fit(self, support: Array, near: SupportFit | None) -> SupportFit:
        assert near is not None
        return self.fit_from(support, Point(near.unknowns))

    def fit_from(self, support: Array, point: Point) -> SupportFit:
        """A rough fit by gradients, where they can be trusted. Without a point its cost is inf."""
        program, ranks = self.program, self.ranks(support)
        support = np.flatnonzero(self._levels < ranks[self.allowance.pieces])
        form, z, rng = self._restated(ranks, point)
        problem, clock = form.lean.softened, self.search.clock
        if not len(z):
            return self._offered(support, form.point(z), np.zeros(len(program.b)))
        z = np.clip(z + _NUDGE * rng.standard_normal(len(z)), *problem.bounds)
        if problem.cones.psd:
            return self._polished(support, form, z, rng)
        if problem.row_count:
            end = gradients.near_a_minimum(problem, z, clock, rng)
        else:
            end = gradients.within_bounds(problem, z, clock, _ROUGH, _MOST_STEPS)
        self.work += end.work
        self.search.note("swap", ranks, end.violation)
        if not end.violation <= _NEAR_ROWS or not np.isfinite(end.value):
            return SupportFit(support, np.inf, point.x, np.zeros(len(program.b)))
        if not program.has_cost:
            return self._polished(support, form, end.z, rng)
        cost = (
            program.smooth.from_sum(end.value) if program.smooth else end.value
        ) + program.offset
        return SupportFit(support, cost, form.point(end.z).x, form.multipliers(end).rows)

    def polished(self, fit: SupportFit) -> SupportFit:
        """The exact local minimum, which is offered to the search."""
        if not self.program.has_cost or self._wide.problem.cones.psd:
            return fit
        form, z, rng = self._restated(self.ranks(fit.support), Point(fit.unknowns))
        return self._polished(fit.support, form, z, rng) if len(z) else fit

    def _restated(self, ranks: Array, point: Point) -> tuple[AtRanks, Array, np.random.Generator]:
        program, spectra = self.program, self.program.spectra(Point(point.x))
        signs = [
            spectrum.signs if block.kind is Kind.SYMMETRIC else None
            for block, spectrum in zip(program.blocks, spectra, strict=True)
        ]
        self._count, self.work = self._count + 1, self.work + _SETUP_WORK
        form = AtRanks(program, ranks, signs)
        return form, form.unknowns(Point(point.x, spectra)), self.search.rng(self._count, 3)

    def _polished(
        self, support: Array, form: AtRanks, z: Array, rng: np.random.Generator
    ) -> SupportFit:
        end = descend(Start(form, "local solve", z, self.search.clock, rng)).end
        self.work, prices = self.work + end.work, np.zeros(len(self.program.b))
        if not np.isfinite(end.z).all():
            return SupportFit(support, np.inf, form.point(z).x, prices)
        if len(end.multipliers) in (form.lean.row_count, form.problem.row_count):
            prices = form.multipliers(end).rows
        return self._offered(support, form.point(end.z), prices)

    def _offered(self, support: Array, point: Point, prices: Array) -> SupportFit:
        verdict, sound, _ = self.search.consider(point)
        values = verdict.singular_values
        self.search.journal.record("swap", verdict.rank, verdict.violation, sound, None, values)
        cost = self.program.cost_at(point.x) if verdict.feasible else np.inf
        return SupportFit(support, cost, point.x, prices)

    def predict(self, fit: SupportFit, removals: bool) -> Array:
        """By one curvature for all entries. A matrix's next rank is taken to be worth its price."""
        allowance, (sizes, bend) = self.allowance, self.foreseen(fit)
        ranks, changes = self.ranks(fit.support)[allowance.pieces], bend * sizes**2 / 2
        is_matrix = self.program.full_ranks[allowance.pieces] > 1
        gains = np.where(is_matrix, allowance.prices, changes)
        costs = np.append(np.where(self._levels == ranks, -gains, np.inf), 0)
        base = fit.cost if fit.cost < np.inf else 0.0
        if not removals:
            return base + costs[None]
        losses = np.where(self._levels == ranks - 1, changes, np.inf)[fit.support]
        table = base + np.append(losses, 0)[:, None] + costs
        table[:-1, :-1][allowance.pieces[fit.support, None] == allowance.pieces] = np.inf
        table[:-1, -1][allowance.prices[fit.support] == 0] = np.inf
        if not self.program.has_cost and fit.cost < np.inf:
            table[:, :-1] = np.inf
        return table

    def foreseen(self, fit: SupportFit) -> tuple[Array, float]:
        """Each entry's size after a gradient step that frees the zeros, and its curvature."""
        program, solved, point = self.program, self._wide.substitution, Point(fit.unknowns)
        z, sizes = self._wide.unknowns(point), self.sizes(point)
        operands, equations, cells, piece = self._readouts
        slopes, slope = Slopes(solved.circuit.at(z), operands), self._slope(z, fit.multipliers)
        moves = sparse.csr_array(slopes.of(cells))
        probe = moves.T @ self.search.rng(4).choice([-1.0, 1.0], len(piece))
        turn = probe @ (self._slope(z + _STEP * probe, fit.multipliers) - slope) / _STEP
        bend = abs(turn) / (float(np.sum((moves @ probe) ** 2)) or 1.0)
        low, high = self._wide.problem.bounds
        slope[((z <= low) & (slope > 0)) | ((z >= high) & (slope < 0))] = 0
        zero = self.ranks(fit.support)[piece] == 0
        normals = [take_rows(moves, zero), sparse.csr_array(slopes.of(equations))]
        pulls = np.zeros(len(self.highest))
        if zero.any():
            prices = lsqr(stack_rows(normals, len(z)).T, slope, iter_lim=100)[0][: zero.sum()]
            pulls = np.sqrt(np.bincount(piece[zero], prices**2, len(program.full_ranks)))
        bend = max(bend, peak(pulls) / (peak(sizes) or 1.0)) or 1.0
        self.work += 2e-3 + 5 * self._wide.problem.gradient_work
        sizes = sizes + pulls[self.allowance.pieces] / bend * (self._levels == 0)
        if program.smooth and program.smooth.rooted and fit.cost < np.inf:
            bend /= 2 * (fit.cost - program.offset) or 1.0
        return sizes, float(bend)

    def _slope(self, z: Array, prices: Array) -> Array:
        """That of the cost and the priced rows, in the unknowns at the highest ranks."""
        program, solved = self.program, self._wide.substitution
        at, basis = solved.circuit.at(z), solved.basis[1 : 1 + program.size]
        slope = program.cost + program.A.T @ prices
        slope += np.nan_to_num(program.smooth(basis @ at.w)[1]) if program.smooth else 0
        return at.adjoint(basis.T @ slope)[1 : 1 + len(z)]

    @cached_property
    def _wide(self) -> AtRanks:
        return AtRanks(self.program, self.highest)

    @cached_property
    def _readouts(self) -> tuple[list[tuple[Readout, Readout]], Readout, Readout, Array]:
        """Those of the layers' operands, the ties and the cells, and each cell's piece."""
        solved, (F, _, piece) = self._wide.substitution, stacked_cells(self.program)
        circuit, cells = solved.circuit, F @ solved.basis[1 : 1 + self.program.size]
        operands = [(Readout(m.left, circuit), Readout(m.right, circuit)) for m in circuit.layers]
        return operands, Readout(solved.equations, circuit), Readout(cells, circuit), piece
