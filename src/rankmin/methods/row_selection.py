"""A linear cost on a PSD matrix with few nonzero rows, under any linear or second-order cones.

Supports are compared by their convex relaxations, which are small, and only the leaders get a
search under the rank limit. Antenna selection for multicast beamforming is of this kind.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, peak, selection
from rankmin.core.presolve.prepare import prepare
from rankmin.core.program import Limit, Point, Program
from rankmin.core.program.relaxation import relaxation
from rankmin.core.subsets.components import CountedRows
from rankmin.core.subsets.supports import SupportFit
from rankmin.methods import conic
from rankmin.methods.search import Search

_SETUP_WORK = 2e-3  # nominal seconds to write down one relaxation
_FLATTEST = 1e-3  # of the dual matrix's largest entry: the least curvature that a row is given
_ACCURACY = 1e-7  # costs are rounded to this, so that a solver's noise is no gain


class RowSelection:
    """The `SupportProblem` whose cost is the relaxation's."""

    shortlist, optimistic = 6, False

    def __init__(self, search: Search, rows: CountedRows) -> None:
        self.search, self.program = search, search.program
        self.rows, self.allowance, self.work = rows, rows.allowance, 0.0
        self._rng = search.rng(1)

    @classmethod
    def detect(cls, search: Search) -> "RowSelection | None":
        program, cones = search.program, search.program.cones
        if program.smooth is not None or cones.size > cones.linear + sum(cones.soc):
            return None
        rows = search.structure.once(CountedRows.find) if cones.size else None
        return None if rows is None else cls(search, rows)

    def fit(self, support: Array, near: SupportFit | None) -> SupportFit:
        """Solve the support's relaxation. The cost is infinite if it has no point."""
        program, x = self.program, np.zeros(self.program.size)
        self.work += _SETUP_WORK
        if not len(support):
            return SupportFit(support, np.inf, x, np.zeros(0))
        inner, unknowns = self._restricted(support)
        convex = relaxation(inner)
        reply = conic.Conic(convex).solve(inner.cost, self.search.clock)
        self.work += conic.work(convex)
        if reply.y is None:
            return SupportFit(support, np.inf, x, np.zeros(0))
        # The multipliers, or else the proof that there is no point, show which rows would help.
        pull = program.A.T @ reply.y[: len(program.b)]
        if reply.x is None:
            return SupportFit(support, np.inf, x, pull)
        x[unknowns] = reply.x
        digits, exponent = np.frexp(program.cost @ x)
        cost = float(np.ldexp(np.round(digits / _ACCURACY) * _ACCURACY, exponent))
        return SupportFit(support, cost + program.offset, x, program.cost + pull)

    def predict(self, fit: SupportFit, removals: bool) -> Array:
        """Minimize the Lagrangian `trace(Z V V^H)` with one row of V removed and one set freely."""
        support, side = fit.support, len(self.allowance.prices)
        height = 1 + len(support) if removals else 1
        if not len(fit.multipliers):
            return np.tile(self._rng.random(side + 1), (height, 1))
        Z = self.rows.form(fit.multipliers)
        bends = np.maximum(Z.diagonal().real, _FLATTEST * (peak(np.abs(Z)) or 1.0))
        if fit.cost == np.inf:
            help_ = (np.abs(Z[support]) ** 2).sum(axis=0) / bends - Z.diagonal().real
            return np.tile(np.append(-help_, np.inf), (height, 1))
        X = self.rows.block.matrices(fit.unknowns)[0][np.ix_(support, support)]
        image, sizes = X @ Z[support], X.diagonal().real[:, None]
        slopes, rises = (Z[support].conj() * image).real.sum(axis=0)[None], np.zeros((1, 1))
        if removals:
            lost = 2 * (Z[support].conj() * image).real - sizes * np.abs(Z[support]) ** 2
            slopes = np.vstack([slopes - lost, slopes])
            rises = np.vstack([sizes * bends[support, None], rises])
        return fit.cost + np.hstack([rises - slopes / bends, rises])

    def point(self, fit: SupportFit) -> Point:
        if fit.cost == np.inf:
            return Point(fit.unknowns)
        restricted, unknowns = self._restricted(fit.support)
        inner = self.search.within(prepare(restricted))
        if not inner.program.contradiction:
            inner.follow()
        self.work += inner.work
        x = fit.unknowns.copy()
        if inner.best is not None:
            x[unknowns] = inner.program.restore(inner.best.point.x)
        return Point(x)

    def _restricted(self, support: Array) -> tuple[Program, Array]:
        """The program of the principal submatrix, with its rank term alone, and its unknowns."""
        program, block, side = self.program, self.rows.block, len(support)
        place = np.full(block.shape[1], -1)
        place[support] = np.arange(side)
        row, column = (place[index] for index in block.places[1:])
        kept, term = (row >= 0) & (column >= 0), block.terms
        unknowns = block.F.indices[kept]
        basis = sparse.csr_array(selection(unknowns, program.size).T)
        block = replace(
            block.keeping(kept),
            shape=(1, side, side),
            cells=(side * row + column)[kept],
            F=block.F[kept] @ basis,
            terms=np.zeros(1, int),
        )
        limits = (
            Limit(
                limit.weights[term],
                limit.most - (limit.weights.sum() - limit.weights[term][0]) * side,
            )
            for limit in program.limits
            if limit.weights[term].any()
        )
        inner = replace(
            program,
            A=program.A @ basis,
            blocks=(block,),
            weights=program.weights[term],
            cost=program.cost[unknowns],
            basis=sparse.eye_array(len(unknowns), format="csr"),
            origin=np.zeros(len(unknowns)),
            limits=tuple(limits),
        )
        return inner, unknowns
