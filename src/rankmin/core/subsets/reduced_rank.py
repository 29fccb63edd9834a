"""Least squares with few nonzero rows and a low rank: `|matrix @ Z + data|^2`, Z as in `groups.py`.

On a support, the best Z of each rank projects the plain fit on its leading right singular vectors
(Izenman, 1975). Moves are scored with those vectors held, which can only understate their gain.
"""

from dataclasses import replace

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Program
from rankmin.core.subsets.groups import GroupRegression
from rankmin.core.subsets.supports import SupportFit


class ReducedRank:
    """The `SupportProblem` of such a regression. A fit's cost includes the price of its rank."""

    optimistic, shortlist = False, 6

    def __init__(self, plain: GroupRegression, most: int, price: float, pieces: Array) -> None:
        self.plain, self.most, self.price = plain, most, price
        self.allowance = replace(plain.allowance, pieces=pieces[plain.allowance.pieces])
        self.point, self.work = plain.point, 0.0

    @classmethod
    def detect(cls, program: Program, most_free: int) -> "ReducedRank | None":
        matrices = [block for block in program.blocks if block.full_rank > 1]
        if len(matrices) != 1 or not program.complete:
            return None
        block, term = matrices[0], matrices[0].terms[0]
        limits = [limit for limit in program.limits if limit.weights[term]]
        if block.count > 1 or block.is_symmetric or block.is_complex:
            return None
        if any(np.count_nonzero(limit.weights) > 1 for limit in limits):
            return None
        others = tuple(other for other in program.blocks if other is not block)
        counted = np.concatenate([[], *(other.F.indices for other in others)])
        if not np.isin(block.F.indices, counted).all():
            return None
        plain = GroupRegression.detect(replace(program, blocks=others), most_free)
        if plain is None or len(plain.design.owners) > len(plain.allowance.prices):
            return None
        most = min([block.full_rank, *(int(b.most / b.weights[term] + 1e-9) for b in limits)])
        # The block must be Z up to the scales of its rows and columns, which keep every rank.
        rows, rng = np.arange(len(plain.allowance.prices)), np.random.default_rng(0)
        for rank in (1, 2):
            left, right = (rng.normal(size=(n, rank)) for n in (len(rows), plain.tasks))
            point = plain.point(SupportFit(rows, 0.0, left @ right.T, np.zeros(0)))
            values = block.decompose(point.x).values[0]
            if (values > 1e-12 * values[0]).sum() != rank:
                return None
        pieces = np.flatnonzero(program.term_of_piece != term)
        return cls(plain, max(most, 0), float(program.weights[term]), pieces)

    def fit(self, support: Array, near: SupportFit | None) -> SupportFit:
        """Fit at the best rank. The singular vectors stand in the place of the multipliers."""
        design, before = self.plain.design, self.plain.work
        Z = self.plain.fit(support, None).unknowns
        fitted = design.matrix[:, support] @ Z
        _, values, right = np.linalg.svd(fitted, full_matrices=False)
        tails = np.sum((fitted + design.data) ** 2) + np.r_[np.cumsum(values[::-1] ** 2)[::-1], 0]
        costs = design.cost(tails[: min(self.most, len(support)) + 1])
        costs = costs + self.price * np.arange(len(costs))
        rank = int(costs.argmin())
        self.work += self.plain.work - before + 8e-5 + 2e-9 * fitted.size * len(values)
        return SupportFit(support, costs[rank], Z @ right[:rank].T @ right[:rank], right[:rank])

    def predict(self, fit: SupportFit, removals: bool) -> Array:
        data, right, before = self.plain.design.data, fit.multipliers, self.plain.work
        if len(right) == len(fit.support) < self.most or not len(right):
            right = np.eye(self.plain.tasks)  # the next row may bring a direction of its own
        squares = self.plain.squares(fit.support, fit.unknowns @ right.T, data @ right.T, removals)
        squares += np.sum((data - data @ right.T @ right) ** 2)
        self.work += self.plain.work - before
        return self.plain.design.cost(squares) + self.price * len(fit.multipliers)
